//! Slow work holds up nothing that does not need it. These tests hold a call still, and time nothing.

use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::testing::faulty::Faulty;
use crate::testing::workload::{builder, open, views};
use crate::*;

/// Far longer than any of this work takes, unless it is waiting for the call that is held.
const PATIENCE: Duration = Duration::from_secs(20);

/// A database with an event for each of three entities, none of which is in memory.
fn reopened() -> (Arc<Faulty>, Db) {
    let (disk, db) = open(builder());
    db.write_batch((1..=3).map(|entity| Event::new("view", entity))).unwrap();
    db.close().unwrap();
    let db = builder().open_in(disk.folder()).unwrap();
    (disk, db)
}

/// Stops `slow` at its next `call`, and runs `other` to its end meanwhile. Returns what `slow` gives.
fn while_held<T: Send>(
    disk: &Faulty,
    call: &'static str,
    slow: impl FnOnce() -> T + Send,
    other: impl FnOnce() + Send,
) -> T {
    thread::scope(|scope| {
        let count = disk.switch.hold_next(call);
        let slow = scope.spawn(slow);
        disk.switch.wait_for(call, count);
        let (done, is_done) = mpsc::channel();
        scope.spawn(move || {
            other();
            done.send(()).unwrap();
        });
        let outcome = is_done.recv_timeout(PATIENCE);
        disk.switch.hold(None);
        outcome.expect("it waited for the call that was held");
        slow.join().unwrap()
    })
}

#[test]
fn a_long_read_of_events_holds_up_neither_a_checkpoint_nor_a_cold_read() {
    let (disk, db) = reopened();
    let read_events = || db.events(1, "view", ..).unwrap();
    let events = while_held(&disk, "scan", read_events, || {
        db.write(Event::new("view", 1)).unwrap();
        db.checkpoint().unwrap();
        assert_eq!(views(&db, 2), 1);
    });
    assert_eq!(events.len(), 1, "it is of the moment at which it began");
}

/// Runs `meanwhile` while entity 1 is being loaded, and gives its count afterwards.
fn count_after_a_slow_load(meanwhile: fn(&Db)) -> u64 {
    let (disk, db) = reopened();
    while_held(&disk, "scan", || views(&db, 1), || meanwhile(&db));
    views(&db, 1)
}

fn view_of_one(db: &Db) {
    db.write(Event::new("view", 1)).unwrap();
}

#[test]
fn a_series_that_is_being_loaded_misses_no_write_and_no_checkpoint() {
    assert_eq!(count_after_a_slow_load(view_of_one), 2);
    assert_eq!(
        count_after_a_slow_load(|db| {
            view_of_one(db);
            db.checkpoint().unwrap();
            view_of_one(db);
        }),
        3
    );
}

#[test]
fn a_series_that_is_erased_while_it_is_being_loaded_stays_erased() {
    let (disk, db) = reopened();
    let cold = db.engine().cold().unwrap();
    let tables = db.engine().cache().ledger().tables();
    let signal = tables.named("view").unwrap().layout.signal;
    view_of_one(&db);
    let erase_and_write = || {
        // `Db::erase` would load the series itself. Replay leaves just this tombstone.
        cold.write_frame(|memtable| memtable.erase(signal, 1.into()));
        view_of_one(&db);
    };
    while_held(&disk, "scan", || views(&db, 1), erase_and_write);
    assert_eq!(views(&db, 1), 1);
}

#[test]
fn a_cache_miss_indexes_the_memtable_without_the_lock_that_writers_need() {
    let (_, db) = reopened();
    db.write_batch((100..1100).map(|entity| Event::new("view", entity))).unwrap();
    let cold = db.engine().cold().unwrap();
    thread::scope(|scope| {
        let ledger = db.engine().cache().ledger().write();
        let miss = scope.spawn(|| views(&db, 1));
        let started = Instant::now();
        while cold.indexed_events() < 1000 && started.elapsed() < PATIENCE {
            thread::sleep(Duration::from_millis(1));
        }
        let indexed = cold.indexed_events();
        drop(ledger);
        assert_eq!(miss.join().unwrap(), 1);
        assert_eq!(indexed, 1000);
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_background_checkpoint_holds_writers_only_for_the_manifest_and_at_their_own_priority() {
    #[derive(Debug)]
    struct Call {
        name: &'static str,
        holds_writers: bool,
        nice: i32,
    }
    let nice = || rustix::process::getpriority_process(None).unwrap();
    let own_thread = thread::current().id();

    // The write makes a checkpoint due, and nothing else does.
    let (disk, db) = open(builder().checkpoint_after(Duration::MAX, 4096));
    let calls = Arc::new(Mutex::new(Vec::new()));
    let observer = {
        let calls = calls.clone();
        let db = db.clone();
        move |name| {
            if thread::current().id() != own_thread {
                let holds_writers = db.engine().is_writer_locked();
                calls.lock().push(Call { name, holds_writers, nice: nice() });
            }
        }
    };
    let removals = disk.switch.count("remove");
    disk.switch.observe(Some(Arc::new(observer)));
    db.write_batch((0..450).map(|entity| Event::new("view", entity))).unwrap();
    disk.switch.wait_for("remove", removals + 1);
    disk.switch.observe(None);

    let calls = calls.lock();
    let holding: Vec<&Call> = calls.iter().filter(|call| call.holds_writers).collect();
    let names: Vec<&str> = holding.iter().map(|call| call.name).collect();
    assert_eq!(names, ["write", "set_len", "sync", "rename", "sync_folder"]);
    assert!(holding.iter().all(|call| call.nice == nice()), "{holding:?}");
    let commit = calls.iter().find(|call| call.name == "load state").unwrap();
    assert_eq!(commit.nice, (nice() + 10).min(19));
}

#[test]
fn a_top_list_stops_at_its_time_limit_and_leaves_the_next_one_right() {
    let (_, db) = reopened();
    for feature in ["view.decay.1h", "view.count.all"] {
        let hurried = db.top_among(feature, 2, &Among::all().timeout(Duration::ZERO));
        assert!(matches!(hurried, Err(Error::TimedOut { .. })), "{hurried:?}");
        assert_eq!(db.top(feature, 2).unwrap().len(), 2);
    }
}

#[test]
fn top_lists_that_each_run_out_of_time_build_a_leaderboard_between_them() {
    const SERIES: u64 = 160;
    let (disk, db) = open(builder());
    let view = |entity| Event::new("view", entity).weight(entity as f64);
    db.write_batch((0..SERIES).map(view)).unwrap();
    db.close().unwrap();
    // Under a budget a search reads each series from the store, and one limit is too short for that.
    let db = builder().memory_budget(1 << 20).open_in(disk.folder()).unwrap();
    let slow_lookups = |name| {
        if name == "scan" {
            thread::sleep(Duration::from_millis(2));
        }
    };
    disk.switch.observe(Some(Arc::new(slow_lookups)));
    let among = Among::all().timeout(Duration::from_millis(SERIES));

    let attempt = || db.top_among("view.decay.1h", 1, &among);
    assert!(matches!(attempt(), Err(Error::TimedOut { .. })));
    db.write(view(3).weight(1000.0)).unwrap();
    let best = (0..100).find_map(|_| attempt().ok()).expect("each began again from the start");
    assert_eq!((best[0].entity.id(), best[0].value), (3.into(), 1003.0));
}
