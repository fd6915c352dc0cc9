//! What `export` writes, and that it comes back.

use fastrand::Rng;
use tidal::{Db, Event, Schema, Signal, Timestamp, Value};

use crate::shell::Shell;

const EVENTS: &str = "\
time,event,item,weight,brand,n
2024-01-01 08:00:00.000000001,view,007,0.1,=cmd|' /c calc',-3
2024-01-20 11:00,view,007,1,\"a,\"\"b\"\"\",
";

fn imported() -> Shell {
    let shell = Shell::with("events.csv", EVENTS);
    shell.ok("import db events.csv");
    shell
}

#[test]
fn the_columns_are_those_of_the_events_table() {
    let shell = imported();
    shell.transcript(
        r#"
$ tidal export db -
{"time":"2024-01-01T08:00:00.000000001Z","signal":"view","entity":"007","weight":0.1,"brand":"=cmd|' /c calc'","n":-3}
{"time":"2024-01-20T11:00:00Z","signal":"view","entity":"007","weight":1.0,"brand":"a,\"b\"","n":null}
exported 2 events
$ tidal export db out.CSV
note: a ' was put before 1 text that a spreadsheet would run; .jsonl and .parquet keep texts as they are, and so does --no-escape
exported 2 events"#,
    );
    let expected = "time,signal,entity,weight,brand,n\n\
        2024-01-01T08:00:00.000000001Z,view,007,0.1,'=cmd|' /c calc',-3\n\
        2024-01-20T11:00:00Z,view,007,1,\"a,\"\"b\"\"\",\n";
    assert_eq!(String::from_utf8(shell.read("out.CSV")).unwrap(), expected);
    assert_eq!(shell.ok("export db plain.csv --no-escape").err, "exported 2 events\n");
    assert_eq!(String::from_utf8(shell.read("plain.csv")).unwrap(), expected.replace("'=", "="));
    shell.fails("export db out.xlsx", 1, "end its name in .jsonl, .parquet or .csv");
    shell.fails("export db nowhere/out.csv", 1, "nowhere/out.csv was not written");
}

#[test]
fn it_says_when_events_have_expired() {
    let shell = imported();
    shell.ok("schema db --keep-raw 7d");
    let notes = shell.ok("export db out.jsonl").err;
    assert!(
        notes.starts_with(
            "exported 1 event\nnote: raw events before 2024-01-13T00:00:00Z have expired"
        ),
        "{notes}"
    );
    assert!(notes.contains("`tidal backup`"));
    shell.ok("backup db copy");
    assert!(
        shell.ok("get copy 007 --features view.count.all --format csv").out.ends_with("007,2\n")
    );
}

#[test]
fn events_that_each_have_one_of_many_fields_are_written_without_the_others() {
    let line =
        |nth: usize| format!("{{\"time\":1700000000,\"item\":{nth},\"f{}\":{nth}}}\n", nth % 2000);
    let shell = Shell::with("events.jsonl", String::from_iter((0..3000).map(line)));
    shell.ok("import db events.jsonl");
    for format in ["jsonl", "parquet", "csv"] {
        shell.ok(&format!("export db out.{format}"));
        shell.ok(&format!("import {format} out.{format}"));
        assert_eq!(shell.events(format), shell.events("db"), "{format}");
    }
    for line in String::from_utf8(shell.read("out.jsonl")).unwrap().lines() {
        let object: serde_json::Map<_, _> = serde_json::from_str(line).unwrap();
        assert_eq!(object.len(), 5, "{line}");
    }
}

/// Texts that a reader could take for something else.
const TEXTS: [&str; 14] = [
    "a",
    "",
    " a ",
    "NULL",
    "NA",
    "007",
    "42.0",
    "1e+21",
    "1,5",
    "true",
    "2024-01-15",
    "é\n\"\\\0",
    "-",
    "18446744073709551615",
];
/// Names that a reader could take for a role, or for one another.
const FIELDS: [&str; 13] = [
    "a", "b", "A", "a.b", " a", "event_id", "EventId", "_tidal", "ts", "item", "type", "time_",
    "#weight",
];
const VALUE_TYPES: usize = 6;

fn random_name(random: &mut Rng) -> &'static str {
    random.choice(TEXTS).filter(|text| !text.is_empty()).unwrap_or(" ")
}

fn random_value(random: &mut Rng, value_type: usize, time: Timestamp) -> Value {
    match value_type {
        0 => random.choice(TEXTS).into(),
        1 => random.choice([0, -7, i64::MIN, i64::MAX]).into(),
        2 => random.choice([1.0, 0.1, 1e300, 5e-324, f64::NAN, f64::INFINITY]).into(),
        3 => random.bool().into(),
        4 => time.into(),
        _ => Value::Null,
    }
}

/// With every third seed, events may have ids. With an even one, each field has one type.
fn random_event(random: &mut Rng, seed: usize, signals: &[Signal]) -> Event {
    let time = Timestamp::from_nanos(random.i64(..1_700_000_000_000_000_000).max(-1 << 62));
    let signal = random.choice(signals).unwrap().name();
    let mut event = Event::new(signal, random_name(random)).at(time).weight(random.f64() - 0.5);
    if seed.is_multiple_of(3) && random.bool() {
        event = event.id(random_name(random));
    }
    for _ in 0..random.usize(..4) {
        let field = random.usize(..FIELDS.len());
        let value_type = if seed.is_multiple_of(2) {
            (field + seed) % VALUE_TYPES
        } else {
            random.usize(..VALUE_TYPES)
        };
        event = event.field(FIELDS[field], random_value(random, value_type, time));
    }
    event
}

#[test]
fn any_events_come_back_the_same_from_json_lines_and_parquet() {
    let signals = [Signal::new("view"), Signal::new("null"), Signal::new("login").kind("user")];
    for seed in 0..12 {
        let shell = Shell::with("unused", "");
        let mut schema = Schema::builder().retention(tidal::Retention::FOREVER);
        for signal in &signals {
            schema = schema.signal(signal.clone());
        }
        let db =
            Db::builder().schema(schema.build().unwrap()).open(shell.path().join("db")).unwrap();
        let mut random = Rng::with_seed(seed as u64);
        for nth in 0..60 {
            db.write(random_event(&mut random, seed, &signals)).unwrap();
            if nth == 30 {
                db.checkpoint().unwrap();
            }
        }
        drop(db);
        for format in ["jsonl", "parquet"] {
            shell.ok(&format!("export db out.{format}"));
            shell.ok(&format!("import {format} out.{format}"));
            assert_eq!(shell.events(format), shell.events("db"), "seed {seed}, {format}");
        }
    }
}
