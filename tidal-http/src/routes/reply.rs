//! What a route answers with. Rows go straight into JSON text, with no tree of values between.

use serde::Serialize;
use tidal_io::{Cell, distinct_names};

use super::call::Call;
use crate::failure::{Failure, Outcome};
use crate::response::JSON;

/// The time limit is looked at once in this many rows, and never at the first. So a statement that
/// has changed something, which has at most one row, is never said to be late.
const ROWS_BETWEEN_CHECKS: usize = 64;

pub(crate) struct Reply {
    pub(crate) content_type: &'static str,
    pub(crate) body: Vec<u8>,
}

impl Reply {
    pub(super) fn json(value: &impl Serialize) -> Outcome<Self> {
        let body = serde_json::to_vec(value).map_err(Failure::internal)?;
        Ok(Self { content_type: JSON, body })
    }
}

/// `{"rows": [...]}` as it is written, within the limits on a result and on time.
pub(super) struct Rows<'a> {
    call: &'a Call<'a>,
    /// What goes before each column's value, such as `,"price":`.
    prefixes: Vec<String>,
    count: usize,
    json: Vec<u8>,
    /// The members that follow the rows, each after its comma.
    notes: String,
}

impl<'a> Rows<'a> {
    pub(super) fn new(call: &'a Call<'a>, header: &[impl AsRef<str>]) -> Self {
        let mut prefixes = Vec::with_capacity(header.len());
        for name in distinct_names(header) {
            let comma = if prefixes.is_empty() { "" } else { "," };
            prefixes.push(format!("{comma}{}:", serde_json::Value::String(name)));
        }
        Self { call, prefixes, count: 0, json: br#"{"rows":["#.to_vec(), notes: String::new() }
    }

    pub(super) fn push(&mut self, row: impl IntoIterator<Item = Cell>) -> Outcome<()> {
        if self.count > 0 {
            self.json.push(b',');
        }
        self.json.push(b'{');
        for (prefix, cell) in self.prefixes.iter().zip(row) {
            self.json.extend(prefix.as_bytes());
            serde_json::to_writer(&mut self.json, &cell).map_err(Failure::internal)?;
        }
        self.json.push(b'}');
        self.count += 1;

        let limit = self.call.options().max_result;
        if self.json.len() > limit {
            return Err(Failure::result_too_large(limit));
        }
        if self.count.is_multiple_of(ROWS_BETWEEN_CHECKS) {
            self.call.check_time()?;
        }
        Ok(())
    }

    /// Adds a member after the rows, which says what the command line would say in a note.
    pub(super) fn note(&mut self, name: &str, value: &serde_json::Value) {
        self.notes += &format!(r#","{name}":{value}"#);
    }

    /// Adds the count of values of the wrong type, and the sentences that say why the rows may mislead.
    pub(super) fn caution(&mut self, skipped: u64, notes: &[String]) {
        if skipped > 0 {
            self.note("skipped", &skipped.into());
        }
        if !notes.is_empty() {
            self.note("notes", &notes.into());
        }
    }

    pub(super) fn finish(mut self) -> Reply {
        self.json.push(b']');
        self.json.extend(self.notes.as_bytes());
        self.json.push(b'}');
        Reply { content_type: JSON, body: self.json }
    }
}
