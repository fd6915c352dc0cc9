//! Names that are paths, through lists and through JSON in a cell.

use std::cell::Cell;

use tidal::{Db, Schema, Window};
use tidal_io::{ErrorKind, Import, ImportOptions, Input, Observer, Step, Task};

use super::{brief, events, imported, refused};
use crate::shell::Shell;

const SHOWN: &str =
    r#"{"ts":1,"user":7,"items":[{"id":"a","n":2,"at":{"x":1}},{"id":"b, ]","tags":[1, 2]}]}"#;
const SHOWN_EVENTS: [&str; 2] =
    ["event a 1 items.at.x=1 items.n=2 user=7", "event b, ] 1 items.tags=[1,2] user=7"];

fn quoted(json: &str) -> String {
    format!("\"{}\"", json.replace('"', "\"\""))
}

#[test]
fn each_element_is_an_event_with_its_own_keys_and_the_rows() {
    let (_, list) = SHOWN.split_once("\"items\":").unwrap();
    let list = list.strip_suffix('}').unwrap();
    let as_string = serde_json::to_string(list).unwrap();
    for file in [
        SHOWN.to_owned(),
        format!("[{}]", SHOWN.replace(",\"", ",\r\n  \"")),
        format!("{{\"data\":[{SHOWN}]}}"),
        format!("ts,user,items\n1,7,{}\n", quoted(&list.replace(",\"", ",\r\n \""))),
        format!(r#"{{"ts":1,"user":7,"items":{as_string}}}"#),
    ] {
        let (events, notes) = imported(&file, "--entity items.id");
        assert_eq!(events, SHOWN_EVENTS, "{file}");
        assert!(notes.contains("\"items.id\" is in a list, so each element is a row"), "{notes}");
    }
    assert_eq!(events(SHOWN, "--entity Items.ID"), SHOWN_EVENTS);
}

#[test]
fn every_role_may_be_a_path() {
    let file = r#"{"session":0,"events":[{"aid":1,"ts":1659304800025,"type":"clicks","n":2},{"aid":2,"ts":1659304800026,"type":"carts","n":3}]}"#;
    let shell = Shell::with("file", file);
    let flags = "--entity events.aid --time events.ts";
    shell.ok(&format!("import db file {flags} --signal events.type --weight events.n"));
    assert_eq!(brief(&shell, "db"), ["carts 2 3 session=0", "clicks 1 2 session=0"]);
    assert!(shell.events("db")[0].contains("2022-07-31T22:00:00.026Z"));

    let joined =
        shell.ok(&format!("join db file {flags} --features clicks.count.all --format csv"));
    let expected = "session,events.aid,events.ts,events.type,events.n,clicks.count.all\n\
        0,1,1659304800025,clicks,2,0\n0,2,1659304800026,carts,3,0\n";
    assert_eq!(joined.out, expected);
    assert!(shell.ok("put db file --entity events.aid").err.contains("put 2 records"));
}

#[test]
fn an_object_in_a_cell_gives_its_keys() {
    let file = format!(
        "Report\nts,props,n\n1,{},5\n2,NULL,6\n3,{},7\n",
        quoted(r#"{"id": 7, "price": 1.5}"#),
        quoted(r#"{"price": NaN, "id": "x"}"#)
    );
    let (found, notes) = imported(&file, "--entity props.id --skip-bad");
    assert_eq!(found, ["event 7 1 n=5 props.price=1.5", "event x 1 n=7"]);
    assert!(notes.contains("line 4: column \"props.id\" is empty"), "{notes}");
    let weighed = events(&file, "--entity n --weight props.price");
    assert_eq!(weighed, ["event 5 1.5 props.id=7", "event 6 1", "event 7 1 props.id=x"]);
    let broken = file.replace("NULL", "{'id': 3}");
    refused(broken, "--entity props.id", r#"line 4: column "props" has "{'id': 3}": that is not"#);
}

#[test]
fn lists_within_lists_are_opened_in_turn() {
    let file = r#"{"ts":1,"orders":[{"no":1,"items":[{"id":"a"},{"id":"b"}]},{"no":2,"items":[{"id":"c"}]}]}"#;
    let expected = ["event a 1 orders.no=1", "event b 1 orders.no=1", "event c 1 orders.no=2"];
    assert_eq!(events(file, "--entity orders.items.id"), expected);
    let plain = r#"{"ts":1,"orders":[{"no":1,"items":["a","b"]},{"no":2,"items":["c"]}]}"#;
    assert_eq!(events(plain, "--entity orders.items"), expected);
}

#[test]
fn lists_of_plain_values_go_in_step() {
    let file =
        "{\"ts\":1,\"ids\":\"z\",\"w\":4}\n{\"ts\":1,\"ids\":[\"a\",7],\"w\":[2,3],\"k\":[0]}";
    let expected = ["event 7 3 k=[0]", "event a 2 k=[0]", "event z 4"];
    assert_eq!(events(file, "--entity ids --weight w"), expected);
    let cause = "line 2: the lists \"ids\" and \"k\" are read in step, and differ in length";
    refused(file, "--entity ids --weight k", cause);
    refused(SHOWN, "--entity items", "that is an object; add a dot and one of its keys");
}

#[test]
fn a_text_that_looks_like_a_list_is_opened_only_when_asked() {
    let file = "ts,ids\n1,\"[1,2]\"\n";
    let (found, notes) = imported(file, "--entity ids");
    assert_eq!(found, ["event [1,2] 1"]);
    assert!(notes.contains("--entity \"ids[]\" makes a row of each element"), "{notes}");
    assert_eq!(events(file, "--entity ids[]"), ["event 1 1", "event 2 1"]);
}

#[test]
fn a_column_with_exactly_the_name_wins() {
    let list = r#"[{"id":"a"},{"id":"b"}]"#;
    let expected = [format!("event own 1 items={list}")];
    let json = format!(r#"{{"ts":1,"items":{list},"items.id":"own"}}"#);
    assert_eq!(events(json, "--entity items.id"), expected);
    let csv = format!("ts,items,items.id\n1,{},own\n", quoted(list));
    assert_eq!(events(csv, "--entity items.id"), expected);
}

#[test]
fn a_type_alone_makes_no_more_rows() {
    let file = format!("ts,item,props\n1,a,{}\n", quoted(r#"{"n":"007","l":[{"x":1},{"x":2}]}"#));
    let expected = [r#"event a 1 props.l=[{"x":1},{"x":2}] props.n=7"#];
    assert_eq!(events(file, "--type props.n=int"), expected);
    refused(SHOWN, "--entity user --type items.n=int", "items.n");
}

#[test]
fn a_row_with_an_empty_list_does_not_vanish() {
    let file = format!("{{\"ts\":1,\"items\":[]}}\n{{\"ts\":1}}\n{SHOWN}\n");
    refused(
        &file,
        "--entity items.id",
        "2 rows cannot be read\n  file: line 1: column \"items.id\" is empty",
    );
    let (found, notes) = imported(&file, "--entity items.id --skip-bad");
    assert!(found == SHOWN_EVENTS && notes.contains("left out 2 rows"), "{notes}");
    refused("{\"ts\":1,\"items\":[]}", "--entity items.id", "column \"items.id\" is empty");
}

#[test]
fn a_misspelled_path_lists_what_there_is() {
    refused(
        SHOWN,
        "--entity items.sku",
        r#"no column "items.sku"; the columns are "ts", "user", "items.id", "items.n""#,
    );
    refused(
        SHOWN,
        "--entity user.id",
        r#"no column "user.id"; the columns are "ts", "user", "items""#,
    );
}

#[test]
fn an_id_of_the_row_makes_no_repeats_of_its_elements() {
    let row = r#"{"ts":1,"event_id":"r","items":[{"id":"a","uid":1},{"id":"a","uid":1}]}"#;
    let twice = format!("{row}\n{row}\n");
    assert_eq!(events(&twice, "--entity items.id").len(), 2);
    assert_eq!(events(&twice, "--entity items.id --id items.uid").len(), 1);
    assert_eq!(events(&twice, "--entity items.id --id event_id,items.uid").len(), 1);
}

/// The first import is read just as the first release read it.
#[test]
fn a_file_is_recognised_whichever_lists_are_opened() {
    let row = r#"{"ts":1,"items":[{"id":"é"},{"id":"b"}],"user":7,"type":"view","é":"é"}"#;
    let csv = format!("ts,items,user,type\n1,{},7,view\n", quoted("[{\"id\":1},\r\n{\"id\":2}]"));
    for file in [format!("{row}\n{row}\n"), csv] {
        let shell = Shell::with("file", file);
        shell.ok("import db file --entity user");
        let before = shell.events("db");
        shell.run("import db file --entity items.id");
        assert_eq!(shell.events("db"), before);
    }
}

/// Asks to stop once the writing has passed some rows.
#[derive(Default)]
struct Stopper {
    is_writing: Cell<bool>,
    rows: Cell<u64>,
}

impl Observer for Stopper {
    fn task_started(&self, task: &Task<'_>) {
        self.is_writing.set(task.step == Step::Importing);
    }

    fn task_advanced(&self, done: u64) {
        self.rows.set(if self.is_writing.get() { done } else { 0 });
    }

    fn should_stop(&self) -> bool {
        self.rows.get() > 15_000
    }
}

#[test]
fn an_import_that_stops_between_two_elements_resumes_exactly() {
    let line = format!("{{\"ts\":1,\"ids\":[{}],\"é\":\"éé\"}}\r\n", ["1"; 13_000].join(","));
    let shell = Shell::with("file", line.repeat(2));
    let db = Db::builder().schema(Schema::builder().build().unwrap()).in_memory().unwrap();
    let mut options = ImportOptions::default();
    options.key.entity = vec!["ids".into()];
    let import = |observer: &dyn Observer| {
        Import::open([Input::path(shell.path().join("file"))], &options, observer)?.write(&db)
    };
    let count = || db.read_windowed_count("1", "event", Window::AllTime).unwrap();

    assert_eq!(import(&Stopper::default()).unwrap_err().kind(), ErrorKind::Stopped);
    assert!((1..13_000).contains(&count()), "{}", count());
    import(&()).unwrap();
    assert_eq!(count(), 26_000);
    assert_eq!(import(&()).unwrap().events, 0);
}

#[test]
#[ignore = "needs the real files, in the folder that TIDAL_DATA names"]
fn ranklens_has_an_event_for_each_film_shown() {
    let data = std::env::var("TIDAL_DATA").unwrap();
    let line = format!("import db \"{data}/ranklens/rankings.jsonl\" --entity items.id");
    let notes = Shell::with("unused", "").ok(&line).err;
    assert!(notes.contains("imported 235,200 events"), "{notes}");
}
