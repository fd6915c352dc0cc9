//! Flushing a memtable to the store.
//!
//! Everything here needs the [`Maintenance`](super::Maintenance) guard. [`flush`] has the steps of
//! a checkpoint, and says why a crash among them is safe.

mod flush;
mod fresh;
mod key_rows;
mod minutes;
mod placement;
mod sort;
pub(super) mod views;
