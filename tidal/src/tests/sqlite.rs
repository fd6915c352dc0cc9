//! Generated queries over generated data agree with SQLite, by every route.
//!
//! This is differential testing. The same rows go into both databases. Each query is then run in
//! SQLite, and in Tidal as a scan, as the planner chooses, and with so little memory that it spills.
//! SQLite is first given what it lacks: the rollups as views, four aggregates, and a table of each
//! path's ancestors.

use std::collections::BTreeMap;

use fastrand::Rng;
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::Value as Cell;
use rusqlite::{Connection, params_from_iter};

use super::queries::{self, ENTITIES, PATHS, SIGNALS, START, assert_same, pick, values};
use super::sql_generator::{Query, SqlGenerator};
use crate::testing::model::DAY;
use crate::*;

const SCHEMA: &str = "
    PRAGMA case_sensitive_like = ON;
    CREATE TABLE events (time TEXT, signal TEXT, entity TEXT, weight REAL, brand TEXT, path TEXT, price REAL, qty INT);
    CREATE TABLE records (kind TEXT, entity TEXT, updates INT, brand TEXT, path TEXT, price REAL, qty INT, UNIQUE (kind, entity));
    CREATE TABLE ancestors (of TEXT, prefix TEXT, depth INT);
    CREATE VIEW hourly AS SELECT strftime('%Y-%m-%dT%H:00:00Z', time) AS time, signal, entity,
        count(*) AS count, sum(weight) AS sum FROM events GROUP BY 1, 2, 3;
    CREATE VIEW daily AS SELECT strftime('%Y-%m-%dT00:00:00Z', time) AS time, signal, entity,
        count(*) AS count, sum(weight) AS sum FROM events GROUP BY 1, 2, 3;";

/// What an aggregate has been given for one group.
#[derive(Default)]
struct Arguments {
    numbers: Vec<f64>,
    /// The second argument, which only `quantile_cont` has.
    fraction: Option<f64>,
}

/// An aggregate that SQLite lacks, worked out from all of a group's numbers in order.
#[derive(Clone, Copy)]
enum Statistic {
    Variance,
    Stddev,
    /// The median, unless it is given a fraction.
    Quantile,
}

impl Aggregate<Arguments, Option<f64>> for Statistic {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<Arguments> {
        Ok(Arguments::default())
    }

    fn step(&self, call: &mut Context<'_>, arguments: &mut Arguments) -> rusqlite::Result<()> {
        if let Some(number) = call.get::<Option<f64>>(0)? {
            arguments.numbers.push(number);
        }
        if call.len() > 1 {
            arguments.fraction = Some(call.get(1)?);
        }
        Ok(())
    }

    fn finalize(
        &self,
        _: &mut Context<'_>,
        arguments: Option<Arguments>,
    ) -> rusqlite::Result<Option<f64>> {
        let Arguments { mut numbers, fraction } = arguments.unwrap_or_default();
        numbers.sort_by(f64::total_cmp);
        Ok(match self {
            Self::Variance => variance(&numbers),
            Self::Stddev => variance(&numbers).map(f64::sqrt),
            Self::Quantile => quantile(&numbers, fraction.unwrap_or(0.5)),
        })
    }
}

fn variance(numbers: &[f64]) -> Option<f64> {
    if numbers.len() < 2 {
        return None;
    }
    let count = numbers.len() as f64;
    let mean = numbers.iter().sum::<f64>() / count;
    let squares: f64 = numbers.iter().map(|number| (number - mean).powi(2)).sum();
    Some(squares / (count - 1.0))
}

fn quantile(sorted: &[f64], fraction: f64) -> Option<f64> {
    let position = sorted.len().checked_sub(1)? as f64 * fraction;
    let below = sorted[position.floor() as usize];
    let above = sorted[position.ceil() as usize];
    Some(below * (1.0 - position.fract()) + above * position.fract())
}

fn open_sqlite() -> Connection {
    let sqlite = Connection::open_in_memory().unwrap();
    sqlite.execute_batch(SCHEMA).unwrap();
    for (name, arity, statistic) in [
        ("variance", 1, Statistic::Variance),
        ("stddev", 1, Statistic::Stddev),
        ("median", 1, Statistic::Quantile),
        ("quantile_cont", 2, Statistic::Quantile),
    ] {
        sqlite
            .create_aggregate_function(name, arity, FunctionFlags::SQLITE_UTF8, statistic)
            .unwrap();
    }
    for path in PATHS {
        let ends = (0..=path.len()).filter(|&end| end == 0 || path[..end].ends_with('/'));
        for (end, depth) in ends.zip(0..) {
            let row = (path, &path[..end], depth);
            sqlite.execute("INSERT INTO ancestors VALUES (?, ?, ?)", row).unwrap();
        }
    }
    sqlite
}

