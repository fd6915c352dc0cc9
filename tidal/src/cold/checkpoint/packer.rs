//! Turning one signal's events into rows, series by series.
//!
//! Each series that has new events gets a new state, and for each of their days a raw row and new
//! hourly and daily rows. A rollup would need the stored row to add to, and that lookup is the cost
//! to avoid: a state holds every hour of its last week, so it usually says all that the row would.

use std::thread;

use super::bases::BaseChanges;
use super::cached_states::CachedStates;
use super::output::TierOutput;
use super::parallel::Worker;
use crate::cold::format::keys::{Key, SERIES, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::raw;
use crate::cold::format::rows::{self, Body, Hours, Stored};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::format::store::StoreReader;
use crate::cold::memtable::contents::SignalEvents;
use crate::cold::read::visibility::has_counted;
use crate::model::{Day, EntityId, Minute, PackedEvent, Result, Tally, Tier};
use crate::series::{Fingerprint, Layout, SeriesState, Totals};

/// A signal with this many events is packed in two halves at once. Tests use less, to cover that.
const SPLIT_AT: usize = if cfg!(test) { 30 } else { 200_000 };
/// About this many events are sampled to find where to split.
const SPLIT_SAMPLE: usize = 4096;

/// What packing some series of one signal gives.
pub(super) struct Packed<'a> {
    pub(super) tiers: TierOutput<'a>,
    pub(super) states: SortedRows,
    pub(super) bases: BaseChanges,
    /// The series that were not stored before.
    pub(super) created: Vec<Fingerprint>,
    /// How many stored series are left with no events.
    pub(super) removed: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Packer<'a> {
    pub(super) store: StoreReader<'a>,
    pub(super) cache: &'a dyn CachedStates,
    /// The checkpoint being made, which has a partition for each day of the events.
    pub(super) meta: &'a Meta,
    pub(super) layout: &'a Layout,
    /// The ids and fields of the events.
    pub(super) details: &'a [u8],
}

/// What the memtable has of one series.
struct TouchedSeries<'a> {
    entity: EntityId,
    /// Those that have survived.
    events: &'a mut [PackedEvent],
    was_erased: bool,
}

/// The new events of one series on one day.
struct NewDay<'a> {
    entity: EntityId,
    day: Day,
    /// In order of time.
    events: &'a [PackedEvent],
    /// All of the day's events, new ones too, to the hour or finer, if the state still has them.
    whole_day: Option<&'a [(Minute, Tally)]>,
    /// Whether the day is known to have had no events before these.
    are_first: bool,
}

impl<'a> Packer<'a> {
    pub(super) fn pack(self, of_signal: &SignalEvents) -> Result<Packed<'a>> {
        let Some(middle) = middle_entity(&of_signal.events) else {
            return self.pack_where(of_signal, |_| true);
        };
        thread::scope(|scope| {
            let pack_upper = || self.pack_where(of_signal, |entity| entity >= middle);
            let worker = Worker::start(scope, self.store.path(), pack_upper)?;
            let mut packed = self.pack_where(of_signal, |entity| entity < middle)?;
            let upper = worker.wait()?;
            packed.tiers.append(upper.tiers);
            packed.states.append(upper.states);
            packed.bases.absorb(self.layout, upper.bases);
            packed.created.extend(upper.created);
            packed.removed += upper.removed;
            Ok(packed)
        })
    }

    fn pack_where(
        self,
        of_signal: &SignalEvents,
        wanted: impl Fn(EntityId) -> bool,
    ) -> Result<Packed<'a>> {
        let mut events = Vec::with_capacity(of_signal.events.len());
        events.extend(of_signal.surviving().filter(|event| wanted(event.entity)).copied());
        events.sort_by_key(|event| event.entity);
        let mut touched = touched_series(&mut events, of_signal, wanted);
        let entities: Vec<EntityId> = touched.iter().map(|series| series.entity).collect();

        let mut writer = RowWriter::new(self);
        let mut failure = None;
        let segment = self.meta.checkpoint;
        self.cache.export_each(self.layout, segment, &entities, &mut |position, cached| {
            if failure.is_none()
                && let Err(error) = writer.pack_series(&mut touched[position], cached)
            {
                failure = Some(error);
            }
        });
        match failure {
            Some(error) => Err(error),
            None => Ok(writer.packed),
        }
    }

    /// A rollup's stored row, unless an earlier attempt at this checkpoint has already written it.
    fn row_to_add_to<B: Body>(&self, partition: &str, key: Key) -> Result<Option<B>> {
        let stored = self.store.row(partition, key)?;
        Ok((!has_counted(stored.stamp, self.meta.checkpoint)).then_some(stored.body))
    }
}

/// An entity that about half of the series come before, if there are enough events to share out.
fn middle_entity(events: &[PackedEvent]) -> Option<EntityId> {
    if events.len() < SPLIT_AT {
        return None;
    }
    let step = events.len() / SPLIT_SAMPLE + 1;
    let mut sample: Vec<EntityId> = events.iter().step_by(step).map(|event| event.entity).collect();
    sample.sort_unstable();
    sample.dedup();
    sample.get(sample.len() / 2).copied()
}

/// The series that have events or tombstones, in order of entity, as `events` must be.
fn touched_series<'e>(
    events: &'e mut [PackedEvent],
    of_signal: &SignalEvents,
    wanted: impl Fn(EntityId) -> bool,
) -> Vec<TouchedSeries<'e>> {
    let tombstones = &of_signal.tombstones;
    let mut touched = Vec::new();
    for events in events.chunk_by_mut(|a, b| a.entity == b.entity) {
        let entity = events[0].entity;
        touched.push(TouchedSeries { entity, events, was_erased: tombstones.contains(entity) });
    }
    if !tombstones.is_empty() {
        for entity in tombstones.entities().filter(|&entity| wanted(entity)) {
            touched.push(TouchedSeries { entity, events: &mut [], was_erased: true });
        }
        // The sort is stable, so of a series that is there twice, the one with events stays.
        touched.sort_by_key(|series| series.entity);
        touched.dedup_by_key(|series| series.entity);
    }
    touched
}

