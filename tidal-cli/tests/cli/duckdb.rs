//! Queries over the real files give what DuckDB gives.

use std::process::Command;

use crate::real_files::import;
use crate::shell::{Shell, TIDAL};

/// What DuckDB needs to run Tidal's SQL. A prefix is a list there, which a query unnests.
const PRELUDE: &str = "
    CREATE MACRO label(t, unit) AS CASE unit
        WHEN 'hour' THEN strftime(t, '%Y-%m-%d-%H') WHEN 'day' THEN strftime(t, '%Y-%m-%d')
        WHEN 'week' THEN strftime(t, '%G-W%V') WHEN 'month' THEN strftime(t, '%Y-%m')
        WHEN 'quarter' THEN year(t) || '-Q' || quarter(t) ELSE strftime(t, '%Y') END;
    CREATE MACRO period(t, unit, zone) AS label(timezone(zone, t), unit);
    CREATE MACRO ancestors(path) AS [path[:n] FOR n IN range(length(path) + 1) IF n = 0 OR path[n] = '/'];
    CREATE VIEW hourly AS SELECT date_trunc('hour', time) AS time, signal, entity, count(*) AS count,
        sum(weight) AS sum FROM events GROUP BY ALL;
    CREATE VIEW daily AS SELECT date_trunc('day', time) AS time, signal, entity, count(*) AS count,
        sum(weight) AS sum FROM events GROUP BY ALL;";

/// These fit any of the files.
const COMMON: &str = "
    SELECT signal, count(*), count(DISTINCT entity), sum(weight), avg(weight), min(entity), max(entity) FROM events GROUP BY 1 ORDER BY 1;
    SELECT min(time), max(time), count(DISTINCT time), variance(weight) FROM events;
    SELECT period(time, 'hour', 'UTC') AS h, count(*), sum(weight) FROM events GROUP BY h ORDER BY h;
    SELECT period(time, 'day', 'America/New_York'), signal, count(*) FROM events GROUP BY 1, 2 ORDER BY 1, 2;
    SELECT period(time, 'hour', 'Asia/Kolkata'), count(DISTINCT entity) FROM events GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 9;
    SELECT period(time, 'week', 'UTC'), period(time, 'quarter', 'Pacific/Auckland'), count(*) FROM events GROUP BY ALL ORDER BY 1, 2;
    SELECT entity, count(*) AS n, min(time) FROM events GROUP BY 1 HAVING n > 2 ORDER BY n DESC, entity LIMIT 20 OFFSET 5;
    SELECT time, sum(count), max(count), median(count), sum(sum) FROM hourly GROUP BY time ORDER BY time;
    SELECT * FROM daily ORDER BY count DESC, entity, signal, time LIMIT 30;
    SELECT count(*), sum(weight), min(entity), stddev(weight) FROM events WHERE signal = 'none'";

fn cells(csv: &str) -> Vec<Vec<String>> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    reader.records().map(|row| row.unwrap().iter().map(str::to_owned).collect()).collect()
}

fn is_same(ours: &str, theirs: &str) -> bool {
    if let Ok(our_number) = ours.parse::<f64>()
        && let Ok(their_number) = theirs.parse::<f64>()
        && theirs.contains(['.', 'e'])
    {
        return (our_number - their_number).abs() <= 1e-9 * their_number.abs();
    }
    match theirs.parse::<jiff::Timestamp>() {
        Ok(time) => ours == time.to_string(),
        Err(_) => ours == theirs,
    }
}

/// Runs SQL in DuckDB, and gives the rows.
pub fn ask(shell: &Shell, sql: &str) -> Vec<Vec<String>> {
    let program = std::env::var("TIDAL_DUCKDB").expect("TIDAL_DUCKDB must name DuckDB's program");
    let sql = format!("SET TimeZone = 'UTC'; {sql}");
    let ran = shell.finish(Command::new(program).args([
        "oracle.duckdb",
        "-csv",
        "-nullvalue",
        "",
        "-c",
        &sql,
    ]));
    assert_eq!(ran.status, 0, "{sql}: {ran:#?}");
    cells(&ran.out)
}

