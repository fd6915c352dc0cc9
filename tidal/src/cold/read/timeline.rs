//! Counting a signal's events over all its entities, up to any time.
//!
//! Whole minutes come from prefix sums over the stored counts, and part of a minute from its
//! instants. See [`minutes`] for both.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::snapshot::Snapshot;
use crate::cold::columns::details::Wanted;
use crate::cold::format::keys::STATE;
use crate::cold::format::meta::Meta;
use crate::cold::format::minutes;
use crate::cold::format::runs::{PartitionId, Section};
use crate::model::codec::Reader;
use crate::model::{Day, Minute, Result, Tier, Timestamp};
use crate::schema::SignalId;

const END_OF_TIME: Minute = Minute(i64::MAX);

impl Snapshot<'_> {
    /// Each stored minute within `days` that has events, in order, with how many.
    pub(in crate::cold) fn stored_minutes(
        &self,
        signal: SignalId,
        days: RangeInclusive<Day>,
    ) -> Result<Vec<(Minute, u64)>> {
        let store = self.store();
        let first = minutes::counts_key(signal, *days.start());
        let end = minutes::counts_key(signal, days.end().plus(1));
        let mut counts = Vec::new();
        for row in store.scan(STATE, &first, &end)? {
            let (_, value) = row?;
            counts.extend(store.decoded(STATE, minutes::decode_counts(&value))?);
        }
        Ok(counts)
    }

    /// The times of a signal's events within one minute, in order, from the runs that `meta` lists.
    pub(in crate::cold) fn instants(
        &self,
        meta: &Meta,
        signal: SignalId,
        minute: Minute,
    ) -> Result<Vec<Timestamp>> {
        let day = minute.day();
        let of_day = meta.partitions[Tier::Raw].overlapping(day, day);
        let times = minute.start()..=Timestamp::MAX;
        let mut instants = Vec::new();
        for id in of_day.map(|partition| partition.id(Tier::Raw)).chain([PartitionId::Fresh]) {
            let runs = self.section_of(id, meta.runs(id), Section::instants(signal));
            runs.visit_events(minutes::entity_of(minute), &times, Wanted::Nothing, |event, _| {
                instants.push(event.time);
                Ok(())
            })?;
        }
        instants.sort();
        Ok(instants)
    }

    /// The checkpoint that the state partition has, and so that its counts by minute are of.
    /// It can be that of the immutable memtable, which is let go a moment after the commit.
    pub(super) fn meta_of_state_partition(&self) -> Result<Arc<Meta>> {
        let is_flushing = self.visibility().memtables().len() > 1;
        if !is_flushing {
            return Ok(self.visibility().meta().clone());
        }
        let store = self.store();
        let row = store.get(STATE, &Meta::KEY)?.ok_or_else(|| store.unreadable(STATE))?;
        store.decoded(STATE, Reader::whole(&row, Meta::decode)).map(Arc::new)
    }
}

/// Counts a signal's events before each of a rising run of times. Only differences mean anything:
/// it leaves out those before the day of the time that it starts from.
pub(crate) struct Timeline<'a> {
    snapshot: &'a Snapshot<'a>,
    signal: SignalId,
    /// The checkpoint that the stored counts are of.
    meta: Arc<Meta>,
    /// One for each stored minute that has events, and a last for the end of time.
    prefix_sums: Vec<PrefixSum>,
    /// The times that the stored counts lack, in order.
    uncounted: Vec<Timestamp>,
    /// The last minute that was looked into.
    cached_minute: Minute,
    /// Its stored times, in order.
    cached_instants: Vec<Timestamp>,
}

#[derive(Clone, Copy)]
struct PrefixSum {
    minute: Minute,
    events_before: u64,
}

impl<'a> Timeline<'a> {
    /// A timeline that can be asked of any of `times`.
    pub(crate) fn new(
        snapshot: &'a Snapshot<'a>,
        signal: SignalId,
        times: RangeInclusive<Timestamp>,
    ) -> Result<Self> {
        let days = times.start().day()..=times.end().day();
        let mut prefix_sums = Vec::new();
        let mut events_before = 0_u64;
        for (minute, count) in snapshot.stored_minutes(signal, days)? {
            prefix_sums.push(PrefixSum { minute, events_before });
            events_before = events_before.saturating_add(count);
        }
        prefix_sums.push(PrefixSum { minute: END_OF_TIME, events_before });

        let meta = snapshot.meta_of_state_partition()?;
        let mut uncounted = Vec::new();
        snapshot.visibility().visit_uncounted(signal, meta.checkpoint, |events| {
            let all_times = events.iter().map(|event| event.time);
            uncounted.extend(all_times.filter(|time| times.contains(time)));
        });
        uncounted.sort();
        Ok(Self {
            snapshot,
            signal,
            meta,
            prefix_sums,
            uncounted,
            cached_minute: END_OF_TIME,
            cached_instants: Vec::new(),
        })
    }

    /// The events from `start` up to, but not including, `end`. A time within a minute must not be
    /// before the raw cutoff, and is cheapest near the last one.
    pub(crate) fn between(&mut self, start: Timestamp, end: Timestamp) -> Result<u64> {
        Ok(self.before(end)?.saturating_sub(self.before(start)?))
    }

    fn before(&mut self, time: Timestamp) -> Result<u64> {
        let minute = time.minute();
        let next = self.prefix_sums[self.prefix_sums.partition_point(|sum| sum.minute < minute)];
        let mut others = self.uncounted.partition_point(|&other| other < time);
        if next.minute == minute && time > minute.start() {
            others += self.instants(minute)?.partition_point(|&other| other < time);
        }
        Ok(next.events_before.saturating_add(others as u64))
    }

    fn instants(&mut self, minute: Minute) -> Result<&[Timestamp]> {
        if self.cached_minute != minute {
            self.cached_instants = self.snapshot.instants(&self.meta, self.signal, minute)?;
            self.cached_minute = minute;
        }
        Ok(&self.cached_instants)
    }
}
