//! Results as Arrow.
//!
//! A stream must give its schema before its first batch, but a field can hold any type. So a call
//! writes all its rows to a spool, and learns each column's type on the way. The [`Table`] that it
//! returns makes batches from that spool as they are asked for. It holds nothing of the database,
//! so one that is abandoned keeps no `close` waiting.

mod batches;
mod builder;
mod spool;
mod table;

pub(crate) use batches::{note_on_mixed, table_of_rows};
pub(crate) use builder::TableBuilder;
pub(crate) use spool::Spool;
pub use table::Table;