/// Puts SQLite's own date functions in place of `period`, and a join in place of `prefixes`.
fn translated(query: &Query) -> String {
    let mut sql = query.sql();
    for (zone, offset) in [("UTC", 0), ("Asia/Tokyo", 540), ("Asia/Kolkata", 330)] {
        let strftime = |format: &str| format!("strftime('{format}', time, '+{offset} minutes')");
        let quarter = format!("({} || '-Q' || (({} + 2) / 3))", strftime("%Y"), strftime("%m"));
        for (unit, label) in [
            ("hour", strftime("%Y-%m-%d-%H")),
            ("day", strftime("%Y-%m-%d")),
            ("week", strftime("%G-W%V")),
            ("month", strftime("%Y-%m")),
            ("year", strftime("%Y")),
            ("quarter", quarter),
        ] {
            sql = sql.replace(&format!("period(time, '{unit}', '{zone}')"), &label);
        }
    }
    let from = format!(" FROM {}", query.table);
    for depth in [1, 9] {
        let key = format!("prefixes(path, '/', {depth})");
        if sql.contains(&key) {
            let joined = format!("{from} LEFT JOIN ancestors ON of = path AND depth <= {depth}");
            sql = sql.replace(&key, "prefix").replace(&from, &joined);
        }
    }
    sql
}

/// Makes every number a float and every time a text. SQLite has no booleans and no times, and may
/// give 5 for 5.0.
fn levelled(rows: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    let level = |value| match value {
        Value::Bool(truth) => Value::Float(u8::from(truth).into()),
        Value::Int(number) => Value::Float(number as f64),
        Value::Time(time) => Value::Text(time.to_string()),
        other => other,
    };
    rows.into_iter().map(|row| row.into_iter().map(level).collect()).collect()
}

