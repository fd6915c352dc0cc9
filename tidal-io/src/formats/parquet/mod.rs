//! Parquet. The names in a struct are joined with dots, and a list becomes JSON, as in a JSON file.
//!
//! The `parquet` crate decodes the footer and the values, but it believes the sizes and counts that a
//! file states, and an allocation that fails is no panic: it ends the process. So nothing reaches that
//! crate unchecked, and all that a file makes it hold is charged to a budget.
//!
//! ```text
//! file:  PAR1 | row group: column chunk: page, page, ... | ... | footer | its length | PAR1
//!
//! footer.rs         the schema's depth and size
//! page_header.rs    a page's sizes and counts, read by thrift.rs
//! codecs.rs         unpacks a page to its stated size, and no further
//! decoder_cost.rs   what the counts within a page would make the decoder allocate
//! pages.rs          puts those three together, within budget.rs
//! leaf.rs           one column's values back into rows, spelled by values.rs
//! ```

mod budget;
mod codecs;
mod copy;
mod damage;
mod decoder_cost;
mod durations;
mod file;
mod footer;
mod leaf;
mod packed;
mod page_header;
mod pages;
mod shape;
mod thrift;
pub(super) mod values;

pub(super) use budget::{Budget, Lease};
pub(crate) use copy::ParquetCopier;
pub(super) use file::ParquetFile;
pub(super) use shape::Shape;
