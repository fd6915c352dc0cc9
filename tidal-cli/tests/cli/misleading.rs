//! Answers that are right and could still mislead, and the notes that say why.

use std::process::Command;

use crate::shell::{Shell, TIDAL};

/// A database that keeps everything, with one view of `a` at each of these times.
fn views_at(times: &[&str]) -> Shell {
    let rows = String::from_iter(times.iter().map(|time| format!("{time},view,a\n")));
    let shell = Shell::with("events.csv", format!("time,event,item\n{rows}"));
    shell.ok("import db events.csv");
    shell
}

/// Views that are 40 days, 20 days and an hour old, under the default retention.
fn partly_expired() -> Shell {
    let shell = views_at(&["2024-02-10 12:00", "2024-03-01 12:00", "2024-03-21 11:00"]);
    shell.ok("schema db --keep-raw 7d --keep-hourly 30d");
    shell
}

/// Items 1 to 3 with a view each, and these records of them.
fn catalogue(name: &str, records: &str) -> Shell {
    let events = "time,event,item\n2024-03-01,view,1\n2024-03-01,view,2\n2024-03-01,view,3\n";
    let shell = Shell::with("events.csv", events);
    shell.ok("import db events.csv");
    shell.write(name, records);
    shell.ok(&format!("put db {name} --entity item"));
    shell
}

/// The rows of a query as CSV without the header, and its notes.
#[track_caller]
fn ask(shell: &Shell, sql: &str) -> (String, String) {
    let ran = shell.ok(&format!("sql db \"{sql}\" --format csv"));
    (ran.out.split_once('\n').unwrap().1.trim_end().to_owned(), ran.err)
}

#[track_caller]
fn assert_answer(shell: &Shell, sql: &str, rows: &str, note: &str) {
    let (found, notes) = ask(shell, sql);
    assert_eq!(found, rows, "{sql}");
    assert!(notes.contains(note) && notes.is_empty() == note.is_empty(), "{sql}: {notes:?}");
}

#[test]
fn a_query_that_starts_before_a_cutoff_says_so_and_names_the_table_that_has_more() {
    let shell = partly_expired();
    shell.transcript(
        r#"
$ tidal sql db "SELECT count(*) AS n FROM events WHERE time >= '2024-02-21'" --format csv
n
1
note: the query starts before the raw cutoff, 2024-03-14T00:00:00Z, and leaves out the events that have expired; the tables hourly and daily still have their counts and sums, and a longer raw retention would keep more from now on"#,
    );
    assert_answer(&shell, "SELECT count(*) FROM events", "1", "the table daily still has");
    assert_answer(&shell, "SELECT entity FROM events", "a", "the raw cutoff");
    assert_answer(&shell, "SELECT sum(count) FROM hourly", "2", "the hourly cutoff, 2024-02-20");
    assert_answer(&shell, "SELECT sum(count) FROM hourly WHERE time >= '2024-02-21'", "2", "");
    assert_answer(&shell, "SELECT sum(count) FROM daily", "3", "");
    shell.ok("schema db --keep-daily 30d");
    assert_answer(&shell, "SELECT sum(count) FROM daily", "2", "count.all and sum.all still");
}

#[test]
fn a_query_that_has_lost_nothing_gets_no_note_on_retention() {
    let shell = partly_expired();
    shell.write("more.csv", "time,event,item\n2024-03-20,buy,a\n");
    shell.ok("import db more.csv");
    assert_answer(&shell, "SELECT count(*) FROM events WHERE time >= '2024-03-14'", "2", "");
    assert_answer(&shell, "SELECT count(*) FROM events WHERE time < '2024-01-01'", "0", "");
    assert_answer(&shell, "SELECT count(*) FROM events WHERE signal = 'buy'", "1", "");
}

