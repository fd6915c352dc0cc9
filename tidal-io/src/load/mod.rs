//! Loading files into a database or a cluster: imports of events, and puts of records.
//!
//! Both try every row before they write any, so that a bad file changes nothing. Both can be stopped at
//! any moment and run again, and then each row still counts once.

mod batches;
mod cluster;
mod import;
mod put;

pub use cluster::{Cluster, Producer};
pub(crate) use import::how_times_were_read;
pub use import::{CheckedImport, Import, ImportReport, SignalRows};
pub use put::{Put, PutReport};
