//! Reading a signal series by series, in order of entity.
//!
//! Each partition has a cursor, which steps to a series that is near and seeks one that is far. So
//! a few series cost a few seeks, and all of them one pass.

use std::mem;

use super::series::SeriesReader;
use super::snapshot::{Entities, Snapshot, TierRow, TierRows};
use super::visibility::{Days, PartitionDays, Unflushed};
use crate::cold::format::keys::TierKey;
use crate::cold::format::raw;
use crate::model::{Day, EntityId, Result, Tier, Timestamp};
use crate::series::Layout;

/// A seek costs about as much as this many steps.
const STEPS_PER_SEEK: usize = 48;

/// A place among one signal's visible rows in one partition.
pub(crate) struct PartitionCursor<'a> {
    snapshot: &'a Snapshot<'a>,
    layout: &'a Layout,
    partition: PartitionDays,
    /// `None` until the first seek.
    rows: Option<TierRows<'a>>,
    /// `None` at the end.
    next: Option<TierRow>,
}

impl<'a> PartitionCursor<'a> {
    /// A cursor for each partition that holds any of `days`, in order. None has been read yet.
    pub(crate) fn for_days(
        snapshot: &'a Snapshot<'a>,
        layout: &'a Layout,
        days: Days,
    ) -> Vec<Self> {
        let partitions = snapshot.visibility().partitions(days).into_iter();
        partitions
            .map(|partition| Self { snapshot, layout, partition, rows: None, next: None })
            .collect()
    }

    pub(crate) fn tier(&self) -> Tier {
        self.partition.days.tier()
    }

    pub(crate) fn partition_name(&self) -> &str {
        &self.partition.name
    }

    /// How many rows have been read since the last seek, hidden ones too.
    pub(crate) fn rows_read(&self) -> u64 {
        self.rows.as_ref().map_or(0, TierRows::rows_read)
    }

    pub(crate) fn peek(&self) -> Option<&TierKey> {
        self.next.as_ref().map(|row| &row.key)
    }

    /// Takes the row that [`Self::peek`] shows.
    pub(crate) fn step(&mut self) -> Result<Option<TierRow>> {
        let following = self.rows.as_mut().and_then(Iterator::next).transpose()?;
        Ok(mem::replace(&mut self.next, following))
    }

    /// Moves on to the first row of this entity or a higher one.
    pub(crate) fn advance_to(&mut self, entity: EntityId) -> Result<()> {
        if self.rows.is_some() {
            for _ in 0..STEPS_PER_SEEK {
                if self.peek().is_none_or(|key| key.entity >= entity) {
                    return Ok(());
                }
                self.step()?;
            }
        }
        let from = Entities::From(entity);
        self.rows = Some(self.snapshot.tier_rows(&self.partition, self.layout, from)?);
        self.step()?;
        Ok(())
    }
}

/// All that a feature needs of an event.
#[derive(Clone, Copy)]
pub(crate) struct TimedWeight {
    pub(crate) time: Timestamp,
    pub(crate) weight: f64,
}

/// Reads the raw events of a rising run of entities, a day at a time.
pub(crate) struct EventCursor<'a> {
    snapshot: &'a Snapshot<'a>,
    layout: &'a Layout,
    days: Days,
    partitions: Vec<PartitionCursor<'a>>,
    /// In order of entity and time.
    unflushed: Vec<Unflushed>,
    entity: EntityId,
    /// The first partition that may have more of the series.
    next_partition: usize,
    /// The first unflushed event that has not been read.
    next_unflushed: usize,
}

impl<'a> EventCursor<'a> {
    pub(crate) fn new(snapshot: &'a Snapshot<'a>, layout: &'a Layout) -> Self {
        let days = snapshot.visibility().retained(Tier::Raw, Day::MIN..=Day::MAX);
        Self {
            snapshot,
            layout,
            days,
            partitions: PartitionCursor::for_days(snapshot, layout, days),
            unflushed: snapshot.visibility().unflushed_of_signal(layout.signal, |_| true),
            entity: EntityId::new(0),
            next_partition: 0,
            next_unflushed: 0,
        }
    }

    /// Moves on to a series, whose entity must be higher than the last one's.
    pub(crate) fn start(&mut self, entity: EntityId) {
        debug_assert!(entity >= self.entity);
        let first_retained = (entity, self.days.first().start());
        self.entity = entity;
        self.next_partition = 0;
        self.next_unflushed = self.unflushed.partition_point(|unflushed| {
            (unflushed.event.entity, unflushed.event.time) < first_retained
        });
    }

    /// The series' rollups, for what is older than the raw cutoff.
    pub(crate) fn series(&self) -> SeriesReader<'a> {
        let first = self.unflushed.partition_point(|each| each.event.entity < self.entity);
        let end = self.unflushed.partition_point(|each| each.event.entity <= self.entity);
        let unflushed = self.unflushed[first..end].to_vec();
        SeriesReader::new(self.snapshot, self.layout, self.entity, unflushed)
    }

    /// Adds the events of the series' next day to `events`, which it leaves in order of time. It
    /// adds none if that day is after `last`.
    pub(crate) fn next_day(&mut self, last: Day, events: &mut Vec<TimedWeight>) -> Result<()> {
        let mut day = match self.peek_unflushed() {
            Some(event) => event.time.day().min(last),
            None => last,
        };
        while let Some(row) = self.next_stored_row(day)? {
            day = row.key.day;
            let decoded = raw::decode(day, &row.value, |time, weight, _| {
                events.push(TimedWeight { time, weight });
                Ok(())
            });
            let partition = self.partitions[self.next_partition].partition_name();
            self.snapshot.store().decoded(partition, decoded)?;
        }
        while let Some(event) = self.peek_unflushed()
            && event.time.day() == day
        {
            events.push(event);
            self.next_unflushed += 1;
        }
        events.sort_by_key(|event| event.time);
        Ok(())
    }

    fn peek_unflushed(&self) -> Option<TimedWeight> {
        let event = self.unflushed.get(self.next_unflushed)?.event;
        let is_own = event.entity == self.entity;
        is_own.then_some(TimedWeight { time: event.time, weight: event.weight })
    }

    /// The series' next stored row, unless it is after `last`.
    fn next_stored_row(&mut self, last: Day) -> Result<Option<TierRow>> {
        while let Some(cursor) = self.partitions.get_mut(self.next_partition)
            && cursor.partition.days.first() <= last
        {
            cursor.advance_to(self.entity)?;
            match cursor.peek().filter(|key| key.entity == self.entity) {
                Some(key) if key.day <= last => return cursor.step(),
                Some(_) => break,
                None => self.next_partition += 1,
            }
        }
        Ok(None)
    }
}
