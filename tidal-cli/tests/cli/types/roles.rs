//! The columns of entities, times, ids and signals.

use super::{ask, assert_has, assert_lacks, field, files};

const ENTITIES: &str = "SELECT entity FROM events GROUP BY entity";

#[test]
fn one_id_is_one_entity_whatever_else_its_column_has() {
    let shell = files(&[
        ("floats", "time,item\n2024-01-01,42.0\n"),
        ("mixed", "time,item\n2024-01-02,42.0\n2024-01-02,unknown\n"),
        (
            "json",
            "{\"time\":\"2024-01-03\",\"item\":42.0}\n{\"time\":\"2024-01-03\",\"item\":\"unknown\"}",
        ),
        ("codes", "time,item\n2024-01-04,42.0\n2024-01-04,7.5\n"),
    ]);
    for file in ["floats", "mixed", "json", "codes"] {
        shell.ok(&format!("import db {file}"));
    }
    assert_eq!(ask(&shell, ENTITIES), r#""42" "7.5" "unknown""#);
    let joined = shell.ok("join db mixed --features event.count.all --format csv").out;
    assert_has(&joined, "2024-01-02,42.0,1\n");
    shell.ok("put db mixed --entity item");
    shell.ok("put db codes --entity item");
    assert_eq!(
        ask(&shell, "SELECT entity FROM records ORDER BY entity"),
        r#""42" "7.5" "unknown""#
    );
}

#[test]
fn codes_keep_their_point_zero_in_later_files_and_through_an_export() {
    let shell = files(&[
        ("codes", "time,item\n2024-01-01,1.0\n2024-01-01,1.5\n"),
        ("later", "time,item\n2024-01-02,1.0\n2024-01-02,beta\n"),
    ]);
    assert_has(
        &shell.ok("import db codes").err,
        "the id 1.0 in item keeps its .0 because of line 3",
    );
    shell.ok("import db later");
    assert_eq!(ask(&shell, ENTITIES), r#""1.0" "1.5" "beta""#);

    shell.ok("import text later --type item=text");
    shell.ok("export text all.csv");
    shell.ok("import copy all.csv");
    assert_eq!(shell.events("copy"), shell.events("text"));
    assert_has(&shell.events("copy")[0], " 1.0 2024");
}

#[test]
fn an_entity_keeps_the_spaces_within_its_quotes() {
    let shell = files(&[
        ("json", r#"{"time":"2024-01-01","item":" a "}"#),
        ("csv", "time,item\n2024-01-02,\" a \"\n2024-01-02, a \n"),
    ]);
    assert_has(&shell.ok("import db json").err, "spaces within quotes are part of an id in item");
    let ran = shell.ok("join db csv --features event.count.all --format csv");
    assert_has(&ran.err, "spaces within quotes");
    let joined = ran.out;
    assert!(
        joined.lines().skip(1).map(|row| row.rsplit(',').next()).eq([Some("1"), Some("0")]),
        "{joined}"
    );
    assert_has(&shell.ok("import db csv").err, "line 2, which has \" a \"");
    assert_eq!(ask(&shell, ENTITIES), r#"" a " "a""#);
}

#[test]
fn created_at_stays_the_time_with_a_warning_that_names_its_rival() {
    let shell = files(&[
        ("both", "created_at,event_timestamp,item\n2019-01-01,2024-01-01,a\n"),
        ("other", "created_at,clicked,item\n2019-01-01,2024-01-01 10:00,a\n"),
        ("updated", "created_at,updated_at,item\n2019-01-01,2024-01-01,a\n"),
        ("alone", "event_timestamp,item\n2024-01-01,a\n"),
    ]);
    let warning = "the time is from created_at, but there is also event_timestamp; if that is meant, name it with --time";
    let notes = shell.ok("import db both").err;
    assert_has(&notes, warning);
    assert_has(&notes, "from 2019-01-01");
    assert_has(&shell.ok("join db both --features event.count.all").err, warning);
    assert_has(&shell.ok("import db other").err, "there is also clicked");
    assert_lacks(&shell.ok("import db updated").err, "there is also");
    assert_lacks(&shell.ok("import named both --time created_at").err, "there is also");
    assert_has(&shell.ok("import found alone").err, "time from event_timestamp");
}

#[test]
fn times_that_fall_in_1970_get_a_warning_whose_pattern_reads_them() {
    let shell = files(&[("file", "time,item\n14102113,a\n")]);
    let notes = shell.ok("import plain file").err;
    assert_has(&notes, "time has small numbers, which as Unix seconds fall in 1970");
    assert_has(&notes, "%y%m%d%H");
    assert_has(&shell.ok("import db file --time-format %y%m%d%H").err, "from 2014-10-21T13:00:00Z");
    assert_lacks(&shell.ok("import meant file --time-format seconds").err, "small numbers");
}

#[test]
fn a_time_of_day_may_be_an_hour_alone() {
    let shell =
        files(&[("file", "date,hour,item\n2024-01-15,14,a\n2024-01-15,0,a\n2024-01-15,0930,a\n")]);
    assert_has(&shell.ok("import plain file").err, "from date alone, but there is also hour");
    shell.ok("import db file --time date,hour");
    let expected = r#""2024-01-15T00:00:00Z" "2024-01-15T09:30:00Z" "2024-01-15T14:00:00Z""#;
    assert_eq!(ask(&shell, "SELECT time FROM events ORDER BY time"), expected);
    shell.write("file", "date,hour,item\n2024-01-15,25,a\n");
    shell.fails("import db file --time date,hour", 1, "column \"hour\" has \"25\"");
}

#[test]
fn several_columns_make_one_id_and_keep_their_other_roles() {
    let shell = files(&[
        ("a", "time,item,x\n2024-01-01,a,1\n2024-01-01,b,2\n2024-01-02,a,3\n2024-01-01,a,4\n"),
        ("b", "time,item,x\n1704067200,a,5\n"),
        ("gaps", "time,item,x\n2024-01-01,a,\n2024-01-01,a,\n"),
        ("comma", "time,item,\"time,item\"\n2024-01-01,a,1\n2024-01-02,a,1\n"),
    ]);
    assert_has(&shell.ok("import db a b --id time,item").err, "id from time and item");
    assert_eq!(ask(&shell, "SELECT x FROM events ORDER BY x"), "1 2 3");
    assert_has(&shell.ok("import lacking gaps --id item,x").err, "imported 2 events");
    assert_has(&shell.ok("import exact comma --id time,item").err, "imported 1 event");
    assert_has(&shell.ok("import single a --id item").err, "imported 2 events");
    shell.fails("import db a --id time,itme", 1, "there is no column \"itme\"");
}

#[test]
fn without_ids_a_column_of_them_is_a_field() {
    let shell = files(&[("file", "time,item,event_id\n2024-01-01,a,1\n2024-01-02,a,1\n")]);
    shell.ok("import db file --no-id");
    assert_eq!(field(&shell, "event_id"), "1 1");
}

#[test]
fn words_in_any_alphabet_can_be_given_names() {
    let rows = "2024-01-01,a,点击\n2024-01-02,a,购买\n2024-01-03,a,KAUF\n2024-01-04,a,view\n";
    let shell = files(&[("file", &format!("time,item,type\n{rows}"))]);
    shell.fails("import db file", 1, "--rename-signal '点击=NAME'");
    shell.fails("import db file --rename-signal 点击=点", 1, "a name has only a to z");
    shell.fails(
        "import db file --rename-signal 点击=a --signal-name b",
        1,
        "needs a column of signals",
    );
    shell.ok("import db file --rename-signal 点击=click --rename-signal 购买=buy --rename-signal Kauf=buy");
    assert_eq!(
        ask(&shell, "SELECT signal FROM events ORDER BY time"),
        r#""click" "buy" "buy" "view""#
    );
}

#[test]
fn two_words_that_become_one_signal_are_told_of() {
    let shell = files(&[("file", "time,item,type\n2024-01-01,a,view.\n2024-01-02,a,view_\n")]);
    assert_has(
        &shell.ok("import db file").err,
        "\"view.\" and \"view_\" both became the signal view_",
    );
    let notes = shell.ok("import apart file --rename-signal view.=view_dot").err;
    assert_lacks(&notes, "both became");
    assert_has(&notes, "view_dot");
    shell.write("later", "time,item,type\n2024-01-03,a,view.\n");
    assert_has(&shell.ok("import apart later").err, "\"view.\" became the signal view_");
}

#[test]
fn a_last_row_of_totals_is_told_of_by_a_put() {
    for (last, is_totals) in [(",TOTAL:,2", true), ("Total,b,2", true), ("Red,b,2", false)] {
        let shell = files(&[("file", &format!("name,sku,stock\nSum,a,1\n{last}\n"))]);
        let notes = shell.ok("put db file --entity sku").err;
        assert_eq!(notes.contains("the last row looks like one of totals"), is_totals, "{notes}");
    }
}

#[test]
fn the_elements_of_a_list_do_not_share_their_rows_id() {
    let row = r#"{"time":"2024-01-01","event_id":"r","items":[{"id":"a"},{"id":"a"}]}"#;
    let shell = files(&[("file", &format!("{row}\n{row}\n"))]);
    assert_has(&shell.ok("import db file --entity items.id").err, "imported 2 events");
}
