//! The segment after the last checkpoint of format 1, which that format may have begun to store.
//!
//! A checkpoint that was cut short has already added the segment's events to some rollups, and has
//! stamped those. Replay will count the events again, so they are taken back out. Counts come back
//! exactly, and sums and scores to the last digit or so. A day's newest time cannot come back, but
//! is right again once the events have been replayed.

use std::collections::BTreeMap;

use crate::cold::format::meta::Meta;
use crate::model::codec::Decoded;
use crate::model::{Day, EntityId, Extent, Grain, Minute, PackedEvent, Tally};
use crate::schema::SignalId;
use crate::series::{Layout, Layouts, Totals};
use crate::wal::entry::{self, LogEntry};

pub(super) struct Redone {
    /// The schema at the segment's end, which is the one that the rows are sure to be there for.
    pub(super) layouts: Layouts,
    /// In order of entity and time.
    events: BTreeMap<SignalId, Vec<PackedEvent>>,
}

impl Redone {
    pub(super) fn read<'a>(meta: &Meta, payloads: impl Iterator<Item = &'a [u8]>) -> Decoded<Self> {
        let mut catalog = meta.catalog.clone();
        let mut events = BTreeMap::<SignalId, Vec<PackedEvent>>::new();
        for payload in payloads {
            entry::read(payload, |entry| {
                if let LogEntry::Schema(next) = entry {
                    catalog = *next;
                } else if let LogEntry::Event(event) = entry {
                    let entry::LoggedEvent { signal, entity, time, weight, .. } = event;
                    let packed = PackedEvent { entity, time, weight, detail: Extent::default() };
                    events.entry(signal).or_default().push(packed);
                }
                Ok(())
            })?;
        }
        for of_signal in events.values_mut() {
            of_signal.sort_by_key(|event| (event.entity, event.time));
        }
        Ok(Self { layouts: Layouts::new(catalog), events })
    }

    /// The segment's events of one series and day. Those that an erasure removed are among them, but
    /// its replay hides all that is stored of that series anyway.
    pub(super) fn events_of(&self, signal: SignalId, entity: EntityId, day: Day) -> &[PackedEvent] {
        let events = self.events.get(&signal).map_or(&[][..], Vec::as_slice);
        let place = |event: &PackedEvent| (event.entity, event.time.day());
        let start = events.partition_point(|event| place(event) < (entity, day));
        let end = events.partition_point(|event| place(event) <= (entity, day));
        &events[start..end]
    }
}

/// An hour's tally without those of `events` that are in it.
pub(super) fn hour_without(start: Minute, tally: Tally, events: &[PackedEvent]) -> Tally {
    let in_hour = events.iter().filter(|event| Grain::Hour.floor(event.time.minute()) == start);
    tally.without(in_hour.map(|event| Tally::of(event.weight)).sum())
}

/// A day's totals without `events`.
pub(super) fn day_without(mut totals: Totals, events: &[PackedEvent], layout: &Layout) -> Totals {
    if events.is_empty() {
        return totals;
    }
    let theirs = Totals::of(events, &layout.half_lives);
    totals.tally = totals.tally.without(theirs.tally);
    for (column, half_life) in layout.half_lives.iter().enumerate() {
        let later_by = totals.newest.nanos_since(theirs.newest);
        totals.scores[column] -= half_life.fade(theirs.scores[column], later_by as f64);
    }
    totals
}
