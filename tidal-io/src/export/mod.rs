//! Writing a database's raw events as a file that imports back as the same events.
//!
//! The columns have to be known before the first row, so the events are scanned twice: once to lay
//! out the columns, and once to write them. A row is only the cells that its event has, so that a
//! column which few events have costs no more than the format makes it.

mod layout;
mod scan;
mod table;

pub(crate) use scan::expired_before;
pub use scan::{ExportReport, export, export_to_file};
pub(crate) use table::{EventTable, table_of_all_events};
