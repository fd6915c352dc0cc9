//! Rows on their way out: typed cells, and their spelling as CSV or JSON.

mod cell;
mod writer;

pub use cell::Cell;
pub(crate) use writer::is_formula;
pub use writer::{RowFormat, RowWriter, distinct_names};
