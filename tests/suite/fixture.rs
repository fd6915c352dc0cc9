//! A database on disk under a manual clock. Times are seconds from a UTC midnight.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use tidal::*;

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 3600;
pub const DAY: i64 = 86_400;

pub fn at(seconds: i64) -> Timestamp {
    Timestamp::from_nanos((19_000 * DAY + seconds) * 1_000_000_000)
}

pub fn view(entity: impl Into<Entity>, weight: f64, seconds: i64) -> Event {
    Event::new("view", entity).weight(weight).at(at(seconds))
}

pub fn schema_of(signals: impl IntoIterator<Item = Signal>) -> Schema {
    signals.into_iter().fold(Schema::builder(), SchemaBuilder::signal).build().unwrap()
}

pub fn read(features: Result<Features, Error>, entity: impl Into<EntityId>) -> Result<f64, Error> {
    let mut value = [0.0];
    features?.read(&[entity.into()], &mut value).map(|()| value[0])
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(
    outcome: Result<T, Error>,
    remedy: Remedy,
    expected: &str,
) {
    let error = outcome.unwrap_err();
    assert!(error.to_string().contains(expected), "{error}");
    assert_eq!(error.remedy(), remedy, "{error}");
}

/// Every file under a folder, with its content. fjall's journal is empty but 64 MB long when new.
pub fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        match path.extension() {
            _ if path.is_dir() => found.extend(files(&path)),
            Some(ending) if ending == "jnl" => _ = found.insert(path, Vec::new()),
            _ => _ = found.insert(path.clone(), fs::read(path).unwrap()),
        }
    }
    found
}

pub struct Fixture {
    pub db: Db,
    pub clock: ManualClock,
    pub folder: TempDir,
}

impl Fixture {
    pub fn new(now: i64) -> Self {
        Self::with(Signal::new("view"), now)
    }

    pub fn with(signal: Signal, now: i64) -> Self {
        let (clock, folder) = (ManualClock::new(at(now)), TempDir::new().unwrap());
        let db =
            Db::builder().schema(schema_of([signal])).clock(clock.clone()).open(&folder).unwrap();
        Self { db, clock, folder }
    }

    pub fn reopen(&mut self) {
        self.reopen_with(Db::builder());
    }

    pub fn reopen_with(&mut self, builder: DbBuilder) {
        self.db.close().unwrap();
        self.db = builder.clock(self.clock.clone()).open(&self.folder).unwrap();
    }

    /// Writes events of entity 1, each as a weight and a time, one by one.
    pub fn write(&self, events: &[(f64, i64)]) -> &Self {
        events.iter().for_each(|&(weight, time)| _ = self.db.write(view(1, weight, time)).unwrap());
        self
    }

    /// A `view` feature of entity 1, with the clock at `now`.
    pub fn get(&self, measure: &str, now: i64) -> f64 {
        self.clock.set(at(now));
        read(self.db.features([format!("view.{measure}")]), 1).unwrap()
    }

    pub fn get_as_of(&self, measure: &str, time: i64) -> Result<f64, Error> {
        read(self.db.as_of(at(time)).features([format!("view.{measure}")]), 1)
    }

    pub fn top(&self, feature: &str) -> Vec<(String, f64)> {
        self.db
            .top(feature, 10)
            .unwrap()
            .into_iter()
            .map(|ranked| (ranked.entity.to_string(), ranked.value))
            .collect()
    }
}

/// A result on one line: values apart by spaces, and rows by slashes. A float always has a point.
pub fn spelled(rows: Result<Rows, Error>) -> String {
    let value = |value: &Value| match value {
        Value::Bool(truth) => truth.to_string(),
        Value::Int(number) => number.to_string(),
        Value::Float(number) => format!("{number:?}"),
        Value::Text(text) if text.is_empty() => "''".to_owned(),
        Value::Text(text) => text.clone(),
        Value::Time(time) => time.to_string(),
        _ => "null".to_owned(),
    };
    let row =
        |row: Result<Row, _>| Vec::from_iter(row.unwrap().values().iter().map(value)).join(" ");
    Vec::from_iter(rows.unwrap().map(row)).join(" / ")
}

pub fn table(db: &Db, sql: &str) -> String {
    spelled(db.sql(sql).run())
}

/// A database whose records have the values as `x`, and entities from 0 up.
pub fn with_values(values: impl IntoIterator<Item: Into<Value>>) -> Db {
    let db = Db::builder().in_memory().unwrap();
    db.commit(values.into_iter().zip(0..).map(|(x, n)| Record::new(n).field("x", x)).collect())
        .unwrap();
    db
}

/// What a crash at this moment would leave of a folder.
pub fn copy_of(folder: &Path) -> TempDir {
    fn copy(from: &Path, to: &Path) {
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            let (from, to) = (entry.path(), to.join(entry.file_name()));
            match from.extension() {
                _ if from.is_dir() => fs::create_dir(&to).map(|()| copy(&from, &to)).unwrap(),
                Some(ending) if ending == "jnl" => fs::write(to, "").unwrap(),
                _ => _ = fs::copy(from, to).unwrap(),
            }
        }
    }
    let to = TempDir::new().unwrap();
    copy(folder, to.path());
    to
}

#[track_caller]
pub fn assert_sound(folder: &Path) {
    let damage = Db::builder().verify(folder).unwrap().damage;
    assert!(damage.is_empty(), "{damage:?}");
}

/// The database that was stored in a format version.
pub fn stored_format(version: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("formats/{version}/database"))
}
