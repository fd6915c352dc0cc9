//! What the suite shares: a database on disk under a manual clock, and short ways to write and read.
//!
//! Times are whole seconds from one UTC midnight, so that a test can say `2 * DAY + HOUR`. Most
//! tests need one series, so [`Fixture::write`] and [`Fixture::get`] use the `view`s of entity 1.
//! A test often asserts the same thing twice, around a reopen or a checkpoint. The first answer then
//! comes from memory, and the second from the store.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use tidal::*;

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 3600;
pub const DAY: i64 = 86_400;

/// This many seconds after the start of 8 January 2022.
pub fn at(seconds: i64) -> Timestamp {
    Timestamp::from_nanos((19_000 * DAY + seconds) * 1_000_000_000)
}

pub fn view(entity: impl Into<Entity>, weight: f64, seconds: i64) -> Event {
    Event::new("view", entity).weight(weight).at(at(seconds))
}

pub fn schema_of(signals: impl IntoIterator<Item = Signal>) -> Schema {
    let mut schema = Schema::builder();
    for signal in signals {
        schema = schema.signal(signal);
    }
    schema.build().unwrap()
}

/// The value of one feature for one entity.
pub fn read(features: Result<Features, Error>, entity: impl Into<EntityId>) -> Result<f64, Error> {
    let mut value = [0.0];
    features?.read(&[entity.into()], &mut value)?;
    Ok(value[0])
}

/// Asserts an error with this remedy, whose message contains `expected`.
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

/// Asserts an error that blames the caller's input, whose message contains `expected`.
#[track_caller]
pub fn assert_bad_input<T: std::fmt::Debug>(outcome: Result<T, Error>, expected: &str) {
    assert_refused(outcome, Remedy::FixInput, expected);
}

/// fjall's journal holds nothing, but is 64 MB long when new. So tests take it as empty.
fn is_journal(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending == "jnl")
}

/// Every file under a folder, with its content.
pub fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(files(&path));
        } else if is_journal(&path) {
            found.insert(path, Vec::new());
        } else {
            let content = fs::read(&path).unwrap();
            found.insert(path, content);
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
    /// A database with the one signal `view`, and the clock at `now`.
    pub fn new(now: i64) -> Self {
        Self::with(Signal::new("view"), now)
    }

    pub fn with(signal: Signal, now: i64) -> Self {
        let clock = ManualClock::new(at(now));
        let folder = TempDir::new().unwrap();
        let db =
            Db::builder().schema(schema_of([signal])).clock(clock.clone()).open(&folder).unwrap();
        Self { db, clock, folder }
    }

    pub fn reopen(&mut self) {
        self.reopen_with(Db::builder());
    }

    /// Closes the database, and opens it again with other settings.
    pub fn reopen_with(&mut self, builder: DbBuilder) {
        self.db.close().unwrap();
        self.db = builder.clock(self.clock.clone()).open(&self.folder).unwrap();
    }

    /// Writes events of entity 1, each as a weight and a time, one by one.
    pub fn write(&self, events: &[(f64, i64)]) -> &Self {
        for &(weight, time) in events {
            self.db.write(view(1, weight, time)).unwrap();
        }
        self
    }

    /// A `view` feature of entity 1, with the clock at `now`.
    pub fn get(&self, measure: &str, now: i64) -> f64 {
        self.clock.set(at(now));
        read(self.db.features([format!("view.{measure}")]), 1).unwrap()
    }

    /// The same, as of `time`.
    pub fn get_as_of(&self, measure: &str, time: i64) -> Result<f64, Error> {
        read(self.db.as_of(at(time)).features([format!("view.{measure}")]), 1)
    }

    /// The top ten entities by a feature, each with its value.
    pub fn top(&self, feature: &str) -> Vec<(String, f64)> {
        let top = self.db.top(feature, 10).unwrap();
        top.iter().map(|ranked| (ranked.entity.to_string(), ranked.value)).collect()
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
    let mut lines = Vec::new();
    for row in rows.unwrap() {
        let cells: Vec<String> = row.unwrap().values().iter().map(value).collect();
        lines.push(cells.join(" "));
    }
    lines.join(" / ")
}

/// Runs a statement, and gives its result as [`spelled`] does.
pub fn table(db: &Db, sql: &str) -> String {
    spelled(db.sql(sql).run())
}

/// A database whose records have the values as `x`, and entities from 0 up.
pub fn with_values(values: impl IntoIterator<Item: Into<Value>>) -> Db {
    let db = Db::builder().in_memory().unwrap();
    let mut batch = Batch::new();
    for (entity, x) in (0..).zip(values) {
        batch.put(Record::new(entity).field("x", x));
    }
    db.commit(batch).unwrap();
    db
}

/// What a crash at this moment would leave of a folder.
pub fn copy_of(folder: &Path) -> TempDir {
    let copy = TempDir::new().unwrap();
    copy_into(folder, copy.path());
    copy
}

pub fn copy_into(from: &Path, to: &Path) {
    for entry in fs::read_dir(from).unwrap() {
        let entry = entry.unwrap();
        let source = entry.path();
        let target = to.join(entry.file_name());
        if source.is_dir() {
            fs::create_dir(&target).unwrap();
            copy_into(&source, &target);
        } else if is_journal(&source) {
            fs::write(target, "").unwrap();
        } else {
            fs::copy(source, target).unwrap();
        }
    }
}

/// Asserts that `verify` finds no damage in a database that is not open.
#[track_caller]
pub fn assert_sound(folder: &Path) {
    let damage = Db::builder().verify(folder).unwrap().damage;
    assert!(damage.is_empty(), "{damage:?}");
}

/// The format versions that there have been.
pub const FORMATS: [u32; 2] = [1, 2];

/// The database that was stored in a format version.
pub fn stored_format(version: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("formats/{version}/database"))
}

/// That of format 1, as a kill left it just before a checkpoint would have committed.
pub fn interrupted_format_1() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("formats/1-interrupted/database")
}

/// Whether any file of the database holds these bytes.
pub fn is_on_disk(fixture: &Fixture, bytes: &[u8]) -> bool {
    let files = files(fixture.folder.path());
    files.values().any(|file| file.windows(bytes.len()).any(|window| window == bytes))
}
