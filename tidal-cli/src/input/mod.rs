//! Reading files: bytes to text, text to rows, and rows to events or records.

mod columns;
mod delimited;
mod events;
mod json_lines;
mod record;
mod records;
mod sheet;
mod source;
mod survey;
pub mod times;

pub use columns::Choices;
pub use events::{EventFile, Line};
pub use records::RecordFile;
pub use sheet::BadRows;
pub use source::Source;
