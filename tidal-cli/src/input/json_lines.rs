//! One JSON object a line. The keys of nested objects are joined with dots.

use std::io::{BufRead, BufReader, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Map, Value};

use super::record::{Columns, NOT_UTF8, Record, Visit};

const MAX_DEPTH: usize = 64;

pub(super) fn read(text: impl Read, columns: &mut Columns, visit: Visit<'_>) -> Result<()> {
    let mut record = Record::default();
    for (bytes, line) in BufReader::new(text).split(b'\n').zip(1..) {
        record.start(line);
        let parsed =
            bytes.map_err(Into::into).and_then(|bytes| parse(&bytes, columns, &mut record));
        if parsed.with_context(|| format!("line {line}"))? && !visit(&record)? {
            break;
        }
    }
    Ok(())
}

/// Says whether the line had anything on it.
fn parse(bytes: &[u8], columns: &mut Columns, record: &mut Record) -> Result<bool> {
    let text = str::from_utf8(bytes).map_err(|_| anyhow!(NOT_UTF8))?;
    if text.trim().is_empty() {
        return Ok(false);
    }
    match serde_json::from_str(text) {
        Ok(Value::Object(object)) => flatten(&object, "", 1, columns, record).map(|()| true),
        Ok(_) => bail!("it is not a JSON object"),
        Err(error) => {
            let reason = error.to_string().replace(" at line 1 column ", " at character ");
            bail!("it is not one whole JSON object: {reason}")
        }
    }
}

fn flatten(
    object: &Map<String, Value>,
    prefix: &str,
    depth: usize,
    columns: &mut Columns,
    record: &mut Record,
) -> Result<()> {
    ensure!(depth <= MAX_DEPTH, "it is nested deeper than the limit of {MAX_DEPTH}");
    for (key, value) in object {
        let name = format!("{prefix}{}", key.trim());
        if let Value::Object(inner) = value {
            flatten(inner, &format!("{name}."), depth + 1, columns, record)?;
            continue;
        }
        let column = columns.position(&name)?;
        ensure!(record.get(column).is_none(), "it gives {name:?} twice");
        match value {
            Value::Null => {}
            Value::String(text) => record.set(column, text, true),
            // Numbers keep their digits, so a long id never passes through a float.
            other => record.set(column, &other.to_string(), other.is_array()),
        }
    }
    Ok(())
}
