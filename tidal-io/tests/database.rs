//! The calls of `Database`, on a `Db`.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a test fails by panicking")]

use std::cell::{Cell, RefCell};
use std::io::Cursor;
use std::sync::Arc;
use std::thread;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int8Type, Int64Type, TimestampNanosecondType};
use arrow_array::{
    Array, ArrayRef, BooleanArray, DictionaryArray, Float32Array, Float64Array, Int8Array,
    Int64Array, LargeStringArray, ListArray, RecordBatch, RecordBatchIterator, StringArray,
    StringViewArray, TimestampMillisecondArray, TimestampNanosecondArray, TimestampSecondArray,
    UInt32Array, UInt64Array,
};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{DataType, TimeUnit};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tidal::{
    Context, Db, Entity, EntityId, Event, Keep, Period, Record, Remedy, Retention, Schema, Tier,
    Timestamp, Value,
};
use tidal_io::{
    ColumnType, Database, EraseOptions, ErrorKind, EventsOptions, HistoryOptions, ImportOptions,
    Input, JoinOptions, Message, Observer, Parameter, Place, PutOptions, ReadTime, SchemaChange,
    SchemaText, Setting, SqlOptions, Step, Table, Task, TimeFormat, TopOptions,
};

/// 2024-01-15T00:00:00Z.
const START: i64 = 1_705_276_800;
const SECOND: i64 = 1_000_000_000;

const SCHEMA: &str = "
[[signal]]
name = 'view'
half_lives = ['1h']

[[signal]]
name = 'seen'
from = ['view']
by = ['user', 'entity']
";

#[derive(Default)]
struct Notes(RefCell<Vec<String>>);

impl Observer for Notes {
    fn note(&self, note: &Message) {
        self.0.borrow_mut().push(note.to_string());
    }
}

impl Notes {
    fn take(&self) -> Vec<String> {
        self.0.take()
    }
}

/// Asks to stop once it has been asked so many times.
struct StopAfter(Cell<u32>);

impl Observer for StopAfter {
    fn should_stop(&self) -> bool {
        self.0.replace(self.0.get().saturating_sub(1)) == 0
    }
}

fn minute(minute: i64) -> Timestamp {
    Timestamp::from_nanos((START + minute * 60) * SECOND)
}

fn toml(text: &str) -> SchemaChange {
    let mut change = SchemaChange::default();
    change.apply = Some(SchemaText::Toml { name: "schema.toml".into(), text: text.into() });
    change
}

fn csv(text: &str) -> Input {
    Input::reader("rows.csv", Cursor::new(text.to_owned()))
}

fn names(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}

fn empty() -> Box<dyn Database> {
    let schema = Schema::builder().retention(Retention::FOREVER).build().unwrap();
    let db: Box<dyn Database> = Box::new(Db::builder().schema(schema).in_memory().unwrap());
    db.change_schema(&toml(SCHEMA), &()).unwrap();
    db
}

/// The lamp has views at minutes 0, 10 and 20, by users 1, 1 and 2. Item 7 has one at 5, by user 2.
fn shop() -> Box<dyn Database> {
    let db = empty();
    let views = [("lamp", 0, 1), ("7", 5, 2), ("lamp", 10, 1), ("lamp", 20, 2)];
    let view = |(item, at, user)| Event::new("view", item).at(minute(at)).field("user", user);
    db.write(views.map(view).into()).unwrap();
    db.put_records(vec![Record::new("lamp").field("price", 20), Record::new(7).field("price", 5)])
        .unwrap();
    db
}

fn many_views(count: u32) -> Box<dyn Database> {
    let db = empty();
    let view = |n: u32| {
        let event = Event::new("view", u64::from(n % 1000)).at(minute(0)).field("n", n);
        event.field("page", format!("{n:0100}"))
    };
    db.write((0..count).map(view).collect()).unwrap();
    db
}

fn whole(table: Table) -> RecordBatch {
    let schema = table.schema();
    let batches = table.collect::<Result<Vec<_>, _>>().unwrap();
    arrow_select::concat::concat_batches(&schema, &batches).unwrap()
}

fn sql(db: &dyn Database, query: &str) -> RecordBatch {
    whole(db.sql(query, &SqlOptions::default(), &()).unwrap())
}

fn header(batch: &RecordBatch) -> Vec<&str> {
    batch.schema_ref().fields().iter().map(|field| field.name().as_str()).collect()
}

fn types(batch: &RecordBatch) -> Vec<DataType> {
    batch.columns().iter().map(|column| column.data_type().clone()).collect()
}

fn utc() -> DataType {
    DataType::Timestamp(TimeUnit::Nanosecond, Some("UTC".into()))
}

fn floats(batch: &RecordBatch, column: &str) -> Vec<Option<f64>> {
    batch[column].as_primitive::<Float64Type>().iter().collect()
}

fn ints(batch: &RecordBatch, column: &str) -> Vec<Option<i64>> {
    batch[column].as_primitive::<Int64Type>().iter().collect()
}

