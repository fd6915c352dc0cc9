//! Materialized views, maintained incrementally: groups that live in memory, follow each write, and
//! go into each checkpoint.
//!
//! ```text
//! a frame of the log ── Upkeep ──► View ── freeze ──► its dirty groups ── store ──► the cold tier
//!                                   ▲                                                     │
//!                                   └──────────────── restore, at opening ────────────────┘
//! ```
//!
//! A view changes only as frames are applied, and a checkpoint stores it as it stood at the end of
//! a segment. So replay brings it up to date with the same code that a live write runs.
//!
//! A view over events keeps what it has counted when events expire, and only a delete takes any
//! out. A view over records takes out the old version of each record that changes.

// Each of these uses only those before it.
mod provenance;

mod entity_index;

mod group_map;

mod view;

mod stored;

mod registry;

mod upkeep;

mod correction;

pub(crate) use correction::{CorrectedView, ViewCorrection};
pub(super) use group_map::KeyedGroup;
pub(crate) use registry::Views;
pub(crate) use upkeep::Upkeep;
pub(super) use view::{View, ViewSnapshot};
