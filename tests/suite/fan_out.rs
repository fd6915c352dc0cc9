//! Derived signals under strain: any content, many keys, and other threads.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tidal::*;

use crate::fixture::*;

fn tagged() -> Signal {
    Signal::new("tagged").derived_from(["view"]).by(["user", "unnest(tags)"])
}

/// A JSON array of the numbers below `len`.
fn list(len: u64) -> String {
    format!("{:?}", Vec::from_iter(0..len))
}

fn stats_of(db: &Db, signal: &str) -> SignalStats {
    db.stats().unwrap().signals.into_iter().find(|each| each.name == signal).unwrap()
}

#[test]
fn no_content_blocks_a_write_a_replay_or_a_backfill() {
    let signal = |name| {
        let by = ["unnest(a)", "unnest(string_split(b, '|'))"];
        Signal::new(name).derived_from(["view"]).by(by).filter("ok").weight("w * w / w")
    };
    let fixture = Fixture::new(0);
    fixture.db.extend_schema(&schema_of([signal("live")])).unwrap();
    let sound = || view(1, 1.0, 0).field("a", "x").field("b", "y").field("ok", true).field("w", 2);
    let pieces = |len: u64| Vec::from_iter((0..len).map(|n| n.to_string())).join("|");
    let counted = [
        sound().field("a", list(32)).field("b", pieces(32)),
        sound().field("a", "[".repeat(1000)),
        sound().field("a", format!("[{}1]", "1,".repeat(10_000))),
        sound().field("a", r#"[{"k": [1]}, "\u0000", 1e300]"#),
        sound().field("a", at(0)).field("b", -1.5),
    ];
    let too_many =
        [sound().field("a", list(1025)), sound().field("a", list(5000)).field("b", pieces(5000))];
    let weights = [Value::Int(0), 1e200.into(), "two".into(), at(0).into(), Value::Null];
    let events = counted
        .into_iter()
        .chain(too_many)
        .chain(weights.map(|w| sound().field("w", w)))
        .chain([Value::Null, "".into()].map(|a| sound().field("a", a)))
        .chain([Value::Null, "yes".into()].map(|ok| sound().field("ok", ok)));
    assert_eq!(fixture.db.write_batch(events).unwrap().new, 16);

    let crashed = copy_of(fixture.folder.path());
    let replayed = Db::builder().open(&crashed).unwrap();
    replayed.extend_schema(&schema_of([signal("filled")])).unwrap();
    for (db, name) in [(&fixture.db, "live"), (&replayed, "live"), (&replayed, "filled")] {
        let stats = stats_of(db, name);
        let LeftOut { too_many_keys, bad_weight, null_key, null_filter, .. } =
            stats.left_out.unwrap();
        assert_eq!([too_many_keys, bad_weight, null_key, null_filter], [2, 5, 2, 2]);
        assert_eq!(stats.events, 1024 + 1 + 1 + 3 + 1);
        db.compact().unwrap();
        assert_eq!(db.top(&format!("{name}.count.all"), 2000).unwrap().len(), 1030);
    }
    replayed.close().unwrap();
    assert_sound(crashed.path());
}

#[test]
fn a_backfill_counts_each_event_once_while_other_threads_write_and_put() {
    let signal = |name: &str| {
        Signal::new(name).derived_from(["view"]).by(["user", "item.shelf"]).weight("item.step")
    };
    let mut fixture = Fixture::new(DAY);
    let batched = Db::builder().durability(Durability::Batched);
    fixture.reopen_with(batched.checkpoint_after(Duration::from_secs(3600), 64 << 10));
    let db = &fixture.db;
    db.extend_schema(&schema_of([signal("live")])).unwrap();
    // Each event comes with the version that it sees, so a backfill must give it the same key.
    let write = |writer: u64, step: i64| {
        let time = at(0).saturating_add(Duration::from_micros(step as u64));
        let record = Record::new(writer).field("shelf", step % 5).field("step", step);
        let mut batch = Batch::from(record.at(time));
        for user in 0..20 {
            batch.push(Event::new("view", writer).at(time).field("user", user));
        }
        db.commit(batch).unwrap();
    };
    for step in 0..500 {
        write(0, step);
    }

    let is_done = AtomicBool::new(false);
    let names = ["first", "second", "third"];
    thread::scope(|scope| {
        for writer in 1..3 {
            let is_done = &is_done;
            scope.spawn(move || {
                for step in (0..2000).take_while(|_| !is_done.load(Relaxed)) {
                    write(writer, step);
                }
            });
        }
        for name in names {
            db.extend_schema(&schema_of([signal(name)])).unwrap();
        }
        db.rebuild_signal("first").unwrap();
        is_done.store(true, Relaxed);
    });

    for _ in 0..2 {
        let sums = |name: &str| fixture.db.top(&format!("{name}.sum.all"), 1000).unwrap();
        assert_eq!(sums("live").len(), 100);
        for name in names {
            assert_eq!(stats_of(&fixture.db, name).events, stats_of(&fixture.db, "view").events);
            assert_eq!(sums(name), sums("live"), "{name}");
        }
        fixture.reopen();
    }
}

/// The keys are searched before writers are held up, so some are written in between.
#[test]
fn an_erasure_also_removes_the_keys_that_are_written_while_it_searches() {
    let seen = Signal::new("seen").derived_from(["view"]).by(["user", "entity"]);
    let db = Db::builder().schema(schema_of([Signal::new("view"), seen])).in_memory().unwrap();
    db.write_batch((0..5000).map(|user| Event::new("view", 0).field("user", user))).unwrap();
    db.checkpoint().unwrap();
    for item in 1..20 {
        let is_erased = AtomicBool::new(false);
        thread::scope(|scope| {
            let write = |user: i64| db.write(Event::new("view", item).field("user", user)).unwrap();
            let (started, has_started) = mpsc::channel();
            let is_erased = &is_erased;
            scope.spawn(move || {
                write(0);
                started.send(()).unwrap();
                for user in (1..2000).take_while(|_| !is_erased.load(Relaxed)) {
                    write(user);
                }
            });
            has_started.recv().unwrap();
            db.erase(item).unwrap();
            is_erased.store(true, Relaxed);
        });
        let keys = db.top("seen.count.all", 100_000).unwrap();
        let of_item = |key: &&Ranked| key.entity.to_string().ends_with(&format!("|{item}"));
        let views = db.read_windowed_count(item, "view", Window::AllTime).unwrap();
        assert_eq!(keys.iter().filter(of_item).count() as u64, views);
    }
}

#[test]
fn the_fields_that_are_kept_in_memory_stay_within_a_quarter_of_the_budget() {
    let mut fixture = Fixture::new(0);
    let mut batch = Batch::new();
    for id in 0..20_000 {
        batch.put(Record::new(id).field("price", id as i64).field("stock", 1));
    }
    fixture.db.commit(batch).unwrap();
    fixture.reopen_with(Db::builder().memory_budget(1 << 20));

    let features = fixture.db.features(["item.price", "item.stock"]).unwrap();
    let mut most = 0;
    for first in (0..20_000).step_by(100) {
        let ids = Vec::from_iter((first..first + 100).map(EntityId::new));
        let mut values = [0.0; 200];
        features.read(&ids, &mut values).unwrap();
        assert_eq!(values[198..], [(first + 99) as f64, 1.0]);
        most = most.max(fixture.db.stats().unwrap().record_bytes);
    }
    assert!((1 << 16..=1 << 18).contains(&most), "{most}");
}

#[test]
fn derived_events_take_no_room_in_the_log() {
    let logged = |signals: &[Signal]| {
        let fixture = Fixture::new(0);
        fixture.db.extend_schema(&schema_of(signals.to_vec())).unwrap();
        fixture.db.checkpoint().unwrap();
        fixture.db.write(view(1, 1.0, 0).field("user", "ann").field("tags", list(500))).unwrap();
        let segments = files(&fixture.folder.path().join("wal")).into_values();
        // A segment is padded with zeros, and its frames have checksums that may end in some.
        let lengths = segments.filter_map(|bytes| bytes.iter().rposition(|&byte| byte != 0));
        lengths.sum::<usize>()
    };
    let plain = logged(&[]);
    assert!(plain > 2000 && logged(&[tagged()]).abs_diff(plain) < 16);
}

#[test]
fn writers_wait_for_checkpoints_by_the_events_that_they_fan_out_to() {
    let checkpoints_after = |signals: &[Signal]| {
        let mut fixture = Fixture::new(0);
        fixture.db.extend_schema(&schema_of(signals.to_vec())).unwrap();
        fixture.reopen_with(Db::builder().checkpoint_after(Duration::from_secs(3600), 64 << 10));
        let db = &fixture.db;
        db.put(Record::new(1).field("tags", list(1000))).unwrap();
        let before = db.stats().unwrap().checkpoints;
        for user in 0..40 {
            db.write(view(1, 1.0, 0).field("user", user)).unwrap();
        }
        db.stats().unwrap().checkpoints - before
    };
    assert_eq!(checkpoints_after(&[]), 0);
    assert!(checkpoints_after(&[tagged().by(["user", "unnest(item.tags)"])]) >= 8);
}

#[test]
fn the_memory_budget_holds_for_keys_and_loses_none() {
    const BUDGET: u64 = 2 << 20;
    let mut fixture = Fixture::new(0);
    fixture.reopen_with(Db::builder().memory_budget(BUDGET as usize));
    let db = &fixture.db;
    db.extend_schema(&schema_of([tagged()])).unwrap();
    for user in 0..60 {
        db.write(view(1, 1.0, 0).field("user", user).field("tags", list(1000))).unwrap();
        assert!(db.stats().unwrap().ledger_bytes <= BUDGET);
    }
    assert!(stats_of(db, "tagged").resident_series < 20_000);

    let features = db.features(["tagged.count.all"]).unwrap();
    for user in [0, 30, 59] {
        let context = Context::new().field("user", user).field("tags", list(1000));
        assert_eq!(read(features.with_context(&context), 1).unwrap(), 1000.0);
        assert!(db.stats().unwrap().ledger_bytes <= BUDGET);
    }
}
