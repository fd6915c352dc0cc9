//! Folders, and the columns in their names.

use std::fs;

use super::brief;
use super::parquet::{Values, table};
use crate::shell::Shell;

const ONE_ROW: &str = "ts,item\n1700000000,a\n";

fn tree(files: &[(&str, impl AsRef<[u8]>)]) -> Shell {
    let shell = Shell::with("unused", "");
    for (name, content) in files {
        fs::create_dir_all(shell.path().join(name).parent().unwrap()).unwrap();
        shell.write(name, content);
    }
    shell
}

#[test]
fn files_that_differ_only_in_their_partition_are_different_files() {
    let parquet = table(
        "required int64 ts; required binary item (STRING);",
        &[Values::ints(&[1_700_000_000]), Values::texts(&["a"])],
    );
    for content in [&parquet[..], ONE_ROW.as_bytes(), br#"{"ts":1700000000,"item":"a"}"#] {
        let shell = tree(&[("ev/event=buy/0", content), ("ev/event=view/0", content)]);
        shell.ok("import folder ev");
        shell.ok("import files ev/event=buy/0 ./ev/event=buy/../event=view/0");
        shell.ok("import files ev");
        for db in ["folder", "files"] {
            assert_eq!(brief(&shell, db), ["buy a 1", "view a 1"]);
        }
    }
}

#[test]
fn marks_and_unfinished_work_are_passed_over() {
    let other = "ts,item\n1700000000,other\n";
    let shell = tree(&[
        ("ev/a/b/c/0.csv", ONE_ROW),
        ("ev/_SUCCESS", "done"),
        ("ev/a/.0.csv.crc", "junk"),
        ("ev/a/empty.csv", ""),
        ("ev/_temporary/0.csv", other),
        ("ev/.staging=1/0.csv", other),
        ("ev/_delta_log/0.json", other),
        ("ev/_day=2/0.csv", "ts,item\n1700000000,b\n"),
    ]);
    let notes = shell.ok("import db ev").err;
    assert_eq!(brief(&shell, "db"), ["event a 1", "event b 1 _day=2"]);
    assert!(notes.contains("_delta_log is not read"), "{notes}");
    shell.ok("import named ev/_temporary");
    assert_eq!(brief(&shell, "named"), ["event other 1"]);
}

#[test]
fn a_folder_with_nothing_to_read_is_an_error() {
    let shell = tree(&[("ev/day=1/_SUCCESS", "done")]);
    shell.fails("import db ev", 1, "the folder ev has no files to read");
    assert!(!shell.path().join("db").exists());
}

