//! Importing files of events, so that each row counts once however often a file is imported.
//!
//! ```text
//! Import::open      surveys each file, and gives its columns their roles
//! Import::check     finds the rows that are already in (history.rs), and tries the rest (check.rs)
//! write             commits them to a database, with how far it has got (local.rs)
//! publish           or notes the import with a cluster, and sends them there (publish.rs)
//! ```

mod check;
mod cursors;
mod history;
mod local;
mod provenance;
mod publish;
mod stages;
mod tally;

pub(crate) use provenance::{TimesRead, how_times_were_read};
pub use stages::{CheckedImport, Import};
pub use tally::{ImportReport, SignalRows};
