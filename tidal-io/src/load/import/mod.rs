//! Importing files of events, so that each row counts once however often a file is imported.
//!
//! ```text
//! Import::open      surveys each file, and gives its columns their roles
//! Import::check     finds the rows that earlier imports took (past.rs), and tries the rest (check.rs)
//! write             finds the rows that are stored (compare.rs), and commits the others (local.rs)
//! publish           or notes the import with a cluster, and sends the rows there (publish.rs)
//! ```
//!
//! A row is known in three ways: by its place in a file that has been imported, by its id, and by its
//! content. The first needs only cursors. The others read stored events, so a cluster has neither.

mod check;
mod compare;
mod cursors;
mod digest;
mod entries;
mod explain;
mod flags;
mod history;
mod known;
mod local;
mod overlap;
mod past;
mod provenance;
mod publish;
mod register;
mod replace;
mod review;
mod signals;
mod sorter;
mod span;
mod stages;
mod stored;
mod tally;
mod writer;

pub(crate) use provenance::how_times_were_read;
pub use stages::{CheckedImport, Import};
pub use tally::{ImportReport, SignalRows};
