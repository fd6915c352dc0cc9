//! What a write takes, refuses and leaves out.

use tidal::*;

use crate::fixture::*;

#[test]
fn a_bad_event_is_named_and_nothing_is_logged() {
    let fixture = Fixture::new(0);
    let (good, long) = (|| view(1, 1.0, 0), "x".repeat(1025));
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
        (
            (0..1025).fold(good(), |event, n| event.field(n.to_string(), n)),
            "1025 fields; the limit is 1,024",
        ),
    ];
    let logged = fixture.db.stats().unwrap().log_bytes;
    for (bad, expected) in cases {
        assert_refused(fixture.db.write(bad.clone()), Remedy::FixInput, expected);
        assert_refused(fixture.db.try_write(bad.clone()), Remedy::FixInput, expected);
        assert_refused(
            fixture.db.write_batch([good().id("a"), bad]),
            Remedy::FixInput,
            "event 2 of the batch",
        );
    }
    let endless = std::iter::repeat_with(|| good().field("text", "x".repeat(100_000)));
    assert_refused(fixture.db.write_batch(endless), Remedy::FixInput, "limit of 64 MiB");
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
    assert_eq!((written.new, written.duplicates, fixture.get("sum.all", 0)), (3, 1, 5.0));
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
    let write = |db: &Db, ids: std::ops::Range<u32>| {
        db.write_batch(ids.map(|id| view(1, 1.0, 0).id(id.to_string()))).unwrap().new
    };
    for round in 0..8 {
        fixture.reopen_with(Db::builder().dedup_capacity(1000));
        assert_eq!(write(&fixture.db, round * 700..(round + 1) * 700), 700);
    }
    fixture.reopen_with(Db::builder().dedup_capacity(1000));
    assert_eq!([write(&fixture.db, 4600..5600), write(&fixture.db, 0..3600)], [0, 3600]);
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
    assert_eq!([write(&db), write(&db)], [5000, 5000]);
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
    assert_eq!(
        [(1.0, 0), (1.0, 20), (f64::NAN, 30)].map(|(weight, to)| commit(&fixture.db, weight, to)),
        [true, true, false]
    );
    fixture.reopen();
    assert_eq!(fixture.db.cursor("log").unwrap(), Some(20));
}

#[test]
fn a_text_whose_id_is_another_entitys_is_refused() {
    let mut fixture = Fixture::new(0);
    fixture.db.write(view(EntityId::from("sku-9").get(), 1.0, 0)).unwrap();
    for _ in 0..2 {
        let outcome = fixture.db.write_batch([view("other", 1.0, 0), view("sku-9", 1.0, 0)]);
        assert_refused(
            outcome,
            Remedy::FixInput,
            "(index 1) is refused: the text \"sku-9\" hashes to",
        );
        assert_eq!(fixture.top("view.count.all").len(), 1);
        fixture.reopen();
    }
}

#[test]
fn flush_and_close_tell_of_a_queued_write_that_was_refused() {
    let Fixture { db, folder: _folder, .. } = Fixture::new(0);
    db.write(view(EntityId::from("sku-9").get(), 1.0, 0)).unwrap();
    for finish in [Db::flush, Db::close] {
        db.flush().and_then(|()| db.try_write(view("sku-9", 1.0, 0))).unwrap();
        assert_refused(finish(&db), Remedy::FixInput, "the text \"sku-9\" hashes to");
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
    let fields = Vec::from_iter(
        values.into_iter().enumerate().map(|(nth, value)| (format!("f{nth}"), value)),
    );
    let event = fields
        .iter()
        .rev()
        .cloned()
        .fold(view(1, -2.5, 0).id("a"), |event, (name, value)| event.field(name, value));
    fixture.db.write(event).unwrap();
    fixture.db.write_batch((1..10_000).map(|n| view(1, 1.0, -n).field("n", n))).unwrap();
    fixture.reopen();
    let events = fixture.db.events(1, "view", ..).unwrap();
    assert!(
        events
            .iter()
            .zip((1..10_000).rev())
            .all(|(event, n)| event.time == at(-n) && event.fields[0].1 == n.into())
    );
    assert_eq!(
        (events[9999].weight, events[9999].id.as_deref(), &events[9999].fields),
        (-2.5, Some("a"), &fields)
    );
}

#[test]
fn after_close_every_handle_fails_and_the_folder_is_free() {
    let fixture = Fixture::new(0);
    let (other, features) = (fixture.db.clone(), fixture.db.features(["view.count.1h"]));
    (0..100).for_each(|_| other.try_write(view(1, 1.0, 0)).unwrap());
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
    outcomes
        .into_iter()
        .for_each(|outcome| assert_refused(outcome, Remedy::Reopen, "the database is closed"));
    assert_eq!(
        read(Db::builder().open(&fixture.folder).unwrap().features(["view.count.all"]), 1).unwrap(),
        100.0
    );
}

#[test]
fn a_checkpoint_comes_by_the_timer_and_lets_the_log_go() {
    let mut fixture = Fixture::new(0);
    fixture
        .reopen_with(Db::builder().checkpoint_after(std::time::Duration::from_millis(20), 1 << 30));
    fixture.write(&[(1.0, 0)]);
    let is_done = || {
        std::thread::sleep(std::time::Duration::from_millis(10));
        let segments = std::fs::read_dir(fixture.folder.path().join("wal")).unwrap().count();
        fixture.db.stats().unwrap().signals[0].stored_series == 1 && segments == 1
    };
    assert!((0..3000).any(|_| is_done()));
}
