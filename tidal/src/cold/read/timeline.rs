//! When a signal's events happened, over all its entities. Erasures leave this alone.
//!
//! A count for each minute is kept for ever, in the state partition. The times within a minute,
//! which only a read of the past needs, are rows of the raw tier and expire with it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::snapshot::Snapshot;
use crate::cold::format::keys::{INSTANTS, Key, MINUTES, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::raw;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::table::{ImmutableMemtable, Memtables};
use crate::cold::tier::ColdTier;
use crate::ledger::SignalCounts;
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Day, EntityId, Extent, Grain, Minute, PackedEvent, Result, Tier, Timestamp};
use crate::schema::SignalId;
use crate::series::Layout;
use crate::storage::KeyValues;

pub(crate) fn minutes_key(signal: SignalId, day: Day) -> Key {
    Key::tagged(MINUTES).signal(signal).day(day)
}

/// The signal and the minute of the day stand where an entity would.
fn instants_key(signal: SignalId, minute: Minute) -> Key {
    let within = minute.0.rem_euclid(Grain::Day.minutes()) as u32;
    Key::EMPTY.signal(INSTANTS).signal(signal).with(&within.to_be_bytes()).day(minute.day())
}

/// A day's row: each minute that has events, as its gap from the last, and how many.
pub(crate) fn decode_minutes(value: &[u8]) -> Decoded<Vec<(Minute, u64)>> {
    Reader::whole(value, |reader| {
        let mut minute = Day::decode(reader)?.first_minute();
        reader.list(|reader| {
            minute.0 += i64::from(reader.narrow::<u16>()?);
            Ok((minute, reader.varint()?))
        })
    })
}

pub(crate) fn encode_minutes(
    day: Day,
    counts: impl ExactSizeIterator<Item = (Minute, u64)>,
    out: &mut Vec<u8>,
) {
    day.encode(out);
    out.put_len(counts.len());
    let mut last = day.first_minute();
    for (minute, count) in counts {
        out.put_varint(minute.0.abs_diff(std::mem::replace(&mut last, minute).0));
        out.put_varint(count);
    }
}

impl ColdTier {
    /// Adds a generation's times to the runs of the raw partitions, which come first in `tiers`.
    /// Returns its rows for the state partition.
    pub(crate) fn timeline_rows(
        &self,
        frozen: &ImmutableMemtable,
        (old, meta): (&Meta, &Meta),
        tiers: &mut [(String, SortedRows)],
    ) -> Result<SortedRows> {
        let mut run = SortedRows::default();
        for (&signal, arrivals) in &frozen.generation.signals {
            if frozen.tables.get(signal).is_none() {
                continue;
            }
            let mut times = Vec::from_iter(arrivals.rows.iter().map(|row| row.time));
            times.sort();
            let mut minutes = Vec::from_iter(times.chunk_by(|a, b| a.minute() == b.minute()));
            for minutes in minutes.chunk_by(|a, b| a[0].day() == b[0].day()) {
                self.put_minutes(signal, minutes, old, &mut run)?;
            }
            minutes.retain(|times| times[0].day() >= meta.first_written(Tier::Raw));
            minutes.sort_by_key(|times| times[0].minute().0.rem_euclid(Grain::Day.minutes()));
            for times in minutes {
                let (day, key) = (times[0].day(), instants_key(signal, times[0].minute()));
                let (_, run) = &mut tiers[meta.partitions[Tier::Raw].position(day)];
                let bare = |&time| PackedEvent {
                    entity: EntityId::new(0),
                    time,
                    weight: 1.0,
                    detail: Extent::default(),
                };
                let rows = Vec::from_iter(times.iter().map(bare));
                run.put(&key.number(meta.checkpoint.0), |out| raw::encode(day, &rows, &[], out));
            }
        }
        Ok(run)
    }

    /// Adds the times of some minutes of one day to that day's row.
    fn put_minutes(
        &self,
        signal: SignalId,
        minutes: &[&[Timestamp]],
        old: &Meta,
        run: &mut SortedRows,
    ) -> Result<()> {
        let (day, mut counts) = (minutes[0][0].day(), BTreeMap::<Minute, u64>::new());
        let had = old.log_totals.signals.get(&signal);
        if had.is_some_and(|had| (had.oldest.day()..=had.newest.day()).contains(&day))
            && let Some(row) = self.engine.get(STATE, &minutes_key(signal, day))?
        {
            counts.extend(self.sound(decode_minutes(&row))?);
        }
        for times in minutes {
            let count = counts.entry(times[0].minute()).or_default();
            *count = count.saturating_add(times.len() as u64);
        }
        run.put(&minutes_key(signal, day), |out| encode_minutes(day, counts.into_iter(), out));
        Ok(())
    }

