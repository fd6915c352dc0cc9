//! A point-in-time join of a file: each row gains features as they stood just before its time.
//!
//! One pass hands each row's entity, time and context to the library's join, which sorts them on disk.
//! A second pass lays its answers, which come in the same order, beside the rows. So no row is held in memory.
//! A frame's rows come back as the arrays that they were given in.

// Each of these uses only those before it.
mod leaks;

mod tally;

mod labels;

mod rows;

mod files;

mod input;

mod plain;

mod fates;

mod by_column;

mod frame;

mod table;

pub use input::JoinInput;
pub use rows::{CellStyle, JoinReport, JoinedRows};
pub(crate) use table::join_to_table;
