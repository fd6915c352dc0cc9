//! Sorting more than fits in memory. Groups and result rows both pass through here as entries.

mod merge;
mod runs;
mod sorter;

pub(super) use merge::{Entries, Entry, Merge};
pub(super) use runs::{Spill, Unreadable};
pub(super) use sorter::Sorter;
