//! Rows on their way out: typed cells, their spelling as CSV, JSON or Parquet, and the files that hold them.

mod cell;
mod file;
mod parquet;
mod value_type;
mod writer;

pub use cell::Cell;
pub use file::ExportFormat;
pub(crate) use file::{finish_text, write_whole};
pub(crate) use parquet::ParquetWriter;
pub(crate) use value_type::{Column, SeenTypes, ValueType};
pub(crate) use writer::is_formula;
pub use writer::{RowFormat, RowWriter, distinct_names};
