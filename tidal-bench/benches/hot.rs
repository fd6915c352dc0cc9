//! The hot functions, on data small enough to stay in cache, so that a change in their own
//! instructions shows. `tidal-bench` measures them with the cache misses of a real workload.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput};
use tidal::{
    BucketedCounter, Db, EntityId, Error, Event, ManualClock, Schema, Signal, Timestamp, Window,
};

const NOW: Timestamp = Timestamp::from_nanos(1_700_000_000_000_000_000);

fn ago(minutes: u64) -> Timestamp {
    NOW.saturating_sub(Duration::from_secs(minutes * 60))
}

fn counter(criterion: &mut Criterion) {
    let counter = BucketedCounter::new();
    criterion.bench_function("counter/increment", |b| b.iter(|| counter.increment(black_box(NOW))));
    criterion.bench_function("counter/increment a day late", |b| {
        b.iter(|| counter.increment(black_box(ago(1440))))
    });
    criterion.bench_function("counter/count 7d", |b| {
        b.iter(|| counter.windowed_count(black_box(Window::SevenDays), NOW))
    });
}

/// Entities below 200 are quiet, the next 200 busy, and the rest absent.
fn database() -> Result<Db, Error> {
    let schema =
        Schema::builder().signal(Signal::new("view")).signal(Signal::new("rate")).build()?;
    let db = Db::builder().schema(schema).clock(ManualClock::new(NOW)).in_memory()?;
    for entity in 0..400 {
        let events = if entity < 200 { 5 } else { 100 };
        let event = |signal, n: u64| Event::new(signal, entity).at(ago(n * 97));
        db.write_batch((0..events).map(|n| event("view", n)))?;
        db.write_batch((0..events).map(|n| event("rate", n).weight(0.5)))?;
    }
    Ok(db)
}

fn single_reads(criterion: &mut Criterion, db: &Db) {
    let hour = Duration::from_secs(3600);
    criterion.bench_function("read/decay score", |b| {
        b.iter(|| db.read_decay_score(black_box(7), "view", hour))
    });
    criterion.bench_function("read/windowed count", |b| {
        b.iter(|| db.read_windowed_count(black_box(7), "view", Window::SevenDays))
    });
    criterion.bench_function("entity/hash a text", |b| {
        b.iter(|| EntityId::from(black_box("sku-1004856")))
    });
}

fn feature_reads(criterion: &mut Criterion, db: &Db) -> Result<(), Error> {
    let ranking = ["view.decay.24h", "view.count.1h", "view.count.24h", "view.count.7d"];
    for (name, features) in
        [("decay", &ranking[..1]), ("ranking", &ranking), ("sum", &["rate.sum.7d"])]
    {
        let mut out = vec![0.0; 200 * features.len()];
        let features = db.features(features)?;
        for (first, sort) in [(0, "quiet"), (200, "busy"), (400, "absent")] {
            let candidates: Vec<EntityId> = (first..first + 200).map(EntityId::new).collect();
            criterion.bench_function(&format!("features/{name} of 200 {sort}"), |b| {
                b.iter(|| features.read(&candidates, &mut out))
            });
        }
    }
    Ok(())
}

fn writes(criterion: &mut Criterion, db: &Db) {
    let batch = || db.write_batch((0..1000).map(|n| Event::new("view", n % 400)));
    criterion
        .benchmark_group("write")
        .throughput(Throughput::Elements(1000))
        .bench_function("batch, in memory", |b| b.iter(batch));
}

fn main() -> Result<(), Error> {
    let mut criterion = Criterion::default().configure_from_args();
    counter(&mut criterion);
    let db = database()?;
    single_reads(&mut criterion, &db);
    feature_reads(&mut criterion, &db)?;
    writes(&mut criterion, &db);
    db.close()?;
    criterion.final_summary();
    Ok(())
}
