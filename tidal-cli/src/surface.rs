//! The flags and the routes, against their snapshots in `tests/surface`.

use clap::{Arg, CommandFactory};
use expect_test::expect_file;
use serde_json::Value;

fn describe(arg: &Arg) -> String {
    let names = [
        arg.get_short().map(|short| format!("-{short}")),
        arg.get_long().map(|long| format!("--{long}")),
    ];
    let mut words = Vec::from_iter(names.into_iter().flatten());
    words.extend(arg.get_index().map(|index| format!("#{index}")));
    if arg.get_action().takes_values() {
        words.extend(arg.get_value_names().into_iter().flatten().map(|name| format!("<{name}>")));
        words
            .extend(arg.get_possible_values().iter().map(|value| format!("|{}", value.get_name())));
        words.extend(arg.get_value_delimiter().map(|mark| format!("split at {mark}")));
        words.extend(
            arg.get_default_values().iter().map(|value| format!("default {}", value.display())),
        );
    }
    words.extend(matches!(arg.get_action(), clap::ArgAction::Append).then(|| "repeats".to_owned()));
    words.extend(arg.is_required_set().then(|| "required".to_owned()));
    words.join(" ")
}

#[test]
fn the_flags_are_those_of_the_snapshot() {
    let mut tidal = crate::dispatch::Command::command();
    tidal.build();
    let lines = tidal.get_subcommands().flat_map(|command| {
        let args = command.get_arguments().filter(|arg| arg.get_id() != "help");
        args.map(|arg| format!("{} {}\n", command.get_name(), describe(arg)))
    });
    expect_file!["../../tests/surface/flags.txt"].assert_eq(&String::from_iter(lines));
}

/// A line for each value that is not prose.
fn flatten(place: &str, value: &Value) -> String {
    let is_prose = |key: &str| ["description", "summary", "examples"].contains(&key);
    match value {
        Value::Object(members) if members.keys().any(|key| !is_prose(key)) => {
            let members = members.iter().filter(|(key, _)| !is_prose(key));
            members.map(|(key, value)| flatten(&format!("{place} {key}"), value)).collect()
        }
        Value::Object(_) => format!("{place}\n"),
        Value::Array(items) if items.iter().any(Value::is_object) => {
            let name = |item: &Value| item["name"].as_str().unwrap_or("-").to_owned();
            items.iter().map(|item| flatten(&format!("{place} {}", name(item)), item)).collect()
        }
        _ => format!("{place} {value}\n"),
    }
}

#[test]
fn the_routes_are_those_of_the_snapshot() {
    let description: Value = serde_json::from_str(include_str!("../../tidal-http/src/openapi.json")).unwrap();
    let parts = ["paths", "components"].map(|part| description[part].as_object().unwrap());
    let lines = parts.into_iter().flatten().map(|(name, value)| flatten(name, value));
    expect_file!["../../tests/surface/routes.txt"].assert_eq(&String::from_iter(lines));
}
