//! Hash aggregation that spills, and the parts of it that views share.
//!
//! ```text
//! ScannedRow ── SlotFiller ──► slots ── Grouper ─┬─► a view's groups
//!                                                │
//!                    on each thread of a scan:   └─► GroupTable ── over budget ──► a sorted run
//!                                                        │                              │
//!                                                        └────────► Combiner ◄──────────┘
//!                                                                      │
//!                                                          groups, in order of key
//! ```
//!
//! A group's key is the [`key`](crate::scalar::key)s of its values, end to end. Scans and views put
//! a row into its groups with the same [`Grouper`], which is why their answers agree.

// Each of these uses only those before it.
mod slot_filler;

mod state;

mod grouper;

mod table;

mod aggregator;

mod combine;

pub(super) use aggregator::{HashAggregator, PartialGroups};
pub(super) use combine::Combiner;
pub(super) use grouper::{GroupStore, Grouper};
pub(super) use slot_filler::SlotFiller;
pub(super) use state::{Group, GroupCounts, append_aggregates, slots_of_no_rows};
