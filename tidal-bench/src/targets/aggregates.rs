//! Scans, views, spilling and the sketches.

use std::time::Instant;

use anyhow::{Context, Result, ensure};
use tidal::expr::{self, col};
use tidal::{Batch, Db, Durability, Record, Route, Timestamp};

use crate::child;
use crate::measure::{self, median_seconds, numbers};
use crate::report::{Figure, Goal};
use crate::suite::Suite;
use crate::workload::{self, BATCH, Shape, Workload, scramble};
use crate::yardsticks::{duckdb, sqlite};

const COLUMNS: &str = "count(*), sum(weight), min(weight), max(weight), stddev(weight)";
/// Of each kind of error, at each size.
const SKETCHES: i64 = 24;

pub fn group_by(suite: &mut Suite) -> Result<()> {
    let (branded, folder) = (suite.branded()?, suite.folder()?);
    let db = branded.open()?;
    let sql = format!("SELECT {COLUMNS} FROM events GROUP BY brand ORDER BY brand");
    let ours = || numbers(db.sql(&sql).force_scan().run()?);
    let rate = |seconds: f64| branded.workload.len() as f64 / seconds / 1e6;

    let sqlite = sqlite::Events::load(&branded.workload, folder.path())?;
    measure::check_equal(&ours()?, &sqlite.group_by()?)?;
    let figure = Figure(rate(median_seconds(5, ours)?), "M rows/s");
    let theirs = rate(median_seconds(3, || sqlite.group_by())?);
    suite.report.compare("Group-by scan", figure, ("SQLite", theirs), Goal::AtLeast(8.0));
    match &suite.duckdb {
        Some(peer) => {
            let (answer, seconds) = peer.run(&branded.workload, folder.path(), &[], &[&sql; 3])?;
            measure::check_equal(&ours()?, &answer)?;
            suite.report.compare(
                "Group-by scan",
                figure,
                (duckdb::NAME, rate(seconds)),
                Goal::None,
            );
        }
        None => suite.report.not_run("Group-by scan", duckdb::NAME, Goal::None),
    }
    Ok(())
}

pub fn one_group(suite: &mut Suite) -> Result<()> {
    let db = suite.branded()?.open()?;
    let started = Instant::now();
    db.sql(format!(
        "CREATE MATERIALIZED VIEW brands AS SELECT {COLUMNS} FROM events GROUP BY brand"
    ))
    .run()?;
    let built = started.elapsed().as_secs_f64();

    let query =
        db.sql(format!("SELECT {COLUMNS} FROM events WHERE brand = ?")).bind(workload::brand(0));
    let scanned = || numbers(query.clone().force_scan().run()?);
    let brands = Vec::from_iter((0..1000).map(workload::brand));
    let look_up =
        |brand: &String| db.view_group("brands", [brand.as_str()])?.context("a group is missing");
    measure::check_equal(&measure::numbers_in(&look_up(&brands[0])?)?, &scanned()?)?;
    measure::check_equal(&numbers(query.run()?)?, &scanned()?)?;
    ensure!(
        query.run()?.route() == Some(&Route::View("brands".into())),
        "the planner did not take the view"
    );

    let scan = ("scan", median_seconds(3, scanned)? * 1e6);
    let direct =
        median_seconds(51, || brands.iter().try_for_each(|brand| look_up(brand).map(drop)))? * 1e3;
    suite.report.compare("One group, looked up", Figure(direct, "µs"), scan, Goal::Faster(1000.0));
    let by_sql = median_seconds(1001, || numbers(query.run()?))? * 1e6;
    suite.report.compare("One group, by SQL", Figure(by_sql, "µs"), scan, Goal::Faster(1000.0));
    suite.report.note("Building that view", Figure(built * 1e3, "ms"));
    Ok(db.drop_view("brands")?)
}

/// Five files for each entity, each six folders deep, with about as many deepest folders as files.
pub fn prefix_rollup(suite: &mut Suite) -> Result<()> {
    let (folder, shape, files) = (suite.folder()?, suite.shape, suite.shape.entities as u64 * 5);
    let width = (files as f64).powf(1.0 / 6.0).round() as u64;
    let file = |n: u64| {
        let folders = (0..6).map(|depth| format!("folder-{}/", scramble(n * 6 + depth) % width));
        let path = String::from_iter(folders) + &format!("file-{n}");
        Record::new(n).field("path", path).field("bytes", (scramble(!n) >> 44) as i64)
    };
    let db = shape.builder()?.durability(Durability::Batched).open(&folder)?;
    for start in (0..files).step_by(BATCH) {
        db.commit((start..files.min(start + BATCH as u64)).map(file).collect())?;
    }
    db.compact()?;
    db.close()?;

    let run = |budget| child::spawn("prefixes", folder.path(), shape, Some(budget));
    let [free_seconds, need, groups, free_digest] = run(usize::MAX)?;
    let [seconds, peak, _, digest] = run(need as usize / 4)?;
    ensure!(digest == free_digest, "the spilled result differs");
    let rate = |seconds: f64| files as f64 / seconds / 1e6;
    let report = &mut suite.report;
    report.note("Prefixes", Figure(groups / 1e6, "M"));
    report.compare(
        "Rollup under the budget",
        Figure(rate(seconds), "M paths/s"),
        ("no budget", rate(free_seconds)),
        Goal::AtLeast(0.5),
    );
    report.compare(
        "Its peak memory",
        Figure(peak / 1e6, "MB"),
        ("budget", need / 4e6),
        Goal::AtMost(1.3),
    );
    Ok(())
}

