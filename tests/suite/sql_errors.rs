//! SQL that is refused says why and where, and no SQL causes a panic.

use tidal::*;

use crate::fixture::*;

fn shop() -> Fixture {
    let fixture = Fixture::new(0);
    let event = view(1, 1.0, 0).field("brand", "a").field("price", 2).field("Aa", 1).field("aA", 2);
    fixture.db.write(event).unwrap();
    table(
        &fixture.db,
        "CREATE MATERIALIZED VIEW brands AS SELECT brand, count(*) FROM events GROUP BY 1",
    );
    fixture
}

/// Each is a statement with `^` before the place of its error, and then a part of the message.
const REFUSED: &str = r#"
SELECT ^brnad FROM events                          => unknown column "brnad"; did you mean "brand"?
SELECT ^colour FROM events                         => there are time, signal, entity, weight, Aa, aA, brand, price
SELECT ^aa FROM events                             => could be "Aa" or "aA"
SELECT 'é', ^summ(price) FROM events               => unknown function "summ"; did you mean "sum"?
SELECT ^date_trunc('day', time) FROM events        => did you mean "period"?
SELECT * FROM ^evnts                               => unknown table "evnts"; did you mean "events"?
SELECT period(time, ^'weak') FROM events           => did you mean "week"?
SELECT period(time, 'day', ^'Paris') FROM events   => did you mean "Europe/Paris"?
SELECT ^round() FROM events                        => round is written round(x [, digits])
SELECT quantile_cont(price, ^99) FROM events       => a fraction is a number from 0 to 1
SELECT ^sum(DISTINCT price) FROM events            => DISTINCT is supported only in count()
SELECT ^brand, count(*) FROM events                => "brand" must be in GROUP BY
SELECT 1 FROM events WHERE ^count(*) > 1           => put the condition in HAVING
SELECT sum(^max(price)) FROM events                => cannot be inside another
SELECT brand FROM events GROUP BY ^2               => there is no column 2; the query has 1
SELECT count(*) FROM events GROUP BY ^'brand'      => a column is written brand
SELECT 1 FROM events WHERE time > ^'soon'          => 'soon' is not a time
SELECT 1 FROM events WHERE time > ^5               => 5 is not a time
SELECT 1 FROM events WHERE signal = ^"view"        => unknown column "view"
SELECT now() - INTERVAL ^'3 dais' FROM events      => did you mean "days"?
SELECT ^prefixes(brand, '/') FROM events           => prefixes() must itself be a key
SELECT depth(^brand) FROM events                   => a key made by prefixes()
SELECT * FROM events LIMIT -^1                     => LIMIT takes a whole number
SELECT * FROM events WHERE price = ^?              => parameter 1 has no value
SELECT ^1_000 FROM events                          => 1_000 is not a number
SELECT DISTINCT ^brand, count(*) FROM events       => DISTINCT beside an aggregate
SELECT brand LIKE 'a' ESCAPE ^'xy' FROM events     => ESCAPE takes one character
^SELEC 1                                           => did you mean SELECT for SELEC?
SELECT * FROM events WHER ^price > 1               => did you mean WHERE for WHER?
SELECT ^'open FROM events                          => unterminated string literal
SELECT * FROM events WHERE^                        => found the end
^SELECT 1                                          => needs FROM and a table
SELECT * FROM events ^JOIN records ON true         => JOIN is not supported
SELECT * ^FROM (SELECT * FROM events)              => a subquery
SELECT 1 FROM events WHERE ^price IN (SELECT 1)    => IN with a subquery is not supported
SELECT sum(price) ^OVER () FROM events             => a window function
^WITH a AS (SELECT 1) SELECT * FROM a              => WITH is not supported
SELECT 1 FROM events ^UNION SELECT 1 FROM events   => UNION is not supported
SELECT ^CAST(price AS INT) FROM events             => CAST is not supported
SELECT ^brand || 'x' FROM events                   => the operator || is not supported
SELECT * FROM events ^QUALIFY true                 => QUALIFY is not supported
SELECT * ^FROM events TABLESAMPLE (10)             => is not supported
SELECT 1 FROM events^; SELECT 2 FROM events        => more than one statement
^UPDATE records SET price = 1                      => UPDATE records is not supported
^EXPLAIN ANALYZE SELECT 1 FROM events              => EXPLAIN ANALYZE is not supported
DELETE FROM ^hourly                                => only events and records can be deleted
DELETE FROM records ^LIMIT 1                       => LIMIT in a DELETE is not supported
DELETE FROM records ^ON CLUSTER c                  => ON CLUSTER is not supported
DELETE FROM records ^OUTPUT entity                 => OUTPUT is not supported
DELETE FROM records ^SETTINGS a = 1                => SETTINGS is not supported
DELETE FROM records ^END WHERE price > 1           => expected the end of the statement, found END
^CREATE VIEW v AS SELECT 1 FROM events             => CREATE VIEW is not supported
DROP MATERIALIZED VIEW ^brand                      => did you mean "brands"?
CREATE MATERIALIZED VIEW ^brands AS SELECT count(*) FROM events          => there is already a view
CREATE MATERIALIZED VIEW ^v (n) AS SELECT count(*) FROM events           => a view takes no options
CREATE MATERIALIZED VIEW v AS SELECT count(*) FROM ^brands               => a view cannot read a view
CREATE MATERIALIZED VIEW v AS SELECT count(*) FROM ^daily                => over events or records
CREATE MATERIALIZED VIEW ^v AS SELECT brand FROM events                  => needs an aggregate
CREATE MATERIALIZED VIEW v AS SELECT count(time > ^now()) FROM events    => a view cannot use now()
"#;

