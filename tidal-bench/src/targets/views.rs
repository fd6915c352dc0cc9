//! What a materialized view saves a read, and what it costs a write.

use anyhow::{Context, Result, ensure};
use tidal::{Db, Durability, Record, Route, expr};

use crate::measure::{self, median, median_seconds, numbers};
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::{self, AGGREGATES, Shape, Workload, scramble};

pub fn one_group(suite: &mut Suite) -> Result<()> {
    let db = suite.branded()?.open()?;
    let create = format!(
        "CREATE MATERIALIZED VIEW brands AS SELECT {AGGREGATES} FROM events GROUP BY brand"
    );
    let build_seconds = measure::seconds(|| Ok(db.sql(create).run()?))?;

    let brands = Vec::from_iter((0..1000).map(workload::brand));
    let sql = format!("SELECT {AGGREGATES} FROM events WHERE brand = ?");
    let query = db.sql(sql).bind(workload::brand(0));
    let scan = || numbers(query.clone().force_scan().run()?);
    let look_up = |brand: &str| db.view_group("brands", [brand])?.context("a group is missing");
    measure::check_equal(&measure::numbers_in(&look_up(&brands[0])?)?, &scan()?)?;
    measure::check_equal(&numbers(query.run()?)?, &scan()?)?;
    ensure!(
        query.run()?.route() == Some(&Route::View("brands".into())),
        "the planner did not take the view"
    );

    let scanned = Peer::new("scan", median_seconds(3, scan)? * 1e6);
    let look_up_all = || {
        for brand in &brands {
            look_up(brand)?;
        }
        Ok(())
    };
    // The milliseconds of 1,000 lookups are the microseconds of one.
    let direct = Figure::new(median_seconds(51, look_up_all)? * 1e3, "µs");
    suite.report.compare("One group, looked up", direct, scanned, Goal::Faster(1000.0));
    let by_sql = Figure::new(median_seconds(1001, || numbers(query.run()?))? * 1e6, "µs");
    suite.report.compare("One group, by SQL", by_sql, scanned, Goal::Faster(1000.0));
    suite.report.note("Building that view", Figure::new(build_seconds * 1e3, "ms"));
    Ok(db.drop_view("brands")?)
}

pub fn view_costs(suite: &mut Suite) -> Result<()> {
    let entities = suite.shape.entities / 10;
    let shape = Shape { entities, weighted: true, branded: true, ..suite.shape };
    compare_writes(suite, shape)?;

    let folder = suite.folder()?;
    let db = shape.builder()?.open(&folder)?;
    put_items(&db, shape, 0)?;
    db.checkpoint()?;
    let create = view_of_records("v");
    let mut build_millis = Vec::new();
    for _ in 0..5 {
        build_millis.push(measure::seconds(|| Ok(db.sql(&create).run()?))? * 1e3);
        db.drop_view("v")?;
    }
    let what = format!("Building a view of {entities} records in 20 groups");
    suite.report.note(&what, Figure::new(median(&build_millis), "ms"));

    let shops = db.aggregate("records").group_by("shop").select(expr::sum("price").alias("total"));
    shops.create_view("shops")?;
    let page = shops.order_by_desc("total").offset(100).limit(20);
    measure::check_equal(&numbers(page.run()?)?, &numbers(page.clone().force_scan().run()?)?)?;
    let seconds = median_seconds(201, || numbers(page.run()?))?;
    suite.report.note("Sorting and paging 1,000 groups", Figure::new(seconds * 1e6, "µs"));
    Ok(())
}

/// The nanoseconds of one write, in each round.
#[derive(Default)]
struct WriteTimes {
    event: Vec<f64>,
    replaced_record: Vec<f64>,
}

fn compare_writes(suite: &mut Suite, shape: Shape) -> Result<()> {
    let workload = Workload::new(shape)?;
    let views = [view_of_events("v"), view_of_records("w")];
    let mut plain = WriteTimes::default();
    let mut viewed = WriteTimes::default();
    for _ in 0..3 {
        time_writes(suite, &workload, &[], &mut plain)?;
        time_writes(suite, &workload, &views, &mut viewed)?;
    }
    let mut compare = |what, viewed: &[f64], plain: &[f64]| {
        let plain = Peer::new("with none", median(plain));
        suite.report.compare(what, Figure::new(median(viewed), "ns"), plain, Goal::None);
    };
    compare("An event, with a view", &viewed.event, &plain.event);
    compare("A replaced record, with a view", &viewed.replaced_record, &plain.replaced_record);
    Ok(())
}

fn time_writes(
    suite: &Suite,
    workload: &Workload,
    views: &[String],
    times: &mut WriteTimes,
) -> Result<()> {
    let shape = workload.shape;
    let folder = suite.folder()?;
    // With no sync to wait for, the view's share of a write is as large as it can be.
    let db = shape.builder()?.durability(Durability::Batched).open(&folder)?;
    put_items(&db, shape, 0)?;
    db.checkpoint()?;
    for view in views {
        db.sql(view).run()?;
    }
    let replacing = measure::seconds(|| put_items(&db, shape, 1))?;
    times.replaced_record.push(replacing * 1e9 / shape.entities as f64);
    let ingesting = workload.ingest(&db)?.as_secs_f64();
    times.event.push(ingesting * 1e9 / workload.len() as f64);
    Ok(())
}

fn view_of_events(name: &str) -> String {
    format!("CREATE MATERIALIZED VIEW {name} AS SELECT brand, {AGGREGATES} FROM events GROUP BY 1")
}

fn view_of_records(name: &str) -> String {
    view_of_events(name).replace("weight", "price").replace("events", "records")
}

/// Puts a record for each entity. Each version gives them other fields.
fn put_items(db: &Db, shape: Shape, version: u64) -> Result<()> {
    workload::put_records(db, shape.entities as u64, |rank| {
        let bits = scramble(rank ^ (version << 40));
        Record::new(scramble(rank))
            .field("brand", workload::brand(bits as usize))
            .field("shop", (bits >> 8) as i64 % 1000)
            .field("price", (bits >> 48) as f64 / 100.0)
    })
}
