//! The flags and the routes, against their snapshots in `tests/surface`.

use clap::{Arg, ArgAction, CommandFactory};
use expect_test::expect_file;
use serde_json::Value;

use crate::dispatch::Command;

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
    expect_file!["../../tests/surface/flags.txt"].assert_eq(&lines);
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
    expect_file!["../../tests/surface/routes.txt"].assert_eq(&lines);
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
