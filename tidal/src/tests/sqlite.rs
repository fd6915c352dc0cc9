//! Generated queries over generated data agree with SQLite, by every route.

use std::collections::BTreeMap;

use fastrand::Rng;
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::Value as Cell;
use rusqlite::{Connection, params_from_iter};

use super::queries::{
    self, ENTITIES, PATHS, Query, SIGNALS, START, Writer, assert_same, pick, values,
};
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

/// An aggregate that SQLite lacks, from the sorted values and the last argument.
struct FromAll(fn(&[f64], f64) -> Option<f64>);

impl Aggregate<(Vec<f64>, f64), Option<f64>> for FromAll {
    fn init(&self, _: &mut Context<'_>) -> rusqlite::Result<(Vec<f64>, f64)> {
        Ok((Vec::new(), 0.5))
    }

    fn step(&self, call: &mut Context<'_>, all: &mut (Vec<f64>, f64)) -> rusqlite::Result<()> {
        all.0.extend(call.get::<Option<f64>>(0)?);
        all.1 = if call.len() > 1 { call.get(1)? } else { 0.5 };
        Ok(())
    }

    fn finalize(
        &self,
        _: &mut Context<'_>,
        all: Option<(Vec<f64>, f64)>,
    ) -> rusqlite::Result<Option<f64>> {
        let (mut numbers, fraction) = all.unwrap_or_default();
        numbers.sort_by(f64::total_cmp);
        Ok(self.0(&numbers, fraction))
    }
}

fn variance(all: &[f64], _: f64) -> Option<f64> {
    let (n, mean) = (all.len() as f64, all.iter().sum::<f64>() / all.len() as f64);
    (n > 1.0).then(|| all.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (n - 1.0))
}

fn quantile(all: &[f64], fraction: f64) -> Option<f64> {
    let at = all.len().checked_sub(1)? as f64 * fraction;
    Some(all[at.floor() as usize] * (1.0 - at.fract()) + all[at.ceil() as usize] * at.fract())
}

fn oracle() -> Connection {
    let sqlite = Connection::open_in_memory().unwrap();
    sqlite.execute_batch(SCHEMA).unwrap();
    let stddev = |all: &[f64], _| variance(all, 0.0).map(f64::sqrt);
    let functions = [FromAll(variance), FromAll(stddev), FromAll(quantile), FromAll(quantile)];
    for (name, function) in
        ["variance", "stddev", "median", "quantile_cont"].into_iter().zip(functions)
    {
        let arity = if name == "quantile_cont" { 2 } else { 1 };
        sqlite
            .create_aggregate_function(name, arity, FunctionFlags::SQLITE_UTF8, function)
            .unwrap();
    }
    for path in PATHS {
        let ends = (0..=path.len()).filter(|&end| end == 0 || path[..end].ends_with('/'));
        for (end, depth) in ends.zip(0..) {
            sqlite
                .execute("INSERT INTO ancestors VALUES (?, ?, ?)", (path, &path[..end], depth))
                .unwrap();
        }
    }
    sqlite
}

/// Puts SQLite's own date functions in place of `period`, and a join in place of `prefixes`.
fn translated(query: &Query) -> String {
    let mut sql = query.sql();
    for (zone, offset) in [("UTC", 0), ("Asia/Tokyo", 540), ("Asia/Kolkata", 330)] {
        let part = |format: &str| format!("strftime('{format}', time, '+{offset} minutes')");
        let quarter = format!("({} || '-Q' || (({} + 2) / 3))", part("%Y"), part("%m"));
        let plain = [
            ("hour", "%Y-%m-%d-%H"),
            ("day", "%Y-%m-%d"),
            ("week", "%G-W%V"),
            ("month", "%Y-%m"),
            ("year", "%Y"),
        ];
        for (unit, label) in plain
            .map(|(unit, format)| (unit, part(format)))
            .into_iter()
            .chain([("quarter", quarter)])
        {
            sql = sql.replace(&format!("period(time, '{unit}', '{zone}')"), &label);
        }
    }
    for depth in [1, 9] {
        let (key, from) =
            (format!("prefixes(path, '/', {depth})"), format!(" FROM {}", query.table));
        if sql.contains(&key) {
            let joined = format!("{from} LEFT JOIN ancestors ON of = path AND depth <= {depth}");
            sql = sql.replace(&key, "prefix").replace(&from, &joined);
        }
    }
    sql
}

/// SQLite has no booleans and no times, and gives 5 for 5.0 at its own whim.
fn levelled(rows: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    let level = |value| match value {
        Value::Bool(truth) => Value::Float(u8::from(truth).into()),
        Value::Int(number) => Value::Float(number as f64),
        Value::Time(time) => Value::Text(time.to_string()),
        other => other,
    };
    rows.into_iter().map(|row| row.into_iter().map(level).collect()).collect()
}