    fn minutes_in(&self, rows: KeyValues) -> impl Iterator<Item = Result<Vec<(Minute, u64)>>> {
        rows.map(|row| self.sound(decode_minutes(&row?.1)))
    }

    /// A signal's counts as they stand. No checkpoint may be running.
    pub(crate) fn overall(&self, layout: &Layout, recent: &Memtables) -> Result<SignalCounts> {
        let signal = layout.signal;
        let (activity, mut minutes) =
            (recent.log_totals().signals.get(&signal).copied().unwrap_or_default(), Vec::new());
        if activity.events > 0 {
            let first = layout.rings.horizon(activity.newest.minute()).day().max(Day::MIN);
            let end = Key::tagged(MINUTES).signal(signal).end();
            for day in
                self.minutes_in(self.engine.scan(STATE, &minutes_key(signal, first), &end)?)
            {
                minutes.extend(day?);
            }
            let unstored =
                recent.generations().filter_map(|generation| generation.signals.get(&signal));
            minutes.extend(
                unstored.flat_map(|arrivals| &arrivals.rows).map(|row| (row.time.minute(), 1)),
            );
        }
        Ok(SignalCounts::new(layout.rings, activity.events, activity.newest, &minutes))
    }
}

/// Counts a signal's events before each of a rising run of times. Only differences mean anything:
/// it leaves out those before the day of the time that it starts from.
pub(crate) struct Timeline<'a> {
    snapshot: &'a Snapshot<'a>,
    signal: SignalId,
    /// The checkpoint that the counts by minute are of.
    meta: Arc<Meta>,
    /// Each stored minute with events, and the events before it. Last is the end of time.
    minutes: Vec<(Minute, u64)>,
    /// In order.
    unstored: Vec<Timestamp>,
    /// The last minute that was looked into, and its stored times in order.
    opened: (Minute, Vec<Timestamp>),
}

impl<'a> Timeline<'a> {
    /// One that serves the times from `first` to `last`.
    pub(crate) fn new(
        snapshot: &'a Snapshot<'a>,
        signal: SignalId,
        first: Timestamp,
        last: Timestamp,
    ) -> Result<Self> {
        let (cold, mut minutes, mut before) = (snapshot.cold, Vec::new(), 0_u64);
        let keys = [first.day(), last.day().plus(1)].map(|day| minutes_key(signal, day));
        for day in cold.minutes_in(snapshot.store.scan(STATE, &keys[0], &keys[1])?) {
            for (minute, count) in day? {
                minutes.push((minute, before));
                before = before.saturating_add(count);
            }
        }
        minutes.push((Minute(i64::MAX), before));

        // A checkpoint's load of the state takes effect a moment before its generation is let go.
        let (meta, mut unstored) = (snapshot.stored_meta()?, Vec::new());
        for (nth, part) in snapshot
            .parts(signal)
            .filter(|&(nth, _)| snapshot.unstored[nth].segment > meta.checkpoint)
        {
            snapshot.with_part(nth, signal, part, |rows, _| {
                unstored.extend(
                    rows.iter().map(|row| row.time).filter(|time| (first..=last).contains(time)),
                );
            });
        }
        unstored.sort();
        Ok(Self {
            snapshot,
            signal,
            meta,
            minutes,
            unstored,
            opened: (Minute(i64::MAX), Vec::new()),
        })
    }

    /// A time within a minute must not be before the raw cutoff, and is cheapest near the last one.
    pub(crate) fn before(&mut self, time: Timestamp) -> Result<u64> {
        let minute = time.minute();
        let (found, mut count) =
            self.minutes[self.minutes.partition_point(|&(other, _)| other < minute)];
        if found == minute && time > minute.start() {
            self.open(minute)?;
            count =
                count.saturating_add(self.opened.1.partition_point(|&other| other < time) as u64);
        }
        Ok(count.saturating_add(self.unstored.partition_point(|&other| other < time) as u64))
    }

    fn open(&mut self, minute: Minute) -> Result<()> {
        if self.opened.0 != minute {
            let (key, mut times) = (instants_key(self.signal, minute), Vec::new());
            let (day, end) = (minute.day(), key.number(self.meta.checkpoint.next().0));
            for partition in self.meta.partitions[Tier::Raw].overlapping(day, day) {
                for row in self.snapshot.store.scan(&partition.name(Tier::Raw), &key, &end)? {
                    self.snapshot.decoded(raw::decode(day, &row?.1, |time, _, _| {
                        times.push(time);
                        Ok(())
                    }))?;
                }
            }
            times.sort();
            self.opened = (minute, times);
        }
        Ok(())
    }
}
