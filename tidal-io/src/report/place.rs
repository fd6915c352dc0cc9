//! Where a row is in its file.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Where a row is in its file. Each count starts at 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Place {
    /// The line of a text on which the row starts.
    Line(u64),
    /// An object of a JSON array, which may be all on one line.
    Element {
        /// The line on which the object starts.
        line: u64,
        /// Its position in the array.
        object: u64,
    },
    /// A row of a Parquet file, or of Arrow. It counts through all the batches.
    Row(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Element { line, object } => write!(f, "line {line}, object {object}"),
            Self::Row(row) => write!(f, "row {row}"),
        }
    }
}
