//! What a route answers with.

use serde::Serialize;

use super::failure::{Failure, Outcome};
use super::response::JSON;
use super::service::Call;
use crate::output::{Cell, distinct_names};

pub(super) struct Reply {
    pub(super) content_type: &'static str,
    pub(super) body: Vec<u8>,
}

impl Reply {
    pub(super) fn json(value: &impl Serialize) -> Outcome<Self> {
        Ok(Self { content_type: JSON, body: serde_json::to_vec(value).map_err(Failure::internal)? })
    }
}

/// `{"rows": [...]}`, within the limit on a result.
pub(super) struct Rows {
    /// Each column's name as JSON, with what goes before and after it.
    keys: Vec<String>,
    out: Vec<u8>,
    limit: usize,
}

impl Rows {
    pub(super) fn new(call: &Call<'_>, header: &[impl AsRef<str>]) -> Self {
        let key = |(nth, name): (usize, String)| {
            format!("{}{}:", if nth == 0 { "" } else { "," }, serde_json::Value::String(name))
        };
        let keys = distinct_names(header).into_iter().enumerate().map(key).collect();
        Self { keys, out: br#"{"rows":["#.to_vec(), limit: call.service.limits.result_bytes() }
    }

    pub(super) fn push(&mut self, row: impl IntoIterator<Item = Cell>) -> Outcome<()> {
        self.out.extend(if self.out.ends_with(b"[") { "{" } else { ",{" }.bytes());
        for (key, cell) in self.keys.iter().zip(row) {
            self.out.extend(key.as_bytes());
            serde_json::to_writer(&mut self.out, &cell).map_err(Failure::internal)?;
        }
        self.out.push(b'}');
        if self.out.len() > self.limit {
            Err(Failure::result_too_large(self.limit))
        } else {
            Ok(())
        }
    }

    pub(super) fn finish(self) -> Reply {
        self.finish_with(None)
    }

    /// With one more member, which says what the command line would in a note.
    pub(super) fn finish_with(mut self, member: Option<(&str, serde_json::Value)>) -> Reply {
        let member = member.map(|(name, value)| format!(r#","{name}":{value}"#));
        self.out.extend(format!("]{}}}", member.unwrap_or_default()).bytes());
        Reply { content_type: JSON, body: self.out }
    }
}