/// SQLite's answer, levelled.
fn ask(sqlite: &Connection, query: &Query) -> Vec<Vec<Value>> {
    let sql = translated(query);
    let mut statement = sqlite.prepare(&sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    let width = statement.column_count();
    let value = |cell| match cell {
        Cell::Integer(number) => Value::Int(number),
        Cell::Real(number) => Value::Float(number),
        Cell::Text(text) => Value::Text(text),
        Cell::Null | Cell::Blob(_) => Value::Null,
    };
    let rows = statement.query_map([], |row| (0..width).map(|at| row.get(at).map(value)).collect());
    levelled(rows.unwrap().map(Result::unwrap).collect())
}

fn execute(sqlite: &Connection, sql: &str, params: impl IntoIterator<Item = Value>) {
    let cell = |value| match value {
        Value::Int(number) => Cell::Integer(number),
        Value::Float(number) => Cell::Real(number),
        Value::Text(text) => Cell::Text(text),
        Value::Time(time) => Cell::Text(time.to_string()),
        _ => Cell::Null,
    };
    sqlite.execute(sql, params_from_iter(params.into_iter().map(cell))).unwrap();
}

/// Writes the same random events, puts and deletes to both databases.
fn write_both(db: &Db, sqlite: &Connection, random: &mut Rng) {
    let mut batch = Batch::new();
    for _ in 0..random.usize(20..70) {
        let signal = pick(random, &SIGNALS);
        let entity = pick(random, &ENTITIES);
        let fields = queries::fields(random);
        let time = queries::time(random);
        let weight = f64::from(random.i32(-2..9)) / 2.0;
        batch.push(queries::event(signal, entity, time, weight, &fields));
        let built_in =
            [Timestamp::from_nanos(time).into(), signal.into(), entity.into(), weight.into()];
        let insert = "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
        execute(sqlite, insert, [built_in, fields].concat());

        let kind = queries::kind_of(signal);
        let fields = queries::fields(random);
        let entity =
            if random.bool() { entity.to_owned() } else { random.u8(100..140).to_string() };
        let key = [kind.into(), entity.as_str().into()];
        if random.u8(..5) == 0 {
            batch.delete_record(kind, &entity);
            execute(sqlite, "DELETE FROM records WHERE kind = ? AND entity = ?", key);
        } else {
            batch.put(queries::record(kind, &entity, &fields));
            let put = "INSERT INTO records VALUES (?, ?, 0, ?, ?, ?, ?) ON CONFLICT DO UPDATE
                SET updates = updates + 1, (brand, path, price, qty) = (?3, ?4, ?5, ?6)
                WHERE (brand, path, price, qty) IS NOT (?3, ?4, ?5, ?6)";
            execute(sqlite, put, key.into_iter().chain(fields));
        }
    }
    db.commit(batch).unwrap();
}

/// Fills both databases, and returns the queries of Tidal's views, which are named `v0` and up.
fn fill_both(db: &Db, sqlite: &Connection, random: &mut Rng, erases: bool) -> Vec<Query> {
    let mut views = Vec::new();
    for round in 0..4 {
        write_both(db, sqlite, random);
        if round == 2 && erases {
            db.erase("sku-9").unwrap();
            let events = "DELETE FROM events WHERE entity = 'sku-9' AND signal <> 'user_view'";
            execute(sqlite, events, []);
            execute(sqlite, "DELETE FROM records WHERE entity = 'sku-9' AND kind = 'item'", []);
        }
        // Creating a view takes a checkpoint, so the last two rounds stay in the memtable.
        if round < 2 {
            for table in ["events", "records"] {
                let view = SqlGenerator::new(random, table).grouped();
                let create = format!("CREATE MATERIALIZED VIEW v{} AS {}", views.len(), view.sql());
                db.sql(create).run().unwrap();
                views.push(view);
            }
        }
    }
    views
}

fn nth_query(nth: usize, views: &[Query], random: &mut Rng) -> Query {
    let tables = ["events", "events", "events", "records", "records", "hourly", "daily"];
    let table = pick(random, &tables);
    let is_plain = table == "events" && random.bool();
    let mut generator = SqlGenerator { random, table, is_plain };
    match nth % 8 {
        0 => generator.ungrouped(),
        1..4 => generator.derived_from(&views[nth % 5 % views.len()]),
        _ => generator.grouped(),
    }
}

/// How many queries took each route, which shows that the generator reaches them all.
type Routes = BTreeMap<String, u32>;

fn check_query(db: &Db, sqlite: &Connection, query: &Query, seed: u64, routes: &mut Routes) {
    let sql = query.sql();
    let expected = ask(sqlite, query);
    let run = |statement: Sql| statement.run().unwrap_or_else(|error| panic!("{sql}: {error}"));
    let chosen = run(db.sql(&sql));
    let scanned = values(run(db.sql(&sql).force_scan()));
    let spilled = run(db.sql(&sql).force_scan().query_memory(600));

    let route = chosen.route().unwrap().clone();
    let label = match &route {
        Route::View(_) => "View".to_owned(),
        other => format!("{other:?}"),
    };
    *routes.entry(label).or_default() += 1;
    if spilled.spilled_bytes() > 0 {
        *routes.entry("Spilled".to_owned()).or_default() += 1;
    }

    assert_same(&levelled(scanned.clone()), &expected, || format!("seed {seed}: {sql}"));
    assert_same(&values(chosen), &scanned, || format!("seed {seed}, by {route:?}: {sql}"));
    assert_same(&values(spilled), &scanned, || format!("seed {seed}, spilled: {sql}"));
}

#[test]
fn generated_queries_agree_with_sqlite() {
    let mut routes = Routes::new();
    for seed in queries::seeds(25) {
        let random = &mut Rng::with_seed(seed);
        let sqlite = open_sqlite();
        let clock = ManualClock::new(Timestamp::from_nanos(START + 9 * DAY));
        let schema = queries::schema(Retention::FOREVER);
        let db = Db::builder().schema(schema).clock(clock).in_memory().unwrap();
        let erases = seed % 2 == 0;
        let views = fill_both(&db, &sqlite, random, erases);

        for nth in 0..80 {
            let query = nth_query(nth, &views, random);
            check_query(&db, &sqlite, &query, seed, &mut routes);
        }
        for (nth, view) in views.iter().enumerate() {
            // A view over events may keep an erased entity's share, which SQLite has lost.
            if erases && view.table != "records" {
                continue;
            }
            let kept = levelled(values(db.aggregate(&format!("v{nth}")).run().unwrap()));
            assert_same(&kept, &ask(&sqlite, view), || format!("seed {seed}: {}", view.sql()));
        }
    }
    for route in ["Scan", "Rollup(Hourly)", "Rollup(Daily)", "View", "Spilled"] {
        assert!(routes.get(route) > Some(&20), "{routes:?}");
    }
}
