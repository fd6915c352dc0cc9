//! Values and small texts that stand alone, outside any file of rows.

use std::path::{Path, PathBuf};

use serde_json::value::RawValue;
use tidal::{Timestamp, Value};

use crate::error::{Error, Result};
use crate::input;

/// Where some bytes come from.
pub struct Input(PathBuf);

impl Input {
    /// A file, or standard input if the path is `-`.
    pub fn path_or_stdin(path: impl AsRef<Path>) -> Self {
        Self(path.as_ref().to_owned())
    }

    pub(crate) fn open(self) -> Result<input::Source> {
        input::Source::open(&self.0).map_err(Error::new)
    }

    /// All of a small text.
    pub fn read_to_string(self) -> Result<String> {
        self.open()?.read_to_string().map_err(Error::new)
    }
}

/// Reads a JSON object as fields.
pub fn json_fields(object: &RawValue) -> Result<Vec<(String, Value)>> {
    input::json_fields(object).map_err(Error::new)
}

/// Reads one JSON value that is not an object.
pub fn json_value(json: &RawValue) -> Result<Value> {
    input::json_value(json).map_err(Error::new)
}

/// Reads a time that stands alone. One with no zone is UTC.
pub fn parse_time(text: &str) -> Result<Timestamp> {
    input::times::parse_alone(text).map_err(Error::new)
}