/// `load` makes DuckDB's tables from the file. Each query runs by the planner's route and as a scan.
fn agree(shell: &Shell, load: &str, queries: &str) {
    ask(shell, &format!("{load}; {PRELUDE}"));
    for sql in COMMON.split(';').chain(queries.split(';')) {
        let mut theirs = sql.replace("depth(p)", "(length(p) - length(replace(p, '/', '')))");
        if theirs.contains("prefixes(entity, '/') AS p") {
            theirs = theirs.replace("prefixes(entity, '/') AS p", "p");
            theirs = theirs.replace(
                "FROM events",
                "FROM (SELECT *, unnest(ancestors(entity)) AS p FROM events)",
            );
        }
        let theirs = ask(shell, &theirs);
        assert!(!theirs.is_empty(), "{sql}");
        for flags in [&[][..], &["--scan", "--query-memory", "1"]] {
            let ran = shell.finish(
                Command::new(TIDAL).args(["sql", "db", sql, "--format", "csv"]).args(flags),
            );
            let ours = cells(&ran.out);
            let expected =
                sql.contains("signal = 'none'").then_some("note: unknown signal \"none\"");
            let notes = ran.err.lines().map(|note| note.split(';').next().unwrap());
            assert!(notes.eq(expected), "{sql}: {}", ran.err);
            assert_eq!(ours.len(), theirs.len(), "{sql}");
            for (ours, theirs) in ours.iter().zip(&theirs) {
                let same = ours.len() == theirs.len()
                    && ours.iter().zip(theirs).all(|(a, b)| is_same(a, b));
                assert!(same, "{sql}\n{ours:?}\n{theirs:?}");
            }
        }
    }
}