fn texts<'a>(batch: &'a RecordBatch, column: &str) -> Vec<Option<&'a str>> {
    batch[column].as_string::<i32>().iter().collect()
}

fn times(batch: &RecordBatch, column: &str) -> Vec<Timestamp> {
    let column = batch[column].as_primitive::<TimestampNanosecondType>();
    column.iter().map(|nanos| Timestamp::from_nanos(nanos.unwrap())).collect()
}

fn sent<T: Serialize + DeserializeOwned>(value: &T) -> T {
    serde_json::from_str(&serde_json::to_string(value).unwrap()).unwrap()
}

#[test]
fn a_new_database_keeps_everything_until_a_schema_before_any_event_says_otherwise() {
    let folder = tempfile::tempdir().unwrap();
    let open = || Box::new(tidal_io::open_or_create(folder.path(), Db::builder).unwrap());
    let db: Box<dyn Database> = open();
    db.put_records(vec![Record::new(1).field("price", 2)]).unwrap();
    assert_eq!(db.change_schema(&toml(SCHEMA), &()).unwrap().retention(), Retention::FOREVER);
    let month = Retention::FOREVER.keep(Tier::Raw, Keep::Days(30));
    assert_eq!(db.change_schema(&toml("retention.raw = '30d'"), &()).unwrap().retention(), month);
    db.write(vec![Event::new("view", 1)]).unwrap();
    db.close().unwrap();

    let db: Box<dyn Database> = open();
    assert_eq!(db.schema().unwrap().retention(), month);
    let mut week = toml("retention.raw = '7d'");
    let refusal = db.change_schema(&week, &()).unwrap_err().message();
    assert!(refusal.settings().eq([&Setting::Keep(Tier::Raw, Keep::Days(7))]), "{refusal}");
    week.keep_raw = Some(Keep::Days(7));
    assert_eq!(db.change_schema(&week, &()).unwrap().retention().of(Tier::Raw), Keep::Days(7));
}

