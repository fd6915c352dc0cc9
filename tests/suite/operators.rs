//! What each aggregate, key and function gives.

use tidal::expr::*;
use tidal::*;

use crate::fixture::*;

#[derive(Debug, PartialEq)]
struct Answer {
    /// As [`spelled`] gives them.
    rows: String,
    /// The values that were skipped for their type.
    skipped: u64,
}

impl Answer {
    fn new(rows: &str, skipped: u64) -> Self {
        Self { rows: rows.to_owned(), skipped }
    }

    fn read(rows: Rows) -> Self {
        let skipped = rows.skipped();
        Self { rows: spelled(Ok(rows)), skipped }
    }
}

/// Queries records that have the values as `x`. `query` leaves out `SELECT` and `FROM records`.
/// The answer must be the same from a scan and from a view.
fn of(values: impl IntoIterator<Item: Into<Value>>, query: &str) -> Answer {
    let first_clause = [" WHERE ", " GROUP "].iter().find_map(|word| query.find(word));
    let (columns, clauses) = query.split_at(first_clause.unwrap_or(query.len()));
    let sql = format!("SELECT {columns} FROM records{clauses}");
    let db = with_values(values);
    let scanned = Answer::read(db.sql(&sql).run().unwrap());

    table(&db, &format!("CREATE MATERIALIZED VIEW v AS {sql}"));
    let from_view = db.sql(&sql).run().unwrap();
    assert_eq!(from_view.route(), Some(&Route::View("v".into())));
    assert_eq!(Answer::read(from_view), scanned);
    scanned
}

fn first_row(query: &Aggregate) -> Row {
    query.run().unwrap().next().unwrap().unwrap()
}

#[test]
fn results_keep_their_types_and_nulls_are_skipped() {
    let all = "count(*), count(x), count(DISTINCT x), sum(x), avg(x), min(x), max(x), variance(x), median(x)";
    assert_eq!(of([Some(1), None, Some(4), Some(1)], all).rows, "4 3 2 6 2.0 1 4 3.0 1.0");
    assert_eq!(of([1.5, 2.5], all).rows, "2 2 2 4.0 2.0 1.5 2.5 0.5 2.0");
    assert_eq!(of([7], all).rows, "1 1 1 7 7.0 7 7 null 7.0");
    assert_eq!(of([None::<i64>], all).rows, "1 0 0 null null null null null null");
    assert_eq!(of(["b", "é", "B"], "min(x), max(x)").rows, "B é");
    assert_eq!(of([at(5), at(-5)], "max(x), max(x) - min(x)").rows, "2022-01-08T00:00:05Z 10.0");
    assert_eq!(of([true, false, true, true], "sum(x), avg(x)").rows, "3 0.75");
    assert_eq!(
        of([10, 20, 40], "quantile_cont(x, 0), quantile_cont(x, 0.75), quantile_cont(x, 1)").rows,
        "10.0 30.0 40.0"
    );
}

#[test]
fn a_value_of_the_wrong_type_is_skipped_and_counted() {
    let mixed = || [Value::from(1), "n/a".into(), 2.5.into(), Value::Null];
    assert_eq!(of(mixed(), "sum(x), avg(x), count(x)"), Answer::new("3.5 1.75 3", 1));
    assert_eq!(
        of(mixed(), "stddev(x) > 1, median(x), max(x * 2)"),
        Answer::new("true 1.75 5.0", 3)
    );
    assert_eq!(of(mixed(), "count(*) WHERE x > 1"), Answer::new("1", 1));
    assert_eq!(
        of(mixed(), "prefixes('a/b/', '/', 1), sum(x) GROUP BY 1"),
        Answer::new("'' 3.5 / a/ 3.5", 1)
    );
}