fn item(n: u64, version: u64) -> Record {
    let (bits, entity) = (scramble(n ^ version << 40), scramble(n));
    let record = Record::new(entity)
        .field("brand", workload::brand(bits as usize))
        .field("shop", (bits >> 8) as i64 % 1000);
    record.field("price", (bits >> 48) as f64 / 100.0)
}

pub fn view_costs(suite: &mut Suite) -> Result<()> {
    let shape =
        Shape { entities: suite.shape.entities / 10, weighted: true, branded: true, ..suite.shape };
    let (workload, records) = (Workload::new(shape)?, shape.entities as u64);
    let put_all = |db: &Db, version: u64| {
        let batch = |start: u64| {
            Batch::from_iter((start..records.min(start + BATCH as u64)).map(|n| item(n, version)))
        };
        (0..records).step_by(BATCH).try_for_each(|start| db.commit(batch(start)).map(drop))
    };
    let over_events =
        format!("CREATE MATERIALIZED VIEW v AS SELECT brand, {COLUMNS} FROM events GROUP BY 1");
    let over_records = over_events.replace("weight", "price").replace("events", "records");

    // With no sync to wait for, the view's share of a write is as large as it can be.
    let mut times = [const { Vec::new() }; 4];
    for has_views in [false, true].repeat(3) {
        let folder = suite.folder()?;
        let db = shape.builder()?.durability(Durability::Batched).open(&folder)?;
        put_all(&db, 0)?;
        db.checkpoint()?;
        for view in
            [&over_events, &over_records.replace(" v ", " w ")].into_iter().filter(|_| has_views)
        {
            db.sql(view).run()?;
        }
        times[usize::from(has_views)]
            .push(median_seconds(1, || Ok(put_all(&db, 1)?))? * 1e9 / records as f64);
        times[2 + usize::from(has_views)]
            .push(workload.ingest(&db)?.as_secs_f64() * 1e9 / workload.len() as f64);
    }
    let [put, viewed_put, event, viewed_event] = times.map(|times| measure::quantile(times, 0.5));
    suite.report.compare(
        "An event, with a view",
        Figure(viewed_event, "ns"),
        ("with none", event),
        Goal::None,
    );
    suite.report.compare(
        "A replaced record, with a view",
        Figure(viewed_put, "ns"),
        ("with none", put),
        Goal::None,
    );

    let folder = suite.folder()?;
    let db = shape.builder()?.open(&folder)?;
    put_all(&db, 0)?;
    db.checkpoint()?;
    let mut builds = Vec::new();
    for _ in 0..5 {
        builds.push(median_seconds(1, || Ok(db.sql(&over_records).run()?))? * 1e3);
        db.drop_view("v")?;
    }
    let what = format!("Building a view of {records} records in 20 groups");
    suite.report.note(&what, Figure(measure::quantile(builds, 0.5), "ms"));

    let shops = db.aggregate("records").group_by("shop").select(expr::sum("price").alias("total"));
    shops.create_view("shops")?;
    let page = shops.order_by_desc("total").offset(100).limit(20);
    measure::check_equal(&numbers(page.run()?)?, &numbers(page.clone().force_scan().run()?)?)?;
    suite.report.note(
        "Sorting and paging 1,000 groups",
        Figure(median_seconds(201, || numbers(page.run()?))? * 1e6, "µs"),
    );
    Ok(())
}

/// Each sketch of a size sees the same weights times another number, and so other hashes.
pub fn sketch_errors(suite: &mut Suite) -> Result<()> {
    let branded = suite.branded()?;
    let (db, workload) = (branded.open()?, &branded.workload);
    for size in [1000, 100, 10, 1].map(|part| workload.len() / part) {
        let first = db
            .aggregate("events")
            .filter(col("time").le(Timestamp::from_nanos(workload.fact(size - 1).1)));
        let select = |columns: Vec<expr::Expr>| {
            numbers(
                columns.into_iter().fold(first.clone(), |query, each| query.select(each)).run()?,
            )
        };

        let truth = select(vec![expr::count_distinct("weight")])?[0];
        let estimates = select(
            (0..SKETCHES)
                .map(|n| expr::approx_count_distinct(col("weight") * (2 * n + 1)))
                .collect(),
        )?;
        let squares = estimates.iter().map(|estimate| (estimate / truth - 1.0).powi(2));
        let error = (squares.sum::<f64>() / SKETCHES as f64).sqrt();
        suite
            .report
            .note(&format!("HyperLogLog, RMS error at {size} values"), Figure(error * 100.0, "%"));

        // A long tail, as latencies have.
        let (skewed, fractions) =
            (|| expr::lit(1) / (col("weight") + 1e-6), [0.01, 0.25, 0.5, 0.75, 0.99, 0.999]);
        let estimates =
            select(fractions.map(|fraction| expr::approx_quantile(skewed(), fraction)).into())?;
        let ranks = select(
            estimates
                .iter()
                .map(|&estimate| expr::count_all().filter(skewed().le(estimate)))
                .collect(),
        )?;
        let errors = Vec::from_iter(
            ranks
                .iter()
                .zip(fractions)
                .map(|(rank, fraction)| (rank / size as f64 - fraction).abs() * 100.0),
        );
        let worst =
            |errors: &[f64]| Figure(errors.iter().copied().fold(0.0, f64::max), "% of rank");
        suite
            .report
            .note(&format!("t-digest, worst of p1 to p75 at {size} values"), worst(&errors[..4]));
        suite.report.note(
            &format!("t-digest, worst of p99 and p99.9 at {size} values"),
            worst(&errors[4..]),
        );
    }
    Ok(())
}
