//! All that changes the store: flushing a memtable, and backfilling a change of schema.
//!
//! Everything here needs the [`Maintenance`](super::Maintenance) guard. [`flush`] has the steps of
//! a checkpoint, and says why a crash among them is safe.

mod backfill;
mod bases;
pub(super) mod cached_states;
mod expiry;
mod flush;
mod minutes;
mod output;
mod packer;
mod parallel;
mod placement;
mod purge;
pub(super) mod views;
