//! What Tidal takes of memory and disk, and how it holds up with less memory or more data.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use tidal::{Stats, Tier};

use crate::child;
use crate::measure::{self, Side, median};
use crate::report::{Figure, Goal, Peer};
use crate::suite::{Ingested, Suite};
use crate::workload::{CANDIDATES, DRAWS, Draw, Shape, Workload};

/// The most bytes of memory that a series may take.
const SERIES_LIMIT: Peer<'_> = Peer::new("limit", 256.0);
const WITHIN_LIMIT: Goal = Goal::AtMost(1.0);

pub fn memory(suite: &mut Suite) -> Result<()> {
    let standard = suite.standard()?;
    suite.report.compare(
        "Memory per series",
        bytes_per_series(&standard)?,
        SERIES_LIMIT,
        WITHIN_LIMIT,
    );
    let weighted = suite.ingest(Shape { weighted: true, ..suite.shape })?;
    suite.report.note("Memory per series, random weights", bytes_per_series(&weighted)?);
    Ok(())
}

fn bytes_per_series(ingested: &Ingested) -> Result<Figure> {
    let shape = ingested.workload.shape;
    let bytes = child::resident_bytes(ingested.path(), shape, None)?;
    Ok(Figure::new(bytes / shape.entities as f64, "B"))
}

/// The disk that a database takes up, by its own account.
pub struct StoredBytes {
    pub raw: u64,
    /// Every tier and the state.
    pub all: u64,
}

impl StoredBytes {
    pub fn of(stats: &Stats) -> Self {
        let mut stored = Self { raw: 0, all: stats.state_bytes };
        for tier in &stats.tiers {
            stored.all += tier.bytes;
            if tier.tier == Tier::Raw {
                stored.raw += tier.bytes;
            }
        }
        stored
    }
}

pub fn disk(suite: &mut Suite) -> Result<()> {
    let standard = suite.standard()?;
    let stored = StoredBytes::of(&standard.open()?.stats()?);
    let per_event = |bytes: f64| Figure::new(bytes / standard.workload.len() as f64, "B");
    let report = &mut suite.report;
    let raw = per_event(stored.raw as f64);
    report.compare("Disk per raw event", raw, Peer::new("limit", 16.0), WITHIN_LIMIT);
    let written = per_event(standard.written_bytes);
    report.compare("Bytes written per event", written, Peer::new("limit", 128.0), WITHIN_LIMIT);
    report.note("Disk per event, every tier and state", per_event(stored.all as f64));
    Ok(())
}

/// The workload under a quarter of the memory that it needs.
pub fn under_a_budget(suite: &mut Suite) -> Result<()> {
    let standard = suite.standard()?;
    let shape = suite.shape;
    let folder = suite.folder()?;
    let unlimited = standard.preloaded()?;
    let budget = unlimited.stats()?.ledger_bytes as usize / 4;
    let run = run_under(budget, &standard.workload, folder.path(), &Side::ranking(&unlimited)?)?;
    unlimited.close()?;
    let resident = child::resident_bytes(folder.path(), shape, Some(budget))?;

    let report = &mut suite.report;
    let limit = Peer::new("budget", budget as f64 / 1e6);
    let peak = Figure::new(run.peak_ledger_bytes as f64 / 1e6, "MB");
    report.compare("Ledger's peak, a quarter of its need", peak, limit, WITHIN_LIMIT);
    let resident = Figure::new(resident / 1e6, "MB");
    report.compare("Whole process, after reading every series", resident, limit, Goal::None);
    report.compare(
        "Ingest under the budget",
        Figure::new(run.events_per_second, "events/s"),
        Peer::new("no budget", standard.events_per_second()),
        Goal::None,
    );
    for (draw, micros) in DRAWS.into_iter().zip(run.read_micros) {
        report.note(&format!("Ranking read under the budget, {draw:?}"), Figure::new(micros, "µs"));
    }

    let cold = measure::cold_read_micros(&standard.open()?, shape)?;
    report.note("Cold read of one series", Figure::new(cold, "µs"));
    Ok(())
}

struct BudgetedRun {
    events_per_second: f64,
    peak_ledger_bytes: u64,
    /// The median ranking read, for each of [`DRAWS`].
    read_micros: Vec<f64>,
}

/// Ingests with a ranking read every ten batches, checks every answer, and then times reads.
fn run_under(
    budget: usize,
    workload: &Workload,
    folder: &Path,
    expected: &Side<'_>,
) -> Result<BudgetedRun> {
    let shape = workload.shape;
    let candidates = shape.candidates(Draw::Zipf, workload.batches() / 10 + 1, 0)?;
    let started = Instant::now();
    let db = shape.builder()?.memory_budget(budget).open(folder)?;
    let ours = Side::ranking(&db)?;
    let mut peak_ledger_bytes = 0;
    for number in 0..workload.batches() {
        db.write_batch(workload.batch(number))?;
        if number.is_multiple_of(10) {
            ours.values(&candidates[number / 10 * CANDIDATES..][..CANDIDATES])?;
        }
        peak_ledger_bytes = peak_ledger_bytes.max(db.stats()?.ledger_bytes);
    }
    db.checkpoint()?;
    let events_per_second = workload.len() as f64 / started.elapsed().as_secs_f64();

    let all = shape.all_entities();
    measure::check_equal(&ours.values(&all)?, &expected.values(&all)?)?;
    peak_ledger_bytes = peak_ledger_bytes.max(db.stats()?.ledger_bytes);

    let mut read_micros = Vec::new();
    for draw in DRAWS {
        let mut micros = Vec::new();
        ours.time(&shape.candidates(draw, 2000, 1)?, &mut micros)?;
        // The first half only fills the ledger with what this draw favours.
        read_micros.push(median(&micros[1000..]));
    }
    db.close()?;
    Ok(BudgetedRun { events_per_second, peak_ledger_bytes, read_micros })
}

pub fn at_ten_times(suite: &mut Suite) -> Result<()> {
    let small_shape = suite.shape;
    let large_shape = Shape { entities: small_shape.entities * 10, ..small_shape };
    // The small ingest is a fresh one, so that it is close in time to the large one.
    let small = suite.ingest(small_shape)?;
    let large = suite.ingest(large_shape)?;
    let report = &mut suite.report;
    report.compare(
        "Ingest per event, at 10×",
        Figure::new(1e9 / large.events_per_second(), "ns"),
        Peer::new("at 1×", 1e9 / small.events_per_second()),
        Goal::AtMost(1.5),
    );
    report.compare(
        "Memory per series, at 10×",
        bytes_per_series(&large)?,
        SERIES_LIMIT,
        WITHIN_LIMIT,
    );
    let written = Figure::new(large.written_bytes / large.workload.len() as f64, "B");
    report.note("Bytes written per event, at 10×", written);

    let db = large.preloaded()?;
    measure::check_counts(&db, large_shape)?;
    let large_side = Side::ranking(&db)?;
    let small_side = Side::ranking(&small.preloaded()?)?;
    for draw in DRAWS {
        let sides = [(&large_side, large_shape), (&small_side, small_shape)];
        let [large_micros, small_micros] = measure::median_reads(sides, draw)?;
        report.compare(
            &format!("Ranking read at 10×, {draw:?}"),
            Figure::new(large_micros, "µs"),
            Peer::new("at 1×", small_micros),
            Goal::AtMost(2.0),
        );
    }
    Ok(())
}
