//! What a write takes, refuses and leaves out.

use std::ops::Range;
use std::time::Duration;
use std::{fs, thread};

use tidal::*;

use crate::fixture::*;

#[test]
fn a_bad_event_is_named_and_nothing_is_logged() {
    let fixture = Fixture::new(0);
    let good = || view(1, 1.0, 0);
    let long = "x".repeat(1025);
    let mut wide = good();
    for n in 0..1025 {
        wide = wide.field(n.to_string(), n);
    }
    let cases = [
        (Event::new("veiw", 1), "unknown signal \"veiw\"; the schema has view"),
        (good().weight(f64::INFINITY), "the weight is inf"),
        (good().weight(-1.1e100), "the weight is -1.1e100"),
        (view(1, 1.0, 5 * MINUTE + 1), "2022-01-08T00:05:01Z, is more than 300s past the clock"),
        (Event::new("view", ""), "the entity is empty"),
        (Event::new("view", &long), "the entity is 1025 bytes long; the limit is 1 KiB"),
        (good().id(&long), "the event's id is 1025 bytes long"),
        (good().field(&long, 1), "a field's name is 1025 bytes long"),
        (good().field("Time", 1), "the field \"Time\" is named like a built-in column"),
        (good().field("text", "x".repeat(1 << 20)), "the limit is 1 MiB"),
        (wide, "1025 fields; the limit is 1,024"),
    ];
    let logged = fixture.db.stats().unwrap().log_bytes;
    for (bad, expected) in cases {
        assert_bad_input(fixture.db.write(bad.clone()), expected);
        assert_bad_input(fixture.db.try_write(bad.clone()), expected);
        assert_bad_input(fixture.db.write_batch([good().id("a"), bad]), "event 2 of the batch");
    }
    let endless = std::iter::repeat_with(|| good().field("text", "x".repeat(100_000)));
    assert_bad_input(fixture.db.write_batch(endless), "limit of 64 MiB");
    fixture.db.flush().unwrap();
    assert_eq!(fixture.db.stats().unwrap().log_bytes, logged);
    assert_eq!(fixture.db.write(good().id("a")).unwrap().new, 1);
}

#[test]
fn an_id_is_a_duplicate_only_in_the_same_signal_and_entity() {
    let fixture = Fixture::new(0);
    fixture.db.extend_schema(&schema_of([Signal::new("click")])).unwrap();
    let events = [view(1, 5.0, 0), view(1, 7.0, 0), view(2, 1.0, 0), Event::new("click", 1)];
    let written = fixture.db.write_batch(events.map(|event| event.id("a"))).unwrap();
    assert_eq!(written.new, 3);
    assert_eq!(written.duplicates, 1);
    assert_eq!(fixture.get("sum.all", 0), 5.0);
}

#[test]
fn content_dedup_drops_only_events_equal_in_everything() {
    let mut fixture = Fixture::new(1);
    let fields = |event: Event| event.field("a", 1).field("b", "x");
    let distinct = [
        view(1, 1.0, 0),
        view(1, 2.0, 0),
        view(1, 1.0, 1),
        view(2, 1.0, 0),
        fields(view(1, 1.0, 0)),
    ];
    for new in [5, 0] {
        fixture.reopen_with(Db::builder().dedup(Dedup::Content));
        assert_eq!(fixture.db.write_batch(distinct.clone()).unwrap().new, new);
    }
    assert_eq!(fixture.db.write(view(1, 1.0, 0).field("b", "x").field("a", 1)).unwrap().new, 0);
}

#[test]
fn the_last_ids_are_remembered_and_far_older_ones_let_go() {
    let mut fixture = Fixture::new(0);
    let write = |db: &Db, ids: Range<u32>| {
        db.write_batch(ids.map(|id| view(1, 1.0, 0).id(id.to_string()))).unwrap().new
    };
    for round in 0..8 {
        fixture.reopen_with(Db::builder().dedup_capacity(1000));
        assert_eq!(write(&fixture.db, round * 700..(round + 1) * 700), 700);
    }
    fixture.reopen_with(Db::builder().dedup_capacity(1000));
    assert_eq!(write(&fixture.db, 4600..5600), 0);
    assert_eq!(write(&fixture.db, 0..3600), 3600);
}

#[test]
fn opening_with_the_defaults_keeps_the_dedup_capacity() {
    let mut fixture = Fixture::new(0);
    let write = |db: &Db| {
        db.write_batch((0..5000).map(|id| view(1, 1.0, 0).id(id.to_string()))).unwrap().new
    };
    fixture.reopen_with(Db::builder().dedup_capacity(1000));
    // With no checkpoint since it was set. A capacity of a million would remember them all.
    let crashed = copy_of(fixture.folder.path());
    let db = Db::builder().clock(fixture.clock.clone()).open(&crashed).unwrap();
    assert_eq!(write(&db), 5000);
    assert_eq!(write(&db), 5000);
}

