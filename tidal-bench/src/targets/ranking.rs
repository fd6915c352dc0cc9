//! Top lists and joins.

use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::{Result, ensure};
use tidal::{EntityId, ManualClock, Timestamp};

use crate::measure::{self, median_seconds};
use crate::report::{Figure, Goal};
use crate::suite::Suite;
use crate::workload::{BATCH, CANDIDATES, DAY, END, FEATURES, HOUR, MINUTE, scramble};
use crate::yardsticks::duckdb;

const TOP: usize = 100;

/// The list is asked for between batches of writes, so that its leaders keep changing.
pub fn top_list(suite: &mut Suite) -> Result<()> {
    let (ingested, all) = (suite.ingest(suite.shape)?, suite.shape.all());
    let clock = ManualClock::new(Timestamp::from_nanos(END));
    let db = suite.shape.builder()?.clock(clock.clone()).open(ingested.path())?;
    db.preload()?;
    let features = db.features(&FEATURES[..1])?;
    let by_reading_all = || {
        let (mut best, mut bar, mut values) =
            (Vec::<(EntityId, f64)>::new(), 0.0, [0.0; CANDIDATES]);
        let cut = |best: &mut Vec<(EntityId, f64)>| {
            best.sort_unstable_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
            best.truncate(TOP);
            best.last().map_or(0.0, |last| last.1)
        };
        for ids in all.chunks(CANDIDATES) {
            features.read(ids, &mut values[..ids.len()])?;
            best.extend(ids.iter().copied().zip(values).filter(|&(_, value)| value >= bar));
            bar = if best.len() > 2 * TOP { cut(&mut best) } else { bar };
        }
        cut(&mut best);
        Ok(best)
    };
    let top = || {
        Ok(Vec::from_iter(
            db.top(FEATURES[0], TOP)?.iter().map(|each| (each.entity.id(), each.value)),
        ))
    };

    let first = median_seconds(1, top)?;
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for round in 0..ingested.workload.batches().min(300) {
        let number = ingested.workload.batches() + round;
        clock.set(Timestamp::from_nanos(ingested.workload.fact((number + 1) * BATCH).1));
        db.write_batch(ingested.workload.batch(number))?;
        ours.push(median_seconds(1, top)? * 1e6);
        if round % 30 == 0 {
            ensure!(top()? == by_reading_all()?, "the top lists differ");
            theirs.push(median_seconds(1, by_reading_all)? * 1e6);
        }
    }
    let (ours, theirs) =
        (Figure(measure::quantile(ours, 0.5), "µs"), measure::quantile(theirs, 0.5));
    suite.report.compare("Top 100 by decay", ours, ("reading all", theirs), Goal::Faster(100.0));
    suite.report.note("The first call", Figure(first * 1e3, "ms"));
    Ok(())
}

/// The best way that DuckDB has: running totals along each series, and an ASOF join for each edge.
fn join_in_sql() -> String {
    let start =
        |bucket: i64, count: i64| format!("(r.time // {bucket} - {}) * {bucket}", count - 1);
    let edges = ["r.time".to_owned(), start(MINUTE, 60), start(HOUR, 24), start(HOUR, 168)];
    let joins = String::from_iter(edges.iter().enumerate().map(|(at, edge)| {
        format!(" ASOF LEFT JOIN running e{at} ON r.entity = e{at}.entity AND {edge} > e{at}.time")
    }));
    let counts = String::from_iter(
        (1..4).map(|at| format!(", sum(n * (coalesce(e0.seen, 0) - coalesce(e{at}.seen, 0)))")),
    );
    format!(
        "WITH running AS MATERIALIZED (
            SELECT entity, time, count(*) OVER series AS seen, sum(pow(2, (time - {END}) / {DAY})) OVER series AS worth
            FROM events WINDOW series AS (PARTITION BY entity ORDER BY time ROWS UNBOUNDED PRECEDING))
         SELECT sum(n * coalesce(e0.worth, 0) / pow(2, (r.time - {END}) / {DAY})){counts} FROM probes r{joins}"
    )
}

/// A row for one event in ten, as labels are: in no order, and most of them of popular entities.
pub fn join(suite: &mut Suite) -> Result<()> {
    let (standard, folder) = (suite.standard()?, suite.folder()?);
    let (db, workload) = (standard.open()?, &standard.workload);
    let rows = Vec::from_iter(
        (0..workload.len() as u64 / 10)
            .map(|n| workload.fact(scramble(n) as usize % workload.len())),
    );
    // Each feature's values, weighted by their row's number, which both sides can add up.
    let ours = || {
        let mut join = db.features(FEATURES)?.join()?;
        rows.iter()
            .try_for_each(|&(entity, time)| join.push(entity, Timestamp::from_nanos(time)))?;
        join.run()?.zip(1..).try_fold(vec![0.0; FEATURES.len()], |mut sums, (row, n)| {
            sums.iter_mut().zip(row?).for_each(|(sum, value)| *sum += f64::from(n) * value);
            Ok(sums)
        })
    };
    let (what, figure) =
        (format!("Join of {} rows", rows.len()), Figure(median_seconds(3, ours)?, "s"));
    let Some(peer) = &suite.duckdb else {
        suite.report.note(&what, figure);
        suite.report.not_run(&what, duckdb::NAME, Goal::None);
        return Ok(());
    };
    let mut file = BufWriter::new(File::create(folder.path().join("rows.csv"))?);
    writeln!(file, "n,entity,time")?;
    rows.iter()
        .zip(1..)
        .try_for_each(|(&(entity, time), n)| writeln!(file, "{n},{},{time}", entity as i64))?;
    file.flush()?;
    let setup = "CREATE TABLE probes AS FROM 'rows.csv'";
    let (answer, seconds) = peer.run(workload, folder.path(), &[setup], &[&join_in_sql(); 3])?;
    measure::check_equal(&ours()?, &answer)?;
    suite.report.compare(&what, figure, (duckdb::NAME, seconds), Goal::None);
    Ok(())
}