#[test]
fn sums_are_exact_and_whole_ones_overflow_as_an_error() {
    assert_eq!(of([1e17, 1.0, -1e17], "sum(x)").rows, "1.0");
    assert_eq!(of([i64::MAX, 1, -2], "sum(x)").rows, (i64::MAX - 1).to_string());
    assert_eq!(of([f64::INFINITY, 1.0], "sum(x), max(x), stddev(x)").rows, "inf inf NaN");
    assert_eq!(of([1e15 + 1.0, 1e15 + 2.0, 1e15 + 3.0], "variance(x)").rows, "1.0");
    let db = with_values([i64::MAX, 1]);
    let first = db.sql("SELECT sum(x) FROM records").run().unwrap().next().unwrap();
    assert_bad_input(first, "9223372036854775808, which overflows");
    assert_eq!(
        table(&db, "SELECT avg(x), max(x + 1) FROM records"),
        "4.611686018427388e18 9.223372036854776e18"
    );
}

#[test]
fn nulls_are_one_group_and_so_are_equal_numbers() {
    let keys = [Value::Null, 5.into(), "5".into(), 5.0.into(), Value::Null, 2.into(), true.into()];
    assert_eq!(
        of(keys.clone(), "x, count(*) GROUP BY x").rows,
        "true 1 / 2 1 / 5.0 2 / 5 1 / null 2"
    );
    assert_eq!(of(keys, "x GROUP BY x ORDER BY x DESC LIMIT 2 OFFSET 3").rows, "true / null");
    let large = [1_i64 << 53, (1 << 53) + 1];
    assert_eq!(of(large, "x GROUP BY x").rows, "9007199254740992 / 9007199254740993");
}

#[test]
fn periods_follow_the_calendar_of_their_zone() {
    let label = |time: &str, rest: &str| of([time], &format!("period(x, {rest}) GROUP BY 1")).rows;
    assert_eq!(label("2021-01-01", "'week'"), "2020-W53");
    assert_eq!(label("2024-12-30", "'week'"), "2025-W01");
    let units = ["hour", "day", "week", "month", "quarter", "year"];
    let labels = units.map(|unit| label("2024-01-15T14:59:59Z", &format!("'{unit}'")));
    assert_eq!(labels, ["2024-01-15-14", "2024-01-15", "2024-W03", "2024-01", "2024-Q1", "2024"]);
    assert_eq!(label("2023-12-31 23:30", "'quarter', 'Europe/Paris'"), "2024-Q1");
    assert_eq!(label("2024-03-31 01:00", "'hour', 'Europe/Paris'"), "2024-03-31-03");
    assert_eq!(label("1969-12-31 23:59:59.5", "'day'"), "1969-12-31");
}

#[test]
fn a_path_counts_in_each_of_its_ancestors() {
    let tree = |rest: &str| of([Some("a/b/c.txt"), Some("/a/b"), None], rest).rows;
    assert_eq!(
        tree("prefixes(x, '/') AS p, depth(p), count(*) GROUP BY p"),
        "'' 0 2 / / 1 1 / /a/ 2 1 / a/ 1 1 / a/b/ 2 1 / null null 1"
    );
    assert_eq!(tree("prefixes(x, '/', 1) GROUP BY 1"), "'' / / / a/ / null");
    assert_eq!(
        tree("prefixes(x, '/') AS p, depth(p) AS d WHERE d = 2 GROUP BY p, d"),
        "/a/ 2 / a/b/ 2"
    );
    assert_eq!(
        of(["a::b::c"], "prefixes(x, '::') AS p GROUP BY p HAVING depth(p) > 0").rows,
        "a:: / a::b::"
    );
}

