//! `tidal put` and `tidal sql`.

use crate::shell::Shell;

const ITEMS: &str =
    "sku,brand,price,Kind\nA,acme,10,toy\nB,acme,2.5,toy\nC,,4,tool\nA,bolt,12,toy\n";

#[test]
fn records_are_put_queried_viewed_and_deleted() {
    let shell = Shell::with("items.csv", ITEMS);
    shell.write("more.jsonl", "{\"sku\":\"B\",\"brand\":\"bolt\",\"price\":\"on request\"}\n{\"sku\":\"D\",\"brand\":\"acme\"}\n");
    shell.transcript(
        r#"
$ tidal put db items.csv --entity sku
items.csv: entity from sku
  fields: brand, price, Kind_ (renamed from Kind)
put 3 records: 3 inserted, 0 replaced, 0 unchanged
note: left out 1 row whose entity has a later row; with --time each row is a version

next, try: tidal sql db 'SELECT * FROM records LIMIT 5'
$ tidal sql db "SELECT * FROM records ORDER BY price"
kind  entity  updates  Kind_  brand  price
item  B             0  toy    acme     2.5
item  C             0  tool              4
item  A             0  toy    bolt      12
$ tidal sql db "CREATE MATERIALIZED VIEW brands AS SELECT brand, sum(price) AS total FROM records GROUP BY brand"
done
$ tidal put db more.jsonl --entity sku
more.jsonl: entity from sku
  fields: brand, price
note: price is stored as numbers, but here it has texts, which will not match those; --type price=float takes only numbers
put 2 records: 1 inserted, 1 replaced, 0 unchanged

next, try: tidal sql db 'SELECT * FROM records LIMIT 5'
$ tidal sql db "SELECT * FROM brands" --format json
[{"brand":"acme","total":null},
 {"brand":"bolt","total":12.0},
 {"brand":null,"total":4.0}]
note: skipped 1 value of the wrong type
$ tidal sql db "EXPLAIN SELECT avg(price) FROM records WHERE brand = 'bolt'"
step    detail
view    brands
only    groups: 1
filter  brand = 'bolt'
group   keys: 0, operators: 1
$ tidal sql db "EXPLAIN SELECT avg(price) FROM records WHERE entity = 'A' LIMIT 1" --scan --format csv
step,detail
scan,records
only,entities: 1
filter,entity = 'A'
group,"keys: 0, operators: 1"
page,1 rows after 0
$ tidal sql db "DELETE FROM records WHERE brand IS NULL OR updates > 0"
deleted
      2
$ tidal sql db "SHOW VIEWS"
name    groups  equals_scan  sql
brands       2  true         SELECT brand, sum(price) AS total FROM records GROUP BY brand
$ tidal sql db "DROP MATERIALIZED VIEW brands"
done"#,
    );
}

#[test]
fn putting_a_file_again_changes_nothing_and_a_bad_row_puts_nothing() {
    let shell = Shell::with("items.csv", ITEMS);
    shell.ok("put db items.csv --entity sku");
    assert!(
        shell
            .ok("put db items.csv --entity SKU")
            .err
            .contains("0 inserted, 0 replaced, 3 unchanged")
    );
    shell.write("bad.csv", "sku,price\nZ,1\n,2\n");
    shell.fails("put db bad.csv --entity sku", 1, "bad.csv: line 3: column \"sku\" is empty");
    shell.fails(
        "put db bad.csv --entity id",
        1,
        "there is no column \"id\"; the columns are \"sku\", \"price\"",
    );
    shell.fails("put db bad.csv", 2, "--entity");
    assert_eq!(
        shell.ok("sql db \"SELECT count(*) AS n FROM records\" --format jsonl").out,
        "{\"n\":3}\n"
    );
}

#[test]
fn an_error_shows_its_place() {
    let shell = Shell::with("items.csv", ITEMS);
    shell.ok("put db items.csv --entity sku");
    let expected = "\
error: unknown column \"prise\"; did you mean \"price\"? (line 2, column 11)
  '商品', sum(prise) FROM records
              ^
";
    shell.fails("sql db \"SELECT\n'商品',\tsum(prise) FROM records\"", 1, expected);
}

#[test]
fn large_entities_and_odd_names_come_through_every_format() {
    let shell =
        Shell::with("a.csv", "id,=cmd,\u{1b}[2J\n9007199254740992,=1+1,x\n9007199254740993,-2,y\n");
    shell.ok("put db a.csv --entity id");
    let print = |format: &str| {
        shell.ok(&format!("sql db \"SELECT entity, * FROM records\" --format {format}")).out
    };
    for out in ["table", "csv", "json", "jsonl"].map(print) {
        assert_eq!(out.matches("9007199254740992").count(), 2, "{out}");
        assert_eq!(out.matches("9007199254740993").count(), 2, "{out}");
    }
    assert!(!print("table").contains('\u{1b}'));
    assert!(print("csv").contains(",'=cmd\n") && print("csv").contains(",'=1+1\n"));
    assert!(print("jsonl").starts_with(
        r#"{"entity":"9007199254740992","kind":"item","entity_":"9007199254740992","#
    ));
}

#[test]
fn a_stray_text_among_numbers_is_told_of_in_csv_and_kept_apart_in_json() {
    let shell = Shell::with("a.csv", "id,price\n1,7\n2,9\n3,on request\n");
    let notes = shell.ok("put db a.csv --entity id").err;
    assert!(
        notes.contains("price is mostly numbers, but is all kept as text because of line 4"),
        "{notes}"
    );
    shell.write(
        "a.jsonl",
        "{\"id\":1,\"price\":7}\n{\"id\":2,\"price\":9}\n{\"id\":3,\"price\":\"on request\"}\n",
    );
    shell.ok("put db a.jsonl --entity id");
    assert_eq!(
        shell.ok("sql db \"SELECT sum(price) AS n FROM records\" --format csv").out,
        "n\n16\n"
    );
}
