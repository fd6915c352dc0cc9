//! CSV, TSV and their kin, with a header.
//!
//! `splitter` cuts one row into cells, `layout` tries each delimiter on the first rows to find the
//! header, and `rows` reads the file by that header.

mod layout;
mod rows;
mod splitter;

pub(super) use rows::Header;
