//! What each aggregate, key and function gives.

use tidal::expr::*;
use tidal::*;

use crate::fixture::*;

/// The answer, which must be the same from a scan and from a view.
fn of(values: impl IntoIterator<Item: Into<Value>>, items: &str) -> (String, u64) {
    let clause = [" WHERE ", " GROUP "].iter().find_map(|word| items.find(word));
    let (items, rest) = items.split_at(clause.unwrap_or(items.len()));
    let (db, sql) = (with_values(values), format!("SELECT {items} FROM records{rest}"));
    let answer = || {
        let rows = db.sql(&sql).run().unwrap();
        (rows.route().cloned(), (rows.skipped(), spelled(Ok(rows))))
    };
    let (_, (skipped, scanned)) = answer();
    table(&db, &format!("CREATE MATERIALIZED VIEW v AS {sql}"));
    assert_eq!(answer(), (Some(Route::View("v".into())), (skipped, scanned.clone())));
    (scanned, skipped)
}

#[test]
fn results_keep_their_types_and_nulls_are_skipped() {
    let all = "count(*), count(x), count(DISTINCT x), sum(x), avg(x), min(x), max(x), variance(x), median(x)";
    assert_eq!(of([Some(1), None, Some(4), Some(1)], all).0, "4 3 2 6 2.0 1 4 3.0 1.0");
    assert_eq!(of([1.5, 2.5], all).0, "2 2 2 4.0 2.0 1.5 2.5 0.5 2.0");
    assert_eq!(of([7], all).0, "1 1 1 7 7.0 7 7 null 7.0");
    assert_eq!(of([None::<i64>], all).0, "1 0 0 null null null null null null");
    assert_eq!(of(["b", "é", "B"], "min(x), max(x)").0, "B é");
    assert_eq!(of([at(5), at(-5)], "max(x), max(x) - min(x)").0, "2022-01-08T00:00:05Z 10.0");
    assert_eq!(of([true, false, true, true], "sum(x), avg(x)").0, "3 0.75");
    assert_eq!(
        of([10, 20, 40], "quantile_cont(x, 0), quantile_cont(x, 0.75), quantile_cont(x, 1)").0,
        "10.0 30.0 40.0"
    );
}

#[test]
fn a_value_of_the_wrong_type_is_skipped_and_counted() {
    let mixed = || [Value::from(1), "n/a".into(), 2.5.into(), Value::Null];
    assert_eq!(of(mixed(), "sum(x), avg(x), count(x)"), ("3.5 1.75 3".into(), 1));
    assert_eq!(of(mixed(), "stddev(x) > 1, median(x), max(x * 2)"), ("true 1.75 5.0".into(), 3));
    assert_eq!(of(mixed(), "count(*) WHERE x > 1"), ("1".into(), 1));
    assert_eq!(
        of(mixed(), "prefixes('a/b/', '/', 1), sum(x) GROUP BY 1"),
        ("'' 3.5 / a/ 3.5".into(), 1)
    );
}

#[test]
fn sums_are_exact_and_whole_ones_overflow_as_an_error() {
    assert_eq!(of([1e17, 1.0, -1e17], "sum(x)").0, "1.0");
    assert_eq!(of([i64::MAX, 1, -2], "sum(x)").0, (i64::MAX - 1).to_string());
    assert_eq!(of([f64::INFINITY, 1.0], "sum(x), max(x), stddev(x)").0, "inf inf NaN");
    assert_eq!(of([1e15 + 1.0, 1e15 + 2.0, 1e15 + 3.0], "variance(x)").0, "1.0");
    let db = with_values([i64::MAX, 1]);
    let first = db.sql("SELECT sum(x) FROM records").run().unwrap().next().unwrap();
    assert_refused(first, Remedy::FixInput, "9223372036854775808, which overflows");
    assert_eq!(
        table(&db, "SELECT avg(x), max(x + 1) FROM records"),
        "4.611686018427388e18 9.223372036854776e18"
    );
}

#[test]
fn nulls_are_one_group_and_so_are_equal_numbers() {
    let keys = [Value::Null, 5.into(), "5".into(), 5.0.into(), Value::Null, 2.into(), true.into()];
    assert_eq!(of(keys.clone(), "x, count(*) GROUP BY x").0, "true 1 / 2 1 / 5.0 2 / 5 1 / null 2");
    assert_eq!(of(keys, "x GROUP BY x ORDER BY x DESC LIMIT 2 OFFSET 3").0, "true / null");
    let large = [1_i64 << 53, (1 << 53) + 1];
    assert_eq!(of(large, "x GROUP BY x").0, "9007199254740992 / 9007199254740993");
}

