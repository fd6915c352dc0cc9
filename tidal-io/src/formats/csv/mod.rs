//! CSV, TSV and their kin.
//!
//! `splitter` cuts one row into cells, `layout` tries each delimiter on the first rows to find where
//! the table starts, `header` names its columns, and `rows` reads the file by those.

mod delimiter;
mod header;
mod layout;
mod rows;
mod splitter;

pub(super) use header::Header;
