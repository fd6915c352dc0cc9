//! Scans, spilling and the sketches.

use anyhow::{Result, ensure};
use tidal::expr::{self, Expr, col};
use tidal::{Aggregate, Durability, Record, Timestamp};

use crate::child;
use crate::measure::{self, median_seconds, numbers};
use crate::report::{Figure, Goal, Peer, Report};
use crate::suite::Suite;
use crate::workload::{self, AGGREGATES, scramble};
use crate::yardsticks::{duckdb, sqlite};

/// How many HyperLogLog sketches are tried at each size.
const SKETCHES: i64 = 24;

pub fn group_by(suite: &mut Suite) -> Result<()> {
    const WHAT: &str = "Group-by scan";
    let branded = suite.branded()?;
    let folder = suite.folder()?;
    let db = branded.open()?;
    let sql = format!("SELECT {AGGREGATES} FROM events GROUP BY brand ORDER BY brand");
    let scan = || numbers(db.sql(&sql).force_scan().run()?);
    let rate = |seconds: f64| branded.workload.len() as f64 / seconds / 1e6;

    let sqlite = sqlite::Events::load(&branded.workload, folder.path())?;
    measure::check_equal(&scan()?, &sqlite.group_by()?)?;
    let ours = Figure::new(rate(median_seconds(5, scan)?), "M rows/s");
    let theirs = Peer::new(sqlite::NAME, rate(median_seconds(3, || sqlite.group_by())?));
    suite.report.compare(WHAT, ours, theirs, Goal::AtLeast(8.0));

    let Some(duckdb) = &suite.duckdb else {
        suite.report.not_run(WHAT, duckdb::NAME, Goal::None);
        return Ok(());
    };
    let ran = duckdb.run(&branded.workload, folder.path(), &[], &[&sql; 3])?;
    measure::check_equal(&scan()?, &ran.answer)?;
    suite.report.compare(WHAT, ours, Peer::new(duckdb::NAME, rate(ran.seconds)), Goal::None);
    Ok(())
}

/// Five files for each entity, each six folders deep, with about as many deepest folders as files.
pub fn prefix_rollup(suite: &mut Suite) -> Result<()> {
    let folder = suite.folder()?;
    let shape = suite.shape;
    let files = shape.entities as u64 * 5;
    let fan_out = (files as f64).powf(1.0 / 6.0).round() as u64;
    let db = shape.builder()?.durability(Durability::Batched).open(&folder)?;
    workload::put_records(&db, files, |number| file_record(number, fan_out))?;
    db.compact()?;
    db.close()?;

    let free = child::roll_up(folder.path(), shape, usize::MAX)?;
    let spilled = child::roll_up(folder.path(), shape, free.peak_bytes as usize / 4)?;
    ensure!(spilled.digest == free.digest, "the spilled result differs");

    let rate = |seconds: f64| files as f64 / seconds / 1e6;
    let report = &mut suite.report;
    report.note("Prefixes", Figure::new(free.rows / 1e6, "M"));
    report.compare(
        "Rollup under the budget",
        Figure::new(rate(spilled.seconds), "M paths/s"),
        Peer::new("no budget", rate(free.seconds)),
        Goal::AtLeast(0.5),
    );
    report.compare(
        "Its peak memory",
        Figure::new(spilled.peak_bytes / 1e6, "MB"),
        Peer::new("budget", free.peak_bytes / 4e6),
        Goal::AtMost(1.3),
    );
    Ok(())
}

fn file_record(number: u64, fan_out: u64) -> Record {
    let mut path = String::new();
    for depth in 0..6 {
        path += &format!("folder-{}/", scramble(number * 6 + depth) % fan_out);
    }
    path += &format!("file-{number}");
    Record::new(number).field("path", path).field("bytes", (scramble(!number) >> 44) as i64)
}

/// The errors of the sketches over the first thousandth, hundredth, tenth and all of the events.
pub fn sketch_errors(suite: &mut Suite) -> Result<()> {
    let branded = suite.branded()?;
    let db = branded.open()?;
    let workload = &branded.workload;
    for size in [1000, 100, 10, 1].map(|part| workload.len() / part) {
        let last_time = Timestamp::from_nanos(workload.view(size - 1).time);
        let events = db.aggregate("events").filter(col("time").le(last_time));
        note_distinct_error(&mut suite.report, &events, size)?;
        note_quantile_errors(&mut suite.report, &events, size)?;
    }
    Ok(())
}

/// Each sketch sees the same weights times another number, and so other hashes.
fn note_distinct_error(report: &mut Report, events: &Aggregate, size: usize) -> Result<()> {
    let truth = select(events, [expr::count_distinct("weight")])?[0];
    let sketches = (0..SKETCHES).map(|n| expr::approx_count_distinct(col("weight") * (2 * n + 1)));
    let estimates = select(events, sketches)?;
    let squares = estimates.iter().map(|estimate| (estimate / truth - 1.0).powi(2));
    let error = (squares.sum::<f64>() / SKETCHES as f64).sqrt();
    let what = format!("HyperLogLog, RMS error at {size} values");
    report.note(&what, Figure::new(error * 100.0, "%"));
    Ok(())
}

fn note_quantile_errors(report: &mut Report, events: &Aggregate, size: usize) -> Result<()> {
    const FRACTIONS: [f64; 6] = [0.01, 0.25, 0.5, 0.75, 0.99, 0.999];
    // These values have a long tail, as latencies do.
    let skewed = || expr::lit(1) / (col("weight") + 1e-6);
    let estimates =
        select(events, FRACTIONS.map(|fraction| expr::approx_quantile(skewed(), fraction)))?;
    let rank_of = |&estimate: &f64| expr::count_all().filter(skewed().le(estimate));
    let ranks = select(events, estimates.iter().map(rank_of))?;

    let mut errors = Vec::new();
    for (rank, fraction) in ranks.iter().zip(FRACTIONS) {
        errors.push((rank / size as f64 - fraction).abs() * 100.0);
    }
    let (body, tail) = errors.split_at(4);
    let worst =
        |errors: &[f64]| Figure::new(errors.iter().copied().fold(0.0, f64::max), "% of rank");
    report.note(&format!("t-digest, worst of p1 to p75 at {size} values"), worst(body));
    report.note(&format!("t-digest, worst of p99 and p99.9 at {size} values"), worst(tail));
    Ok(())
}

fn select(events: &Aggregate, columns: impl IntoIterator<Item = Expr>) -> Result<Vec<f64>> {
    let mut query = events.clone();
    for column in columns {
        query = query.select(column);
    }
    numbers(query.run()?)
}
