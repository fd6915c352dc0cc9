//! What a series of the live workload takes on disk, which the sizing table multiplies out.

use anyhow::{Result, ensure};
use tidal::{Db, Stats};

use crate::folders;
use crate::report::Figure;
use crate::suite::Suite;

/// A day is what each tier has grown by between the history and the day's end, both compacted.
pub fn disk_per_series(suite: &mut Suite) -> Result<()> {
    let day = suite.live()?;
    let live = day.live;
    let history = suite.folder()?;
    let before = compact_and_close(&live.start(history.path())?.db)?;

    // Other targets read the shared database as the day left it, so a copy is compacted.
    let copy = suite.folder()?;
    folders::copy(day.path(), copy.path())?;
    let db = live.builder()?.open(&copy)?;
    let after = compact_and_close(&db)?;
    let db = live.builder()?.open(&copy)?;
    db.preload()?;
    live.check(&db)?;

    let report = &mut suite.report;
    let per_series = |bytes: f64| Figure::new(bytes / live.series as f64, "B");
    report.note("State per busy series", per_series(after.state_bytes as f64));
    for (before, after) in before.tiers.iter().zip(&after.tiers) {
        let new_events = after.events - before.events;
        ensure!(new_events == live.day_events as u64, "a tier did not grow by the day's events");
        let what = format!("A day of {} events, {}", live.day_events / live.series, after.tier);
        report.note(&what, per_series(after.bytes as f64 - before.bytes as f64));
    }
    let uncompacted = per_series(folders::disk_bytes(day.path())? as f64);
    let compacted = per_series(folders::disk_bytes(copy.path())? as f64);
    report.note("The whole folder per series, as the day left it", uncompacted);
    report.note("The whole folder per series, compacted", compacted);
    Ok(())
}

fn compact_and_close(db: &Db) -> Result<Stats> {
    db.compact()?;
    let stats = db.stats()?;
    db.close()?;
    Ok(stats)
}
