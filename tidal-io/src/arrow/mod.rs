//! Results as Arrow.

mod table;

pub use table::Table;
