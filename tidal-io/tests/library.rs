//! The calls as a program makes them: what it is told, and what is left when one stops.
#![cfg(test)]

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::io::{self, Cursor};
use std::rc::Rc;

use tidal::{Db, Event, Record, Retention, Schema, Window};
use tidal_io::{
    Cluster, DecimalMark, Done, Error, ErrorKind, ExportFormat, Import, ImportOptions, Input,
    Observer, Place, Producer, Put, PutOptions, Setting, Step, Task,
};

fn empty_db() -> Db {
    let schema = Schema::builder().retention(Retention::FOREVER).build().unwrap();
    Db::builder().schema(schema).in_memory().unwrap()
}

fn input(content: &str) -> Input {
    Input::reader("file", Cursor::new(content.to_owned()))
}

/// Rows of the entity `lamp`, a second apart.
fn views(rows: u64) -> String {
    let mut csv = String::from("ts,item\n");
    for row in 0..rows {
        csv += &format!("{},lamp\n", 1_700_000_000 + row);
    }
    csv
}

fn import<'a>(content: &str, observer: &'a dyn Observer) -> Result<Import<'a>, Error> {
    Import::open([input(content)], &ImportOptions::default(), observer)
}

/// Lists the tasks, and asks to stop once the import has reached a row.
#[derive(Default)]
struct Watcher {
    heard: RefCell<Vec<String>>,
    stop_at_row: Option<u64>,
    is_importing: Cell<bool>,
    done: Cell<u64>,
}

impl Observer for Watcher {
    fn task_started(&self, task: &Task<'_>) {
        self.heard.borrow_mut().push(task.to_string());
        self.is_importing.set(task.step == Step::Importing);
        self.done.set(0);
    }

    fn task_advanced(&self, done: u64) {
        self.done.set(done);
    }

    fn task_ended(&self) {
        self.heard.borrow_mut().push("ended".to_owned());
    }

    fn writing_started(&self) {
        self.heard.borrow_mut().push("writing".to_owned());
    }

    fn should_stop(&self) -> bool {
        self.is_importing.get() && self.stop_at_row.is_some_and(|row| self.done.get() >= row)
    }
}

#[test]
fn an_observer_hears_each_task_start_and_end_and_when_writing_starts() {
    let watcher = Watcher::default();
    import(&views(3), &watcher).unwrap().check(None).unwrap().write(&empty_db()).unwrap();
    let expected = "reading file, ended, checking file, ended, writing, importing file, ended";
    assert_eq!(watcher.heard.take().join(", "), expected);
}

#[test]
fn a_stopped_import_says_how_far_it_got_and_the_same_call_does_the_rest() {
    let db = empty_db();
    let csv = views(12_000);
    let watcher = Watcher { stop_at_row: Some(11_000), ..Watcher::default() };
    let error = import(&csv, &watcher).unwrap().write(&db).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Stopped);
    assert_eq!(error.done(), Done::Part { at_least: 10_000 });

    assert_eq!(import(&csv, &()).unwrap().write(&db).unwrap().events, 2000);
    assert_eq!(db.read_windowed_count("lamp", "event", Window::AllTime).unwrap(), 12_000);
}

#[test]
fn an_error_gives_its_place_and_its_way_out_as_values() {
    let opened = import("ts\titem\tprice\n1\tlamp\t1,234\n", &()).unwrap();
    let error = opened.check(None).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Invalid);
    assert_eq!(error.done(), Done::Nothing);
    assert_eq!(error.file(), Some("file"));
    assert_eq!(error.place(), Some(Place::Line(2)));
    assert_eq!(error.column(), Some("price"));
    let marks = [DecimalMark::Point, DecimalMark::Comma].map(Setting::Decimal);
    assert!(error.message().settings().eq(&marks));
    assert!(!error.to_string().contains("--"), "{error}");

    let missing = Import::open([Input::path("no such file")], &ImportOptions::default(), &());
    let error = missing.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Io);
    assert_eq!(error.downcast_ref::<io::Error>().unwrap().kind(), io::ErrorKind::NotFound);
}

#[test]
fn options_that_a_command_line_would_refuse_are_refused() {
    let mut options = ImportOptions::default();
    options.signal = Some("item".into());
    options.signal_name = Some("view".into());
    let error = Import::open([input(&views(1))], &options, &()).unwrap_err();
    assert_eq!(error.to_string(), "give `signal` or `signal_name`, not both");

    let error = Put::open(input(&views(1)), &PutOptions::new([""; 0]), &()).unwrap_err();
    assert_eq!(error.to_string(), "name the column of entities with `entity`");
}

/// Writes an event between an export's two scans.
struct Latecomer<'a> {
    db: &'a Db,
}

impl Observer for Latecomer<'_> {
    fn task_started(&self, task: &Task<'_>) {
        if task.step == Step::Exporting {
            self.db.write(Event::new("event", "desk").field("colour", "red")).unwrap();
        }
    }
}

#[test]
fn an_export_fails_rather_than_drop_a_field_that_came_meanwhile() {
    let db = empty_db();
    import(&views(1), &()).unwrap().write(&db).unwrap();
    let outcome = tidal_io::export(&db, ExportFormat::Csv, io::sink(), &Latecomer { db: &db });
    assert!(outcome.unwrap_err().to_string().contains("does not fit its columns"));
}

/// A cluster in memory. Like a follower, it counts each position of a source once.
#[derive(Clone, Default)]
struct FakeCluster {
    notes: Rc<RefCell<HashMap<String, Vec<u8>>>>,
    stored: Rc<RefCell<BTreeSet<String>>>,
    loses_next_reply: Rc<Cell<bool>>,
}

struct FakeNote {
    key: String,
    bytes: Vec<u8>,
}

