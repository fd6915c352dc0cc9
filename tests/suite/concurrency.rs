//! Readers beside writers, checkpoints, evictions and changes of schema.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use tidal::*;

use crate::fixture::*;

const ENTITIES: u64 = 40;

/// Writes rounds of one event of weight 2 for each entity, all at the time of the clock, while
/// `beside` runs and two threads read. So each feature of a whole series tells the same count.
fn race(builder: DbBuilder, names: [&str; 6], rounds: u64, beside: impl Fn(&Db, u64) + Sync) {
    let builder = builder.schema(schema_of([Signal::new("view")])).clock(ManualClock::new(at(0)));
    let db = builder.durability(Durability::Batched).in_memory().unwrap();
    let (features, acknowledged, done) =
        (db.features(names).unwrap(), AtomicU64::new(0), AtomicBool::new(false));
    thread::scope(|scope| {
        let reader = || {
            let candidates = Vec::from_iter((0..ENTITIES).map(EntityId::new));
            let mut rows = vec![[0.0; 6]; candidates.len()];
            while !done.load(SeqCst) {
                let before = acknowledged.load(SeqCst) as f64;
                features.read(&candidates, rows.as_flattened_mut()).unwrap();
                let after = acknowledged.load(SeqCst) as f64;
                for row in &rows {
                    assert_eq!(
                        *row,
                        [1.0, 1.0, 1.0, 2.0, 2.0, 2.0].map(|each| each * row[0]),
                        "a torn series"
                    );
                    assert!(
                        (before..=after + 1.0).contains(&row[0]),
                        "{} is not from {before} to {after}",
                        row[0]
                    );
                }
            }
        };
        let others = [scope.spawn(reader), scope.spawn(reader)];
        scope.spawn(|| (0..).take_while(|_| !done.load(SeqCst)).for_each(|nth| beside(&db, nth)));
        let write = |round| {
            db.write_batch((0..ENTITIES).map(|entity| view(entity, 2.0, 0)))?;
            acknowledged.store(round, SeqCst);
            Ok::<_, Error>(())
        };
        let written = (1..=rounds)
            .take_while(|_| !others.iter().any(|reader| reader.is_finished()))
            .try_for_each(write);
        done.store(true, SeqCst);
        written.unwrap();
    });
    assert_eq!(db.events(7, "view", ..).unwrap().len() as u64, rounds);
}

const WARM: [&str; 6] = [
    "view.count.all",
    "view.count.1h",
    "view.count.7d",
    "view.sum.24h",
    "view.decay.1h",
    "view.decay.7d",
];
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
            db.extend_schema(&longer)
        } else {
            db.drop_half_life("view", five_minutes)
        }
        .unwrap();
    });
}

#[test]
fn new_series_are_found_while_the_table_grows() {
    let db = Db::builder().schema(schema_of([Signal::new("view")])).in_memory().unwrap();
    let (features, written) = (db.features(["view.sum.all"]).unwrap(), AtomicU64::new(0));
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for first in (0..300_000).step_by(500) {
                db.write_batch(
                    (first..first + 500).map(|n| Event::new("view", n).weight(n as f64)),
                )
                .unwrap();
                written.store(first + 500, SeqCst);
            }
        });
        while !writer.is_finished() {
            let known = written.load(SeqCst);
            let candidates =
                Vec::from_iter((0..known.min(200)).map(|_| EntityId::new(fastrand::u64(..known))));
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
        let write = || (0..).take_while(|_| fixture.db.write(view(1, 1.0, 0)).is_ok()).count();
        let writers = Vec::from_iter((0..16).map(|_| scope.spawn(write)));
        while fixture.db.stats().unwrap().signals[0].events < 500 {
            thread::yield_now();
        }
        fixture.db.close().unwrap();
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    });
    assert_eq!(
        read(Db::builder().open(&fixture.folder).unwrap().features(["view.count.all"]), 1).unwrap(),
        told as f64
    );
}

#[test]
fn closing_waits_for_a_scan_that_makes_other_calls() {
    let fixture = Fixture::new(0);
    let db = &fixture.write(&[(1.0, 0)]).db;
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
