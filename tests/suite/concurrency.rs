//! Readers beside writers, checkpoints, evictions and changes of schema.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use tidal::*;

use crate::fixture::*;

const ENTITIES: u64 = 40;

/// What the threads of a [`race`] tell one another.
#[derive(Default)]
struct Progress {
    /// The rounds whose writes have returned.
    acknowledged: AtomicU64,
    done: AtomicBool,
}

/// Reads every entity again and again. The features must be three counts and then three sums or
/// scores, so in a series that is whole the last three are twice the first three.
fn read_until_done(features: &Features, progress: &Progress) {
    let candidates: Vec<_> = (0..ENTITIES).map(EntityId::new).collect();
    let mut rows = vec![[0.0; 6]; candidates.len()];
    while !progress.done.load(SeqCst) {
        let before = progress.acknowledged.load(SeqCst) as f64;
        features.read(&candidates, rows.as_flattened_mut()).unwrap();
        let after = progress.acknowledged.load(SeqCst) as f64;
        for row in &rows {
            let count = row[0];
            let sum = 2.0 * count;
            assert_eq!(*row, [count, count, count, sum, sum, sum], "a torn series");
            // One round may be visible before its write has returned.
            assert!(
                (before..=after + 1.0).contains(&count),
                "{count} is not from {before} to {after}"
            );
        }
    }
}

/// Writes rounds of one event of weight 2 for each entity, all at the time of the clock. Meanwhile
/// two threads read, and a third calls `beside` again and again, with the number of the call.
fn race(builder: DbBuilder, names: [&str; 6], rounds: u64, beside: impl Fn(&Db, u64) + Sync) {
    let builder = builder.schema(schema_of([Signal::new("view")])).clock(ManualClock::new(at(0)));
    let db = builder.durability(Durability::Batched).in_memory().unwrap();
    let features = db.features(names).unwrap();
    let progress = Progress::default();
    thread::scope(|scope| {
        let reader = || read_until_done(&features, &progress);
        let readers = [scope.spawn(reader), scope.spawn(reader)];
        scope.spawn(|| {
            let mut nth = 0;
            while !progress.done.load(SeqCst) {
                beside(&db, nth);
                nth += 1;
            }
        });
        let write = || {
            for round in 1..=rounds {
                // A reader ends early only if it has failed.
                if readers.iter().any(|reader| reader.is_finished()) {
                    break;
                }
                db.write_batch((0..ENTITIES).map(|entity| view(entity, 2.0, 0)))?;
                progress.acknowledged.store(round, SeqCst);
            }
            Ok::<_, Error>(())
        };
        // The other threads are stopped before any panic, or the scope would wait for ever.
        let written = write();
        progress.done.store(true, SeqCst);
        written.unwrap();
    });
    assert_eq!(db.events(7, "view", ..).unwrap().len() as u64, rounds);
}

/// Features that memory alone answers.
const WARM: [&str; 6] = [
    "view.count.all",
    "view.count.1h",
    "view.count.7d",
    "view.sum.24h",
    "view.decay.1h",
    "view.decay.7d",
];
/// Some of these need the store, unless they are declared.
const MIXED: [&str; 6] = [
    "view.count.all",
    "view.count.30d",
    "view.count.90d",
    "view.sum.1h",
    "view.decay.1h",
    "view.decay.5m",
];

fn checkpoints(db: &Db, _: u64) {
    thread::sleep(Duration::from_millis(2));
    db.checkpoint().unwrap();
}

#[test]
fn readers_beside_a_writer_never_see_a_torn_or_stale_series() {
    race(Db::builder(), WARM, 20_000, checkpoints);
}

#[test]
fn nor_while_series_are_evicted_and_loaded() {
    race(Db::builder().memory_budget(200_000), WARM, 1500, checkpoints);
}

#[test]
fn nor_when_they_read_the_cold_tier() {
    race(Db::builder(), MIXED, 1500, checkpoints);
}

#[test]
fn nor_while_half_lives_come_and_go() {
    let five_minutes = Duration::from_secs(300);
    let longer = schema_of([Signal::new("view")
        .half_lives([five_minutes])
        .windows([Window::ThirtyDays, "90d".parse().unwrap()])]);
    race(Db::builder(), MIXED, 1500, |db, nth| {
        if nth % 2 == 0 {
            db.extend_schema(&longer).unwrap();
        } else {
            db.drop_half_life("view", five_minutes).unwrap();
        }
    });
}

#[test]
fn new_series_are_found_while_the_table_grows() {
    let db = Db::builder().schema(schema_of([Signal::new("view")])).in_memory().unwrap();
    let features = db.features(["view.sum.all"]).unwrap();
    let written = AtomicU64::new(0);
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for first in (0..300_000).step_by(500) {
                let event = |n: u64| Event::new("view", n).weight(n as f64);
                db.write_batch((first..first + 500).map(event)).unwrap();
                written.store(first + 500, SeqCst);
            }
        });
        while !writer.is_finished() {
            let known = written.load(SeqCst);
            let candidates: Vec<_> =
                (0..known.min(200)).map(|_| EntityId::new(fastrand::u64(..known))).collect();
            let mut sums = vec![0.0; candidates.len()];
            features.read(&candidates, &mut sums).unwrap();
            assert_eq!(sums, Vec::from_iter(candidates.iter().map(|id| id.get() as f64)));
        }
    });
}

#[test]
fn closing_beside_writers_keeps_just_what_they_were_told() {
    let fixture = Fixture::new(0);
    let told: usize = thread::scope(|scope| {
        let write = || {
            let mut acknowledged = 0_usize;
            while fixture.db.write(view(1, 1.0, 0)).is_ok() {
                acknowledged += 1;
            }
            acknowledged
        };
        let writers: Vec<_> = (0..16).map(|_| scope.spawn(write)).collect();
        while fixture.db.stats().unwrap().signals[0].events < 500 {
            thread::yield_now();
        }
        fixture.db.close().unwrap();
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    let db = Db::builder().open(&fixture.folder).unwrap();
    assert_eq!(read(db.features(["view.count.all"]), 1).unwrap(), told as f64);
}

#[test]
fn closing_waits_for_a_scan_that_makes_other_calls() {
    let fixture = Fixture::new(0);
    fixture.write(&[(1.0, 0)]);
    let db = &fixture.db;
    thread::scope(|scope| {
        let scanned = db.scan_events(|_, _, _| {
            scope.spawn(|| db.close().unwrap());
            while db.schema().is_ok() {
                thread::yield_now();
            }
            db.preload()
        });
        assert!(matches!(scanned, Err(Error::Closed)));
    });
}
