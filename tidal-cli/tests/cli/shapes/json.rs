//! Rows within an object, rows of few fields, and what is not quite JSON.

use super::{events, imported, refused};
use crate::shell::Shell;

const ROWS: &str = r#"[{"ts":1,"item":"a"},{"ts":2,"item":"b"}]"#;
const EVENTS: [&str; 2] = ["event a 1", "event b 1"];

#[test]
fn a_list_within_an_object_gives_its_rows() {
    for file in [
        format!(r#"{{"data":{ROWS}}}"#),
        format!("{{\n \"ts\" : 5,\n \"errors\": [],\n \"data\" :\n {ROWS},\n \"next\": NaN\n}}\n"),
        format!(
            r#"{{"links":[{{"to":1}},{{"to":2}},{{"to":3}}],"a":{{"n":2,"hits":{ROWS}}},"hits":7}}"#
        ),
        r#"{"data":[{"ts":1,"item":"a"}]} {"data":[]} {"page":3,"data":[{"ts":2,"item":"b"}]}"#
            .into(),
    ] {
        let (found, notes) = imported(&file, "");
        assert!(
            found == EVENTS && notes.contains("the rows are those of the list"),
            "{file} {notes}"
        );
    }
    let (_, notes) = imported(format!(r#"{{"shop":7,"data":{ROWS}}}"#), "");
    assert!(notes.contains("without \"shop\" beside it"), "{notes}");
    let by_path =
        events(format!(r#"{{"shop":7,"data":{ROWS}}}"#), "--time data.ts --entity data.item");
    assert_eq!(by_path, ["event a 1 shop=7", "event b 1 shop=7"]);
}

#[test]
fn an_object_that_has_the_columns_is_a_row_whatever_it_holds() {
    let file = format!(r#"{{"data":{ROWS},"ts":3,"item":"c"}}"#);
    assert_eq!(events(file, ""), [format!("event c 1 data={ROWS}")]);
    let with_nan = r#"{"l":[{"x":NaN}],"ts":3,"item":"c"}"#;
    assert_eq!(events(with_nan, ""), [r#"event c 1 l=[{"x":null}]"#]);
    let after_broken = "{\"l\":[{\"x\":1},\n{\"ts\":3,\"item\":\"c\"}\n";
    assert_eq!(events(after_broken, "--skip-bad"), ["event c 1"]);
}

#[test]
fn what_is_wrong_with_rows_within_an_object_is_said() {
    for (file, cause) in [
        (format!(r#"{{"a":{ROWS},"b":{ROWS}}}"#), "it has rows in both \"a\" and \"b\""),
        (format!(r#"{{"data":{ROWS}"#), "line 1: the JSON around the list \"data\" is broken"),
        (
            format!("{{\"data\":{ROWS}}}\n{{\"error\":1}}"),
            "line 2: the object has no list \"data\"",
        ),
        (r#"{"data":[{"ts":1,"item":"a"},"#.into(), "the array is never closed"),
        (r#"{"data":[{"at":1,"what":"a"}]}"#.into(), "the columns are \"at\", \"what\""),
        (r#"{"data":[]}"#.into(), "it is empty"),
    ] {
        refused(file, "", cause);
    }
}

#[test]
fn the_object_around_the_rows_may_be_longer_than_a_row_may() {
    let padding = " ".repeat(1 << 20);
    let rows = Vec::from_iter((0..66).map(|ts| format!("{padding}{{\"ts\":{ts},\"item\":1}}")));
    assert_eq!(events(format!("{{\"data\":[{}]}}", rows.join(",")), "").len(), 66);
}

/// A file's first MiB is read before the rest.
#[test]
fn the_object_around_the_rows_reads_the_same_wherever_a_read_ends() {
    let rest = format!("\"n\":1234,\"x\":-1.5e3,\"data\":{ROWS}}}");
    for last in ["\"n", "\"n\"", ":12", ":-", "5e", "\"data\":"] {
        let read = "{\"a\":0,".len() + rest.find(last).unwrap() + last.len();
        let file = format!("{{\"a\":0,{}{rest}", " ".repeat((1 << 20) - read));
        assert_eq!(events(file, ""), EVENTS, "{last}");
    }
}

#[test]
fn a_word_of_another_language_is_named() {
    for (word, named) in
        [("NaN", "NaN"), ("-Infinity", "Infinity"), ("None", "None"), ("nan", "nan")]
    {
        let rows = format!("[{{\"ts\":1,\"item\":1}},\n{{\"ts\":1,\"item\":1,\n\"x\": {word}}}]");
        let cause = format!("line 2, object 2: it has {named}, which is not JSON; write null");
        refused(&rows, "", &cause);
        refused(format!("{{\"data\":{rows}}}"), "", &cause);
    }
    refused(
        r#"{"ts":1,"item":1,"x":True}"#,
        "",
        "line 1: it has True, which is not JSON; write true",
    );
}

#[test]
fn rows_of_one_field_each_keep_their_own_among_thousands_of_names() {
    let row = |n: usize| format!("{{\"ts\":1,\"item\":{n},\"f{}\":{n}}}\n", n * 7 % 4000);
    let mut expected =
        Vec::from_iter((0..8000).map(|n| format!("event {n} 1 f{}={n}", n * 7 % 4000)));
    expected.sort();
    assert!(events(String::from_iter((0..8000).map(row)), "") == expected);
}

#[test]
fn an_empty_text_and_spaces_survive_a_path() {
    let file = "ts,user,items\n1,\" u \",\"[{\"\"id\"\":\"\"a\"\",\"\"url\"\":\"\"\"\",\"\"no\"\":null}]\"\n";
    let shell = Shell::with("file", file);
    shell.ok("import db file --entity user --signal items.id");
    assert_eq!(super::brief(&shell, "db"), ["a  u  1 items.url="]);
}
