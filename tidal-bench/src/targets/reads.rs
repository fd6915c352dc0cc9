//! How long a ranking read takes.

use std::thread;

use anyhow::{Result, anyhow};
use foldhash::HashMap;
use tidal::{Event, ManualClock, Schema, Signal, Timestamp};

use crate::measure::{self, Side};
use crate::report::{Figure, Goal};
use crate::suite::Suite;
use crate::workload::{BATCH, DAY, DRAWS, END, FEATURES, HOUR, Shape, scramble};
use crate::yardsticks::floor;

pub fn against_floor(suite: &mut Suite) -> Result<()> {
    let (db, shape) = (suite.standard()?.preloaded()?, suite.shape);
    let (ours, floor) = (
        Side::tidal(db.features(&FEATURES[..1])?),
        floor::side(db.stats()?.ledger_bytes as usize)?,
    );
    // The floor is loads at random, whichever way the candidates are drawn.
    let [uniform, floor] = measure::medians([(&ours, shape), (&floor, shape)], DRAWS[0])?;
    let [zipf] = measure::medians([(&ours, shape)], DRAWS[1])?;
    for (draw, ours) in DRAWS.into_iter().zip([uniform, zipf]) {
        suite.report.compare(
            &format!("One decay, {draw:?}"),
            Figure(ours, "µs"),
            ("floor", floor),
            Goal::AtMost(3.0),
        );
    }
    Ok(())
}

/// The writer goes through the workload a second time, at full speed.
pub fn beside_a_writer(suite: &mut Suite) -> Result<()> {
    for draw in DRAWS {
        let (ingested, shape) = (suite.ingest(suite.shape)?, suite.shape);
        let (workload, clock) = (&ingested.workload, ManualClock::new(Timestamp::from_nanos(END)));
        let db = shape.builder()?.clock(clock.clone()).open(&ingested.folder)?;
        db.preload()?;
        let ours = Side::tidal(db.features(FEATURES)?);
        let [quiet] = measure::medians([(&ours, shape)], draw)?;
        let (candidates, mut times) = (shape.candidates(draw, 50_000, 99)?, Vec::new());
        let checkpoints = db.stats()?.checkpoints;
        thread::scope(|scope| {
            let writer = scope.spawn(|| {
                (workload.batches()..2 * workload.batches()).try_for_each(|number| {
                    clock.set(Timestamp::from_nanos(workload.fact((number + 1) * BATCH).1));
                    db.write_batch(workload.batch(number)).map(drop)
                })
            });
            let mut some = candidates.chunks(100_000).cycle();
            while let Some(some) = some.next().filter(|_| times.is_empty() || !writer.is_finished())
            {
                ours.time(some, &mut times)?;
            }
            anyhow::Ok(writer.join().map_err(|_| anyhow!("the writer panicked"))??)
        })?;
        let what = format!(
            "p99 beside ingest and {} checkpoints, {draw:?}",
            db.stats()?.checkpoints - checkpoints
        );
        suite.report.compare(
            &what,
            Figure(measure::quantile(times, 0.99), "µs"),
            ("quiet median", quiet),
            Goal::AtMost(5.0),
        );
    }
    Ok(())
}

/// The same events spread over 30 days, so that the long window has something to hold.
pub fn with_a_long_window(suite: &mut Suite) -> Result<()> {
    let (shape, month) = (suite.shape, suite.ingest(Shape { days: 30, ..suite.shape })?);
    let db = month.preloaded()?;
    let mut counts = HashMap::<u64, f64>::default();
    for (entity, _) in month.workload.facts().filter(|(_, time)| time / HOUR > END / HOUR - 720) {
        *counts.entry(entity).or_default() += 1.0;
    }
    let expected: Vec<f64> =
        shape.all().iter().map(|id| counts.get(&id.get()).copied().unwrap_or(0.0)).collect();
    measure::check_equal(
        &Side::tidal(db.features(["view.count.30d"])?).values(&shape.all())?,
        &expected,
    )?;

    let long = Side::tidal(db.features(FEATURES.into_iter().chain(["view.count.30d"]))?);
    let usual = Side::tidal(suite.standard()?.preloaded()?.features(FEATURES)?);
    against_r1(suite, "With a 30d count", &long, &usual)
}

/// Two more signals, each with the same four features, and five events for one entity in twenty.
/// Series load on first use here, so absence has to be shown by the filter.
pub fn with_sparse_signals(suite: &mut Suite) -> Result<()> {
    let (ingested, all) = (suite.ingest(suite.shape)?, suite.shape.all());
    let db = ingested.open()?;
    db.extend_schema(
        &Schema::builder().signal(Signal::new("click")).signal(Signal::new("buy")).build()?,
    )?;
    let has = |id: u64, salt: u64| scramble(id ^ salt).is_multiple_of(20);
    for (salt, signal) in [(1, "click"), (2, "buy")] {
        for some in all.chunks(BATCH) {
            let entities = some.iter().filter(|id| has(id.get(), salt));
            let events = |&id| {
                (0..5).map(move |day| {
                    Event::new(signal, id).at(Timestamp::from_nanos(END - day * DAY))
                })
            };
            db.write_batch(entities.flat_map(events))?;
        }
    }
    db.close()?;

    let db = ingested.open()?;
    let names =
        ["view", "click", "buy"].map(|signal| FEATURES.map(|name| name.replace("view", signal)));
    let three = Side::tidal(db.features(names.as_flattened())?);
    let buys: Vec<f64> = three.values(&all)?.into_iter().skip(11).step_by(12).collect();
    measure::check_equal(
        &buys,
        &Vec::from_iter(all.iter().map(|id| 5.0 * f64::from(has(id.get(), 2)))),
    )?;
    let usual = Side::tidal(suite.standard()?.preloaded()?.features(FEATURES)?);
    against_r1(suite, "Three signals, 12 features", &three, &usual)
}

fn against_r1(suite: &mut Suite, what: &str, ours: &Side<'_>, usual: &Side<'_>) -> Result<()> {
    for draw in DRAWS {
        let [ours, usual] = measure::medians([(ours, suite.shape), (usual, suite.shape)], draw)?;
        suite.report.compare(
            &format!("{what}, {draw:?}"),
            Figure(ours, "µs"),
            ("R1", usual),
            Goal::AtMost(2.0),
        );
    }
    Ok(())
}
