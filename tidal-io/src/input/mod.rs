//! Reading files: bytes to text, text to rows, and rows to events, records or the rows of a join.

// From bytes to rows.
mod delimited;
mod encoding;
mod header;
mod json;
mod parquet;
mod row;
mod source;
mod splitter;
mod table;
mod window;

// From cells to values.
mod json_fields;
mod numbers;
mod profile;
mod sheet;
mod survey;
pub mod times;

// From rows to what each command wants.
mod bad_rows;
mod columns;
mod events;
mod flags;
mod probes;
mod records;
mod time_column;

pub use bad_rows::BadRows;
pub use columns::{Choices, DEFAULT_KIND, ID_COLUMN, Key, is_like};
pub use events::{EventFile, Line};
pub use flags::Reading;
pub use json_fields::{json_fields, json_value};
pub use probes::ProbeFile;
pub use records::RecordFile;
pub use row::{Row, trim};
pub use source::Source;