#[test]
fn periods_follow_the_calendar_of_their_zone() {
    let label = |time: &str, rest: &str| of([time], &format!("period(x, {rest}) GROUP BY 1")).0;
    assert_eq!(
        [label("2021-01-01", "'week'"), label("2024-12-30", "'week'")],
        ["2020-W53", "2025-W01"]
    );
    let units = ["hour", "day", "week", "month", "quarter", "year"];
    let labels = units.map(|unit| label("2024-01-15T14:59:59Z", &format!("'{unit}'")));
    assert_eq!(labels, ["2024-01-15-14", "2024-01-15", "2024-W03", "2024-01", "2024-Q1", "2024"]);
    assert_eq!(label("2023-12-31 23:30", "'quarter', 'Europe/Paris'"), "2024-Q1");
    assert_eq!(label("2024-03-31 01:00", "'hour', 'Europe/Paris'"), "2024-03-31-03");
    assert_eq!(label("1969-12-31 23:59:59.5", "'day'"), "1969-12-31");
}

#[test]
fn a_path_counts_in_each_of_its_ancestors() {
    let tree = |rest: &str| of([Some("a/b/c.txt"), Some("/a/b"), None], rest).0;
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
        of(["a::b::c"], "prefixes(x, '::') AS p GROUP BY p HAVING depth(p) > 0").0,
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
    assert_eq!(
        [spelled(built.run()), spelled(sql.run())],
        ["a 2022-01-09 24 dear / o'neill 2022-01-09 8 cheap"; 2]
    );

    let row = built.run().unwrap().next().unwrap().unwrap();
    assert_eq!(
        (row.get::<u64>("twice").unwrap(), row.get::<Option<f64>>("twice").unwrap()),
        (24, Some(24.0))
    );
    assert_refused(row.get::<i64>("brand"), Remedy::FixInput, "holds Text(\"a\"), which is no i64");
    assert_refused(row.get::<i64>("twise"), Remedy::FixInput, "did you mean \"twice\"?");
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
    let read = |query: Aggregate| {
        query
            .select(distinct())
            .run()
            .unwrap()
            .next()
            .unwrap()
            .unwrap()
            .get::<Estimate>("n")
            .unwrap()
    };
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
            let row = query.run().unwrap().next().unwrap().unwrap();
            let [median, high] = [0.5, 0.99]
                .map(|p| row.get::<f64>(&format!("approx_quantile(x, {p})")).unwrap() / count);
            assert!((median - 0.5).abs() < 0.01 && (high - 0.99).abs() < 0.002, "{median} {high}");
        }
    }
}

#[test]
fn an_empty_list_prints_as_sql_that_means_the_same() {
    let (db, none) = (with_values([Some(1), None]), || col("x").is_in([0; 0]));
    for condition in [none(), !none()] {
        let parsed = condition.to_string().parse().unwrap();
        let [built, parsed] = [condition, parsed].map(|condition| {
            db.aggregate("records").filter(condition).select("entity").run().unwrap().count()
        });
        assert_eq!(built, parsed);
    }
}

#[test]
fn texts_compare_as_the_times_and_numbers_that_they_spell() {
    let times = ["2024-01-15 00:00:00", "2024-01-15T09:00:00Z", "soon"];
    assert_eq!(of(times, "x WHERE x = TIMESTAMP '2024-01-15' GROUP BY x").0, times[0]);
    assert_eq!(
        of(times, "x WHERE x < '2024-01-15 09:30' AND x > DATE '2024-01-15 14:30' GROUP BY x").0,
        times[1]
    );
    assert_eq!(of(["7", "9", "n/a"], "x WHERE x <> 7 GROUP BY x").0, "9 / n/a");
    let large = "18446744073709551615";
    assert_eq!(of(["7", large], &format!("x WHERE x = {large} GROUP BY x")).0, large);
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
    assert_eq!(of(paths(), "prefixes(x, '/'), count(*) GROUP BY 1 LIMIT 1"), ("'' 1".into(), 2));
    assert_eq!(of(paths(), "prefixes(x, '/', 2), count(*) GROUP BY 1 LIMIT 1"), ("'' 2".into(), 1));
}