#[test]
fn a_change_of_schema_is_checked_whole_and_notes_what_stays() {
    let db = shop();
    let mut change = SchemaChange::default();
    change.apply = Some(SchemaText::Json(r#"{"signal": [{"name": "cart"}]}"#.into()));
    change.drop_signal = names(&["view"]);
    let refusal = db.change_schema(&change, &()).unwrap_err().to_string();
    assert_eq!(refusal, "seen is derived from view; to drop both, add `drop_signal = seen`");
    assert_eq!(db.schema().unwrap().signals().len(), 2);

    change.drop_signal = names(&["seen"]);
    let notes = Notes::default();
    let schema = db.change_schema(&change, &notes).unwrap();
    assert!(schema.signals().iter().map(|signal| signal.name()).eq(["view", "cart"]));
    assert_eq!(notes.take(), ["the file lacks view, which stays; `drop_signal = view` deletes it"]);

    let mistyped = toml("[[signal]]\nname = 'buy'\nfrom = ['veiw']");
    assert_eq!(db.change_schema(&mistyped, &()).unwrap_err().place(), Some(Place::Line(3)));
}

#[test]
fn an_import_and_a_put_say_that_a_rebuild_would_count_events_that_found_no_record() {
    let db = empty();
    let taste = "[[signal]]\nname = 'taste'\nfrom = ['view']\nby = ['item.brand']";
    db.change_schema(&toml(taste), &()).unwrap();
    let views = csv("time,item,signal,user\n2024-01-15,lamp,view,1\n");
    let imported = db.import(vec![views], &ImportOptions::default(), &()).unwrap();
    let put = db.put(csv("sku,brand\nlamp,acme\n"), &PutOptions::new(["sku"]), &()).unwrap();
    assert_eq!((imported.events, put.inserted), (1, 1));
    for notes in [imported.notes, put.notes] {
        assert!(notes.iter().flat_map(Message::settings).eq([&Setting::Rebuild("taste".into())]));
    }

    let mut rebuild = SchemaChange::default();
    rebuild.rebuild = names(&["taste"]);
    db.change_schema(&rebuild, &()).unwrap();
    let top = whole(db.top("taste.count.all", &TopOptions::default(), &()).unwrap());
    assert_eq!(texts(&top, "entity"), [Some("acme")]);
}

#[test]
fn a_batch_with_a_bad_event_writes_nothing_and_a_record_can_be_read_and_deleted() {
    let db = shop();
    let error = db.write(vec![Event::new("view", 1), Event::new("veiw", 1)]).unwrap_err();
    assert!(error.to_string().starts_with("event 2 of the batch"), "{error}");
    let error = db.write(vec![Event::new("veiw", 1)]).unwrap_err();
    assert!(error.to_string().starts_with("unknown signal"), "{error}");
    assert_eq!(ints(&sql(&*db, "SELECT count(*) AS n FROM events"), "n"), [Some(4)]);

    let lamp = Entity::from("lamp");
    assert_eq!(db.record("item", &lamp).unwrap().unwrap().fields, [("price".into(), 20.into())]);
    assert!(db.delete_record("item", &lamp).unwrap());
    assert_eq!(db.record("item", &lamp).unwrap(), None);
}

#[test]
fn prepared_features_are_read_live_in_the_past_and_in_a_context() {
    let db = shop();
    let features = names(&["view.count.all", "seen.count.all", "item.price", "item.colour"]);
    let notes = Notes::default();
    let features = db.features(&features, &notes).unwrap();
    assert_eq!(notes.take(), ["item.colour is missing everywhere, since no record has that field"]);
    assert!(features.approximate().unwrap().is_empty());

    let entities = [EntityId::from("lamp"), EntityId::new(7)];
    let read = |user: i64, at| {
        let mut out = [0.0; 8];
        features.read(&entities, &Context::new().field("user", user), at, &mut out, &()).unwrap();
        assert!(out[3].is_nan() && out[7].is_nan());
        [out[0], out[1], out[2], out[4], out[5], out[6]]
    };
    assert_eq!(read(1, ReadTime::Now), [3.0, 2.0, 20.0, 1.0, 0.0, 5.0]);
    assert_eq!(read(2, ReadTime::Now), [3.0, 1.0, 20.0, 1.0, 1.0, 5.0]);
    assert_eq!(read(1, ReadTime::At(minute(4))), [1.0, 1.0, 20.0, 0.0, 0.0, 5.0]);

    let error = features.read(&entities, &Context::new(), ReadTime::Now, &mut [0.0; 8], &());
    assert!(error.unwrap_err().to_string().contains(r#"needs "user" in the context"#));
}

#[test]
fn an_old_log_shows_at_latest_and_a_live_read_of_it_has_a_note() {
    let features = shop().features(&names(&["view.count.1h"]), &()).unwrap();
    let notes = Notes::default();
    let context = Context::new().field("usr", 1);
    for (at, count, noted) in [(ReadTime::Now, 0.0, 2), (ReadTime::Latest, 3.0, 1)] {
        let mut out = [f64::NAN];
        features.read(&["lamp".into()], &context, at, &mut out, &()).unwrap();
        features.note_on_read(&context, at, &notes).unwrap();
        let notes = notes.take();
        assert_eq!((out[0], notes.len()), (count, noted), "{notes:?}");
        assert_eq!(notes[0].ends_with("try `at = latest`"), at == ReadTime::Now);
        assert_eq!(notes[noted - 1], r#""usr" in the context makes no difference here"#);
    }
}

#[test]
fn a_long_read_fills_every_row_and_can_be_stopped() {
    let features = shop().features(&names(&["view.count.all", "item.price"]), &()).unwrap();
    let entities = Vec::from_iter((0..10_000).rev().map(EntityId::new));
    let mut out = vec![-1.0; 20_000];
    let read = |out: &mut [f64], observer: &dyn Observer| {
        features.read(&entities, &Context::new(), ReadTime::Now, out, observer)
    };
    read(&mut out, &()).unwrap();
    assert_eq!(out[(9999 - 7) * 2..][..2], [1.0, 5.0]);
    assert_eq!(out.iter().step_by(2).sum::<f64>(), 1.0);
    assert_eq!(read(&mut out, &StopAfter(1.into())).unwrap_err().kind(), ErrorKind::Stopped);
    assert_eq!(read(&mut out[1..], &()).unwrap_err().kind(), ErrorKind::Invalid);
}

#[test]
fn a_top_list_heeds_each_option() {
    let db = shop();
    let top = |feature: &str, set: &dyn Fn(&mut TopOptions)| {
        let mut options = TopOptions::default();
        set(&mut options);
        let list = whole(db.top(feature, &options, &()).unwrap());
        let rows = texts(&list, "entity").into_iter().zip(floats(&list, feature));
        Vec::from_iter(
            rows.map(|(entity, value)| format!("{}={}", entity.unwrap(), value.unwrap())),
        )
    };
    let all = "view.count.all";
    assert_eq!(top(all, &|_| ()), ["lamp=3", "7=1"]);
    assert_eq!(top(all, &|options| options.n = 1), ["lamp=3"]);
    assert_eq!(top(all, &|options| options.at = ReadTime::At(minute(1))), ["lamp=1"]);
    assert_eq!(top(all, &|options| options.filter = Some("price < 10".into())), ["7=1"]);
    assert_eq!(top(all, &|options| options.except = vec!["lamp".into()]), ["7=1"]);
    let of_user = |options: &mut TopOptions| options.context = Context::new().field("user", 1);
    assert_eq!(top("seen.count.all", &of_user), ["lamp=2"]);
    assert!(top("view.count.1h", &|_| ()).is_empty());
}

#[test]
fn a_series_gives_its_history_and_its_events() {
    let db = shop();
    let lamp = Entity::from("lamp");
    let mut by_day = HistoryOptions::default();
    by_day.time_zone = Some("+02:00".parse().unwrap());
    let history = whole(db.history(&lamp, "view", &by_day, &()).unwrap());
    assert_eq!(types(&history), [utc(), DataType::Int64, DataType::Float64]);
    assert_eq!(times(&history, "time"), [minute(-120)]);
    assert_eq!(ints(&history, "count"), [Some(3)]);

    let mut span = EventsOptions::default();
    span.from = Some(ReadTime::At(minute(10)));
    span.to = Some(ReadTime::Latest);
    let events = whole(db.events(&lamp, "view", &span, &()).unwrap());
    assert_eq!(header(&events), ["time", "signal", "entity", "weight", "user"]);
    assert_eq!(times(&events, "time"), [minute(10), minute(20)]);
    assert_eq!(ints(&events, "user"), [Some(1), Some(2)]);

    let notes = Notes::default();
    let none = whole(db.history(&"desk".into(), "view", &by_day, &notes).unwrap());
    assert_eq!((none.num_rows(), types(&none)), (0, types(&history)));
    assert_eq!(notes.take(), [r#""desk" has no view events in that time"#]);
}

#[test]
fn a_column_of_several_types_loses_no_value() {
    let db = empty();
    let long = (1_i64 << 53) + 1;
    let view = |at| Event::new("view", 1).at(minute(at));
    db.write(vec![
        view(0).field("code", 7).field("id", long).field("price", 20).field("query", ""),
        view(1).field("code", "x").field("id", 0.5).field("price", 9.5).field("query", "lamp"),
        view(2).field("code", true).field("price", f64::INFINITY),
    ])
    .unwrap();
    let notes = Notes::default();
    let query = "SELECT * FROM events ORDER BY time";
    let of_sql = whole(db.sql(query, &SqlOptions::default(), &notes).unwrap());
    let of_series = whole(db.events(&1.into(), "view", &EventsOptions::default(), &notes).unwrap());
    for batch in [&of_sql, &of_series] {
        assert_eq!(texts(batch, "code"), [Some("7"), Some("x"), Some("true")]);
        assert_eq!(texts(batch, "id"), [Some("9007199254740993"), Some("0.5"), None]);
        assert_eq!(floats(batch, "price"), [Some(20.0), Some(9.5), Some(f64::INFINITY)]);
        assert_eq!(texts(batch, "query"), [Some(""), Some("lamp"), None]);
    }
    let note =
        |name| format!("column {name:?} has values of several types, so each is given as a text");
    assert_eq!(notes.take(), ["code", "id", "code", "id"].map(note));
}

#[test]
fn a_field_that_cannot_have_a_column_is_noted() {
    let db = empty();
    db.write(vec![Event::new("view", 1).field("event_id", 5)]).unwrap();
    let notes = Notes::default();
    let events = whole(db.all_events(&notes).unwrap());
    assert!(texts(&events, "_tidal")[0].unwrap().contains(r#""event_id":{"int":5}"#));
    assert!(
        notes.take()[0].starts_with(r#"some fields, such as "event_id", cannot have a column"#)
    );
}

#[test]
fn an_empty_result_has_its_columns_and_their_types() {
    let db = shop();
    let none = sql(&*db, "SELECT time, entity, weight, weight FROM events WHERE user = 99");
    assert_eq!(none.num_rows(), 0);
    assert_eq!(header(&none), ["time", "entity", "weight", "weight_"]);
    assert_eq!(types(&none), [utc(), DataType::Utf8, DataType::Float64, DataType::Float64]);
    let events = whole(empty().all_events(&()).unwrap());
    assert_eq!(types(&events), [utc(), DataType::Utf8, DataType::Utf8, DataType::Float64]);
}

#[test]
fn sql_takes_parameters_keeps_views_and_notes_what_it_skips() {
    let db = shop();
    db.write(vec![Event::new("view", u64::MAX).at(minute(30)).field("user", "guest")]).unwrap();
    let mut options = SqlOptions::default();
    options.params = vec![Parameter::Unsigned(u64::MAX), Parameter::Value(minute(0).into())];
    let query = "SELECT entity FROM events WHERE entity = ? OR time = ? ORDER BY time";
    let found = whole(db.sql(query, &options, &()).unwrap());
    assert_eq!(texts(&found, "entity"), [Some("lamp"), Some("18446744073709551615")]);

    let view = "CREATE MATERIALIZED VIEW v AS SELECT entity, count(*) AS n FROM events GROUP BY 1";
    assert_eq!(sql(&*db, view).num_columns(), 0);
    assert_eq!(ints(&sql(&*db, "SELECT n FROM v WHERE entity = 'lamp'"), "n"), [Some(3)]);

    let notes = Notes::default();
    let sum = db.sql("SELECT sum(user) AS s FROM events", &SqlOptions::default(), &notes);
    assert_eq!(ints(&whole(sum.unwrap()), "s"), [Some(6)]);
    assert_eq!(notes.take(), ["skipped 1 value of the wrong type"]);
}

#[test]
fn a_long_result_comes_in_batches_on_another_thread_after_the_database_has_closed() {
    const EVENTS: u32 = 70_000;
    let db = many_views(EVENTS);
    // Only the very last row shows that this column is not of whole numbers.
    db.write(vec![Event::new("view", 1).at(minute(1)).field("n", 0.5)]).unwrap();
    let query = "SELECT * FROM events ORDER BY time";
    let tables = [db.sql(query, &SqlOptions::default(), &()), db.all_events(&())];
    let abandoned = db.all_events(&()).unwrap();
    db.close().unwrap();

    for table in tables {
        let reader = table.unwrap().into_reader();
        let batches = thread::spawn(|| Vec::from_iter(reader.map(Result::unwrap))).join().unwrap();
        assert!(batches.len() > 1);
        let mut sum = 0.0;
        for batch in &batches {
            for (n, page) in floats(batch, "n").into_iter().zip(texts(batch, "page")) {
                assert_eq!(page.map_or(0.5, |page| page.parse().unwrap()), n.unwrap());
                sum += n.unwrap();
            }
        }
        assert_eq!(sum, f64::from(EVENTS) * f64::from(EVENTS - 1) / 2.0 + 0.5);
    }
    drop(abandoned);
}

#[test]
fn long_calls_stop_when_they_are_asked_to() {
    let db = many_views(5000);
    let stop = || StopAfter(1.into());
    let kind = |outcome: tidal_io::Result<Table>| outcome.unwrap_err().kind();
    let options = SqlOptions::default();
    assert_eq!(kind(db.all_events(&stop())), ErrorKind::Stopped);
    assert_eq!(kind(db.sql("SELECT * FROM events", &options, &stop())), ErrorKind::Stopped);
    assert_eq!(
        kind(db.sql("DELETE FROM events", &options, &StopAfter(0.into()))),
        ErrorKind::Stopped
    );
    assert_eq!(ints(&sql(&*db, "SELECT count(*) AS n FROM events"), "n"), [Some(5000)]);
}

#[test]
fn the_core_heeds_a_stop_and_changes_nothing() {
    let db = Db::builder().in_memory().unwrap();
    db.change_schema(&toml(SCHEMA), &()).unwrap();
    db.write(Event::new("view", 1).field("n", 1)).unwrap();
    let set = || Arc::new(true.into());
    let mut join = db.features(["view.count.all"]).unwrap().join().unwrap();
    join.push(1, db.stats().unwrap().newest().unwrap()).unwrap();
    for error in [
        db.sql("DELETE FROM events WHERE n = 1").stop_flag(set()).run().unwrap_err(),
        db.top_list("view.count.all", 1, &tidal::Among::all().stop_flag(set())).unwrap_err(),
        join.run_while(|_| false).unwrap_err(),
    ] {
        assert_eq!(tidal_io::Error::from(error).kind(), ErrorKind::Stopped);
    }
    assert_eq!(db.events(1, "view", ..).unwrap().len(), 1);
}

#[test]
fn an_erasure_says_what_it_leaves() {
    let db = shop();
    let mut options = EraseOptions::default();
    options.kind = "user".into();
    let notes = Notes::default();
    let report = db.erase(&[1.into(), 99.into()], &options, &notes).unwrap();
    assert_eq!((report.erased, report.mentions.as_deref()), (1, Some("user IN (1, 99)")));
    let notes = notes.take();
    assert_eq!(notes[0], r#"there is no user "99""#);
    assert!(notes[1].starts_with("any key that had them as its user is gone from seen"));
    let (said, statement) = notes[2].split_once("run this SQL: ").unwrap();
    assert!(said.contains("2 events"), "{said}");
    assert_eq!(ints(&sql(&*db, statement), "deleted"), [Some(2)]);
    assert_eq!(db.erase(&[1.into()], &options, &()).unwrap().mentions, None);
}

#[test]
fn an_erasure_of_more_entities_than_one_statement_can_name_still_succeeds() {
    let mut users = Vec::from_iter((0..1100).map(|n| Entity::from(format!("u{n:01000}"))));
    users.push(1.into());
    let mut options = EraseOptions::default();
    options.kind = "user".into();
    let notes = Notes::default();
    assert_eq!(shop().erase(&users, &options, &notes).unwrap().erased, 1);
    assert!(notes.take().last().unwrap().contains("too many to look for at once"));
}

#[test]
fn a_backup_opens_with_the_same_events() {
    let folder = tempfile::tempdir().unwrap();
    let db = tidal_io::open_or_create(folder.path().join("db"), Db::builder).unwrap();
    let db: &dyn Database = &db;
    db.change_schema(&toml(SCHEMA), &()).unwrap();
    db.write(vec![Event::new("view", 1)]).unwrap();
    db.flush().unwrap();
    db.checkpoint().unwrap();
    assert_eq!(db.stats().unwrap().log_bytes, 0);
    db.backup(&folder.path().join("copy")).unwrap();
    let copy = Db::builder().open(folder.path().join("copy")).unwrap();
    assert_eq!(sql(&copy, "SELECT * FROM events"), sql(db, "SELECT * FROM events"));
}

#[test]
fn a_join_of_a_file_gives_its_typed_columns_and_a_float_for_each_feature() {
    let features = names(&["view.count.all", "seen.count.all", "view.mean.all"]);
    let features = shop().features(&features, &()).unwrap();
    let labels = csv("time,item,user,bought\n\
        2024-01-15 00:20,lamp,1,true\n\
        2024-01-15 00:20,,1,false\n\
        2024-01-15 00:05,007,2,\n");
    let notes = Notes::default();
    let joined = whole(features.join(labels, &JoinOptions::default(), &notes).unwrap());
    assert_eq!(times(&joined, "time"), [minute(20), minute(20), minute(5)]);
    assert_eq!(texts(&joined, "item"), [Some("lamp"), None, Some("007")]);
    assert_eq!(ints(&joined, "user"), [Some(1), Some(1), Some(2)]);
    assert!(joined["bought"].as_boolean().iter().eq([Some(true), Some(false), None]));
    assert_eq!(floats(&joined, "view.count.all"), [Some(2.0), None, Some(0.0)]);
    assert_eq!(floats(&joined, "seen.count.all"), [Some(2.0), None, Some(0.0)]);
    assert_eq!(floats(&joined, "view.mean.all"), [Some(1.0), None, None]);
    let stayed = "1 row had no entity, and stayed with missing features".to_owned();
    assert!(notes.take().contains(&stayed));
}

#[test]
fn an_error_that_is_sent_keeps_its_message_its_kind_and_its_remedy() {
    let db = empty();
    let rows = csv("time,item\n2024-01-15,lamp\nsoon,desk\n");
    let error = db.import(vec![rows], &ImportOptions::default(), &()).unwrap_err();
    let received = sent(&error);
    assert_eq!(received.message(), error.message());
    assert!(received.message().settings().any(|setting| *setting == Setting::SkipBad));
    assert_eq!((received.kind(), received.remedy()), (ErrorKind::BadRows, Remedy::FixInput));
    let row = &received.bad_rows()[0];
    assert_eq!((row.column(), row.place()), (Some("time"), Some(Place::Line(3))));

    db.close().unwrap();
    let closed = sent(&db.stats().unwrap_err());
    assert_eq!((closed.kind(), closed.remedy()), (ErrorKind::Database, Remedy::Reopen));
    assert_eq!(sent(&tidal_io::Error::from(tidal::Error::Busy)).remedy(), Remedy::Retry);
}

#[test]
fn options_that_are_sent_stay_the_same() {
    let mut import = ImportOptions::default();
    import.read.encoding = Some("shift_jis".parse().unwrap());
    import.read.types = vec![("year".into(), ColumnType::Int)];
    import.key.time_zone = Some("-03:30".parse().unwrap());
    import.key.time_format = Some(TimeFormat::Pattern("%d/%m/%Y".into()));
    assert_eq!(format!("{:?}", sent(&import)), format!("{import:?}"));

    let mut history = HistoryOptions::default();
    history.period = Period::Week;
    history.from = Some(ReadTime::At(Timestamp::from_nanos(START * SECOND + 1)));
    history.to = Some(ReadTime::Latest);
    history.context = Context::new().field("since", Value::Time(minute(0)));
    assert_eq!(format!("{:?}", sent(&history)), format!("{history:?}"));
    for time in [Timestamp::MIN, Timestamp::from_nanos(-1), Timestamp::MAX].map(ReadTime::At) {
        assert_eq!(sent(&time), time);
    }
}

/// The rows in batches of two, so that every join crosses from one batch to the next.
fn frame(batch: &RecordBatch) -> Input {
    let rows = batch.num_rows();
    let part = |start| Ok(batch.slice(start, 2.min(rows - start)));
    let parts = Vec::from_iter((0..rows).step_by(2).map(part));
    Input::arrow("labels", RecordBatchIterator::new(parts, batch.schema()))
}

fn array(array: impl Array + 'static) -> ArrayRef {
    Arc::new(array)
}

fn batch<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    RecordBatch::try_from_iter(columns).unwrap()
}

/// The seconds since 1970 of minutes 20, 5, 30 and 30.
fn seconds() -> [i64; 4] {
    [20, 5, 30, 30].map(|minute| START + minute * 60)
}

fn labels() -> RecordBatch {
    let times = TimestampSecondArray::from(seconds().to_vec()).with_timezone("Asia/Tokyo");
    let items = [Some("lamp"), Some("lamp"), None, Some("7")];
    let tags = [Some(vec![Some(1)]), None, Some(vec![]), Some(vec![Some(2), None])];
    batch([
        ("time", array(times)),
        ("item", array(DictionaryArray::<Int8Type>::from_iter(items))),
        ("user", array(UInt32Array::from(vec![Some(1), None, Some(1), Some(2)]))),
        ("tags", array(ListArray::from_iter_primitive::<Int64Type, _, _>(tags))),
        ("seen.count.all", array(Float32Array::from(vec![0.1, 0.2, f32::NAN, 0.4]))),
    ])
}

#[derive(Default)]
struct Passes {
    notes: Notes,
    /// Whether the general reader has surveyed the frame.
    has_surveyed: Cell<bool>,
}

impl Observer for Passes {
    fn task_started(&self, task: &Task<'_>) {
        self.has_surveyed.set(self.has_surveyed.get() || task.step == Step::Reading);
    }

    fn note(&self, note: &Message) {
        self.notes.note(note);
    }
}

fn join(
    db: &dyn Database,
    rows: &RecordBatch,
    options: &JoinOptions,
    observer: &dyn Observer,
) -> tidal_io::Result<Table> {
    let features = db.features(&names(&["view.count.all", "seen.count.all"]), &()).unwrap();
    features.join(frame(rows), options, observer)
}

#[test]
fn a_join_of_a_frame_gives_back_its_own_arrays_with_the_features_beside_them() {
    let labels = labels();
    let notes = Notes::default();
    let table = join(&*shop(), &labels, &JoinOptions::default(), &notes).unwrap();
    let schema = table.schema();
    let batches = Vec::from_iter(table.map(Result::unwrap));
    let start_of = |batch: &RecordBatch| batch["user"].to_data().buffers()[0].as_ptr();
    assert_eq!(start_of(&batches[0]), start_of(&labels));

    let joined = arrow_select::concat::concat_batches(&schema, &batches).unwrap();
    assert_eq!(joined.project(&[0, 1, 2, 3, 4]).unwrap(), labels);
    assert_eq!(floats(&joined, "view.count.all"), [Some(2.0), Some(1.0), None, Some(1.0)]);
    assert_eq!(floats(&joined, "seen.count.all_"), [Some(2.0), Some(0.0), None, Some(1.0)]);
    assert_eq!(
        notes.take(),
        [
            "1 row had no entity, and stayed with missing features",
            "1 row had a null in the context, which matches no events",
            "there is already a column seen.count.all, so the new one is seen.count.all_",
        ]
    );
}

#[test]
fn a_frame_that_is_read_by_column_gives_what_the_general_reader_does() {
    let db = shop();
    let odd =
        |(item, user): (&str, Value)| Event::new("view", item).at(minute(1)).field("user", user);
    let events =
        [("-3", "ann".into()), ("18446744073709551615", "true".into()), ("7", true.into())];
    db.write(events.map(odd).into()).unwrap();

    let scaled = |factor: i64| Vec::from_iter(seconds().map(|seconds| seconds * factor));
    let strings = |texts: [&str; 4]| array(StringArray::from(texts.to_vec()));
    let plain = batch([
        ("time", array(TimestampSecondArray::from(scaled(1)).with_timezone("UTC"))),
        ("item", strings(["lamp", "7", "-3", "lamp"])),
        ("user", array(Int64Array::from(vec![1, 2, 2, 2]))),
    ]);
    let in_hours = vec![2024011501, 2024011500, 2024011502, 2024011502];
    let cases = [
        ("time", true, array(TimestampMillisecondArray::from(scaled(1000)))),
        (
            "time",
            true,
            array(TimestampNanosecondArray::from(scaled(SECOND)).with_timezone("+01:00")),
        ),
        ("time", true, array(Int64Array::from(scaled(1)))),
        ("time", true, array(Int64Array::from(scaled(1000)))),
        ("time", true, array(Int64Array::from(scaled(1_000_000)))),
        ("time", true, array(Int64Array::from(scaled(SECOND)))),
        ("time", false, array(Int64Array::from(in_hours))),
        ("time", false, strings(["2024-01-15 00:20", "2024-01-15", "2024-01-16", "2024-01-16"])),
        ("item", true, array(Int8Array::from(vec![Some(7), Some(-3), None, Some(0)]))),
        ("item", true, array(UInt64Array::from(vec![7, 8, u64::MAX, 7]))),
        ("item", true, array(StringViewArray::from(vec!["007", "7", "'=1", "lamp"]))),
        ("item", true, array(LargeStringArray::from(vec![Some("lamp"), None, None, Some("7")]))),
        ("item", false, strings(["lamp", "lamp", "lamp", "7.0"])),
        ("item", false, strings(["lamp", "lamp", "", " lamp"])),
        ("item", false, array(Float64Array::from(vec![7.0, 7.0, f64::NAN, 7.0]))),
        ("user", true, strings(["1", "2", "ann", "01"])),
        ("user", true, strings(["true", "true", "false", "true"])),
        ("user", true, array(BooleanArray::from(vec![None, Some(true), Some(false), Some(true)]))),
        ("user", false, array(UInt64Array::from(vec![1, 2, 2, u64::MAX]))),
    ];
    for (name, is_plain, column) in cases {
        let case = format!("{name}: {column:?}");
        let or_own = |own| (own, if own == name { column.clone() } else { plain[own].clone() });
        let rows = batch(["time", "item", "user"].map(or_own));
        for zone in [None, Some("-00:10".parse().unwrap())] {
            let mut options = JoinOptions::default();
            options.key.time_zone = zone;
            let first = Passes::default();
            let joined = whole(join(&*db, &rows, &options, &first).unwrap());
            // Only the general reader takes a condition.
            options.read.filter = Some("1 = 1".into());
            let general = Passes::default();
            assert_eq!(joined, whole(join(&*db, &rows, &options, &general).unwrap()), "{case}");
            assert_eq!(first.notes.take(), general.notes.take(), "{case}");
            assert!(general.has_surveyed.get());
            assert_eq!(first.has_surveyed.get(), !is_plain, "{case}");
        }
    }
}

#[test]
fn an_arrow_stream_is_joined_as_the_frame_that_it_holds() {
    let db = shop();
    let labels = labels();
    let mut writer = StreamWriter::try_new(Vec::new(), &labels.schema()).unwrap();
    writer.write(&labels).unwrap();
    let stream = Input::reader("labels", Cursor::new(writer.into_inner().unwrap()));
    let features = db.features(&names(&["view.count.all"]), &()).unwrap();
    let joined = whole(features.join(stream, &JoinOptions::default(), &()).unwrap());
    assert_eq!(joined.project(&[0, 1, 2, 3, 4]).unwrap(), labels);
    assert_eq!(floats(&joined, "view.count.all"), [Some(2.0), Some(1.0), None, Some(1.0)]);
}

#[test]
fn a_long_frame_whose_last_row_is_not_plain_is_joined_whole() {
    const ROWS: usize = 10_000;
    let features = shop().features(&names(&["view.count.all"]), &()).unwrap();
    for (last, count) in [("7", Some(1.0)), ("", None)] {
        let mut items = Vec::from_iter(["lamp", "desk", "7"].into_iter().cycle().take(ROWS));
        items.push(last);
        let times = TimestampSecondArray::from(vec![START + 3600; ROWS + 1]);
        let rows = batch([("time", array(times)), ("item", array(StringArray::from(items)))]);
        let input =
            Input::arrow("rows", RecordBatchIterator::new([Ok(rows.clone())], rows.schema()));
        let joined = whole(features.join(input, &JoinOptions::default(), &()).unwrap());
        let counts = [3.0, 0.0, 1.0].into_iter().cycle().take(ROWS).map(Some).chain([count]);
        assert!(floats(&joined, "view.count.all").into_iter().eq(counts), "{last}");
    }
}

#[test]
fn a_bad_row_of_a_frame_is_named_or_left_out() {
    let db = shop();
    let mut times = seconds().map(Some);
    times[2] = None;
    let rows = batch([
        ("time", array(TimestampSecondArray::from(times.to_vec()))),
        ("item", array(StringArray::from(vec!["lamp", "7", "lamp", "lamp"]))),
        ("user", array(Int64Array::from(vec![1, 2, 3, 4]))),
    ]);
    let mut options = JoinOptions::default();
    let error = join(&*db, &rows, &options, &()).unwrap_err();
    let row = &error.bad_rows()[0];
    assert_eq!((row.column(), row.place()), (Some("time"), Some(Place::Row(3))));

    options.read.skip_bad = true;
    options.read.filter = Some("user <> 2".into());
    let joined = whole(join(&*db, &rows, &options, &()).unwrap());
    assert_eq!(ints(&joined, "user"), [Some(1), Some(4)]);
    assert_eq!(floats(&joined, "view.count.all"), [Some(2.0), Some(3.0)]);

    let error = join(&*db, &rows.project(&[0, 1]).unwrap(), &JoinOptions::default(), &());
    assert!(error.unwrap_err().to_string().contains("needs each row's user"));
}

#[test]
fn a_join_of_a_frame_warns_of_a_leak_and_can_be_stopped() {
    let db = empty();
    let mut options = ImportOptions::default();
    options.signal_name = Some("view".into());
    db.import(vec![csv("time,item,user\n2024-01-15,lamp,1\n")], &options, &()).unwrap();
    let options = JoinOptions::default();
    let notes = Notes::default();
    join(&*db, &labels(), &options, &notes).unwrap();
    assert!(notes.take().iter().any(|note| note.contains("a row sees all of its own day")));
    // It asks as it stores each of two batches, as it counts them, as it reads them and as it joins.
    for asks in 0..8 {
        let stopped = join(&*db, &labels(), &options, &StopAfter(asks.into())).unwrap_err();
        assert_eq!(stopped.kind(), ErrorKind::Stopped);
    }
}

#[test]
fn a_frame_with_no_rows_keeps_its_columns_and_a_list_of_entities_is_refused() {
    let db = shop();
    let none = whole(join(&*db, &labels().slice(0, 0), &JoinOptions::default(), &()).unwrap());
    assert_eq!((none.num_rows(), &types(&none)[..5]), (0, &types(&labels())[..]));
    assert_eq!(types(&none)[5..], [DataType::Float64, DataType::Float64]);

    let mut options = JoinOptions::default();
    options.key.entity = names(&["tags"]);
    let error = join(&*db, &labels(), &options, &()).unwrap_err();
    assert_eq!((error.column(), error.place()), (Some("tags"), Some(Place::Row(1))), "{error}");
}
