//! How columns get their roles and types, across files and beside what a database has.

mod filters;
mod roles;
mod stored;
mod values;

use crate::shell::Shell;

/// A folder with these files.
fn files(contents: &[(&str, &str)]) -> Shell {
    let shell = Shell::with("unused", "");
    for (name, content) in contents {
        shell.write(name, content);
    }
    shell
}

/// The rows of a query as JSON, which shows each value's type, with spaces between them.
#[track_caller]
fn ask(shell: &Shell, sql: &str) -> String {
    let rows = shell.ok(&format!("sql db \"{sql}\" --format json")).out;
    let mut values = Vec::new();
    for row in serde_json::from_str::<Vec<serde_json::Map<_, _>>>(&rows).unwrap() {
        values.extend(row.values().map(ToString::to_string));
    }
    values.join(" ")
}

/// A field of each event, in order of time.
#[track_caller]
fn field(shell: &Shell, name: &str) -> String {
    ask(shell, &format!("SELECT field('{name}') FROM events ORDER BY time"))
}

/// A file of CSV with a column `x`. Its rows are about one item, on the days of January from `first_day`.
fn column_from(first_day: usize, cells: &[&str]) -> String {
    let rows = (first_day..).zip(cells).map(|(day, cell)| format!("2024-01-{day:02},a,{cell}\n"));
    format!("time,item,x\n{}", String::from_iter(rows))
}

fn column(cells: &[&str]) -> String {
    column_from(1, cells)
}

/// The same as JSON Lines.
fn json_column_from(first_day: usize, values: &[&str]) -> String {
    let row =
        |(day, value)| format!("{{\"time\":\"2024-01-{day:02}\",\"item\":\"a\",\"x\":{value}}}\n");
    (first_day..).zip(values).map(row).collect()
}

#[track_caller]
fn assert_has(text: &str, expected: &str) {
    assert!(text.contains(expected), "{expected:?} is not in:\n{text}");
}

#[track_caller]
fn assert_lacks(text: &str, unexpected: &str) {
    assert!(!text.contains(unexpected), "{unexpected:?} is in:\n{text}");
}
