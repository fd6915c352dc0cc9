//! `tidal top` with filters and ratios, and `tidal join`.

use crate::shell::Shell;

const EVENTS: &str = "\
time,event,item
2024-01-01 00:00,view,a
2024-01-01 00:05,view,a
2024-01-01 00:05,click,a
2024-01-01 00:10,view,007
2024-01-01 00:20,view,007
2024-01-01 00:20,view,007
";

fn shop() -> Shell {
    let shell = Shell::with("events.csv", EVENTS);
    shell.ok("import db events.csv");
    shell
}

#[test]
fn top_filters_on_records_and_takes_ratios() {
    let shell = shop();
    let notes = shell.ok("top db view.count.all --where \"price < 5\"").err;
    assert!(notes.contains("there are no records"), "{notes}");
    shell.write("items.csv", "item,price\na,3\n007,9\n");
    shell.ok("put db items.csv --entity item");
    shell.write("schema.toml", "[[signal]]\nname = \"click\"\nsmoothing = 1\n");
    assert!(shell.ok("schema db --apply schema.toml").out.contains("smoothing = 1.0"));
    shell.transcript(
        r#"
$ tidal top db view.count.all --where "price < 5"
entity  view.count.all
a                    2
$ tidal top db view.count.all --except a,b
entity  view.count.all
007                  3
$ tidal top db click.per.view.1h --at latest
entity  click.per.view.1h
a            0.2857142857
007                 0.125
$ tidal get db new --features click.per.view.all
entity  click.per.view.all
new                    0.2"#,
    );
    assert!(shell.ok("top db click.per.view.1h").err.contains("try --at latest"));
    shell.fails(
        "top db view.age --where \"1 < prise\"",
        1,
        "did you mean \"price\"? (line 1, column 5)\n  1 < prise\n      ^",
    );
}

#[test]
fn join_adds_features_from_before_each_row_and_keeps_the_rest() {
    let shell = shop();
    shell.write("rows.csv", "label,ts,sku,price\n1,2024-01-01 00:05,a,3.50\n0,2024-01-01 00:21,007,\n0,2024-01-01 00:00,a,1\n");
    shell.transcript(
        r#"
$ tidal join db rows.csv --features view.count.1h,view.age --format csv
label,ts,sku,price,view.count.1h,view.age
1,2024-01-01 00:05,a,3.50,1,300
0,2024-01-01 00:21,007,,3,60
0,2024-01-01 00:00,a,1,0,
rows.csv: time from ts, entity from sku
joined 3 rows
$ tidal join db rows.csv --features click.count.all --entity sku --time ts --format jsonl
{"label":1,"ts":"2024-01-01 00:05","sku":"a","price":3.5,"click.count.all":0}
{"label":0,"ts":"2024-01-01 00:21","sku":"007","price":null,"click.count.all":0}
{"label":0,"ts":"2024-01-01 00:00","sku":"a","price":1.0,"click.count.all":0}
rows.csv: time from ts, entity from sku
joined 3 rows"#,
    );
}

#[test]
fn a_row_that_cannot_be_joined_is_named_and_nothing_is_printed() {
    let shell = shop();
    shell.ok("schema db --keep-raw 1d");
    shell.write("rows.csv", "time,item\n2024-01-01,a\n2023-12-30,a\nsoon,a\n");
    let fails = |expected| shell.fails("join db rows.csv --features view.age", 1, expected);
    fails("rows.csv: line 3: a read for row 2 of the join");
    fails("the earliest time that works is 2023-12-31T00:00:00Z");
    fails("rows.csv: line 4: column \"time\" has \"soon\"");
    shell.fails("join db rows.csv --features veiw.age", 1, "unknown signal \"veiw\"");
}
