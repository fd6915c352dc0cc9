//! What Tidal takes of memory and disk, and how it holds up with less memory or more data.

use std::time::Instant;

use anyhow::Result;
use tidal::Tier;

use crate::child;
use crate::measure::{self, Side};
use crate::report::{Figure, Goal};
use crate::suite::{Ingested, Suite};
use crate::workload::{CANDIDATES, DRAWS, Draw, FEATURES, Shape};

const SERIES_BYTES: f64 = 256.0;

fn bytes_per_series(ingested: &Ingested) -> Result<Figure> {
    let shape = ingested.workload.shape;
    Ok(Figure(
        child::spawn::<1>("load", &ingested.path(), shape, None)?[0] / shape.entities as f64,
        "B",
    ))
}

pub fn memory(suite: &mut Suite) -> Result<()> {
    let plain = bytes_per_series(&*suite.standard()?)?;
    suite.report.compare("Memory per series", plain, ("limit", SERIES_BYTES), Goal::AtMost(1.0));
    let weighted = bytes_per_series(&suite.ingest(Shape { weighted: true, ..suite.shape })?)?;
    suite.report.note("Memory per series, random weights", weighted);
    Ok(())
}

pub fn disk(suite: &mut Suite) -> Result<()> {
    let standard = suite.standard()?;
    let (stats, events) = (standard.open()?.stats()?, standard.workload.len() as f64);
    let bytes = |wanted: fn(Tier) -> bool| {
        stats.tiers.iter().filter(|t| wanted(t.tier)).map(|t| t.bytes).sum::<u64>()
    };
    let (report, each) = (&mut suite.report, |bytes: f64| Figure(bytes / events, "B"));
    report.compare(
        "Disk per raw event",
        each(bytes(|tier| tier == Tier::Raw) as f64),
        ("limit", 16.0),
        Goal::AtMost(1.0),
    );
    report.compare(
        "Bytes written per event",
        each(standard.written_bytes),
        ("limit", 128.0),
        Goal::AtMost(1.0),
    );
    report.note(
        "Disk per event, every tier and state",
        each((bytes(|_| true) + stats.state_bytes) as f64),
    );
    Ok(())
}

/// The workload under a quarter of the memory that it needs, with a ranking read every ten batches.
pub fn under_a_budget(suite: &mut Suite) -> Result<()> {
    let (standard, shape, folder) = (suite.standard()?, suite.shape, suite.folder()?);
    let (unlimited, workload) = (standard.preloaded()?, &standard.workload);
    let budget = unlimited.stats()?.ledger_bytes as usize / 4;
    let candidates = shape.candidates(Draw::Zipf, workload.batches() / 10 + 1, 0)?;

    let started = Instant::now();
    let db = shape.builder()?.memory_budget(budget).open(&folder)?;
    let (ours, mut peak) = (Side::tidal(db.features(FEATURES)?), 0);
    for number in 0..workload.batches() {
        db.write_batch(workload.batch(number))?;
        if number.is_multiple_of(10) {
            ours.values(&candidates[number / 10 * CANDIDATES..][..CANDIDATES])?;
        }
        peak = peak.max(db.stats()?.ledger_bytes);
    }
    db.checkpoint()?;
    let rate = Figure(workload.len() as f64 / started.elapsed().as_secs_f64(), "events/s");
    measure::check_equal(
        &ours.values(&shape.all())?,
        &Side::tidal(unlimited.features(FEATURES)?).values(&shape.all())?,
    )?;
    peak = peak.max(db.stats()?.ledger_bytes);
    let mut reads = Vec::new();
    for draw in DRAWS {
        let mut times = Vec::new();
        ours.time(&shape.candidates(draw, 2000, 1)?, &mut times)?;
        reads.push((draw, measure::quantile(times.split_off(1000), 0.5)));
    }
    db.close()?;
    unlimited.close()?;

    let resident = child::spawn::<1>("load", folder.path(), shape, Some(budget))?[0];
    let (report, limit) = (&mut suite.report, ("budget", budget as f64 / 1e6));
    report.compare(
        "Ledger's peak, a quarter of its need",
        Figure(peak as f64 / 1e6, "MB"),
        limit,
        Goal::AtMost(1.0),
    );
    report.compare(
        "Whole process, after reading every series",
        Figure(resident / 1e6, "MB"),
        limit,
        Goal::None,
    );
    report.compare(
        "Ingest under the budget",
        rate,
        ("no budget", standard.events_per_second()),
        Goal::None,
    );
    for (draw, micros) in reads {
        report.note(&format!("Ranking read under the budget, {draw:?}"), Figure(micros, "µs"));
    }

    // Nothing is in memory just after an open, and few of these candidates repeat.
    let (cold, mut times) = (Side::tidal(standard.open()?.features(FEATURES)?), Vec::new());
    cold.time(&shape.candidates(Draw::Uniform, (shape.entities / 10_000).max(1), 2)?, &mut times)?;
    report.note(
        "Cold read of one series",
        Figure(measure::quantile(times, 0.5) / CANDIDATES as f64, "µs"),
    );
    Ok(())
}

pub fn at_ten_times(suite: &mut Suite) -> Result<()> {
    // A fresh one, so that it is close in time to the large one.
    let (small, shape) =
        (suite.ingest(suite.shape)?, Shape { entities: suite.shape.entities * 10, ..suite.shape });
    let large = suite.ingest(shape)?;
    let (report, nanos) =
        (&mut suite.report, |ingested: &Ingested| 1e9 / ingested.events_per_second());
    report.compare(
        "Ingest per event, at 10×",
        Figure(nanos(&large), "ns"),
        ("at 1×", nanos(&small)),
        Goal::AtMost(1.5),
    );
    report.compare(
        "Memory per series, at 10×",
        bytes_per_series(&large)?,
        ("limit", SERIES_BYTES),
        Goal::AtMost(1.0),
    );
    report.note(
        "Bytes written per event, at 10×",
        Figure(large.written_bytes / large.workload.len() as f64, "B"),
    );

    let db = large.preloaded()?;
    let counts = Side::tidal(db.features(["view.count.all"])?).values(&shape.all())?;
    measure::check_equal(&[counts.iter().sum()], &[large.workload.len() as f64])?;
    let (ours, usual) =
        (Side::tidal(db.features(FEATURES)?), Side::tidal(small.preloaded()?.features(FEATURES)?));
    for draw in DRAWS {
        let [ours, usual] = measure::medians([(&ours, shape), (&usual, suite.shape)], draw)?;
        report.compare(
            &format!("Ranking read at 10×, {draw:?}"),
            Figure(ours, "µs"),
            ("at 1×", usual),
            Goal::AtMost(2.0),
        );
    }
    Ok(())
}