struct FakeProducer {
    cluster: FakeCluster,
    batch: Vec<String>,
}

impl AsRef<[u8]> for FakeNote {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Cluster for FakeCluster {
    type Error = io::Error;
    type Note = FakeNote;
    type Producer = FakeProducer;

    fn schema(&self) -> io::Result<Schema> {
        Ok(Schema::default())
    }

    fn extend_schema(&self, _: &Schema) -> io::Result<()> {
        Ok(())
    }

    fn note(&self, key: &str) -> io::Result<FakeNote> {
        let bytes = self.notes.borrow().get(key).cloned().unwrap_or_default();
        Ok(FakeNote { key: key.to_owned(), bytes })
    }

    fn replace_note(&self, note: &FakeNote, bytes: &[u8]) -> io::Result<bool> {
        self.notes.borrow_mut().insert(note.key.clone(), bytes.to_vec());
        Ok(true)
    }

    fn producer(&self) -> FakeProducer {
        FakeProducer { cluster: self.clone(), batch: Vec::new() }
    }
}

impl Producer for FakeProducer {
    type Error = io::Error;

    fn push_from(&mut self, source: &str, position: u64, _: &Event) -> io::Result<()> {
        self.batch.push(format!("{source} {position}"));
        Ok(())
    }

    fn put(&mut self, record: &Record) -> io::Result<()> {
        self.batch.push(format!("{record:?}"));
        Ok(())
    }

    fn commit(&mut self) -> io::Result<()> {
        self.cluster.stored.borrow_mut().extend(self.batch.drain(..));
        if self.cluster.loses_next_reply.take() {
            return Err(io::ErrorKind::TimedOut.into());
        }
        Ok(())
    }
}

#[test]
fn a_cluster_counts_each_row_once_through_a_failure_and_a_file_that_grows() {
    let cluster = FakeCluster::default();
    cluster.loses_next_reply.set(true);
    let error = import(&views(3), &()).unwrap().publish(&cluster).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cluster);
    assert_eq!(error.done(), Done::Part { at_least: 0 });

    import(&views(5), &()).unwrap().publish(&cluster).unwrap();
    assert_eq!(import(&views(5), &()).unwrap().publish(&cluster).unwrap().events, 0);
    assert_eq!(cluster.stored.borrow().len(), 5);

    // The register's stored form: each import's length, hash, rows before it, whether it is owed, and flags.
    let register = cluster.notes.take().into_values().next().unwrap();
    let entries: Vec<(u64, u64, u64, bool, [u64; 2])> = serde_json::from_slice(&register).unwrap();
    assert!(
        matches!(entries[..], [(48, _, 0, false, [_, 0]), (80, _, 3, false, [_, 0])]),
        "{entries:?}"
    );
}

fn publish(cluster: &FakeCluster, content: &str, options: &ImportOptions) -> Result<u64, Error> {
    Ok(Import::open([input(content)], options, &())?.publish(cluster)?.events)
}

fn filtered(condition: &str) -> ImportOptions {
    let mut options = ImportOptions::default();
    options.read.filter = Some(condition.to_owned());
    options
}

#[test]
fn a_cluster_refuses_what_needs_stored_events() {
    let cluster = FakeCluster::default();
    for setting in [Setting::OnlyNew, Setting::Replace] {
        let mut options = ImportOptions::default();
        options.only_new = setting == Setting::OnlyNew;
        options.replace = setting == Setting::Replace;
        let error = publish(&cluster, &views(3), &options).unwrap_err();
        assert_eq!(error.message().settings().next(), Some(&setting));
        assert_eq!(error.done(), Done::Nothing);
    }
    assert!(cluster.stored.borrow().is_empty() && cluster.notes.borrow().is_empty());
}

#[test]
fn a_cluster_takes_the_rows_that_pass_and_never_guesses_at_those_of_another_filter() {
    let cluster = FakeCluster::default();
    let csv = "ts,item\n1,a\n2,b\n3,b\n";
    cluster.loses_next_reply.set(true);
    publish(&cluster, csv, &filtered("item = 'a'")).unwrap_err();
    let error = publish(&cluster, csv, &filtered("item = 'b'")).unwrap_err();
    assert!(error.to_string().contains("was cut short; finish that one first"), "{error}");
    assert_eq!(publish(&cluster, csv, &filtered("item = 'a'")).unwrap(), 1);
    assert_eq!(publish(&cluster, csv, &filtered("item = 'a'")).unwrap(), 0);

    for options in [filtered("item = 'b'"), ImportOptions::default()] {
        let error = publish(&cluster, csv, &options).unwrap_err();
        assert!(error.message().settings().eq(&[Setting::Filter(None), Setting::Again]), "{error}");
    }
    let mut again = filtered("item = 'b'");
    again.again = true;
    assert_eq!(publish(&cluster, csv, &again).unwrap(), 2);
    assert_eq!(publish(&cluster, csv, &filtered("item = 'b'")).unwrap(), 0);
    assert_eq!(cluster.stored.borrow().len(), 3);
}

#[test]
fn a_cluster_knows_a_file_by_an_entry_of_the_first_release() {
    let cluster = FakeCluster::default();
    publish(&cluster, &views(3), &ImportOptions::default()).unwrap();
    let rows = blake3::hash(views(3).strip_prefix("ts,item\n").unwrap().as_bytes());
    let hash = u64::from_le_bytes(*rows.as_bytes().first_chunk().unwrap());
    for note in cluster.notes.borrow_mut().values_mut() {
        *note = format!("[[48,{hash},0,false]]").into_bytes();
    }
    assert_eq!(publish(&cluster, &views(3), &ImportOptions::default()).unwrap(), 0);
    assert_eq!(publish(&cluster, &views(5), &ImportOptions::default()).unwrap(), 2);
}