fn ask(sqlite: &Connection, sql: &str) -> Vec<Vec<Value>> {
    let mut statement = sqlite.prepare(sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
    let width = statement.column_count();
    let value = |cell| match cell {
        Cell::Integer(number) => Value::Int(number),
        Cell::Real(number) => Value::Float(number),
        Cell::Text(text) => Value::Text(text),
        Cell::Null | Cell::Blob(_) => Value::Null,
    };
    let rows = statement.query_map([], |row| (0..width).map(|at| row.get(at).map(value)).collect());
    rows.unwrap().map(Result::unwrap).collect()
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

fn write_both(db: &Db, sqlite: &Connection, random: &mut Rng) {
    let mut batch = Batch::new();
    for _ in 0..random.usize(20..70) {
        let (signal, entity, fields) =
            (pick(random, &SIGNALS), pick(random, &ENTITIES), queries::fields(random));
        let (time, weight) = (queries::time(random), f64::from(random.i32(-2..9)) / 2.0);
        batch.push(queries::event(signal, entity, time, weight, &fields));
        let own = [Timestamp::from_nanos(time).into(), signal.into(), entity.into(), weight.into()];
        execute(
            sqlite,
            "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            [own, fields].concat(),
        );

        let (kind, fields) = (queries::kind_of(signal), queries::fields(random));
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

#[test]
fn generated_queries_agree_with_sqlite() {
    let mut routes = BTreeMap::<String, u32>::new();
    for seed in queries::seeds(25) {
        let (random, sqlite) = (&mut Rng::with_seed(seed), oracle());
        let clock = ManualClock::new(Timestamp::from_nanos(START + 9 * DAY));
        let db = Db::builder()
            .schema(queries::schema(Retention::FOREVER))
            .clock(clock)
            .in_memory()
            .unwrap();
        let mut views = Vec::new();
        for round in 0..4 {
            write_both(&db, &sqlite, random);
            if round == 2 && seed % 2 == 0 {
                db.erase("sku-9").unwrap();
                execute(
                    &sqlite,
                    "DELETE FROM events WHERE entity = 'sku-9' AND signal <> 'user_view'",
                    [],
                );
                execute(
                    &sqlite,
                    "DELETE FROM records WHERE entity = 'sku-9' AND kind = 'item'",
                    [],
                );
            }
            // Each of these takes a checkpoint, so the last two rounds are not stored.
            for table in ["events", "records"].into_iter().filter(|_| round < 2) {
                let view = Writer { random, table, is_plain: false }.grouped();
                db.sql(format!("CREATE MATERIALIZED VIEW v{} AS {}", views.len(), view.sql()))
                    .run()
                    .unwrap();
                views.push(view);
            }
        }
        for nth in 0..80 {
            let table = pick(
                random,
                &["events", "events", "events", "records", "records", "hourly", "daily"],
            );
            let writer =
                &mut Writer { is_plain: table == "events" && random.bool(), random, table };
            let query = match nth % 8 {
                0 => writer.ungrouped(),
                1..4 => writer.from(&views[nth % 5 % views.len()]),
                _ => writer.grouped(),
            };
            let (sql, expected) = (query.sql(), ask_levelled(&sqlite, &query));
            let run =
                |sql: Sql| sql.run().unwrap_or_else(|error| panic!("{}: {error}", query.sql()));
            let (chosen, scanned) = (run(db.sql(&sql)), values(run(db.sql(&sql).force_scan())));
            let spilled = run(db.sql(&sql).force_scan().query_memory(600));
            let route = format!("{:?}", chosen.route().unwrap());
            *routes.entry(route.split("(\"").next().unwrap().to_owned()).or_default() += 1;
            *routes.entry("Spilled".to_owned()).or_default() +=
                u32::from(spilled.spilled_bytes() > 0);

            assert_same(&levelled(scanned.clone()), &expected, || format!("seed {seed}: {sql}"));
            assert_same(&values(chosen), &scanned, || format!("seed {seed}, by {route}: {sql}"));
            assert_same(&values(spilled), &scanned, || format!("seed {seed}, spilled: {sql}"));
        }
        for (nth, view) in
            views.iter().enumerate().filter(|(_, view)| seed % 2 == 1 || view.table == "records")
        {
            let kept = levelled(values(db.aggregate(&format!("v{nth}")).run().unwrap()));
            assert_same(&kept, &ask_levelled(&sqlite, view), || {
                format!("seed {seed}: {}", view.sql())
            });
        }
    }
    for route in ["Scan", "Rollup(Hourly)", "Rollup(Daily)", "View", "Spilled"] {
        assert!(routes.get(route) > Some(&20), "{routes:?}");
    }
}

fn ask_levelled(sqlite: &Connection, query: &Query) -> Vec<Vec<Value>> {
    levelled(ask(sqlite, &translated(query)))
}
