//! Imports of rows that may be stored already, against a model, and by the work that they do.
#![cfg(test)]

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::io::Cursor;

use tidal::{Db, Event, Keep, Retention, Schema, Signal, Tier, Timestamp, Window};
use tidal_io::{
    Error, ErrorKind, Import, ImportOptions, ImportReport, Input, Observer, Step, Task,
};

const START: i64 = 1_700_000_000;

/// It remembers only a few ids itself.
fn db_with(retention: Retention) -> Db {
    let schema = Schema::builder().signal(Signal::new("event")).retention(retention);
    Db::builder().schema(schema.build().unwrap()).dedup_capacity(2).in_memory().unwrap()
}

fn empty_db() -> Db {
    db_with(Retention::FOREVER)
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Way {
    Plain,
    OnlyNew,
    Replace,
}

fn import(
    db: &Db,
    files: &[String],
    way: Way,
    observer: &dyn Observer,
) -> Result<ImportReport, Error> {
    let mut options = ImportOptions::default();
    options.only_new = way == Way::OnlyNew;
    options.replace = way == Way::Replace;
    let inputs = files.iter().map(|content| Input::reader("file", Cursor::new(content.clone())));
    Import::open(inputs, &options, observer)?.write(db)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Row {
    signal: &'static str,
    entity: u64,
    second: i64,
    field: u64,
}

type Counts = BTreeMap<Row, u64>;

fn csv(rows: &[Row]) -> String {
    let line =
        |row: &Row| format!("{},{},{},{}\n", row.signal, row.entity, START + row.second, row.field);
    "event,item,ts,n\n".to_owned() + &String::from_iter(rows.iter().map(line))
}

fn counts(rows: &[Row]) -> Counts {
    let mut counts = Counts::new();
    for &row in rows {
        *counts.entry(row).or_default() += 1;
    }
    counts
}

fn stored(db: &Db) -> Counts {
    let mut rows = Vec::new();
    for row in db.sql("SELECT * FROM events").run().unwrap() {
        let row = row.unwrap();
        rows.push(Row {
            signal: if row.get::<String>("signal").unwrap() == "view" { "view" } else { "buy" },
            entity: row.get::<String>("entity").unwrap().parse().unwrap(),
            second: row.get::<Timestamp>("time").unwrap().as_nanos() / 1_000_000_000 - START,
            field: row.get("n").unwrap(),
        });
    }
    counts(&rows)
}

fn apply(model: &mut Counts, files: &[Vec<Row>], way: Way) {
    if way == Way::Replace {
        let all = files.concat();
        let signals = BTreeSet::from_iter(all.iter().map(|row| row.signal));
        let seconds = BTreeSet::from_iter(all.iter().map(|row| row.second));
        let span = *seconds.first().unwrap()..=*seconds.last().unwrap();
        model.retain(|row, _| !(signals.contains(row.signal) && span.contains(&row.second)));
    }
    for (row, count) in files.iter().flat_map(|file| counts(file)) {
        let kept = model.entry(row).or_default();
        *kept = count.max(*kept);
    }
}

/// Asks to stop when it is asked for the nth time since writing started.
struct Stopper {
    asks_left: Cell<u32>,
    is_writing: Cell<bool>,
}

impl Stopper {
    fn after(asks: u32) -> Self {
        Self { asks_left: asks.into(), is_writing: false.into() }
    }
}

impl Observer for Stopper {
    fn writing_started(&self) {
        self.is_writing.set(true);
    }

    fn should_stop(&self) -> bool {
        self.is_writing.get() && self.asks_left.replace(self.asks_left.get().saturating_sub(1)) == 0
    }
}

#[test]
fn only_new_and_replace_agree_with_a_model_however_they_are_stopped_and_finished() {
    for seed in 0..25 {
        let mut random = fastrand::Rng::with_seed(seed);
        let db = empty_db();
        let mut model = Counts::new();
        let mut known_files: Vec<Vec<Row>> = Vec::new();
        for step in 0..12 {
            let mut files = Vec::new();
            for _ in 0..random.usize(1..4) {
                // A file is new, or an old one, or an old one that has grown.
                let old = random.choice(&known_files).filter(|_| random.bool());
                let mut rows = old.cloned().unwrap_or_default();
                let start = random.i64(0..6);
                for _ in 0..random.usize(usize::from(rows.is_empty())..8) {
                    rows.push(Row {
                        signal: ["view", "buy"][random.usize(..2)],
                        entity: random.u64(..2),
                        second: start + random.i64(0..2),
                        field: random.u64(..2),
                    });
                }
                known_files.push(rows.clone());
                files.push(rows);
            }
            let way = if random.bool() { Way::OnlyNew } else { Way::Replace };
            let texts = Vec::from_iter(files.iter().map(|rows| csv(rows)));
            if let Err(error) = import(&db, &texts, way, &Stopper::after(random.u32(..4))) {
                assert_eq!(error.kind(), ErrorKind::Stopped);
                import(&db, &texts, if random.bool() { way } else { Way::Plain }, &()).unwrap();
            }
            apply(&mut model, &files, way);
            assert_eq!(stored(&db), model, "seed {seed}, step {step}");
            assert_eq!(import(&db, &texts, Way::Plain, &()).unwrap().events, 0, "seed {seed}");
        }
    }
}

#[test]
fn a_replacement_that_was_stopped_is_not_finished_with_other_flags() {
    let db = empty_db();
    let files = ["ts,item,qty\n1,a,5\n".to_owned()];
    import(&db, &files, Way::Plain, &()).unwrap();
    let mut options = ImportOptions::default();
    options.weight = Some("qty".into());
    options.replace = true;
    let input = Input::reader("file", Cursor::new(files[0].clone()));
    Import::open([input], &options, &Stopper::after(0)).unwrap().write(&db).unwrap_err();

    let error = import(&db, &files, Way::Plain, &()).unwrap_err();
    assert!(error.to_string().contains("with `replace` was cut short"), "{error}");
    assert_eq!(import(&db, &files, Way::Replace, &()).unwrap().events, 1);
    assert_eq!(import(&db, &files, Way::Plain, &()).unwrap().events, 0);
}

#[test]
fn an_import_whose_own_rows_have_expired_meanwhile_is_still_finished() {
    let day = 86_400;
    let days = |days: &[i64]| {
        let rows = days.iter().map(|nth| format!("{},a\n", START + nth * day));
        "ts,item\n".to_owned() + &String::from_iter(rows)
    };
    for way in [Way::OnlyNew, Way::Replace] {
        let db = db_with(Retention::FOREVER.keep(Tier::Raw, Keep::Days(2)));
        let files = [days(&[0, 1, 30]), days(&[1, 2, 31])];
        import(&db, &[days(&[1, 2])], Way::Plain, &()).unwrap();
        import(&db, &files, way, &Stopper::after(1)).unwrap_err();
        import(&db, &files, way, &()).unwrap();
        assert_eq!(db.read_windowed_count("a", "event", Window::AllTime).unwrap(), 5, "{way:?}");
    }
}

/// Rows a second apart, whose ids are their numbers, if they have any.
fn numbered(numbers: impl Iterator<Item = i64>, entities: i64, id_column: &str) -> String {
    let rows = numbers.map(|number| format!("{},{},{number}\n", START + number, number % entities));
    format!("ts,item,{id_column}\n{}", String::from_iter(rows))
}

#[test]
fn ids_are_checked_against_all_that_is_kept_and_within_a_file_of_any_length() {
    // Few entities are looked up, and many are scanned for.
    for entities in [3, 5000] {
        let db = empty_db();
        let twice = numbered((0..6000).chain(0..6000), entities, "event_id");
        let report = import(&db, &[twice], Way::Plain, &()).unwrap();
        assert_eq!((report.events, report.duplicates), (6000, 6000));
        db.write_batch((0..500).map(|_| Event::new("event", "other"))).unwrap();
        let report =
            import(&db, &[numbered(10..6010, entities, "event_id")], Way::Plain, &()).unwrap();
        assert_eq!((report.events, report.duplicates), (10, 5990));
    }
}

#[test]
fn rows_are_compared_with_events_that_have_more_fields_than_a_query_has_columns() {
    let db = empty_db();
    import(&db, &[numbered(0..5000, 5000, "n")], Way::Plain, &()).unwrap();
    db.write_batch((0..4100).map(|field| Event::new("event", 1).field(format!("f{field}"), 1)))
        .unwrap();
    let report = import(&db, &[numbered(1..5001, 5000, "n")], Way::OnlyNew, &()).unwrap();
    assert_eq!((report.events, report.not_new), (1, 4999));
}

/// Counts the passes over files to compare them, and the stored events that are read.
#[derive(Default)]
struct Work {
    passes: Cell<u64>,
    scans: RefCell<Vec<u64>>,
}

impl Observer for Work {
    fn task_started(&self, task: &Task<'_>) {
        match (task.step, task.file) {
            (Step::Comparing, Some(_)) => self.passes.set(self.passes.get() + 1),
            (Step::Comparing, None) => self.scans.borrow_mut().extend(task.total),
            _ => {}
        }
    }
}

fn work_of(db: &Db, files: &[String]) -> (u64, Vec<u64>) {
    let work = Work::default();
    import(db, files, Way::Plain, &work).unwrap();
    (work.passes.get(), work.scans.take())
}

#[test]
fn an_import_reads_no_more_stored_events_than_its_rows_could_be() {
    let plain = |numbers| numbered(numbers, 5000, "n");
    let db = empty_db();
    assert_eq!(work_of(&empty_db(), &[numbered(0..9000, 5000, "event_id")]), (0, vec![]));
    assert_eq!(work_of(&db, &[plain(0..9000), plain(20_000..29_000)]), (0, vec![]));
    // A later day, a day that fills a gap, and a file that is known by its bytes.
    assert_eq!(work_of(&db, &[plain(29_000..30_000)]), (0, vec![]));
    assert_eq!(work_of(&db, &[plain(10_000..11_000)]), (0, vec![]));
    assert_eq!(work_of(&db, &[plain(0..9000)]), (1, vec![]));

    let (passes, scans) = work_of(&db, &[plain(29_900..35_000)]);
    assert!(passes == 1 && matches!(scans[..], [100..=1000]), "{passes} {scans:?}");
    let (passes, scans) = work_of(&db, &[numbered(40_000..40_010, 5000, "event_id")]);
    assert!(passes == 0 && matches!(scans[..], [10..=100]), "{passes} {scans:?}");
}

#[test]
fn a_database_that_has_changed_since_the_check_is_looked_at_again() {
    let db = empty_db();
    let files = [numbered(0..100, 3, "event_id"), numbered(50..150, 3, "event_id")];
    let checked = files.clone().map(|content| {
        let input = Input::reader("file", Cursor::new(content));
        Import::open([input], &ImportOptions::default(), &()).unwrap().check(None).unwrap()
    });
    assert_eq!(checked.map(|import| import.write(&db).unwrap().events), [100, 50]);
}

#[test]
fn the_ways_of_importing_again_exclude_one_another() {
    let mut options = ImportOptions::default();
    options.again = true;
    options.replace = true;
    let error = Import::open([], &options, &()).unwrap_err();
    assert_eq!(error.to_string(), "give `again` or `replace`, not both");
}