#[test]
fn a_cursor_moves_only_with_its_batch() {
    let mut fixture = Fixture::new(0);
    let commit = |db: &Db, weight, position| {
        let mut batch = Batch::from(view(1, weight, 0).id("same"));
        batch.set_cursor("log", position);
        db.commit(batch).is_ok()
    };
    assert_eq!(fixture.db.cursor("log").unwrap(), None);
    assert!(commit(&fixture.db, 1.0, 0));
    assert!(commit(&fixture.db, 1.0, 20), "a duplicate still moves the cursor");
    assert!(!commit(&fixture.db, f64::NAN, 30));
    fixture.reopen();
    assert_eq!(fixture.db.cursor("log").unwrap(), Some(20));
}

#[test]
fn a_text_whose_id_is_another_entitys_is_refused() {
    let mut fixture = Fixture::new(0);
    fixture.db.write(view(EntityId::from("sku-9").get(), 1.0, 0)).unwrap();
    for _ in 0..2 {
        let outcome = fixture.db.write_batch([view("other", 1.0, 0), view("sku-9", 1.0, 0)]);
        assert_bad_input(outcome, "(index 1) is refused: the text \"sku-9\" hashes to");
        assert_eq!(fixture.top("view.count.all").len(), 1);
        fixture.reopen();
    }
}

#[test]
fn flush_and_close_tell_of_a_queued_write_that_was_refused() {
    let Fixture { db, folder: _folder, .. } = Fixture::new(0);
    db.write(view(EntityId::from("sku-9").get(), 1.0, 0)).unwrap();
    for finish in [Db::flush, Db::close] {
        db.flush().unwrap();
        db.try_write(view("sku-9", 1.0, 0)).unwrap();
        assert_bad_input(finish(&db), "the text \"sku-9\" hashes to");
    }
}

#[test]
fn ids_and_fields_of_every_type_come_back() {
    let mut fixture = Fixture::new(0);
    let values = [
        Value::Null,
        true.into(),
        false.into(),
        i64::MIN.into(),
        0.1.into(),
        "é\0".into(),
        at(-5).into(),
    ];
    let mut fields = Vec::new();
    for (nth, value) in values.into_iter().enumerate() {
        fields.push((format!("f{nth}"), value));
    }
    // They are set last first, and must come back in order of name.
    let mut event = view(1, -2.5, 0).id("a");
    for (name, value) in fields.iter().rev() {
        event = event.field(name, value.clone());
    }
    fixture.db.write(event).unwrap();
    fixture.db.write_batch((1..10_000).map(|n| view(1, 1.0, -n).field("n", n))).unwrap();
    fixture.reopen();
    let events = fixture.db.events(1, "view", ..).unwrap();
    for (event, n) in events.iter().zip((1..10_000).rev()) {
        let (_, value) = &event.fields[0];
        assert_eq!(event.time, at(-n));
        assert_eq!(*value, Value::from(n));
    }
    assert_eq!(events[9999].weight, -2.5);
    assert_eq!(events[9999].id.as_deref(), Some("a"));
    assert_eq!(events[9999].fields, fields);
}

#[test]
fn after_close_every_handle_fails_and_the_folder_is_free() {
    let fixture = Fixture::new(0);
    let other = fixture.db.clone();
    let features = fixture.db.features(["view.count.1h"]);
    for _ in 0..100 {
        other.try_write(view(1, 1.0, 0)).unwrap();
    }
    fixture.db.close().unwrap();
    let outcomes = [
        other.write(view(1, 1.0, 0)).map(drop),
        other.try_write(view(1, 1.0, 0)),
        other.read_windowed_count(1, "view", Window::OneHour).map(drop),
        other.history(1, "view", Period::Day, ..).map(drop),
        other.erase(1).map(drop),
        other.drop_signal("view"),
        other.checkpoint(),
        other.preload(),
        other.close(),
        read(features, 1).map(drop),
    ];
    for outcome in outcomes {
        assert_refused(outcome, Remedy::Reopen, "the database is closed");
    }
    let db = Db::builder().open(&fixture.folder).unwrap();
    assert_eq!(read(db.features(["view.count.all"]), 1).unwrap(), 100.0);
}

#[test]
fn a_checkpoint_comes_by_the_timer_and_lets_the_log_go() {
    let mut fixture = Fixture::new(0);
    fixture.reopen_with(Db::builder().checkpoint_after(Duration::from_millis(20), 1 << 30));
    fixture.write(&[(1.0, 0)]);
    let is_done = || {
        thread::sleep(Duration::from_millis(10));
        let segments = fs::read_dir(fixture.folder.path().join("wal")).unwrap().count();
        fixture.db.stats().unwrap().signals[0].stored_series == 1 && segments == 1
    };
    assert!((0..3000).any(|_| is_done()));
}
