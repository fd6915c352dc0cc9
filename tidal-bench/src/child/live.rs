//! The children's jobs on the live workload. Each job's two sides stand together: the function that
//! the parent calls, and the `run_` function that the child does.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::Result;

use super::{checksum, load_every_series, numbers_from, report, report_and_wait, this_program};
use crate::measure::{self, median};
use crate::workload::Draw;
use crate::workload::live::Live;

/// What opening and preloading took.
pub struct Opened {
    pub seconds: f64,
    /// The sum of every series' ranking read.
    pub checksum: f64,
}

/// The median times for one series that is not in memory.
pub struct ColdReads {
    pub read_micros: f64,
    pub fetch_micros: f64,
}

fn command(program: &Path, job: &str, path: &Path, live: Live) -> Command {
    let mut command = Command::new(program);
    command
        .arg(job)
        .arg(path)
        .arg(format!("--series={}", live.series))
        .arg(format!("--day-events={}", live.day_events))
        .args(live.weighted.then_some("--weighted"));
    command
}

/// Writes the workload in a child that is killed as its last write returns.
pub fn write_and_kill(program: &Path, path: &Path, live: Live) -> Result<()> {
    let [] = numbers_from(command(program, "write-live", path, live))?;
    Ok(())
}

pub(super) fn run_write(path: &Path, live: Live) -> Result<()> {
    let service = live.start(path)?;
    service.write_day()?;
    report_and_wait(&service.db, &[])
}

/// Opens and preloads a database in a child, which then checks it and closes it.
pub fn open(program: &Path, path: &Path, live: Live) -> Result<Opened> {
    let [seconds, checksum] = numbers_from(command(program, "open-live", path, live))?;
    Ok(Opened { seconds, checksum })
}

pub(super) fn run_open(path: &Path, live: Live) -> Result<()> {
    let started = Instant::now();
    let db = live.builder()?.open(path)?;
    db.preload()?;
    let seconds = started.elapsed().as_secs_f64();
    live.check_reads(&db)?;
    let checksum = checksum(&db, live.shape())?;
    db.close()?;
    report(&[seconds, checksum]);
    Ok(())
}

/// Reads a closed database in a child, with nothing preloaded.
pub fn read_cold(program: &Path, path: &Path, live: Live) -> Result<ColdReads> {
    let [read_micros, fetch_micros] = numbers_from(command(program, "read-live", path, live))?;
    Ok(ColdReads { read_micros, fetch_micros })
}

pub(super) fn run_read(path: &Path, live: Live) -> Result<()> {
    let db = live.builder()?.open(path)?;
    let read_micros = measure::cold_read_micros(&db, live.shape())?;
    live.check_reads(&db)?;
    db.close()?;

    // Opening again empties the block cache, which the check has filled.
    let db = live.builder()?.open(path)?;
    let reads = (live.series / 40_000).max(1);
    let entities = live.shape().candidates(Draw::Uniform, reads, 3)?;
    let mut fetch_micros = Vec::new();
    for &entity in &entities {
        fetch_micros.push(measure::seconds(|| Ok(db.events(entity, "view", ..)?))? * 1e6);
    }
    live.check_events(&db, &entities)?;
    db.close()?;
    report(&[read_micros, median(&fetch_micros)]);
    Ok(())
}

/// The bytes by which a child's resident memory grows as it reads every series.
pub fn resident_bytes(path: &Path, live: Live) -> Result<f64> {
    let [bytes] = numbers_from(command(&this_program()?, "load-live", path, live))?;
    Ok(bytes)
}

pub(super) fn run_load(path: &Path, live: Live) -> Result<()> {
    load_every_series(live.builder()?, path, live.shape(), None)
}
