//! Reading files: bytes to text, text to rows, and rows to events, records or the rows of a join.

mod columns;
mod delimited;
mod events;
mod json_lines;
mod probes;
mod record;
mod records;
mod sheet;
mod source;
mod survey;
pub mod times;

pub use columns::{Choices, Key};
pub use events::{EventFile, Line};
pub use probes::ProbeFile;
pub use records::RecordFile;
pub use sheet::BadRows;
pub use source::Source;
