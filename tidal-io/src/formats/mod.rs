//! From text, Parquet or Arrow to rows of cells, which look the same whatever the format.
//!
//! A cell is still text here, with an [`Origin`] that says what the file itself knows of its type. A
//! row that cannot be parsed is handed on with a fault, so that the caller can skip it. Only damage
//! that hides where the next row starts is an error.

mod arrow;
mod cells;
mod csv;
mod format;
mod json;
mod parquet;
mod reshape;
mod row;
mod table;
mod typed_rows;
mod wanted;
mod web_log;

pub(crate) use arrow::{FrameOrFile, StoredFrame};
pub(crate) use cells::{Origin, RawCell};
pub use json::{json_fields, json_value};
pub(crate) use parquet::ParquetCopier;
pub(crate) use row::{Columns, Flow, Row};
pub(crate) use table::Table;
pub(crate) use wanted::Wanted;