struct RowWriter<'a> {
    packer: Packer<'a>,
    packed: Packed<'a>,
    /// Room to build an hourly row in.
    hours: Hours,
}

impl<'a> RowWriter<'a> {
    fn new(packer: Packer<'a>) -> Self {
        let packed = Packed {
            tiers: TierOutput::new(packer.meta),
            states: SortedRows::default(),
            bases: BaseChanges::default(),
            created: Vec::new(),
            removed: 0,
        };
        Self { packer, packed, hours: Hours::default() }
    }

    fn pack_series(
        &mut self,
        series: &mut TouchedSeries<'_>,
        cached: Option<&SeriesState>,
    ) -> Result<()> {
        series.events.sort_by_key(|event| event.time);
        // After an erasure the cache cannot say whether the store has a state to replace.
        if let Some(state) = cached.filter(|_| !series.was_erased) {
            let was_stored = state.totals.tally.count > series.events.len() as u64;
            return self.write_series(series, state, was_stored);
        }

        let Packer { store, meta, layout, .. } = self.packer;
        let key = Key::of_series(SERIES, layout, series.entity);
        let mut stored: Stored<SeriesState> = store.row(STATE, key)?;
        let was_stored = !stored.body.is_empty();
        if series.was_erased {
            stored = Stored::default();
        }
        // A repair can redo a checkpoint whose states were stored, if it has lost the row that said so.
        if !has_counted(stored.stamp, meta.checkpoint) {
            stored.body.add(series.events, layout);
        }
        self.write_series(series, &stored.body, was_stored)
    }

    /// `state` is the series as it stood at the end of the segment.
    fn write_series(
        &mut self,
        series: &TouchedSeries<'_>,
        state: &SeriesState,
        was_stored: bool,
    ) -> Result<()> {
        let Packer { meta, layout, .. } = self.packer;
        let entity = series.entity;
        let key = Key::of_series(SERIES, layout, entity);
        if state.is_empty() {
            self.packed.removed += u64::from(was_stored);
            self.packed.states.delete(&key);
            return Ok(());
        }
        if !was_stored {
            self.packed.created.push(Fingerprint::of(entity));
        }
        self.packed.states.put(&key, |out| rows::encode(meta.checkpoint, state, layout, out));

        let is_new_series = state.totals.tally.count == series.events.len() as u64;
        let mut rest = &*series.events;
        while let Some(first) = rest.first() {
            let day = first.time.day();
            let (events, later) =
                rest.split_at(rest.partition_point(|each| each.time.day() == day));
            rest = later;

            let whole_day = state.entries_of(day);
            let has_only_these = whole_day.is_some_and(|entries| {
                let all: Tally = entries.iter().map(|&(_, tally)| tally).sum();
                all.count == events.len() as u64
            });
            let are_first = is_new_series || has_only_these;
            let new = NewDay { entity, day, events, whole_day, are_first };
            self.write_raw(&new);
            self.write_hourly(&new)?;
            self.write_daily(&new)?;
        }
        Ok(())
    }

    fn write_raw(&mut self, new: &NewDay<'_>) {
        let Packer { meta, layout, details, .. } = &self.packer;
        let Some(partition) = self.packed.tiers.partition_for(Tier::Raw, new.day) else { return };
        for (piece, number) in raw::pieces(new.events).zip(0..) {
            let key = Key::in_tier(Tier::Raw, layout, new.entity).day(new.day);
            let key = key.number(meta.checkpoint.0).number(number);
            partition.rows.put(&key, |out| raw::encode(new.day, piece, details, out));
        }
    }

    fn write_hourly(&mut self, new: &NewDay<'_>) -> Result<()> {
        let Packer { meta, layout, .. } = &self.packer;
        let Some(partition) = self.packed.tiers.partition_for(Tier::Hourly, new.day) else {
            return Ok(());
        };
        let key = || Key::in_tier(Tier::Hourly, layout, new.entity).day(new.day);
        self.hours.clear();
        if let Some(entries) = new.whole_day {
            for &(minute, tally) in entries {
                self.hours.add_tally(minute, tally);
            }
        } else {
            if !new.are_first {
                match self.packer.row_to_add_to(&partition.name, key())? {
                    Some(stored) => self.hours = stored,
                    None => return Ok(()),
                }
            }
            self.hours.add(new.events, layout);
        }
        partition.rows.put(&key(), |out| rows::encode(meta.checkpoint, &self.hours, layout, out));
        Ok(())
    }

    fn write_daily(&mut self, new: &NewDay<'_>) -> Result<()> {
        let Packer { meta, layout, .. } = &self.packer;
        let mut totals = Totals::of(new.events, &layout.half_lives);
        let Some(partition) = self.packed.tiers.partition_for(Tier::Daily, new.day) else {
            self.packed.bases.add(layout, new.entity, &totals);
            return Ok(());
        };
        let key = || Key::in_tier(Tier::Daily, layout, new.entity).day(new.day);
        if !new.are_first {
            let stored = self.packer.row_to_add_to::<Totals>(&partition.name, key())?;
            let Some(mut stored) = stored else { return Ok(()) };
            stored.merge(&totals, &layout.half_lives);
            totals = stored;
        }
        partition.rows.put(&key(), |out| rows::encode(meta.checkpoint, &totals, layout, out));
        Ok(())
    }
}