#[test]
#[ignore = "needs the real files and DuckDB, which TIDAL_DATA and TIDAL_DUCKDB name"]
fn shop() {
    let shell = import("shop.csv", "").shell;
    shell.ok("put db shop.csv --entity product_id");
    shell.ok("sql db \"CREATE MATERIALIZED VIEW v AS SELECT signal, brand, count(DISTINCT user_id), sum(price), min(price), stddev(price), median(price) FROM events GROUP BY 1, 2\"");
    shell.ok("sql db \"CREATE MATERIALIZED VIEW w AS SELECT category_code, max(price), variance(price), sum(price) FROM records GROUP BY 1\"");
    let load = "
        CREATE TABLE events AS SELECT event_time::TIMESTAMPTZ AS time, event_type AS signal,
            product_id::TEXT AS entity, 1.0::DOUBLE AS weight, * FROM 'shop.csv';
        CREATE TABLE records AS FROM events QUALIFY row_number() OVER (PARTITION BY entity ORDER BY rowid DESC) = 1";
    agree(&shell, load, "
        SELECT brand, count(*), count(DISTINCT user_id), sum(price), min(price), max(price), stddev(price) FROM events WHERE signal = 'purchase' GROUP BY 1 ORDER BY 1;
        SELECT signal, avg(price), median(price), quantile_cont(price, 0.99), count(brand) FROM events GROUP BY 1 ORDER BY 1;
        SELECT brand, variance(price), count(DISTINCT user_id) FROM events GROUP BY 1 ORDER BY brand DESC NULLS FIRST LIMIT 50;
        SELECT category_code, count(*) FILTER (WHERE signal = 'purchase') / count(*) AS rate FROM events GROUP BY 1 HAVING count(*) > 50 ORDER BY rate DESC, 1;
        SELECT CASE WHEN price < 50 THEN 'low' WHEN price BETWEEN 50 AND 500 THEN 'mid' END AS band, count(*), round(avg(price * 1.2), 2) FROM events GROUP BY band ORDER BY band;
        SELECT category_id, sum(user_id), count(*) FROM events WHERE category_code LIKE 'electronics.%' AND brand NOT IN ('apple', 'sony') GROUP BY 1 ORDER BY 1;
        SELECT time, entity, price FROM events WHERE entity = 1004856 AND time >= TIMESTAMP '2019-10-01 03:00' - INTERVAL 20 MINUTE ORDER BY 1, 3;
        SELECT DISTINCT signal, brand IS NULL FROM events ORDER BY 1, 2;
        SELECT category_code, count(*), min(price), max(price), stddev(price), avg(price) FROM records GROUP BY 1 ORDER BY 1");
}

#[test]
#[ignore = "needs the real files and DuckDB, which TIDAL_DATA and TIDAL_DUCKDB name"]
fn requests() {
    let load = "CREATE TABLE events AS SELECT time::TIMESTAMPTZ AS time, lower(method) AS signal,
        path AS entity, 1.0::DOUBLE AS weight, status, bytes FROM 'requests.tsv'";
    agree(&import("requests.tsv", " --entity path --signal method").shell, load, "
        SELECT prefixes(entity, '/') AS p, depth(p), count(*), count(bytes), sum(bytes), max(bytes) FROM events GROUP BY p ORDER BY p;
        SELECT status, prefixes(entity, '/') AS p, median(bytes) FROM events WHERE depth(p) = 2 GROUP BY 1, 2 ORDER BY 1, 2;
        SELECT entity, quantile_cont(bytes, 0.99) AS slow, stddev(bytes) FROM events GROUP BY 1 ORDER BY slow DESC, 1;
        SELECT status % 100, floor(status / 100), sum(coalesce(bytes, 1)) FROM events GROUP BY 1, 2 ORDER BY 1, 2");
}

#[test]
#[ignore = "needs the real files and DuckDB, which TIDAL_DATA and TIDAL_DUCKDB name"]
fn impressions() {
    let load = "CREATE TABLE events AS SELECT timestamp AS time, 'shown' AS signal, item_id::TEXT AS entity,
        click::DOUBLE AS weight, position, propensity_score FROM 'impressions.csv'";
    agree(&import("impressions.csv", " --signal-name shown --weight click").shell, load, "
        SELECT position, avg(weight), sum(weight / propensity_score), variance(propensity_score) FROM events GROUP BY 1 ORDER BY 1");
}

#[test]
#[ignore = "needs the real files and DuckDB, which TIDAL_DATA and TIDAL_DUCKDB name"]
fn sessions() {
    let load = "CREATE TABLE events AS SELECT epoch_ms(ts)::TIMESTAMPTZ AS time, type AS signal,
        aid::TEXT AS entity, 1.0::DOUBLE AS weight, session FROM 'sessions.jsonl'";
    agree(&import("sessions.jsonl", " --entity aid").shell, load, "
        SELECT session, count(DISTINCT entity), max(time), count(*) FILTER (WHERE signal <> 'clicks') FROM events GROUP BY 1 ORDER BY 1");
}

#[test]
#[ignore = "needs DuckDB, which TIDAL_DUCKDB names"]
fn lists() {
    let shell = Shell::with("unused", "");
    let load = "
        CREATE TABLE events AS SELECT TIMESTAMPTZ '2024-01-01' + to_minutes(n * 7) AS time,
            'view' AS signal, (n % 40)::TEXT AS entity, 1.0::DOUBLE AS weight, n,
            CASE WHEN n % 7 > 0 THEN ['toys', NULL, 'Toys', 'a\"b', 'é'][n % 5:n % 6] END AS cats,
            [n % 3, n % 11] AS sizes, [n / 4] AS shares, CASE WHEN n % 9 > 0 THEN n % 4 END AS size
        FROM range(500) AS numbers(n)";
    ask(&shell, &format!("{load}; COPY events TO 'events.parquet'; DROP TABLE events"));
    shell.ok("import db events.parquet");
    agree(&shell, load, "
        SELECT n, list_contains(cats, 'toys'), list_contains(cats, 'é'), list_contains(cats, 'a\"b') FROM events ORDER BY n;
        SELECT n, list_contains(sizes, size), list_contains(sizes, 2.0), list_contains(sizes, '10'), list_contains(shares, 3) FROM events ORDER BY n;
        SELECT count(*) FROM events WHERE NOT list_contains(cats, 'Toys') AND time < '9999-12-31'");
}