#[test]
fn a_view_that_has_outlived_events_gets_no_note_on_them_unless_it_is_scanned() {
    let shell = views_at(&["2024-03-01", "2024-03-21"]);
    shell.ok("sql db \"CREATE MATERIALIZED VIEW v AS SELECT count(*) AS n FROM events\"");
    shell.ok("schema db --keep-raw 7d");
    assert_answer(&shell, "SELECT n FROM v", "2", "");
    assert_eq!(shell.ok("sql db \"SELECT count(*) FROM events\" --view v").err, "");
    assert!(shell.ok("sql db \"SELECT n FROM v\" --scan").err.contains("raw cutoff"));
}

#[test]
fn a_signal_that_does_not_exist_is_named_with_the_nearest() {
    let shell = views_at(&["2024-03-01"]);
    let note = "note: unknown signal \"veiw\"; did you mean \"view\"?\n";
    for (sql, rows) in [
        ("SELECT count(*) FROM events WHERE signal = 'veiw'", "0"),
        ("SELECT count(*) FROM events WHERE signal <> 'veiw'", "1"),
        ("SELECT count(*) FROM daily WHERE signal IN ('view', 'veiw')", "1"),
        ("SELECT count(*) FILTER (WHERE signal = 'veiw') FROM events", "0"),
        ("SELECT CASE signal WHEN 'veiw' THEN 1 ELSE 2 END FROM events", "2"),
        ("SELECT signal FROM events GROUP BY 1 HAVING signal = 'veiw'", ""),
    ] {
        assert_eq!(ask(&shell, sql), (rows.to_owned(), note.to_owned()), "{sql}");
    }
    assert_answer(&shell, "SELECT count(*) FROM events WHERE signal = 'view'", "1", "");
    assert_answer(&shell, "SELECT count(*) FROM events WHERE signal = 'x'", "0", "there are view");

    shell.write("schema.toml", "[[signal]]\nname = 'seen'\nfrom = 'view'\n");
    shell.ok("schema db --apply schema.toml");
    assert_answer(&shell, "SELECT count(*) FROM events WHERE signal = 'seen'", "0", "is derived");
}

#[test]
fn a_kind_that_no_record_has_is_named_with_the_nearest() {
    let shell = catalogue("items.csv", "item,price\n1,5\n");
    shell.ok("put db items.csv --entity item --kind seller");
    let count = "SELECT count(*) FROM records WHERE kind";
    assert_answer(&shell, &format!("{count} = 'seler'"), "0", "did you mean \"seller\"?");
    assert_answer(&shell, &format!("{count} IN ('item', 'seller')"), "2", "");
}

#[test]
fn periods_that_a_rollup_cannot_give_get_a_warning() {
    let shell = views_at(&["2024-03-02T01:00+09:00", "2024-03-02T23:00+09:00"]);
    let days = |zone: &str, table: &str| {
        format!("SELECT count(DISTINCT period(time, 'day', '{zone}')) FROM {table}")
    };
    let warning = "note: the days of daily are UTC's, and period() counts each whole where it \
                   starts; for those of Asia/Tokyo, query hourly or events";
    assert_answer(&shell, &days("Asia/Tokyo", "daily"), "2", warning);
    assert_answer(&shell, &days("Asia/Tokyo", "hourly"), "1", "");
    assert_answer(&shell, &days("Asia/Tokyo", "events"), "1", "");
    assert_answer(&shell, &days("Africa/Accra", "daily"), "2", "");
    assert_answer(&shell, &days("Asia/Kolkata", "hourly"), "2", "Asia/Kolkata, query events");
    let hours = "SELECT count(period(time, 'hour')) FROM daily";
    assert_answer(&shell, hours, "2", "for hours, query hourly or events");
}

