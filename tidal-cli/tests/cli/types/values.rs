//! The types of one file's columns, and of several files' together.

use super::{ask, assert_has, assert_lacks, column, column_from, field, files, json_column_from};

#[test]
fn a_column_that_only_looks_like_numbers_or_times_gets_a_note_whose_flag_works() {
    let cases = [
        (
            column(&["$9.50", "-$1", "12 €"]),
            "line 2, which has \"$9.50\"",
            "x=float",
            "9.5 -1.0 12.0",
        ),
        (
            json_column_from(1, &["\"19.90\"", "5"]),
            "line 1, which has \"19.90\"",
            "x=float",
            "19.9 5.0",
        ),
        (
            json_column_from(1, &["\"1997\"", "\"\""]),
            "line 1, which has \"1997\"",
            "x=int",
            "1997 null",
        ),
        (column(&["１２．５", "￥３"]), "line 2, which has \"１２．５\"", "x=float", "12.5 3.0"),
        (column(&["10", "007"]), "line 3, which has \"007\"", "x=int", "10 7"),
        (
            column(&["15/01/2024", "01/02/2024"]),
            "line 2, which has \"15/01/2024\"",
            "x=time",
            "\"2024-01-15T00:00:00Z\" \"2024-02-01T00:00:00Z\"",
        ),
    ];
    for (file, cell, flag, typed) in cases {
        let shell = files(&[("file", &file)]);
        let advice = format!("{cell}; --type {flag} reads it as");
        assert_has(&shell.ok("import plain file").err, &advice);
        assert_has(&shell.ok("put records file --entity time").err, &advice);
        assert_lacks(&shell.ok(&format!("import db file --type {flag}")).err, "--type");
        assert_eq!(field(&shell, "x"), typed);
    }
}

#[test]
fn columns_that_are_meant_as_text_get_no_note() {
    for cells in
        [["red", "blue", "5"], ["1.2.10", "1.2.11", "1.3.12"], ["2024-01-15"; 3], ["007"; 3]]
    {
        assert_lacks(&files(&[("file", &column(&cells))]).ok("import db file").err, "--type");
    }
}

#[test]
fn a_cell_that_is_not_of_the_given_type_makes_its_row_bad() {
    let shell = files(&[("films", "id,year\na,1997\nb,1995\nc,unknown\nd,NA\n")]);
    let notes = shell.ok("put plain films --entity id").err;
    assert_has(&notes, "line 4, which has \"unknown\"; --type year=int reads it as numbers");
    let refusal = "films: line 4: column \"year\" has \"unknown\": it is not a whole number";
    shell.fails("put db films --entity id --type year=int", 1, refusal);
    shell.ok("put db films --entity id --type Year=int --skip-bad");
    assert_eq!(ask(&shell, "SELECT year FROM records ORDER BY entity"), "1997 1995 null");

    shell.write("file", column(&["1", "1.5", "yes", "1e3"]));
    shell.ok("import db file --type x=int --skip-bad");
    assert_eq!(field(&shell, "x"), "1 1000");
    shell.fails(
        "join db file --features event.count.all --type x=bool",
        1,
        "2 rows cannot be read",
    );
    shell.fails("import other file --type x=time", 1, "column \"x\" has \"yes\": it is not a time");
}

#[test]
fn a_type_for_no_column_is_refused_with_the_nearest_name() {
    let shell =
        files(&[("a", "time,item,price\n2024-01-01,a,1\n"), ("b", "time,item\n2024-01-02,a\n")]);
    let refusal = "--type prise=float: unknown column \"prise\"; did you mean \"price\"?";
    shell.fails("import db a b --type prise=float", 1, refusal);
    shell.fails("put db a --entity item --type prise=float", 1, refusal);
    shell.fails("import db a --type price=int --type price=text", 1, "not both");
    shell.ok("import db a b --type price=float");
    assert_eq!(field(&shell, "price"), "1.0 null");
}

