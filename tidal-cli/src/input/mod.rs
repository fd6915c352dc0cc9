//! Reading events from files: bytes to text, text to records, records to events.

mod columns;
mod delimited;
mod events;
mod json_lines;
mod record;
mod source;
mod survey;
pub mod times;

pub use columns::Choices;
pub use events::{EventFile, Line};
pub use source::Source;
