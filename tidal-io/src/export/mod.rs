//! Writing a database's raw events as a file that imports back as the same events.
//!
//! The columns have to be known before the first row, so the events are scanned twice: once to lay
//! out the columns, and once to write them.

mod layout;
mod parquet;
mod scan;

pub use scan::{ExportFormat, ExportReport, export, export_to_file};
