//! What the live workload costs to write, to read beside, and to hold in memory.

use std::thread;

use anyhow::Result;

use crate::measure::{Side, median, quantile};
use crate::report::{Figure, Goal, Peer};
use crate::suite::{LiveDay, Suite};
use crate::workload::live::Live;
use crate::workload::{CANDIDATES, Draw};
use crate::{child, cost, threads};

const WITHIN_LIMIT: Goal = Goal::AtMost(1.0);

pub fn writes(suite: &mut Suite) -> Result<()> {
    let bulk = Peer::new("bulk", suite.bulk_cost()?.cpu_per_event().value);
    let day = suite.live()?;
    let cpu = day.cost.cpu_per_event();
    let written = day.cost.written_per_event();
    let report = &mut suite.report;
    report.compare("Live, CPU per event", cpu, bulk, Goal::AtMost(4.0));
    let limit = Peer::new("limit", 250.0);
    report.compare("Live, bytes written per event", written, limit, WITHIN_LIMIT);
    report.note("Live, ingest", day.cost.rate());
    let longest_write = Figure::new(day.waits.write.as_secs_f64() * 1e3, "ms");
    report.note("Longest wait of a write", longest_write);
    let longest_checkpoint = Figure::new(day.waits.checkpoint.as_secs_f64() * 1e3, "ms");
    report.note("Longest checkpoint", longest_checkpoint);

    let cold = child::live::read_cold(&child::this_program()?, day.path(), day.live)?;
    report.note("Cold read of one series", Figure::new(cold.read_micros, "µs"));
    report.note("Fetch of one series' events", Figure::new(cold.fetch_micros, "µs"));
    reads_beside_the_writes(suite)?;

    let wide = suite.write_live(Live { series: day.live.series * 10, ..day.live })?;
    suite.report.compare(
        "CPU per event, over 10× the series",
        wide.cost.cpu_per_event(),
        Peer::new("at 1×", cpu.value),
        Goal::AtMost(2.0),
    );
    suite.report.compare(
        "Bytes written per event, over 10× the series",
        wide.cost.written_per_event(),
        Peer::new("at 1×", written.value),
        Goal::AtMost(2.0),
    );
    Ok(())
}

/// The day is written again for this, since a reader's CPU would be counted as the writes'.
fn reads_beside_the_writes(suite: &mut Suite) -> Result<()> {
    let live = Live::beside(suite.shape);
    let folder = suite.folder()?;
    let service = live.start(folder.path())?;
    let ours = Side::ranking(&service.db)?;
    let reads = (live.series / 4).min(50_000);
    let candidates = live.shape().candidates(Draw::Uniform, reads, 0)?;
    cost::wait_until_idle()?;
    let mut idle = Vec::new();
    ours.time(&candidates, &mut idle)?;

    let mut busy = Vec::new();
    thread::scope(|scope| {
        let writer = scope.spawn(|| service.write_day());
        for candidates in candidates.chunks(100 * CANDIDATES).cycle() {
            ours.time(candidates, &mut busy)?;
            if writer.is_finished() {
                break;
            }
        }
        threads::join(writer)
    })?;
    live.check_reads(&service.db)?;
    service.db.close()?;

    suite.report.compare(
        "Ranking read during the writes, median",
        Figure::new(median(&busy), "µs"),
        Peer::new("idle", median(&idle)),
        Goal::None,
    );
    suite.report.compare(
        "Ranking read during the writes, p99",
        Figure::new(quantile(&busy, 0.99), "µs"),
        Peer::new("idle", quantile(&idle, 0.99)),
        Goal::None,
    );
    Ok(())
}

pub fn memory(suite: &mut Suite) -> Result<()> {
    let day = suite.live()?;
    let limit = Peer::new("limit", 640.0);
    suite.report.compare("Memory per busy series", bytes_per_series(&day)?, limit, WITHIN_LIMIT);

    let weighted = suite.write_live(Live { weighted: true, ..day.live })?;
    suite.report.compare(
        "Memory per busy series, random weights",
        bytes_per_series(&weighted)?,
        // This is half of what the first release takes.
        Peer::new("limit", 1450.0),
        WITHIN_LIMIT,
    );
    Ok(())
}

fn bytes_per_series(day: &LiveDay) -> Result<Figure> {
    let bytes = child::live::resident_bytes(day.path(), day.live)?;
    Ok(Figure::new(bytes / day.live.series as f64, "B"))
}
