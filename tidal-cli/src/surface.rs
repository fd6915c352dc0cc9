//! The flags and the routes, against their snapshots in `tests/surface`.

use clap::{Arg, ArgAction, CommandFactory};
use expect_test::expect_file;
use serde_json::Value;

use crate::dispatch::Command;

/// A choice that a released line has gained, as it is spelled there and then on a line of its own. A
/// snapshot only gains lines, so the released one stays as it was.
struct LaterChoice {
    line_start: &'static str,
    within_line: &'static str,
    alone: &'static str,
}

const LATER_CHOICES: [LaterChoice; 2] = [
    LaterChoice { line_start: "history --by", within_line: " |week", alone: "|week" },
    LaterChoice {
        line_start: "/v1/history get parameters by schema enum",
        within_line: ",\"week\"",
        alone: "\"week\"",
    },
];

fn with_later_choices_apart(snapshot: &str) -> String {
    let mut lines = String::new();
    for line in snapshot.lines() {
        let is_in_line = |choice: &&LaterChoice| {
            line.starts_with(choice.line_start) && line.contains(choice.within_line)
        };
        lines += &match LATER_CHOICES.iter().find(is_in_line) {
            Some(LaterChoice { line_start, within_line, alone }) => {
                format!("{}\n{line_start} {alone}\n", line.replacen(within_line, "", 1))
            }
            None => format!("{line}\n"),
        };
    }
    lines
}

#[test]
fn the_flags_are_those_of_the_snapshot() {
    let mut tidal = Command::command();
    tidal.build();
    let mut lines = String::new();
    for command in tidal.get_subcommands() {
        for arg in command.get_arguments().filter(|arg| arg.get_id() != "help") {
            lines += &format!("{} {}\n", command.get_name(), describe(arg));
        }
    }
    expect_file!["../../tests/surface/flags.txt"].assert_eq(&with_later_choices_apart(&lines));
}

/// All that a script could depend on.
fn describe(arg: &Arg) -> String {
    let mut words = Vec::new();
    if let Some(short) = arg.get_short() {
        words.push(format!("-{short}"));
    }
    if let Some(long) = arg.get_long() {
        words.push(format!("--{long}"));
    }
    if let Some(index) = arg.get_index() {
        words.push(format!("#{index}"));
    }
    if arg.get_action().takes_values() {
        for name in arg.get_value_names().into_iter().flatten() {
            words.push(format!("<{name}>"));
        }
        for value in arg.get_possible_values() {
            words.push(format!("|{}", value.get_name()));
        }
        if let Some(delimiter) = arg.get_value_delimiter() {
            words.push(format!("split at {delimiter}"));
        }
        for value in arg.get_default_values() {
            words.push(format!("default {}", value.display()));
        }
    }
    if matches!(arg.get_action(), ArgAction::Append) {
        words.push("repeats".to_owned());
    }
    if arg.is_required_set() {
        words.push("required".to_owned());
    }
    words.join(" ")
}

#[test]
fn the_routes_are_those_of_the_snapshot() {
    let description: Value = serde_json::from_str(tidal_http::OPENAPI).unwrap();
    let mut lines = String::new();
    for part in ["paths", "components"] {
        for (name, value) in description[part].as_object().unwrap() {
            flatten(name, value, &mut lines);
        }
    }
    expect_file!["../../tests/surface/routes.txt"].assert_eq(&with_later_choices_apart(&lines));
}

/// Adds a line for each value that is not prose, after the keys that lead to it.
fn flatten(place: &str, value: &Value, lines: &mut String) {
    let is_prose = |key: &String| ["description", "summary", "examples"].contains(&key.as_str());
    match value {
        Value::Object(members) if members.keys().all(is_prose) => *lines += &format!("{place}\n"),
        Value::Object(members) => {
            for (key, member) in members.iter().filter(|(key, _)| !is_prose(key)) {
                flatten(&format!("{place} {key}"), member, lines);
            }
        }
        Value::Array(items) if items.iter().any(Value::is_object) => {
            for item in items {
                let name = item["name"].as_str().unwrap_or("-");
                flatten(&format!("{place} {name}"), item, lines);
            }
        }
        _ => *lines += &format!("{place} {value}\n"),
    }
}
