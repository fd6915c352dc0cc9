//! Reading a signal's raw events series by series, in order of entity, and each a day at a time.

use super::runs::MergedRuns;
use super::series::SeriesReader;
use super::snapshot::Snapshot;
use super::visibility::Days;
use crate::cold::columns::details::Wanted;
use crate::cold::format::runs::PartitionId;
use crate::model::{Day, EntityId, PackedEvent, Result, Tier, Timestamp};
use crate::series::Layout;

/// All that a feature needs of an event.
#[derive(Clone, Copy)]
pub(crate) struct TimedWeight {
    pub(crate) time: Timestamp,
    pub(crate) weight: f64,
}

impl TimedWeight {
    fn of(event: &PackedEvent) -> Self {
        Self { time: event.time, weight: event.weight }
    }
}

struct RawPartition<'a> {
    first: Day,
    runs: MergedRuns<'a>,
}

/// Reads the raw events of a rising run of entities.
pub(crate) struct EventCursor<'a> {
    snapshot: &'a Snapshot<'a>,
    layout: &'a Layout,
    days: Days,
    /// In order of day. None is read until a series reaches its days.
    partitions: Vec<RawPartition<'a>>,
    fresh: MergedRuns<'a>,
    /// In order of entity and time.
    unflushed: Vec<PackedEvent>,
    entity: EntityId,
    /// The first partition that may have more of the series.
    next_partition: usize,
    /// The first unflushed event that has not been read.
    next_unflushed: usize,
}

impl<'a> EventCursor<'a> {
    pub(crate) fn new(snapshot: &'a Snapshot<'a>, layout: &'a Layout) -> Self {
        let visibility = snapshot.visibility();
        let days = visibility.retained(Tier::Raw, Day::MIN..=Day::MAX);
        let merged = |id| snapshot.runs(id, layout).merged_on_demand(Wanted::Nothing);
        let mut partitions = Vec::new();
        for partition in visibility.partitions(days) {
            partitions
                .push(RawPartition { first: partition.days.first(), runs: merged(partition.id) });
        }
        Self {
            snapshot,
            layout,
            days,
            partitions,
            fresh: merged(PartitionId::Fresh),
            unflushed: visibility.unflushed_of_signal(layout.signal, |_| true),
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
        self.next_unflushed =
            self.unflushed.partition_point(|event| (event.entity, event.time) < first_retained);
    }

    /// The series' rollups, for what is older than the raw cutoff.
    pub(crate) fn series(&self) -> SeriesReader<'a> {
        let first = self.unflushed.partition_point(|event| event.entity < self.entity);
        let end = self.unflushed.partition_point(|event| event.entity <= self.entity);
        let unflushed = self.unflushed[first..end].to_vec();
        SeriesReader::new(self.snapshot, self.layout, self.entity, unflushed)
    }

    /// Adds the events of the series' next day to `events`, which it leaves in order of time. It
    /// adds none if that day is after `last`.
    pub(crate) fn next_day(&mut self, last: Day, events: &mut Vec<TimedWeight>) -> Result<()> {
        let next_times = [
            self.next_folded_time(last)?,
            next_retained_time(&mut self.fresh, self.entity, self.days)?,
            self.peek_unflushed().map(|event| event.time),
        ];
        let next_day = next_times.into_iter().flatten().min().map(Timestamp::day);
        let Some(day) = next_day.filter(|&day| day <= last) else { return Ok(()) };

        let mut add = |taken: &[PackedEvent], _: &[u8]| {
            events.extend(taken.iter().map(TimedWeight::of));
            Ok(())
        };
        if let Some(partition) = self.partitions.get_mut(self.next_partition) {
            partition.runs.take_events(self.entity, day, &mut add)?;
        }
        self.fresh.take_events(self.entity, day, &mut add)?;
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
        let event = self.unflushed.get(self.next_unflushed)?;
        (event.entity == self.entity).then(|| TimedWeight::of(event))
    }

    /// The time of the series' next event in the partitions that start by `last`.
    fn next_folded_time(&mut self, last: Day) -> Result<Option<Timestamp>> {
        while let Some(partition) = self.partitions.get_mut(self.next_partition)
            && partition.first <= last
        {
            match next_retained_time(&mut partition.runs, self.entity, self.days)? {
                Some(time) => return Ok(Some(time)),
                None => self.next_partition += 1,
            }
        }
        Ok(None)
    }
}

/// Moves on to a series' first event within `days`, and gives its time.
fn next_retained_time(
    runs: &mut MergedRuns<'_>,
    entity: EntityId,
    days: Days,
) -> Result<Option<Timestamp>> {
    runs.advance_to(entity)?;
    let next = runs.next_time(entity)?;
    if next.is_none_or(|time| time.day() >= days.first()) {
        return Ok(next);
    }
    runs.take_events(entity, days.first().plus(-1), |_, _| Ok(()))?;
    runs.next_time(entity)
}