#[test]
fn a_history_in_a_zone_has_its_days() {
    let shell = views_at(&["2024-03-02T01:00+09:00", "2024-03-02T23:00+09:00"]);
    shell.transcript(
        "
$ tidal history db a view --by day --format csv
time,count,sum
2024-03-01T00:00:00Z,1,1
2024-03-02T00:00:00Z,1,1
$ tidal history db a view --by day --tz Asia/Tokyo --format csv
time,count,sum
2024-03-02T00:00:00+09:00,2,2
$ tidal history db a view --by week --tz -03:30 --format csv
time,count,sum
2024-02-26T00:00:00-03:30,2,2
$ tidal history db a view --tz Asia/Tokyo --from 2024-03-02T20:00+09:00 --format csv
time,count,sum
2024-03-02T00:00:00+09:00,2,2",
    );
    shell.fails("history db a view --tz Tokyo", 2, "not a zone such as Europe/Paris");
}

#[test]
fn a_history_follows_daylight_saving() {
    // Paris had a day of 23 hours on 31 March, and one of 25 on 27 October.
    let shell = views_at(&[
        "2024-03-30T22:59Z",
        "2024-03-30T23:00Z",
        "2024-03-31T21:59Z",
        "2024-03-31T22:00Z",
        "2024-10-27T00:30Z",
        "2024-10-27T01:30Z",
        "2024-10-27T22:59Z",
    ]);
    shell.transcript(
        "
$ tidal history db a view --tz Europe/Paris --format csv
time,count,sum
2024-03-30T00:00:00+01:00,1,1
2024-03-31T00:00:00+01:00,2,2
2024-04-01T00:00:00+02:00,1,1
2024-10-27T00:00:00+02:00,3,3
$ tidal history db a view --tz Europe/Paris --by week --format csv
time,count,sum
2024-03-25T00:00:00+01:00,3,3
2024-04-01T00:00:00+02:00,1,1
2024-10-21T00:00:00+02:00,3,3
$ tidal history db a view --tz Europe/Paris --by hour --from 2024-10-01 --to 2024-10-27T12:00Z --format csv
time,count,sum
2024-10-27T02:00:00+02:00,1,1
2024-10-27T02:00:00+01:00,1,1",
    );
    let chart = shell.ok("history db a view --tz Europe/Paris --to 2024-04-01").out;
    assert!(chart.contains("2 │   ███\n") && chart.contains("└─────────\n"), "{chart}");
}

#[test]
fn a_history_has_the_periods_that_sql_gives_in_zones_with_odd_changes() {
    // Every 50 minutes for a week around each change, so that events fall in all parts of an hour.
    let mut times = Vec::new();
    for start in ["2011-12-26", "2018-11-01", "2024-04-03", "2024-10-02"] {
        let start: jiff::Timestamp = format!("{start}T00:00Z").parse().unwrap();
        let step = jiff::SignedDuration::from_mins(50);
        times.extend((0..200).map(|nth| (start + step * nth).to_string()));
    }
    let shell = views_at(&Vec::from_iter(times.iter().map(String::as_str)));
    // A day that was skipped, a midnight that was, a change of half an hour, and odd offsets.
    let zones = ["Pacific/Apia", "America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kathmandu"];
    for zone in zones {
        for unit in ["day", "week"] {
            let history =
                shell.ok(&format!("history db a view --by {unit} --tz {zone} --format csv"));
            let counts = history.out.lines().skip(1).map(|row| row.split(',').nth(1).unwrap());
            let sql =
                format!("SELECT count(*) FROM events GROUP BY period(time, '{unit}', '{zone}')");
            assert_eq!(Vec::from_iter(counts).join("\n"), ask(&shell, &sql).0, "{unit} in {zone}");
        }
    }
}

