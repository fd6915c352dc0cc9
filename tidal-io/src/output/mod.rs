//! Rows on their way out: typed cells, and their spelling as CSV or JSON.

mod cell;
mod writer;

pub use cell::Cell;
pub use writer::{RowFormat, RowWriter, distinct_names, is_formula};
