//! Derived signals, contexts and versions of records.

mod joins;
mod keys;
mod recipes;
mod records;
mod schema;

use crate::shell::Shell;

pub const SCHEMA: &str = r#"
[retention]
raw = "forever"
hourly = "forever"

[[signal]]
name = "click"

[[signal]]
name = "user_click"
from = "click"
by = ["user"]

[[signal]]
name = "taste"
from = "click"
by = ["user", "unnest(item.genres)"]
"#;

const FILMS: &str = r#"
{"item": 1, "genres": ["comedy", "romance"], "price": 5}
{"item": 2, "genres": ["comedy"]}
"#;

/// A folder whose `db` has the schema and two films, and no events.
pub fn films() -> Shell {
    let shell = Shell::with("schema.toml", SCHEMA);
    shell.ok("schema db --apply schema.toml");
    put(&shell, FILMS, "");
    shell
}

/// Puts records, and returns what the command said.
#[track_caller]
fn put(shell: &Shell, rows: &str, flags: &str) -> String {
    shell.write("records", rows);
    shell.ok(&format!("put db records --entity item {flags}")).err
}

/// Imports clicks from rows of a time, an item and a user, and returns what the command said.
#[track_caller]
pub fn click(shell: &Shell, rows: &str) -> String {
    shell.write("clicks.csv", format!("time,item,user\n{rows}\n"));
    shell.ok("import db clicks.csv --signal-name click").err
}

/// The rows that a command prints as CSV, with no header.
#[track_caller]
fn rows(shell: &Shell, line: &str) -> Vec<String> {
    let printed = shell.ok(&format!("{line} --format csv")).out;
    printed.lines().skip(1).map(str::to_owned).collect()
}

#[track_caller]
fn assert_says(said: &str, part: &str) {
    assert!(said.contains(part), "it said:\n{said}");
}