#[test]
fn a_history_says_where_the_tier_that_it_needs_has_expired() {
    let shell = partly_expired();
    shell.transcript(
        "
$ tidal history db a view --tz Asia/Tokyo --format csv
time,count,sum
2024-03-01T00:00:00+09:00,1,1
2024-03-21T00:00:00+09:00,1,1
note: the history goes back only to 2024-02-21T00:00:00+09:00, since the hourly data that it needs has expired before that; days in UTC, without --tz, may go further
$ tidal history db a view --tz Asia/Kolkata --format csv
time,count,sum
2024-03-21T00:00:00+05:30,1,1
note: the history goes back only to 2024-03-15T00:00:00+05:30, since the raw data that it needs has expired before that; days in UTC, without --tz, may go further
$ tidal history db a view --by hour --format csv
time,count,sum
2024-03-01T12:00:00Z,1,1
2024-03-21T11:00:00Z,1,1
note: the history goes back only to 2024-02-20T00:00:00Z, since the hourly data that it needs has expired before that; days may go further
$ tidal history db a view --format csv
time,count,sum
2024-02-10T00:00:00Z,1,1
2024-03-01T00:00:00Z,1,1
2024-03-21T00:00:00Z,1,1",
    );
    // The hourly rollups have only the last 15 hours of Tokyo's 20 February.
    let refusal = "hourly data that has expired; the earliest time that works is 2024-02-20T15:00";
    shell.fails("history db a view --tz Asia/Tokyo --from 2024-02-20T06:00Z", 1, refusal);
    shell.fails("history db a view --tz Asia/Tokyo --to 2024-02-11", 1, refusal);
    shell.fails("top db view.count.1h --at 2024-03-01", 1, "raw data that has expired");
}

#[test]
fn top_says_how_many_values_it_skipped_for_their_type() {
    let shell = catalogue("items.csv", "item,year,price\n1,1997,5\n2,1995,5\n3,unknown,5\n");
    let notes = "note: --where skipped 3 values of the wrong type\n\
        note: to give year a type, put the records again with --type year=TYPE, where TYPE is int, \
        float, time, bool or text\n";
    // One reads the leaders, one scans the records, and one asks about each entity in turn.
    for (feature, condition) in [
        ("view.decay.24h", "year >= 1997"),
        ("view.count.all", "year >= 1997 AND price > 1"),
        ("view.count.all", "price > 9 OR year + 1 > 1997 OR entity = 'x'"),
    ] {
        let ran =
            shell.ok(&format!("top db {feature} --at latest --where \"{condition}\" --format csv"));
        assert_eq!(ran.out, format!("entity,{feature}\n"));
        assert_eq!(ran.err, notes, "{condition}");
    }
    assert_eq!(shell.ok("top db view.count.all --where \"price > 1\"").err, "");

    shell.ok("put db items.csv --entity item --type year=int --skip-bad");
    let ran = shell.ok("top db view.count.all --where \"year >= 1997\" --format csv");
    assert_eq!(ran.out, "entity,view.count.all\n1,1\n");
    assert!(ran.err.contains("skipped 1 value"), "the bad row's old record stays: {}", ran.err);
}

#[test]
fn top_says_when_prices_and_dates_are_texts() {
    let records = r#"{"item": 1, "price": "19.90", "cost": "$9.50", "released": "15/01/2024"}
                     {"item": 2, "price": 25, "cost": "$1", "released": "2024-02-01"}"#;
    let shell = catalogue("items.jsonl", records);
    for (condition, entities, note, flag) in [
        ("price > 10", "2,1\n", "skipped 1 value of", "price=TYPE"),
        ("cost > 5", "", "skipped 2 values of", "cost=TYPE"),
        (
            "released >= '2024-01-01'",
            "2,1\n",
            "1 value of released cannot be read",
            "released=TYPE",
        ),
        ("released >= DATE '2024-01-01'", "2,1\n", "skipped 1 value of", "released=TYPE"),
    ] {
        let ran = shell.ok(&format!("top db view.count.all --where \"{condition}\" --format csv"));
        assert_eq!(ran.out, format!("entity,view.count.all\n{entities}"));
        assert!(ran.err.contains(note) && ran.err.contains(flag), "{condition}: {}", ran.err);
    }
    let sql = "SELECT entity FROM records WHERE released >= '2024-01-01'";
    assert_answer(&shell, sql, "2", "went by the alphabet");
}

const LISTS: &str = r#"{"item": 1, "cats": ["toys", null, "games"], "sizes": [1, 2.5], "tag": "[new]"}
{"item": 2, "cats": [], "sizes": ["2", 18446744073709551615], "tag": "old"}
{"item": 3, "cats": null, "sizes": 2}"#;

