//! A later import or put beside what the database has.

use super::{ask, assert_has, assert_lacks, column, column_from, field, files, json_column_from};

#[test]
fn a_later_import_follows_the_stored_type_where_it_can_and_otherwise_warns() {
    let cases = [
        (
            column(&["5", "guest"]),
            column_from(3, &["5"]),
            r#""5" "guest" "5""#,
            "x is stored as texts, so it is read as text here too",
        ),
        (
            column(&["5", "guest"]),
            column_from(3, &["5.0"]),
            r#""5" "guest" "5""#,
            "--type x=int overrules",
        ),
        (
            column(&["5.0", "guest"]),
            column_from(3, &["5.0"]),
            r#""5.0" "guest" "5.0""#,
            "stored as texts",
        ),
        (column(&["guest"]), json_column_from(3, &["5"]), r#""guest" "5""#, "stored as texts"),
        (
            column(&["5"]),
            column_from(3, &["5", "guest"]),
            r#"5 5 "guest""#,
            "x is stored as numbers",
        ),
        (column(&["5"]), json_column_from(3, &["\"5\""]), "5 5", "x is stored as numbers"),
        (column(&["5"]), column_from(3, &["guest"]), r#"5 "guest""#, "here it has texts"),
        (column(&["true"]), column_from(3, &["1"]), "true 1", "--type x=bool"),
    ];
    for (first, later, values, note) in cases {
        let shell = files(&[("first", &first), ("later", &later)]);
        shell.ok("import db first");
        assert_has(&shell.ok("import db later").err, note);
        assert_eq!(field(&shell, "x"), values, "{first}{later}");
    }
}

#[test]
fn whole_numbers_and_floats_follow_without_a_note() {
    for (first, later, values) in
        [("2.5", "5", "2.5 5.0"), ("2", "5.0", "2 5"), ("2", "NA", "2 null")]
    {
        let shell = files(&[("first", &column(&[first])), ("later", &column_from(2, &[later]))]);
        shell.ok("import db first");
        assert_lacks(&shell.ok("import db later").err, "stored");
        assert_eq!(field(&shell, "x"), values);
    }
}

#[test]
fn stored_times_are_followed() {
    let shell =
        files(&[("first", &column(&["15/01/2024"])), ("later", &column_from(2, &["2024-01-15"]))]);
    shell.ok("import db first --type x=time");
    shell.ok("import db later");
    assert_eq!(ask(&shell, "SELECT count(DISTINCT x) FROM events"), "1");
}

#[test]
fn a_given_type_overrules_the_stored_one_with_a_warning() {
    let shell = files(&[("first", &column(&["5", "guest"])), ("later", &column_from(3, &["5"]))]);
    shell.ok("import db first");
    assert_has(&shell.ok("import db later --type x=int").err, "will not match these numbers");
    assert_eq!(field(&shell, "x"), r#""5" "guest" 5"#);
}

#[test]
fn another_signals_field_is_followed_only_if_a_value_could_be_split() {
    for (stored, values) in
        [(["lamp", "desk"], r#""lamp" "desk" 5"#), (["5", "guest"], r#""5" "guest" "5""#)]
    {
        let shell = files(&[("first", &column(&stored)), ("later", &column_from(3, &["5"]))]);
        shell.ok("import db first --signal-name search");
        assert_has(&shell.ok("import db later --signal-name buy").err, "x is stored as texts");
        assert_eq!(field(&shell, "x"), values);
    }
}

#[test]
fn a_field_that_only_the_newest_events_have_is_found() {
    let old = String::from_iter((0..5000).map(|n| format!("{},{n}\n", 1_600_000_000 + n)));
    let shell = files(&[
        ("old", &format!("ts,item\n{old}")),
        ("first", &column(&["guest", "5"])),
        ("later", &column_from(3, &["5"])),
    ]);
    for file in ["old", "first", "later"] {
        shell.ok(&format!("import db {file}"));
    }
    assert_eq!(ask(&shell, "SELECT count(DISTINCT x) FROM events"), "2");
}

#[test]
fn a_put_follows_the_records_that_it_leaves_but_not_those_that_it_replaces() {
    let shell = files(&[
        ("wrong", "id,year\na,1997\nb,unknown\n"),
        ("more", "id,year\nc,1997\n"),
        ("right", "id,year\na,1997\nb,1995\nc,1997\n"),
    ]);
    let years = "SELECT year FROM records WHERE kind = 'item' ORDER BY entity";
    shell.ok("put db wrong --entity id");
    assert_lacks(&shell.ok("put db more --entity id --kind film").err, "stored");
    assert_has(&shell.ok("put db more --entity id").err, "year is stored as texts");
    assert_eq!(ask(&shell, years), r#""1997" "unknown" "1997""#);
    assert_lacks(&shell.ok("put db right --entity id").err, "stored");
    assert_eq!(ask(&shell, years), "1997 1995 1997");
}

#[test]
fn what_an_import_replaces_has_no_say_but_what_it_leaves_has() {
    let shell = files(&[
        ("wrong", &column(&["5", "unknown"])),
        ("later", &column_from(3, &["5", "unknown"])),
        ("right", &column(&["5", "6"])),
    ]);
    shell.ok("import db wrong");
    assert_lacks(&shell.ok("import db right --replace").err, "stored as");
    assert_eq!(field(&shell, "x"), "5 6");

    shell.ok("import kept wrong later");
    assert_has(&shell.ok("import kept right --replace").err, "x is stored as texts");
}

#[test]
fn padded_ids_are_the_stored_ones_if_those_are_trimmed() {
    let shell = files(&[
        ("old", "time,item\n2024-01-01,a\n"),
        ("new", "time,item\n2024-01-02,\"a  \"\n2024-01-02,\"b  \"\n"),
    ]);
    shell.ok("import db old");
    for line in ["import db new", "put db new --entity item"] {
        assert_has(&shell.ok(line).err, "lose the spaces within their quotes");
    }
    assert_eq!(ask(&shell, "SELECT entity FROM events ORDER BY 1"), r#""a" "a" "b""#);
    assert_eq!(ask(&shell, "SELECT entity FROM records ORDER BY 1"), r#""a" "b""#);
    let joined = shell.ok("join db new --features event.count.all --format csv").out;
    assert_has(&joined, r#""a  ",1"#);
}
