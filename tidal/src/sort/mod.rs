//! An external merge sort of byte strings, for more of them than fit in memory.
//!
//! ```text
//! push ──► Sorter's buffer ── over budget ──► Spill: sorted runs in temporary files
//!                 │                                    │
//!                 └────────────► Merge ◄───────────────┘ ──► entries in order
//! ```
//!
//! The groups of a query, the rows of its result and the rows of a join all pass through here as
//! [`Entry`]s. They take the same path whether or not anything was spilled, so the budget cannot
//! change an answer.

mod merge;

mod runs;

mod sorter;

pub(crate) use merge::{Entries, Entry, Merge, Unreadable};
pub(crate) use runs::Spill;
pub(crate) use sorter::Sorter;
