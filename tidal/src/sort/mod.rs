//! Sorting more than fits in memory. Groups and result rows both pass through here as entries.

mod merge;
mod runs;
mod sorter;

pub(crate) use merge::{Entries, Entry, Merge};
pub(crate) use runs::{Spill, Unreadable};
pub(crate) use sorter::Sorter;
