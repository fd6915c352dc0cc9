//! Top lists and point-in-time joins.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Result, ensure};
use tidal::{Db, EntityId, Features, ManualClock, Timestamp};

use crate::measure::{self, median, median_seconds};
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::{CANDIDATES, DAY, END, FEATURES, View, WINDOWS, scramble};
use crate::yardsticks::duckdb;

const TOP: usize = 100;

#[derive(PartialEq)]
struct Leader {
    entity: EntityId,
    score: f64,
}

/// The list is asked for between batches of writes, so that its leaders keep changing.
pub fn top_list(suite: &mut Suite) -> Result<()> {
    let ingested = suite.ingest(suite.shape)?;
    let workload = &ingested.workload;
    let all = suite.shape.all_entities();
    let clock = ManualClock::new(Timestamp::from_nanos(END));
    let db = suite.shape.builder()?.clock(clock.clone()).open(ingested.path())?;
    db.preload()?;
    let score = db.features(&FEATURES[..1])?;

    let first_seconds = measure::seconds(|| top(&db))?;
    let mut ours = Vec::new();
    let mut theirs = Vec::new();
    for round in 0..workload.batches().min(300) {
        workload.write_live(&db, &clock, workload.batches() + round)?;
        ours.push(measure::seconds(|| top(&db))? * 1e6);
        if round % 30 == 0 {
            ensure!(top(&db)? == top_by_reading(&score, &all)?, "the top lists differ");
            theirs.push(measure::seconds(|| top_by_reading(&score, &all))? * 1e6);
        }
    }
    suite.report.compare(
        "Top 100 by decay",
        Figure::new(median(&ours), "µs"),
        Peer::new("reading all", median(&theirs)),
        Goal::Faster(100.0),
    );
    suite.report.note("The first call", Figure::new(first_seconds * 1e3, "ms"));
    Ok(())
}

fn top(db: &Db) -> Result<Vec<Leader>> {
    let ranked = db.top(FEATURES[0], TOP)?;
    Ok(ranked.iter().map(|each| Leader { entity: each.entity.id(), score: each.value }).collect())
}

/// Reads every entity, and keeps those that reach the lowest score of the best so far.
fn top_by_reading(score: &Features, entities: &[EntityId]) -> Result<Vec<Leader>> {
    let mut best = Vec::new();
    let mut threshold = 0.0;
    let mut scores = [0.0; CANDIDATES];
    for candidates in entities.chunks(CANDIDATES) {
        score.read(candidates, &mut scores[..candidates.len()])?;
        let read = candidates.iter().zip(scores).map(|(&entity, score)| Leader { entity, score });
        best.extend(read.filter(|leader| leader.score >= threshold));
        if best.len() > 2 * TOP {
            keep_best(&mut best);
            threshold = best[TOP - 1].score;
        }
    }
    keep_best(&mut best);
    Ok(best)
}

fn keep_best(leaders: &mut Vec<Leader>) {
    leaders.sort_unstable_by(|a, b| b.score.total_cmp(&a.score).then(a.entity.cmp(&b.entity)));
    leaders.truncate(TOP);
}

/// A row for one event in ten, as labels are: in no order, and most of them of popular entities.
pub fn join(suite: &mut Suite) -> Result<()> {
    let standard = suite.standard()?;
    let workload = &standard.workload;
    let folder = suite.folder()?;
    let db = standard.open()?;
    let pick = |n| workload.view(scramble(n) as usize % workload.len());
    let rows = Vec::from_iter((0..workload.len() as u64 / 10).map(pick));

    let what = format!("Join of {} rows", rows.len());
    let ours = Figure::new(median_seconds(3, || join_checksums(&db, &rows))?, "s");
    let Some(duckdb) = &suite.duckdb else {
        suite.report.note(&what, ours);
        suite.report.not_run(&what, duckdb::NAME, Goal::None);
        return Ok(());
    };
    write_rows(&rows, &folder.path().join("rows.csv"))?;
    let setup = "CREATE TABLE probes AS FROM 'rows.csv'";
    let ran = duckdb.run(workload, folder.path(), &[setup], &[&join_in_sql(); 3])?;
    measure::check_equal(&join_checksums(&db, &rows)?, &ran.answer)?;
    suite.report.compare(&what, ours, Peer::new(duckdb::NAME, ran.seconds), Goal::None);
    Ok(())
}

/// The sum of each feature's values, weighted by their row's number, which both sides can work out.
fn join_checksums(db: &Db, rows: &[View]) -> Result<Vec<f64>> {
    let mut join = db.features(FEATURES)?.join()?;
    for row in rows {
        join.push(row.entity, Timestamp::from_nanos(row.time))?;
    }
    let mut sums = vec![0.0; FEATURES.len()];
    for (values, number) in join.run()?.zip(1..) {
        for (sum, value) in sums.iter_mut().zip(values?) {
            *sum += f64::from(number) * value;
        }
    }
    Ok(sums)
}

fn write_rows(rows: &[View], path: &Path) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "n,entity,time")?;
    for (row, number) in rows.iter().zip(1..) {
        writeln!(file, "{number},{},{}", row.entity as i64, row.time)?;
    }
    Ok(file.flush()?)
}

/// The best way that DuckDB has: running totals along each series, and an ASOF join for each edge.
/// Edge 0 is the row's time, and the others are where its windows start.
fn join_in_sql() -> String {
    let join_at = |number: usize, edge: &str| {
        format!(
            " ASOF LEFT JOIN running e{number} ON r.entity = e{number}.entity AND {edge} > e{number}.time"
        )
    };
    let mut joins = join_at(0, "r.time");
    let mut counts = String::new();
    for (window, number) in WINDOWS.iter().zip(1..) {
        let bucket = window.bucket;
        joins +=
            &join_at(number, &format!("(r.time // {bucket} - {}) * {bucket}", window.buckets - 1));
        counts += &format!(", sum(n * (coalesce(e0.seen, 0) - coalesce(e{number}.seen, 0)))");
    }
    format!(
        "WITH running AS MATERIALIZED (
            SELECT entity, time, count(*) OVER series AS seen, sum(pow(2, (time - {END}) / {DAY})) OVER series AS worth
            FROM events WINDOW series AS (PARTITION BY entity ORDER BY time ROWS UNBOUNDED PRECEDING))
         SELECT sum(n * coalesce(e0.worth, 0) / pow(2, (r.time - {END}) / {DAY})){counts} FROM probes r{joins}"
    )
}
