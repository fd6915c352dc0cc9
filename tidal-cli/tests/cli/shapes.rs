//! Files that are not one table under one header.

mod delimited;
mod folders;
mod json;
mod parquet;
mod paths;

use tidal::Value;

use crate::shell::Shell;

fn spelled(value: &Value) -> String {
    match value {
        Value::Int(number) => number.to_string(),
        Value::Float(number) => number.to_string(),
        Value::Text(text) => text.clone(),
        Value::Time(time) => time.to_string(),
        other => format!("{other:?}"),
    }
}

/// Each event as `signal entity weight name=value ...`, in order.
fn brief(shell: &Shell, db: &str) -> Vec<String> {
    let db = shell.open(db);
    let mut lines = Vec::new();
    let scanned: Result<(), tidal::Error> = db.scan_events(|signal, entity, event| {
        let mut line = format!("{} {entity} {}", signal.name(), event.weight);
        for (name, value) in &event.fields {
            line += &format!(" {name}={}", spelled(value));
        }
        lines.push(line);
        Ok(())
    });
    scanned.unwrap();
    db.close().unwrap();
    lines.sort();
    lines
}

/// The events of one file, and the import's notes.
#[track_caller]
fn imported(content: impl AsRef<[u8]>, flags: &str) -> (Vec<String>, String) {
    let shell = Shell::with("file", content);
    let notes = shell.ok(&format!("import db file {flags}")).err;
    (brief(&shell, "db"), notes)
}

#[track_caller]
fn events(content: impl AsRef<[u8]>, flags: &str) -> Vec<String> {
    imported(content, flags).0
}

#[track_caller]
fn refused(content: impl AsRef<[u8]>, flags: &str, expected: &str) {
    Shell::with("file", content).fails(&format!("import db file {flags}"), 1, expected);
}
