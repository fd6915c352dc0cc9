//! What a service costs in its steady state, when every series is busy.

use std::ops::Range;
use std::time::Instant;

use anyhow::{Result, ensure};
use tidal::{Db, Event, Timestamp};

use crate::report::Figure;
use crate::suite::Suite;
use crate::usage::Written;
use crate::workload::{BATCH, DAY, END, scramble, split};

const EVENTS_A_DAY: usize = 50;
const DAYS: usize = 7;
const START: i64 = END / DAY * DAY - DAYS as i64 * DAY;

/// A week of events, each of an entity at random. The last day is measured. In it, as in a service
/// that writes in real time, a checkpoint seldom has two events of one series.
pub fn every_series_busy(suite: &mut Suite) -> Result<()> {
    let folder = suite.folder()?;
    let db = suite.shape.builder()?.open(&folder)?;
    let entities = suite.shape.entities / 50;
    let daily = entities * EVENTS_A_DAY;
    let last_day = (DAYS - 1) * daily..DAYS * daily;
    write_and_checkpoint(&db, entities, 0..last_day.start)?;
    let tiers_before = compacted_tier_bytes(&db)?;

    let written_before = Written::so_far()?;
    let started = Instant::now();
    for events in split(last_day, (entities / 4).max(BATCH)) {
        write_and_checkpoint(&db, entities, events)?;
    }
    let seconds = started.elapsed().as_secs_f64();
    let written = Written::since(written_before)?.by_calls;
    let tiers_after = compacted_tier_bytes(&db)?;
    let stats = db.stats()?;
    ensure!(stats.signals[0].events == (DAYS * daily) as u64, "events are missing");

    let report = &mut suite.report;
    let per_series = |bytes: f64| Figure::new(bytes / entities as f64, "B");
    report.note("Ingest, with small checkpoints", Figure::new(daily as f64 / seconds, "events/s"));
    report.note("Bytes written per event", Figure::new(written / daily as f64, "B"));
    report.note("Memory per busy series", per_series(stats.ledger_bytes as f64));
    report.note("State per busy series", per_series(stats.state_bytes as f64));
    for (nth, tier) in stats.tiers.iter().enumerate() {
        let growth = tiers_after[nth] - tiers_before[nth];
        report.note(&format!("A day of a series, {}", tier.tier), per_series(growth));
    }
    Ok(())
}

fn write_and_checkpoint(db: &Db, entities: usize, events: Range<usize>) -> Result<()> {
    let gap = DAY / (entities * EVENTS_A_DAY) as i64;
    let event = |number: usize| {
        let entity = scramble(scramble(number as u64) % entities as u64);
        Event::new("view", entity).at(Timestamp::from_nanos(START + number as i64 * gap))
    };
    for batch in split(events, BATCH) {
        db.write_batch(batch.map(event))?;
    }
    db.checkpoint()?;
    Ok(())
}

fn compacted_tier_bytes(db: &Db) -> Result<Vec<f64>> {
    db.compact()?;
    Ok(db.stats()?.tiers.iter().map(|tier| tier.bytes as f64).collect())
}
