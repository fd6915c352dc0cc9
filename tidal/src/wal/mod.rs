//! The write-ahead log: checksummed frames in numbered segments, the queue that gathers writers
//! into groups, and the memory of event ids.

mod dedup;
pub(crate) mod entry;
mod frame;
mod health;
mod log;
mod position;
mod queue;
mod recent_ids;
mod scan;
mod syncer;

pub use dedup::Dedup;
pub use syncer::Durability;

pub(crate) use dedup::EventHash;
pub(crate) use frame::{Frame, LogKey};
pub(crate) use health::Health;
pub(crate) use log::{Log, Segments};
pub(crate) use position::{Lsn, Segment};
pub(crate) use queue::CommitQueue;
pub(crate) use recent_ids::RecentIds;
pub(crate) use scan::{Scanned, scan};
pub(crate) use syncer::Syncer;

#[cfg(test)]
mod tests;