#[test]
fn comparing_a_list_with_one_value_hints_at_list_contains() {
    let shell = catalogue("items.jsonl", LISTS);
    let hint = "note: cats holds lists, which = and IN compare whole; to look inside them, write \
                list_contains(cats, 'toys')\n";
    for condition in ["'toys' IN (cats)", "cats = 'toys'", "cats IN ('toys', NULL)"] {
        for feature in ["view.count.all", "view.decay.24h --at latest"] {
            assert_eq!(shell.ok(&format!("top db {feature} --where \"{condition}\"")).err, hint);
        }
        assert_answer(
            &shell,
            &format!("SELECT count(*) FROM records WHERE {condition}"),
            "0",
            hint,
        );
    }
    assert_answer(&shell, "SELECT entity FROM records WHERE cats = '[]'", "2", "");
    assert_answer(&shell, "SELECT entity FROM records WHERE tag = 'old'", "2", "");
    shell.transcript(
        r#"
$ tidal top db view.count.all --where "list_contains(cats, 'toys')" --format csv
entity,view.count.all
1,1"#,
    );
    shell.fails("top db view.count.all --where \"has(cats, 'toys')\"", 1, "\"list_contains\"?");
}

#[test]
fn list_contains_is_null_only_for_a_null_list_or_value() {
    let shell = catalogue("items.jsonl", LISTS);
    for (arguments, expected) in [
        ("cats, 'games'", "1,true\n2,false\n3,"),
        ("cats, 'toy'", "1,false\n2,false\n3,"),
        ("cats, 'Toys'", "1,false\n2,false\n3,"),
        ("cats, NULL", "1,\n2,\n3,"),
        ("sizes, 1.0", "1,true\n2,false\n3,"),
        ("sizes, '2.5'", "1,true\n2,false\n3,"),
        ("sizes, 2", "1,false\n2,true\n3,"),
        ("sizes, 7", "1,false\n2,false\n3,"),
        ("sizes, entity", "1,true\n2,true\n3,"),
        ("sizes, 18446744073709551615", "1,false\n2,true\n3,"),
        ("sizes, 18446744073709551614", "1,false\n2,false\n3,"),
    ] {
        let sql = format!("SELECT entity, list_contains({arguments}) FROM records ORDER BY 1");
        assert_answer(&shell, &sql, expected, "");
    }
    let sql = "SELECT count(*) FROM records WHERE list_contains(sizes, 2)";
    assert_answer(&shell, sql, "1", "skipped 1 value of the wrong type");

    let view = "SELECT count(*) AS n FROM records WHERE list_contains(cats, 'toys')";
    shell.ok(&format!("sql db \"CREATE MATERIALIZED VIEW toys AS {view}\""));
    shell.write("more.jsonl", r#"{"item": 2, "cats": ["toys"]}"#);
    shell.ok("put db more.jsonl --entity item");
    assert_answer(&shell, "SELECT n FROM toys", "2", "");
}

#[test]
fn a_time_outside_the_range_of_timestamps_compares_as_beyond_them_all() {
    let shell = views_at(&["1677-09-21T00:12:43.145224192Z", "2024-03-01"]);
    for (condition, count) in [
        ("time < '9999-12-31'", "2"),
        ("time <= '9999-12-31T23:59:59.999-08:00'", "2"),
        ("'9999-12-31 23:59:59' > time", "2"),
        ("time < TIMESTAMP '2300-01-01'", "2"),
        ("time < 'infinity'", "2"),
        ("time >= DATE '9999-12-31'", "0"),
        ("time = '9999-12-31'", "0"),
        ("time NOT IN ('9999-12-31', '2024-03-01')", "1"),
        ("time > '0001-01-01'", "2"),
        ("time <= '1600-01-01'", "0"),
        ("time BETWEEN '0001-01-01' AND '9999-12-31'", "2"),
        ("now() < '9999-12-31'", "2"),
    ] {
        assert_answer(&shell, &format!("SELECT count(*) FROM events WHERE {condition}"), count, "");
    }
    shell.fails("sql db \"SELECT 1 FROM events WHERE time < '9999-13-01'\"", 1, "is not a time");
    let sql = "sql db \"SELECT period('9999-12-31', 'day') FROM events\"";
    shell.fails(sql, 1, "outside the years 1678 to 2261");
}

#[test]
fn a_stored_time_outside_that_range_compares_likewise() {
    let records = r#"{"item": 1, "ends": "9999-12-31T00:00:00Z"}
                     {"item": 2, "ends": "3000-01-01"}
                     {"item": 3, "ends": "2020-01-01"}"#;
    let shell = catalogue("items.jsonl", records);
    for (condition, entities) in [
        ("ends > now()", "1\n2"),
        ("ends > DATE '2024-01-01'", "1\n2"),
        ("ends = '9999-12-31'", "1"),
        ("ends < '9999-12-31'", "2\n3"),
        ("ends <= '9999-12-31'", "1\n2\n3"),
    ] {
        let sql = format!("SELECT entity FROM records WHERE {condition} ORDER BY 1");
        assert_answer(&shell, &sql, entities, "");
    }
}

#[test]
fn a_join_in_sql_is_refused_as_a_join_whatever_its_columns_are() {
    let shell = views_at(&["2024-03-01"]);
    for sql in [
        "SELECT e.entity, r.brand FROM events e JOIN records r ON e.entity = r.entity",
        "SELECT r.* FROM events e LEFT JOIN records r USING (entity)",
        "SELECT events.entity FROM events, records",
    ] {
        shell.fails(&format!("sql db \"{sql}\""), 1, "since a query reads one table; to count");
    }
}

/// Views of item 1 whose field `name` has each of these values.
fn views_with(name: &str, values: &[tidal::Value]) -> Shell {
    let shell = views_at(&["2024-03-01"]);
    let db = shell.open("db");
    let event = |value: &tidal::Value| tidal::Event::new("view", 1).field(name, value.clone());
    db.write_batch(values.iter().map(event)).unwrap();
    db.close().unwrap();
    shell
}

#[test]
fn an_erasure_says_how_many_events_mention_the_entity_and_gives_the_statement() {
    let shell = views_with("user", &["ann".into(), "ann".into(), "bob".into()]);
    shell.transcript(
        r#"
$ tidal erase db ann --kind user
there is no user "ann"
note: 2 events still mention user "ann" in a field; to remove those too:
  tidal sql db "DELETE FROM events WHERE user = 'ann'"
$ tidal erase db cy --kind user
there is no user "cy"
$ tidal erase db ann --kind seller
there is no seller "ann""#,
    );
}

#[cfg(unix)]
#[test]
fn the_statement_of_an_erasure_can_be_pasted_and_takes_just_that_id() {
    let texts = ["42", "007", "1e3", "2024-01-01", "o'neill \"$HOME\" `id` \\ !", "a\n\\\u{1b}'b"];
    let mut values = Vec::from(texts.map(tidal::Value::from));
    values.extend([42.into(), 42.0.into(), 7.into(), 1000.into(), "2024-01-01T00:00Z".into()]);
    let shell = views_with("User_ID", &values);
    for text in texts {
        let count = if text == "42" { 3 } else { 1 };
        let notes = shell.finish(shell.command("erase db --kind user").arg(text)).err;
        assert!(notes.contains(&format!("note: {count} event")), "{notes}");

        let command = notes.lines().last().unwrap().trim().strip_prefix("tidal ").unwrap();
        let line = format!("\"$0\" {command} --format csv");
        let ran = shell.finish(Command::new("sh").args(["-c", &line, TIDAL]));
        assert_eq!(ran.out, format!("deleted\n{count}\n"), "{command}: {ran:?}");
    }
    assert_eq!(ask(&shell, "SELECT count(user_id) FROM events").0, "3");
}
