//! Scanning some days of rollups: a merge join of those that are stored with the fresh and the
//! unflushed events of the same series.

use std::slice;

use super::runs::{self, MergedRuns};
use super::visibility::Days;
use crate::cold::format::summaries::Rollup;
use crate::model::{Day, EntityId, PackedEvent, Result};
use crate::series::Layout;

/// Gives each series once, in order of entity.
pub(super) struct RollupMerge<'a> {
    pub(super) layout: &'a Layout,
    pub(super) days: Days,
    /// The entities that are still to come, or `None` for all.
    pub(super) entities: Option<slice::Iter<'a, EntityId>>,
    pub(super) stored: MergedRuns<'a>,
    pub(super) fresh: MergedRuns<'a>,
    /// Those of `days`, in order of entity and time.
    pub(super) unflushed: Vec<PackedEvent>,
    /// The first of them that has not been given.
    pub(super) next_unflushed: usize,
}

impl RollupMerge<'_> {
    /// Puts the next series in `rollup`, which may leave that empty, and returns its entity.
    pub(super) fn next_series(&mut self, rollup: &mut impl Rollup) -> Result<Option<EntityId>> {
        let Some(entity) = self.next_entity()? else { return Ok(None) };
        let Self { layout, days, .. } = *self;
        rollup.clear();
        self.stored.take_summary(layout, entity, rollup)?;
        rollup.retain_days(|day| days.contains(day));
        self.fresh.take_events(entity, Day::MAX, |events, _| {
            for of_day in events.chunk_by(|a, b| a.time.day() == b.time.day()) {
                if days.contains(of_day[0].time.day()) {
                    rollup.add_events(of_day, layout);
                }
            }
            Ok(())
        })?;

        let rest = &self.unflushed[self.next_unflushed..];
        let count = rest.iter().take_while(|event| event.entity == entity).count();
        rollup.add_events(&rest[..count], layout);
        self.next_unflushed += count;
        Ok(Some(entity))
    }

    fn next_entity(&mut self) -> Result<Option<EntityId>> {
        let from = match &mut self.entities {
            Some(entities) => entities.next().copied(),
            None => Some(EntityId::new(0)),
        };
        let Some(from) = from else { return Ok(None) };
        self.stored.advance_to(from)?;
        self.fresh.advance_to(from)?;
        if self.entities.is_some() {
            return Ok(Some(from));
        }
        let unflushed = self.unflushed.get(self.next_unflushed).map(|event| event.entity);
        Ok(runs::least([self.stored.peek(), self.fresh.peek(), unflushed]))
    }
}
