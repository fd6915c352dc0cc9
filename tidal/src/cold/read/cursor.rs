//! Reading a signal's raw events series by series, in order of entity and then of time.
//!
//! Each partition has a cursor that steps to a series that is near and seeks one that is far. So
//! a few series cost a few seeks, and all of them one pass.

use super::series::{Pending, SeriesReader};
use super::snapshot::Snapshot;
use crate::cold::format::keys::{Key, TierKey};
use crate::cold::format::partitions::Partition;
use crate::cold::format::raw;
use crate::model::{Day, EntityId, PackedEvent, Result, Tier, Timestamp};
use crate::series::Layout;
use crate::storage::{Bytes, KeyValues};
use crate::wal::Segment;

/// A seek costs about as much as this many steps.
const STEPS: usize = 48;

struct Cursor {
    partition: Partition,
    rows: Option<KeyValues>,
    /// `None` at the end.
    next: Option<(TierKey, Bytes)>,
}

pub(crate) struct EventCursor<'a> {
    snapshot: &'a Snapshot<'a>,
    layout: &'a Layout,
    cursors: Vec<Cursor>,
    /// In order of entity and time.
    unstored: Vec<(Segment, PackedEvent)>,
    entity: EntityId,
    /// The first cursor, and the first unstored event, that may have more of the series.
    at: (usize, usize),
}

impl<'a> EventCursor<'a> {
    pub(crate) fn new(snapshot: &'a Snapshot<'a>, layout: &'a Layout) -> Self {
        let (cutoff, mut unstored) = (snapshot.log_totals.cutoffs[Tier::Raw], Vec::new());
        let partitions = snapshot.meta.partitions[Tier::Raw].overlapping(cutoff, Day::MAX);
        let cursors =
            partitions.map(|&partition| Cursor { partition, rows: None, next: None }).collect();
        for (nth, part) in snapshot.parts(layout.signal) {
            let segment = snapshot.unstored[nth].segment;
            snapshot
                .unstored_rows(nth, layout.signal, part, |row, _| unstored.push((segment, *row)));
        }
        unstored.sort_unstable_by_key(|(_, row)| (row.entity, row.time));
        Self { snapshot, layout, cursors, unstored, entity: EntityId::new(0), at: (0, 0) }
    }

    /// Moves on to a series, whose entity must be higher than the last one's.
    pub(crate) fn start(&mut self, entity: EntityId) {
        let kept = (entity, self.snapshot.log_totals.cutoffs[Tier::Raw].start());
        let is_void = self.snapshot.is_void(self.layout.signal, entity);
        let first_unstored =
            self.unstored.partition_point(|(_, row)| (row.entity, row.time) < kept);
        (self.entity, self.at) =
            (entity, (if is_void { self.cursors.len() } else { 0 }, first_unstored));
    }

    /// The series' rollups, for what is older than the raw cutoff.
    pub(crate) fn archive(&self) -> SeriesReader<'a> {
        let first = self.unstored.partition_point(|(_, row)| row.entity < self.entity);
        let own = || self.unstored[first..].iter().take_while(|(_, row)| row.entity == self.entity);
        let rows_of =
            |segment| own().filter(|(other, _)| *other == segment).map(|&(_, row)| row).collect();
        let generations =
            self.snapshot.unstored.iter().map(|each| (each.segment, rows_of(each.segment)));
        let erased = self.snapshot.is_void(self.layout.signal, self.entity);
        let pending = Pending { generations: generations.collect(), details: Vec::new(), erased };
        self.snapshot.archive(self.layout, self.entity, pending)
    }

    /// Adds the time and weight of each event of the series' next day to `events`, which it leaves
    /// in order. It adds none if that day is after `last`.
    pub(crate) fn next_day(&mut self, last: Day, events: &mut Vec<(Timestamp, f64)>) -> Result<()> {
        let unstored = self.unstored.get(self.at.1).filter(|(_, row)| row.entity == self.entity);
        let mut day = unstored.map_or(last, |(_, row)| row.time.day().min(last));
        while let Some((key, value)) = self.take_stored(day)? {
            day = key.day;
            self.snapshot.decoded(raw::decode(day, &value, |time, weight, _| {
                events.push((time, weight));
                Ok(())
            }))?;
        }
        let same = self.unstored[self.at.1..].iter().map(|(_, row)| row);
        for row in same.take_while(|row| row.entity == self.entity && row.time.day() == day) {
            events.push((row.time, row.weight));
            self.at.1 += 1;
        }
        events.sort_by_key(|&(time, _)| time);
        Ok(())
    }

    /// The series' next stored row, unless it is after `last`.
    fn take_stored(&mut self, last: Day) -> Result<Option<(TierKey, Bytes)>> {
        let Self { snapshot, layout, entity, .. } = *self;
        while let Some(cursor) =
            self.cursors.get_mut(self.at.0).filter(|each| each.partition.first <= last)
        {
            cursor.reach(snapshot, layout, entity)?;
            let Some((key, _)) = cursor.next.as_ref().filter(|(key, _)| key.entity == entity)
            else {
                self.at.0 += 1;
                continue;
            };
            let is_kept = key.day >= snapshot.log_totals.cutoffs[Tier::Raw]
                && snapshot.meta.has_committed(key);
            if is_kept && key.day > last {
                break;
            }
            if let Some(row) = cursor.step(snapshot)?.filter(|_| is_kept) {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }
}

impl Cursor {
    fn step(&mut self, snapshot: &Snapshot<'_>) -> Result<Option<(TierKey, Bytes)>> {
        let row = self.rows.as_mut().and_then(Iterator::next).transpose()?;
        let next = row.map(|(key, value)| TierKey::decode(Tier::Raw, &key).map(|key| (key, value)));
        Ok(std::mem::replace(&mut self.next, snapshot.decoded(next.transpose())?))
    }

    /// Moves on to the first row of this entity or a higher one.
    fn reach(&mut self, snapshot: &Snapshot<'_>, layout: &Layout, entity: EntityId) -> Result<()> {
        for _ in 0..if self.rows.is_some() { STEPS } else { 0 } {
            if self.next.as_ref().is_none_or(|(key, _)| key.entity >= entity) {
                return Ok(());
            }
            self.step(snapshot)?;
        }
        let (signal, name) = (Key::of_signal(Tier::Raw, layout), self.partition.name(Tier::Raw));
        self.rows = Some(snapshot.store.scan(&name, &signal.entity(entity), &signal.end())?);
        self.step(snapshot).map(drop)
    }
}
