//! Materialized views: groups that live in memory, follow each write, and go into each checkpoint.
//!
//! A view changes only as frames are applied, and a checkpoint stores it as it stood at the end
//! of a segment. So replay brings it up to date with the same code that a live write runs.

mod entity_index;
mod group_map;
mod registry;
mod stored;
mod upkeep;
mod view;

pub(super) use group_map::{Body, GroupMap, Track};
pub(crate) use registry::Views;
pub(crate) use upkeep::Upkeep;
pub(super) use view::View;