/// Statements that work, with spaces between their words so that those can be shuffled.
const ANSWERED: [&str; 4] = [
    "SELECT brand , sum(price * 2) FILTER (WHERE price BETWEEN 1 AND 9) AS n FROM events GROUP BY 1 HAVING n > 0",
    "SELECT prefixes(brand , '/' , 2) AS p , depth(p) , approx_quantile(price , 0.5) FROM events GROUP BY p",
    "SELECT period(time - INTERVAL 3 MONTH , 'week') , CASE price WHEN 2 THEN - price % 0 END FROM events",
    "SELECT * FROM brands WHERE brand IN ('a' , 1 , NULL) OR brand NOT LIKE '%' ORDER BY 2 DESC LIMIT 1 OFFSET 0",
];

/// A line of [`REFUSED`].
struct Refusal {
    marked_sql: &'static str,
    message: &'static str,
}

fn refusals() -> Vec<Refusal> {
    let mut refusals = Vec::new();
    for line in REFUSED.trim().lines() {
        let (sql, message) = line.split_once(" => ").unwrap();
        refusals.push(Refusal { marked_sql: sql.trim_end(), message });
    }
    refusals
}

#[test]
fn an_error_points_at_its_cause_and_suggests_the_nearest_name() {
    let fixture = shop();
    let mut wrong = String::new();
    for Refusal { marked_sql, message } in refusals() {
        let column = marked_sql.chars().position(|c| c == '^').unwrap() + 1;
        let said = match fixture.db.sql(marked_sql.replace('^', "")).run() {
            Ok(_) => "nothing".to_owned(),
            Err(error) => error.to_string(),
        };
        let place = format!("(line 1, column {column})");
        if !said.contains(message) || !said.ends_with(&place) {
            wrong += &format!("{marked_sql}\n    {said}\n");
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
    assert_bad_input(fixture.db.sql("SELECT 1\nFROM nope").run(), "(line 2, column 6)");
    assert_bad_input(
        fixture.db.sql("SELECT 1 FROM events").bind(1).run(),
        "1 values were bound to 0",
    );
}

#[test]
fn no_comment_is_run() {
    let db = with_values([1, 2]);
    db.sql("DELETE FROM records WHERE x = 1 /*! OR true */").run().unwrap();
    assert_eq!(db.stats().unwrap().records, 1);
}

#[test]
fn empty_statements_around_one_are_passed_over() {
    let db = with_values([1]);
    let view = "CREATE MATERIALIZED VIEW v AS SELECT sum(x) FROM records";
    for sql in [view, "EXPLAIN SELECT * FROM v", "SHOW VIEWS", "DROP MATERIALIZED VIEW v"] {
        assert!(db.sql(format!("; ;{sql}; ;")).run().is_ok(), "{sql}");
    }
}

#[test]
fn sql_works_up_to_its_limits_and_is_refused_past_them() {
    let fixture = shop();
    let run = |filter: String| {
        fixture.db.sql(format!("SELECT count(*) FROM events WHERE {filter}")).run()
    };
    let nested =
        |open: &str, depth: usize| format!("{}price{} = 2", open.repeat(depth), ")".repeat(depth));
    let chain = |link: &str, count: usize| format!("price{} = 2", link.repeat(count));
    for filter in
        [nested("(", 64), nested("abs(", 64), chain("=0 OR price", 90_000), chain("+0", 190)]
    {
        assert_eq!(spelled(run(filter)), "1");
    }
    let refused = |filter, message| assert_bad_input(run(filter), message);
    refused(nested("(", 65), "nested past the limit of 64");
    refused("NOT ".repeat(200_000) + "true", "nested past the limit of 64");
    refused("NOT(".repeat(60) + "SELECT,", "expected");
    refused("floor(CASE(".repeat(20) + ",", "expected");
    refused(chain("+0", 500_000), "too large");
    refused(chain(" IS NULL", 100_000), "too large");
    refused(chain(" BETWEEN 1 AND 2", 150), "too large");
    let long_text = "x".repeat(900_000);
    refused(format!("brand = '{long_text}'{}", " BETWEEN 1 AND 2".repeat(12)), "too large");
    refused(format!("brand LIKE '{}'", "a".repeat(1025)), "the limit of 1 KiB");
    refused(format!("floor({})", chain("+0", 100_000)), "too large");
    refused(chain("::INT", 990), "not supported");
    refused(chain(" IS TRUE", 990), "not supported");
    refused(chain("::INT", 200_000), "not supported");
    refused(chain("+0", 600_000), "the limit is 1 MiB");

    // Each alias is twice the size of the one before, once it is written out.
    let mut columns = "price AS a0".to_owned();
    for n in 1..60 {
        columns += &format!(", a{0} + a{0} AS a{n}", n - 1);
    }
    assert_bad_input(fixture.db.sql(format!("SELECT {columns} FROM events")).run(), "too large");

    let mut negated = expr::col("price");
    for _ in 0..100_000 {
        negated = -negated;
    }
    assert_bad_input(fixture.db.aggregate("events").filter(negated).run(), "too large");
}

#[test]
fn shuffled_sql_gives_rows_or_an_error() {
    let fixture = shop();
    let mut random = fastrand::Rng::with_seed(1);
    let mut originals: Vec<_> = refusals().iter().map(|refusal| refusal.marked_sql).collect();
    originals.extend(ANSWERED.repeat(10));
    let spaced = |sql: &str| sql.replace('^', "").replace('(', " ( ").replace(')', " ) ");
    let statements: Vec<_> = originals.into_iter().map(spaced).collect();
    let words: Vec<_> = statements.iter().flat_map(|sql| sql.split_whitespace()).collect();
    let mut answered = 0;
    for _ in 0..20_000 {
        let mut sql: Vec<_> =
            statements[random.usize(..statements.len())].split_whitespace().collect();
        for _ in 0..random.usize(1..3) {
            // Inserts a word, or puts it in place of another.
            let start = random.usize(..sql.len());
            let end = start + random.usize(..2);
            let word = words[random.usize(..words.len())];
            sql.splice(start..end, [word]);
        }
        let rows = fixture.db.sql(sql.join(" ")).run();
        match rows.and_then(|rows| rows.collect::<Result<Vec<_>, _>>()) {
            Ok(_) => answered += 1,
            Err(error) => assert_eq!(error.remedy(), Remedy::FixInput, "{error}"),
        }
    }
    assert!(answered > 100, "{answered}");
}

#[test]
fn a_statement_past_its_time_limit_changes_nothing() {
    let db = with_values([1, 2]);
    let view = "CREATE MATERIALIZED VIEW v AS SELECT sum(x) FROM records";
    for sql in ["SELECT sum(x) FROM records", "DELETE FROM records", view] {
        let outcome = db.sql(sql).timeout(std::time::Duration::ZERO).run();
        assert_bad_input(outcome, "stopped at its time limit of 0ns");
    }
    let patient = db.sql("SELECT sum(x) FROM records").timeout(std::time::Duration::MAX);
    assert_eq!(spelled(patient.run()), "3");
    assert_eq!(db.views().unwrap().len(), 0);
}
