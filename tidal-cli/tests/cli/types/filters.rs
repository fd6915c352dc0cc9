//! `--where`.

use super::{ask, assert_has, assert_lacks, files};

const SALES: &str = "\
ts,item,user.age,Unit Price,year,zip
1704067200,a,31,9.5,1997,007
1704153600,b,17,20,1995,7
1704240000,c,,30,unknown,8
";

/// The entities that a put takes.
#[track_caller]
fn passing(content: &str, flags: &[&str]) -> String {
    let shell = files(&[("file", content)]);
    let ran = shell.finish(shell.command("put db file --entity item").args(flags));
    assert_eq!(ran.status, 0, "{ran:#?}");
    ask(&shell, "SELECT entity FROM records ORDER BY entity").replace('"', "")
}

#[test]
fn a_condition_reads_the_files_typed_columns_by_any_name() {
    let cases = [
        ("user.age >= 18", "a"),
        ("\"Unit Price\" > 10", "b c"),
        ("unit_price > 10 AND user.age IS NULL", "c"),
        ("zip = '007'", "a"),
        ("zip LIKE '7'", "b"),
        ("year >= 1997", "a"),
        ("ts >= '2024-01-02'", "b c"),
        ("ts < now() - INTERVAL '1 day' AND item <> 'b'", "a c"),
        ("false", ""),
    ];
    for (condition, entities) in cases {
        assert_eq!(
            passing(SALES, &["--time", "ts", "--where", condition]),
            entities,
            "{condition}"
        );
    }
}

#[test]
fn a_faulty_condition_is_refused_with_its_place() {
    let shell = files(&[("file", SALES)]);
    let cases = [
        ("1 = 1 AND yaer > 5", "unknown column \"yaer\"; did you mean \"year\"? (at character 11)"),
        ("year >", "found the end (at character 7)"),
        ("ts > 'soon'", "'soon' is not a time"),
        ("count(year) > 1", "unknown function \"count\""),
    ];
    for (condition, cause) in cases {
        shell.fails(&format!("import db file --where \"{condition}\""), 1, cause);
        shell.fails(
            &format!("put db file --entity item --time ts --where \"{condition}\""),
            1,
            cause,
        );
    }
}

#[test]
fn rows_that_do_not_pass_are_not_bad_and_have_no_say_in_the_types() {
    let shell =
        files(&[("file", "item,stock,time\na,5,01/13/2024\n,pieces,13/01/2024\nTotal,five,\n")]);
    let notes = shell.ok("put db file --entity item --time time --where \"item <> 'Total'\"").err;
    assert_has(&notes, "left out 2 rows that did not pass --where");
    assert_lacks(&notes, "mostly numbers");
    assert_eq!(ask(&shell, "SELECT stock FROM records"), "5");
}

#[test]
fn values_of_the_wrong_type_are_counted_unless_their_type_was_given() {
    let shell = files(&[("file", SALES)]);
    let put = "put db file --entity item --where \"year >= 1990\"";
    let note = "--where left out 1 row for having a value of the wrong type, like file: line 4: \
                column \"year\" has \"unknown\"";
    assert_has(&shell.ok(put).err, note);
    assert_eq!(ask(&shell, "SELECT year FROM records ORDER BY entity"), "1997 1995");
    shell.fails(&format!("{put} --type year=int"), 1, "it is not a whole number");
    shell.ok("put db file --entity item --where \"item <> 'c'\" --type year=int");
}

#[test]
fn a_row_that_cannot_be_read_is_bad_whatever_the_condition() {
    let shell =
        files(&[("wide", "item,x\na,1\nb,2,3\n"), ("soon", "item,time\na,2024-01-01\nb,soon\n")]);
    shell.fails("put db wide --entity item --where \"x = 1\"", 1, "it has 3 columns");
    let put = "put db soon --entity item --time time --where \"time < '2025-01-01'\"";
    shell.fails(put, 1, "\"soon\": it is not a time");
}

#[test]
fn a_column_that_one_file_of_an_import_lacks_is_null_there() {
    let shell = files(&[
        ("a", "time,item,rating\n2024-01-01,a,5\n2024-01-02,a,\n2024-01-03,a,NULL\n"),
        ("b", "time,item\n2024-01-04,b\n"),
    ]);
    let advice = "--where 'rating IS NOT NULL'";
    assert_has(&shell.ok("import plain a --weight rating").err, advice);
    shell.ok("import db a --weight rating --where \"rating IS NOT NULL\"");
    assert_eq!(ask(&shell, "SELECT avg(weight) FROM events"), "5.0");
    let notes = shell.ok("import both a b --where \"rating IS NULL\"").err;
    assert_has(&notes, "imported 3 events");
}

#[test]
fn a_join_leaves_out_the_rows_that_do_not_pass() {
    let shell = files(&[("file", SALES)]);
    shell.ok("import db file");
    let join = "join db file --features event.count.all --format csv --where \"year < 1997\"";
    let ran = shell.ok(join);
    assert_eq!(Vec::from_iter(ran.out.lines().skip(1)), ["1704153600,b,17,20,1995,7,0"]);
    assert_has(&ran.err, "left out 1 row for having a value of the wrong type");
}

#[test]
fn a_note_says_when_a_number_among_texts_is_compared_as_a_text() {
    let shell = files(&[("file", "item,price\na,9.50\nb,free\n")]);
    let put = "put db file --entity item --where";
    let note = "takes a number for a text on line 2, where column \"price\" has \"9.50\"; \
                --type price=float";
    assert_has(&shell.ok(&format!("{put} \"price = 9.5 OR item = 'b'\"")).err, note);
    assert_lacks(&shell.ok(&format!("{put} \"price = 'free'\"")).err, "takes a number");
}