#[test]
fn expressions_follow_sql() {
    let db = with_values(["10%"]);
    let cases = [
        (
            "7 / 2, 7 % -2, 7 % 0, 1 / 0, -9223372036854775808",
            "3.5 1 null inf -9223372036854775808",
        ),
        (
            "NULL AND false, NULL OR true, NOT NULL, 1 IN (2, NULL), 1 NOT IN (2)",
            "false true null null true",
        ),
        (
            "x LIKE '1_!%' ESCAPE '!', x LIKE '1', 'É' ILIKE 'é', 'ab' LIKE '%%b%'",
            "true false true true",
        ),
        ("'a%' ILIKE 'AX%' ESCAPE 'X', coalesce(x * 2, 0), x * 2 IS NULL", "true null true"),
        (
            "round(2.345, 1), round(-15, -1), floor(-1.5), ceil(2), upper('é'), length('né')",
            "2.3 -20 -2.0 2 É 2",
        ),
        ("DATE '2024-01-31' + INTERVAL 1 MONTH", "2024-02-29T00:00:00Z"),
        ("'2024-01-02 03:00+01:00' - INTERVAL '1 day 2 hours'", "2024-01-01T00:00:00Z"),
        (
            "entity = 0, entity IN (18446744073709551615), updates = '0', field('unseen')",
            "true false true null",
        ),
    ];
    for (items, expected) in cases {
        assert_eq!(table(&db, &format!("SELECT {items} FROM records")), expected);
    }
    assert_eq!(
        table(&with_values([2, 1, 2]), "SELECT DISTINCT X FROM Records WHERE x >= '1'"),
        "1 / 2"
    );
}

#[test]
fn the_builder_and_sql_make_one_plan() {
    let Fixture { db, .. } = &Fixture::new(2 * DAY);
    let sale = |entity: u64, time, brand, price: i64| {
        view(entity, 1.0, time).field("brand", brand).field("price", price)
    };
    db.write_batch([
        sale(1, 0, "a", 1),
        sale(u64::MAX, DAY, "a", 9),
        sale(2, DAY, "o'neill", 4),
        sale(3, DAY + 1, "a", 3),
    ])
    .unwrap();
    let built = db
        .aggregate("events")
        .filter(col("time").ge(now() - std::time::Duration::from_secs(86_400)))
        .filter(col("entity").is_in([u64::MAX, 2, 3]).and(!col("brand").like("x%")))
        .select(sum(col("price") * 2).filter(col("price").between(1, 9)).alias("twice"))
        .select(max(case([(col("price").gt(5), "dear")], "cheap")))
        .group_by("brand")
        .group_by(period_in("time", "day", "Asia/Tokyo").alias("day"))
        .having(count_all().ge(1))
        .order_by_desc("twice")
        .limit(5);
    let sql = db.sql(
        "SELECT brand, period(time, 'day', ?) AS day, sum(price * 2) FILTER (WHERE price BETWEEN 1 AND 9) AS twice,
                max(CASE WHEN price > 5 THEN 'dear' ELSE 'cheap' END)
         FROM events WHERE time >= now() - INTERVAL '1 day' AND (entity IN (?, 2, 3) AND brand NOT LIKE ?)
         GROUP BY 1, 2 HAVING count(*) >= 1 ORDER BY twice DESC LIMIT ?",
    );
    let sql = sql.bind("Asia/Tokyo").bind(u64::MAX).bind("x%").bind(5);
    assert_eq!(built.run().unwrap().columns(), sql.run().unwrap().columns());
    let expected = "a 2022-01-09 24 dear / o'neill 2022-01-09 8 cheap";
    assert_eq!(spelled(built.run()), expected);
    assert_eq!(spelled(sql.run()), expected);

    let row = first_row(&built);
    assert_eq!(row.get::<u64>("twice").unwrap(), 24);
    assert_eq!(row.get::<Option<f64>>("twice").unwrap(), Some(24.0));
    assert_bad_input(row.get::<i64>("brand"), "holds Text(\"a\"), which is no i64");
    assert_bad_input(row.get::<i64>("twise"), "did you mean \"twice\"?");
    let injected = db
        .sql("SELECT count(*) FROM events WHERE brand IN ($2, $1)")
        .bind("' OR ''='")
        .bind("o'neill");
    assert_eq!(spelled(injected.run()), "1");
}

