//! What a service costs in its steady state, when every series is busy.

use std::time::Instant;

use anyhow::{Result, ensure};
use tidal::{Db, Event, Timestamp};

use crate::measure;
use crate::report::Figure;
use crate::suite::Suite;
use crate::workload::{BATCH, DAY, END, scramble};

const EVENTS_A_DAY: usize = 50;
const DAYS: usize = 7;

/// A week of events, each of an entity at random. The last day is measured. In it, as in a service
/// that writes in real time, a checkpoint seldom has two events of one series.
pub fn every_series_busy(suite: &mut Suite) -> Result<()> {
    let (folder, entities) = (suite.folder()?, suite.shape.entities / 50);
    let (db, daily) = (suite.shape.builder()?.open(&folder)?, entities * EVENTS_A_DAY);
    let start = END / DAY * DAY - DAYS as i64 * DAY;
    let event = |n: usize| {
        let entity = scramble(scramble(n as u64) % entities as u64);
        Event::new("view", entity)
            .at(Timestamp::from_nanos(start + n as i64 * (DAY / daily as i64)))
    };
    let write = |first: usize, end: usize| {
        let mut batches = (first..end).step_by(BATCH).map(|at| at..end.min(at + BATCH));
        batches.try_for_each(|batch| db.write_batch(batch.map(event)).map(drop))?;
        db.checkpoint()
    };
    let (last_day, end, step) = ((DAYS - 1) * daily, DAYS * daily, (entities / 4).max(BATCH));
    write(0, last_day)?;
    let before = tier_bytes(&db)?;

    let (written, started) = (measure::written_bytes()?[0], Instant::now());
    (last_day..end).step_by(step).try_for_each(|first| write(first, end.min(first + step)))?;
    let (seconds, written) =
        (started.elapsed().as_secs_f64(), measure::written_bytes()?[0] - written);
    let (after, stats) = (tier_bytes(&db)?, db.stats()?);
    ensure!(stats.signals[0].events == end as u64, "events are missing");

    let (report, each) = (&mut suite.report, |bytes: f64| Figure(bytes / entities as f64, "B"));
    report.note("Ingest, with small checkpoints", Figure(daily as f64 / seconds, "events/s"));
    report.note("Bytes written per event", Figure(written / daily as f64, "B"));
    report.note("Memory per busy series", each(stats.ledger_bytes as f64));
    report.note("State per busy series", each(stats.state_bytes as f64));
    for (nth, tier) in stats.tiers.iter().enumerate() {
        report.note(&format!("A day of a series, {}", tier.tier), each(after[nth] - before[nth]));
    }
    Ok(())
}

fn tier_bytes(db: &Db) -> Result<Vec<f64>> {
    db.compact()?;
    Ok(db.stats()?.tiers.iter().map(|tier| tier.bytes as f64).collect())
}
