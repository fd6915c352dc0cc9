//! How a checkpoint borrows the states that are already worked out in memory.

use crate::model::EntityId;
use crate::series::{Layout, SeriesState};
use crate::wal::Segment;

/// A cache of series. Copying a state from it saves reading the stored one and adding to that.
pub(crate) trait CachedStates: Sync {
    /// Calls `visit` for each of `entities` in turn, with its position among them. It passes the
    /// series' state as it stood at the end of `segment`, if the cache still has just that.
    fn export_each(
        &self,
        layout: &Layout,
        segment: Segment,
        entities: &[EntityId],
        visit: &mut dyn FnMut(usize, Option<&SeriesState>),
    );
}
