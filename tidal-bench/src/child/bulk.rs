//! The children's job that gives one build's main figures for the bulk workload.

use std::path::Path;

use anyhow::Result;

use super::{checksum, command, numbers_from, report};
use crate::measure::{self, Side};
use crate::suite::Suite;
use crate::workload::{Draw, Shape};

pub struct BulkFigures {
    pub events_per_second: f64,
    /// The median ranking read, with candidates drawn each way.
    pub uniform_micros: f64,
    pub zipf_micros: f64,
    /// The median read of one series that is not in memory.
    pub cold_micros: f64,
    /// The sum of every series' ranking read.
    pub checksum: f64,
}

/// The child makes its database in `folder`.
pub fn ingest_and_read(program: &Path, folder: &Path, shape: Shape) -> Result<BulkFigures> {
    let [events_per_second, uniform_micros, zipf_micros, cold_micros, checksum] =
        numbers_from(command(program, "bulk", folder, shape))?;
    Ok(BulkFigures { events_per_second, uniform_micros, zipf_micros, cold_micros, checksum })
}

pub(super) fn run(folder: &Path, shape: Shape) -> Result<()> {
    let suite = Suite::new(shape, folder)?;
    let ingested = suite.ingest(shape)?;
    let db = ingested.open()?;
    let cold_micros = measure::cold_read_micros(&db, shape)?;
    db.close()?;

    let db = ingested.preloaded()?;
    measure::check_counts(&db, shape)?;
    let side = Side::ranking(&db)?;
    let [uniform_micros] = measure::median_reads([(&side, shape)], Draw::Uniform)?;
    let [zipf_micros] = measure::median_reads([(&side, shape)], Draw::Zipf)?;
    let checksum = checksum(&db, shape)?;
    db.close()?;
    report(&[ingested.events_per_second(), uniform_micros, zipf_micros, cold_micros, checksum]);
    Ok(())
}
