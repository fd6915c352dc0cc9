//! A merge join of stored rollups with the unflushed events of the same series and days.

use std::iter::{self, Peekable};

use super::snapshot::TierRow;
use super::visibility::{self, Unflushed};
use crate::cold::format::rows::{Rollup, Stored};
use crate::cold::format::store::StoreReader;
use crate::model::{Day, EntityId, Result};
use crate::series::Layout;

/// A series and a day, in the order of a rollup's keys.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SeriesDay {
    entity: EntityId,
    day: Day,
}

impl SeriesDay {
    fn of_row(row: &TierRow) -> Self {
        Self { entity: row.key.entity, day: row.key.day }
    }

    fn of_event(unflushed: &Unflushed) -> Self {
        Self { entity: unflushed.event.entity, day: unflushed.event.time.day() }
    }
}

/// All the events of one series on one day.
pub(super) struct DayRollup<B> {
    pub(super) entity: EntityId,
    pub(super) day: Day,
    pub(super) body: B,
}

/// Gives each series and day once, in order. Both inputs must be in that order.
pub(super) struct RollupMerge<'a, S: Iterator, U: Iterator> {
    store: StoreReader<'a>,
    layout: &'a Layout,
    stored: Peekable<S>,
    unflushed: Peekable<U>,
}

impl<'a, S, U> RollupMerge<'a, S, U>
where
    S: Iterator<Item = Result<TierRow>>,
    U: Iterator<Item = Unflushed>,
{
    pub(super) fn new(store: StoreReader<'a>, layout: &'a Layout, stored: S, unflushed: U) -> Self {
        Self { store, layout, stored: stored.peekable(), unflushed: unflushed.peekable() }
    }

    pub(super) fn next_day<B: Rollup>(&mut self) -> Result<Option<DayRollup<B>>> {
        let next_unflushed = self.unflushed.peek().map(SeriesDay::of_event);
        let comes_first = |row: &Result<TierRow>| match (row, next_unflushed) {
            (Ok(row), Some(unflushed)) => SeriesDay::of_row(row) <= unflushed,
            _ => true,
        };
        let row = self.stored.next_if(comes_first).transpose()?;
        let Some(current) = row.as_ref().map(SeriesDay::of_row).or(next_unflushed) else {
            return Ok(None);
        };
        let stored = match row {
            Some(row) => Stored::decode(&row.value)
                .map_err(|_| self.store.unreadable(&format!("of {} rollups", B::TIER)))?,
            None => Stored::default(),
        };
        let same_day =
            iter::from_fn(|| self.unflushed.next_if(|next| SeriesDay::of_event(next) == current));
        let body = visibility::up_to_date(stored, same_day, self.layout);
        Ok(Some(DayRollup { entity: current.entity, day: current.day, body }))
    }
}