#[test]
fn two_sketches_of_the_same_values_merge_to_about_as_many() {
    let db = with_values(0..20_000);
    let distinct = || approx_count_distinct(col("x") % 10_000).alias("n");
    db.aggregate("records")
        .group_by(col("x").lt(10_000))
        .select(distinct())
        .create_view("halves")
        .unwrap();
    let read =
        |query: Aggregate| first_row(&query.select(distinct())).get::<Estimate>("n").unwrap();
    let merged = read(db.aggregate("records").force_view("halves"));
    assert_eq!(merged, read(db.aggregate("records").force_scan()));
    assert!(merged.value.abs_diff(10_000) < 250, "{merged:?}");
    assert_eq!(format!("{:.2}%", merged.standard_error * 100.0), "0.81%");
}

#[test]
fn a_digest_is_near_the_quantile_before_and_after_deletes() {
    let db = with_values((0..20_000).map(|n| n * 7919 % 20_000));
    table(
        &db,
        "CREATE MATERIALIZED VIEW v AS SELECT approx_quantile(x, 0.5), approx_quantile(x, 0.99) FROM records",
    );
    for count in [20_000.0, 5_000.0] {
        table(&db, &format!("DELETE FROM records WHERE x >= {count}"));
        for query in [db.aggregate("v"), db.aggregate("v").force_scan()] {
            let row = first_row(&query);
            let median = row.get::<f64>("approx_quantile(x, 0.5)").unwrap() / count;
            let high = row.get::<f64>("approx_quantile(x, 0.99)").unwrap() / count;
            assert!((median - 0.5).abs() < 0.01, "{median}");
            assert!((high - 0.99).abs() < 0.002, "{high}");
        }
    }
}

#[test]
fn an_empty_list_prints_as_sql_that_means_the_same() {
    let db = with_values([Some(1), None]);
    let none = || col("x").is_in([0; 0]);
    let count = |condition| {
        db.aggregate("records").filter(condition).select("entity").run().unwrap().count()
    };
    for built in [none(), !none()] {
        let parsed = built.to_string().parse().unwrap();
        assert_eq!(count(built), count(parsed));
    }
}

#[test]
fn texts_compare_as_the_times_and_numbers_that_they_spell() {
    let times = ["2024-01-15 00:00:00", "2024-01-15T09:00:00Z", "soon"];
    assert_eq!(of(times, "x WHERE x = TIMESTAMP '2024-01-15' GROUP BY x").rows, times[0]);
    assert_eq!(
        of(times, "x WHERE x < '2024-01-15 09:30' AND x > DATE '2024-01-15 14:30' GROUP BY x").rows,
        times[1]
    );
    assert_eq!(of(["7", "9", "n/a"], "x WHERE x <> 7 GROUP BY x").rows, "9 / n/a");
    let large = "18446744073709551615";
    assert_eq!(of(["7", large], &format!("x WHERE x = {large} GROUP BY x")).rows, large);
}

#[test]
fn names_and_aliases_resolve_as_in_duckdb() {
    let db = with_values([1, 2]);
    db.put(Record::new(0).field("x", 1).field("user", "a").field("top", 5)).unwrap();
    assert_eq!(table(&db, "SELECT -x AS x FROM records ORDER BY x"), "-2 / -1");
    assert_eq!(table(&db, "SELECT -x AS x FROM records ORDER BY x + 0"), "-1 / -2");
    assert_eq!(
        table(&db, "SELECT top, count(DISTINCT user) FROM records GROUP BY top"),
        "5 1 / null 0"
    );
    assert_eq!(table(&db, "SELECT 'a', count(*) FROM records WHERE false GROUP BY ALL"), "a 0");
}

#[test]
fn a_path_too_deep_to_roll_up_is_skipped_and_counted() {
    let paths = || ["a/".repeat(128), "/".repeat(1_000_000), "b".repeat(4096) + "/"];
    assert_eq!(
        of(paths(), "prefixes(x, '/'), count(*) GROUP BY 1 LIMIT 1"),
        Answer::new("'' 1", 2)
    );
    assert_eq!(
        of(paths(), "prefixes(x, '/', 2), count(*) GROUP BY 1 LIMIT 1"),
        Answer::new("'' 2", 1)
    );
}