#[test]
fn given_types_go_by_the_decimal_mark_the_zone_and_the_order_of_days() {
    let shell = files(&[("file", "id;on;price;ok\na;01/02/2024;1.200 €;Y\n")]);
    let put = "put db file --entity id --type on=time --type price=float --type ok=bool";
    shell.fails(put, 1, "nothing tells day from month; give --time-format");
    let put = format!("{put} --time-format day-first --tz +02:00");
    shell.fails(&put, 1, "--decimal comma");
    shell.ok(&format!("{put} --decimal comma"));
    assert_eq!(ask(&shell, "SELECT field('on') FROM records"), "\"2024-01-31T22:00:00Z\"");
    assert_eq!(ask(&shell, "SELECT price FROM records WHERE ok"), "1200.0");
}

#[test]
fn codes_that_are_one_number_get_a_note_and_can_be_kept_apart() {
    let shell = files(&[("a", &column(&["1.1", "2.5"])), ("b", &column_from(3, &["1.10"]))]);
    let note = "x has 1.1 and 1.10, which are one number; --type x=text keeps them apart";
    assert_has(&shell.ok("import plain a b").err, note);
    shell.ok("import db a b --type x=text");
    assert_eq!(field(&shell, "x"), r#""1.1" "2.5" "1.10""#);

    shell.write("one", column(&["1.1", "1.10"]));
    assert_has(&shell.ok("import single one").err, note);
    shell.write("prices", column(&["19.90", "5.25", "19.90", "5", "5.00"]));
    assert_lacks(&shell.ok("import shop prices").err, "one number");
}

#[test]
fn an_empty_string_of_json_or_parquet_is_a_text_in_a_field_of_texts() {
    let shell = files(&[("file", &json_column_from(1, &["\"\"", "null", "\"a\""]))]);
    shell.ok("import db file");
    assert_eq!(field(&shell, "x"), r#""" null "a""#);
    shell.ok("put db file --entity time");
    assert_eq!(ask(&shell, "SELECT count(*) FROM records WHERE x = ''"), "1");
    assert_has(&shell.ok("put empty file --entity time --where \"x = ''\"").err, "put 1 record");

    for (content, values) in
        [(json_column_from(1, &["\"\"", "5"]), "null 5"), (column(&["\"\"", "a"]), "null \"a\"")]
    {
        let shell = files(&[("file", &content)]);
        shell.ok("import db file");
        assert_eq!(field(&shell, "x"), values);
    }
}

#[test]
fn a_point_beside_dates_with_points_needs_a_decimal_mark() {
    let shell =
        files(&[("file", "date\titem\tweight\n15.01.2024\ta\t1.200\n16.01.2024\ta\t950\n")]);
    shell.fails("import db file", 1, "1.200 with --decimal point and 1200 with --decimal comma");
    shell.fails("put db file --entity item", 1, "--decimal comma");
    shell.ok("import db file --decimal comma");
    assert_eq!(ask(&shell, "SELECT sum(weight) FROM events"), "2150.0");
    // A file that has been imported is recognised before anything is asked of it.
    assert_has(&shell.ok("import db file").err, "has already been imported");
}

#[test]
fn the_files_of_an_import_have_one_type_for_a_column() {
    let csv = column_from;
    let json = json_column_from;
    let cases = [
        (csv(1, &["5"]), csv(2, &["5", "guest"]), r#""5" "5" "guest""#),
        (csv(1, &["5.0"]), csv(2, &["5", "guest"]), r#""5" "5" "guest""#),
        (csv(1, &["5"]), csv(2, &["5.0", "guest"]), r#""5" "5" "guest""#),
        (json(1, &["5"]), json(2, &["\"5\"", "\"guest\""]), r#""5" "5" "guest""#),
        (json(1, &["5"]), csv(2, &["5", "guest"]), r#""5" "5" "guest""#),
        (json(1, &["5"]), json(2, &["5", "\"guest\""]), r#"5 5 "guest""#),
        (csv(1, &["true"]), csv(2, &["true", "maybe"]), r#""true" "true" "maybe""#),
        (csv(1, &["5"]), csv(2, &["2.5"]), "5.0 2.5"),
        (csv(1, &["NA"]), csv(2, &["2"]), "null 2"),
        (csv(1, &["7.0"]), csv(2, &["9007199254740993"]), "7 9007199254740993"),
    ];
    for (a, b, values) in cases {
        for order in ["a b", "b a"] {
            let shell = files(&[("a", &a), ("b", &b)]);
            shell.ok(&format!("import db {order}"));
            assert_eq!(field(&shell, "x"), values, "{a}{b}");
        }
    }
}

#[test]
fn a_bad_row_of_one_file_has_no_say_in_the_types_of_another() {
    let with_total = column_from(2, &["6"]) + "Total,,six\n";
    let shell = files(&[("a", &column(&["5"])), ("b", &with_total)]);
    shell.ok("import db a b --skip-bad");
    assert_eq!(field(&shell, "x"), "5 6");
}

#[test]
fn a_file_that_can_be_read_two_ways_follows_the_others() {
    let shell = files(&[
        ("unclear", "time;item;x\n01/02/2024;a;1.200\n"),
        ("european", "time;item;x\n13/02/2024;a;0,5\n"),
        ("american", "time;item;x\n02/14/2024;a;0,5\n"),
        ("early", "ts,item\n5000,a\n"),
        ("late", "ts,item\n1700000000000,a\n"),
    ]);
    shell.fails("import db unclear european american", 1, "nothing tells day from month");
    shell.ok("import db unclear european");
    assert_eq!(field(&shell, "x"), "1200.0 0.5");
    assert_eq!(ask(&shell, "SELECT min(time) FROM events"), "\"2024-02-01T00:00:00Z\"");
    assert_has(&shell.ok("import millis early late").err, "from 1970-01-01T00:00:05Z");
}

#[test]
fn files_that_are_alike_are_described_and_noted_once() {
    let shell = files(&[
        ("a", &column(&["5", "NULL"])),
        ("b", &column_from(3, &["6", "unknown"])),
        ("c", &column_from(5, &["7", "NULL"])),
        ("d", "time,sku\n2024-01-09,a\n"),
    ]);
    let notes = shell.ok("import db a b c d").err;
    assert_has(&notes, "a and 2 more files: time from time, entity from item");
    assert_has(&notes, "d: time from time, entity from sku");
    for once in ["entity from item", "line 3 of b, which has \"unknown\"", "x has 2 cells like"] {
        assert_eq!(notes.matches(once).count(), 1, "{once}: {notes}");
    }
}

#[test]
fn each_row_of_a_file_with_thousands_of_names_has_only_its_own_field() {
    let row =
        |n: usize| format!("{{\"ts\":{},\"item\":{n},\"f{}\":{n}}}\n", 1_700_000_000 + n, n % 4000);
    let shell = files(&[("file", &String::from_iter((0..8000).map(row)))]);
    shell.ok("import db file");
    shell.ok("put db file --entity item");
    assert_eq!(ask(&shell, "SELECT sum(f3999) FROM events"), "11998");
    assert_eq!(ask(&shell, "SELECT sum(f3999) FROM records"), "11998");
    assert_eq!(shell.open("db").events(3999, "event", ..).unwrap()[0].fields.len(), 1);
}

#[test]
fn a_field_that_two_files_spell_differently_gets_a_note() {
    let shell = files(&[
        ("a", "time,item,user_id\n2024-01-01,a,1\n"),
        ("b", "Time,Item,User Id\n2024-01-02,a,1\n"),
    ]);
    let notes = shell.ok("import db a b").err;
    assert_has(&notes, "\"user_id\" in a and \"User Id\" in b are two fields");
    assert_eq!(notes.matches("are two fields").count(), 1, "{notes}");
}

#[test]
fn a_time_is_one_value_in_parquet_and_in_csv() {
    let shell =
        files(&[("first", &column(&["2024-01-15"])), ("csv", &column_from(2, &["2024-01-15"]))]);
    shell.ok("import typed first --type x=time");
    shell.ok("export typed first.parquet");
    shell.ok("import db first.parquet csv");
    assert_eq!(field(&shell, "x"), r#""2024-01-15T00:00:00Z" "2024-01-15T00:00:00Z""#);
}
