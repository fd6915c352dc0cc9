//! How long a ranking read takes.

use std::thread;

use anyhow::Result;
use foldhash::HashMap;
use tidal::{Db, EntityId, Event, ManualClock, Schema, Signal, Timestamp};

use crate::measure::{self, Side, median_reads};
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::threads;
use crate::workload::{BATCH, DAY, DRAWS, Draw, END, FEATURES, HOUR, Shape, scramble};
use crate::yardsticks::floor;

pub fn against_floor(suite: &mut Suite) -> Result<()> {
    let shape = suite.shape;
    let db = suite.standard()?.preloaded()?;
    let ours = Side::tidal(db.features(&FEATURES[..1])?);
    let floor = floor::side(db.stats()?.ledger_bytes as usize)?;
    // The floor is loads at random, whichever way the candidates are drawn.
    let [uniform, floor] = median_reads([(&ours, shape), (&floor, shape)], Draw::Uniform)?;
    let [zipf] = median_reads([(&ours, shape)], Draw::Zipf)?;
    for (draw, micros) in [(Draw::Uniform, uniform), (Draw::Zipf, zipf)] {
        suite.report.compare(
            &format!("One decay, {draw:?}"),
            Figure::new(micros, "µs"),
            Peer::new("floor", floor),
            Goal::AtMost(3.0),
        );
    }
    Ok(())
}

/// The writer goes through the workload a second time, at full speed.
pub fn beside_a_writer(suite: &mut Suite) -> Result<()> {
    let shape = suite.shape;
    for draw in DRAWS {
        let ingested = suite.ingest(shape)?;
        let workload = &ingested.workload;
        let clock = ManualClock::new(Timestamp::from_nanos(END));
        let db = shape.builder()?.clock(clock.clone()).open(ingested.path())?;
        db.preload()?;
        let ours = Side::ranking(&db)?;
        let [quiet] = median_reads([(&ours, shape)], draw)?;

        let candidates = shape.candidates(draw, 50_000, 99)?;
        let checkpoints_before = db.stats()?.checkpoints;
        let mut micros = Vec::new();
        thread::scope(|scope| {
            let writer = scope.spawn(|| {
                for number in workload.batches()..2 * workload.batches() {
                    workload.write_live(&db, &clock, number)?;
                }
                Ok(())
            });
            for candidates in candidates.chunks(100_000).cycle() {
                ours.time(candidates, &mut micros)?;
                if writer.is_finished() {
                    break;
                }
            }
            threads::join(writer)
        })?;
        let checkpoints = db.stats()?.checkpoints - checkpoints_before;
        suite.report.compare(
            &format!("p99 beside ingest and {checkpoints} checkpoints, {draw:?}"),
            Figure::new(measure::quantile(&micros, 0.99), "µs"),
            Peer::new("quiet median", quiet),
            Goal::AtMost(5.0),
        );
    }
    Ok(())
}

/// The same events spread over 30 days, so that the long window has something to hold.
pub fn with_a_long_window(suite: &mut Suite) -> Result<()> {
    const LONG: &str = "view.count.30d";
    let month = suite.ingest(Shape { days: 30, ..suite.shape })?;
    let db = month.preloaded()?;

    let mut counts = HashMap::<u64, f64>::default();
    for view in month.workload.views() {
        if view.time / HOUR > END / HOUR - 30 * 24 {
            *counts.entry(view.entity).or_default() += 1.0;
        }
    }
    let all = suite.shape.all_entities();
    let expected =
        Vec::from_iter(all.iter().map(|id| counts.get(&id.get()).copied().unwrap_or(0.0)));
    measure::check_equal(&Side::tidal(db.features([LONG])?).values(&all)?, &expected)?;

    let long = Side::tidal(db.features(FEATURES.into_iter().chain([LONG]))?);
    compare_with_ranking_read(suite, "With a 30d count", &long)
}

/// A signal with five events for one entity in twenty.
struct SparseSignal {
    name: &'static str,
    /// This picks its entities.
    salt: u64,
}

const CLICK: SparseSignal = SparseSignal { name: "click", salt: 1 };
const BUY: SparseSignal = SparseSignal { name: "buy", salt: 2 };

impl SparseSignal {
    fn has(&self, entity: EntityId) -> bool {
        scramble(entity.get() ^ self.salt).is_multiple_of(20)
    }

    fn write(&self, db: &Db, entities: &[EntityId]) -> Result<()> {
        for entities in entities.chunks(BATCH) {
            let mut events = Vec::new();
            for &entity in entities.iter().filter(|&&entity| self.has(entity)) {
                for days_ago in 0..5 {
                    let time = Timestamp::from_nanos(END - days_ago * DAY);
                    events.push(Event::new(self.name, entity).at(time));
                }
            }
            db.write_batch(events)?;
        }
        Ok(())
    }
}

/// Two more signals, each with the same four features. Series load on first use here, so it is the
/// Bloom filter that has to show that one is absent.
pub fn with_sparse_signals(suite: &mut Suite) -> Result<()> {
    let ingested = suite.ingest(suite.shape)?;
    let all = suite.shape.all_entities();
    let db = ingested.open()?;
    let added = Schema::builder().signal(Signal::new(CLICK.name)).signal(Signal::new(BUY.name));
    db.extend_schema(&added.build()?)?;
    CLICK.write(&db, &all)?;
    BUY.write(&db, &all)?;
    db.close()?;

    let db = ingested.open()?;
    let features_of = |signal| FEATURES.map(|name| name.replace("view", signal));
    let names = ["view", CLICK.name, BUY.name].map(features_of).concat();
    let ours = Side::tidal(db.features(&names)?);
    // The last column is the buys of a week.
    let buys =
        Vec::from_iter(ours.values(&all)?.chunks(names.len()).map(|row| row[names.len() - 1]));
    let expected = Vec::from_iter(all.iter().map(|&id| if BUY.has(id) { 5.0 } else { 0.0 }));
    measure::check_equal(&buys, &expected)?;
    compare_with_ranking_read(suite, "Three signals, 12 features", &ours)
}

fn compare_with_ranking_read(suite: &mut Suite, what: &str, ours: &Side<'_>) -> Result<()> {
    let usual = Side::ranking(&suite.standard()?.preloaded()?)?;
    for draw in DRAWS {
        let [ours, usual] = median_reads([(ours, suite.shape), (&usual, suite.shape)], draw)?;
        suite.report.compare(
            &format!("{what}, {draw:?}"),
            Figure::new(ours, "µs"),
            Peer::new("R1", usual),
            Goal::AtMost(2.0),
        );
    }
    Ok(())
}