#[test]
fn a_partitions_value_is_decoded_and_typed_and_yields_to_the_files_own_column() {
    let shell = tree(&[
        ("ev/n=7/city=S%C3%A3o%20Paulo%2F1/0.csv", "ts,item,\n1700000000,a,\n"),
        ("ev/n=8/city=__HIVE_DEFAULT_PARTITION__/0.csv", "ts,item\n1700000000,b\n"),
        ("ev/n=9/city=Rome/0.csv", "ts,item,city\n1700000000,c,Oslo\n1700000000,d,\n"),
        ("ev/n=1/n=10/city=Rome/x=1.json", r#"{"ts":1700000000,"item":"e","city":"Bern"}"#),
    ]);
    shell.ok("import db ev");
    let expected = [
        "event a 1 city=São Paulo/1 n=7",
        "event b 1 n=8",
        "event c 1 city=Oslo n=9",
        "event d 1 n=9",
        "event e 1 city=Bern n=10",
    ];
    assert_eq!(brief(&shell, "db"), expected);
    assert_eq!(shell.ok("sql db \"SELECT sum(n) AS n FROM events\" --format csv").out, "n\n43\n");
    shell.ok("import some ev/n=8 --where \"city IS NULL\"");
    assert_eq!(brief(&shell, "some"), ["event b 1 n=8"]);
}

#[test]
fn a_partition_may_have_any_role() {
    let shell = tree(&[
        ("ev/date=2024-01-15/item=a/0.csv", "weight\n2\n"),
        ("ev/date=2024-01-16/item=a/0.csv", "weight\n"),
        ("ev/date=2024-01-17/item=b/0.json", r#"{"weight":3,"tags":[{"x":1}]}"#),
        ("ev/date=2024-01-18/item=c/0.csv", "Export of 2024\n\nweight,n,m\n4,5,6\n"),
    ]);
    shell.ok("import db ev");
    let expected = ["event a 2", r#"event b 3 tags=[{"x":1}]"#, "event c 4 m=6 n=5"];
    assert_eq!(brief(&shell, "db"), expected);
}

#[test]
fn the_files_own_column_is_the_first_to_be_guessed() {
    let file = "event_timestamp,url,type\n2024-01-15 14:30,/a,view\n";
    let shell = tree(&[("ev/date=2024-01-15/item=7/event=x/0.csv", file)]);
    let notes = shell.ok("import db ev").err;
    assert!(
        notes.contains("time from event_timestamp, entity from url, signal from type"),
        "{notes}"
    );
}

/// The first of the rows with one id is kept, which shows which file came first.
#[test]
fn files_are_read_in_the_order_of_their_numbers() {
    let row = |id: u32, n: &str| format!("ts,item,event_id,n\n1700000000,a,{id},{n}\n");
    let shell = tree(&[
        ("ev/day-10/0.csv", row(1, "later")),
        ("ev/day-9/part-10.csv", row(2, "later")),
        ("ev/day-9/part-9.csv", row(2, "first")),
        ("ev/day-9/z.csv", row(1, "first")),
    ]);
    shell.ok("import db ev");
    assert_eq!(brief(&shell, "db"), ["event a 1 n=first"; 2]);
}

#[cfg(unix)]
#[test]
fn a_link_is_followed_once_and_never_in_a_loop() {
    let shell = tree(&[("ev/day=1/0.csv", ONE_ROW), ("far/0.csv", "ts,item\n1700000000,b\n")]);
    shell.write("beside.csv", "ts,item\n1700000000,beside\n");
    for (link, target) in
        [("ev/a", "day=1"), ("ev/day=1/up", ".."), ("ev/out", ".."), ("ev/day=2", "../far")]
    {
        std::os::unix::fs::symlink(target, shell.path().join(link)).unwrap();
    }
    shell.ok("import db ev");
    assert_eq!(brief(&shell, "db"), ["event a 1 day=1", "event b 1 day=2"]);
}

#[cfg(unix)]
#[test]
fn there_may_be_more_files_than_descriptors() {
    let shell = tree(&[("ev/_SUCCESS", "")]);
    for n in 0..450 {
        let parquet = || {
            table(
                "required int64 ts; required int64 item;",
                &[Values::ints(&[n]), Values::ints(&[n])],
            )
        };
        let content = match n % 3 {
            0 => format!("ts,item\n{n},{n}\n").into_bytes(),
            1 => parquet(),
            _ => crate::forms::gzip(parquet()),
        };
        shell.write(&format!("ev/{n}"), content);
    }
    let script = r#"ulimit -n 128 && "$0" import folder ev && "$0" import files ev/[0-9]*"#;
    let ran =
        shell.finish(std::process::Command::new("sh").args(["-c", script, crate::shell::TIDAL]));
    assert_eq!(ran.err.matches("imported 450 events").count(), 2, "{ran:?}");
}

#[test]
fn put_and_join_take_a_folder_of_one_file_and_say_what_to_do_with_more() {
    let shell = tree(&[("in/shop=7/0.csv", ONE_ROW), ("in/_SUCCESS", "done")]);
    shell.ok("import db in");
    let joined = shell.ok("join db in --features event.count.all --format csv");
    assert_eq!(joined.out, "ts,item,shop,event.count.all\n1700000000,a,7,0\n");
    shell.ok("put db in --entity item");
    assert_eq!(shell.ok("sql db \"SELECT shop FROM records\" --format csv").out, "shop\n7\n");

    shell.write("in/shop=7/1.csv", ONE_ROW);
    for line in ["join db in --features event.count.all", "put db in --entity item"] {
        shell.fails(line, 1, "in is a folder of 2 files, and only an import reads several at once");
    }
}
