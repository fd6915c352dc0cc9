//! Working out the rows that a repaired store lacks from those that it has.
//!
//! Lost rollups are made again from raw events, and a lost state from whichever tiers remain. The
//! fingerprints, the counts of series and the names of fields are always made again.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::whole_series::{WholeSeries, WholeSeriesReader};
use crate::cold::format::keys::{self, BASE, Key, RECORD, SERIES, STATE};
use crate::cold::format::lists::{self, Append};
use crate::cold::format::meta::{Meta, SeriesCount};
use crate::cold::format::minutes;
use crate::cold::format::record::{FIELD_IS_KNOWN, FieldOwner, RecordRow};
use crate::cold::format::rows::{self, Base, Body, Hours};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::tier::Maintenance;
use crate::model::codec::Decoded;
use crate::model::{Day, EntityId, Minute, Result, Tally, Tier, fields};
use crate::series::{Fingerprint, Layout, SeriesState};

/// New rows are ingested each time this many series have been seen, which bounds their memory.
const SERIES_PER_INGESTION: usize = 100_000;

pub(super) struct Rebuild<'a> {
    pub(super) maintenance: &'a Maintenance<'a>,
    /// The partitions of rollups that raw events are to fill.
    pub(super) emptied: BTreeSet<String>,
    /// If not, each series' base is all of it.
    pub(super) keeps_history: bool,
    pub(super) has_lost_minutes: bool,
}

/// The keys of the rows that say which names fields have had.
#[derive(Default)]
struct FieldKeys(BTreeSet<Vec<u8>>);

impl FieldKeys {
    fn observe(&mut self, owner: FieldOwner, packed: &[u8]) -> Decoded<()> {
        fields::each(packed, |name, _| {
            self.0.insert(keys::field(owner, name));
            Ok(())
        })
    }
}

impl Rebuild<'_> {
    /// Writes the rows, and counts the series in `meta`. Returns how many had lost their state.
    pub(super) fn run(&self, meta: &mut Meta) -> Result<u64> {
        let mut field_keys = FieldKeys::default();
        let mut rebuilt_states = 0;
        let layouts: Vec<Layout> = meta.catalog.signals().iter().map(Layout::of).collect();
        for layout in &layouts {
            let mut signal = SignalRebuild::new(self, meta, layout);
            signal.run(&mut field_keys)?;
            rebuilt_states += signal.rebuilt_states;
            let stored = signal.fingerprints.len() as u64;
            meta.series.insert(layout.signal, SeriesCount { stored, fingerprints: stored });
        }

        let store = self.maintenance.store();
        for row in store.scan_prefix(STATE, Key::tagged(RECORD))? {
            let (_, value) = row?;
            let record = store.decoded(STATE, RecordRow::decode(&value))?;
            store.decoded(STATE, field_keys.observe(FieldOwner::Records, record.fields))?;
        }
        self.maintenance.engine().ingest(STATE, &mut |sink| {
            for key in &field_keys.0 {
                sink.put(key, &FIELD_IS_KNOWN)?;
            }
            Ok(())
        })?;
        Ok(rebuilt_states)
    }
}

struct SignalRebuild<'a> {
    rebuild: &'a Rebuild<'a>,
    meta: &'a Meta,
    layout: &'a Layout,
    /// Rows on their way, by partition and by the first byte of their keys, so that each lot is in order.
    pending: BTreeMap<(String, u8), SortedRows>,
    fingerprints: Vec<Fingerprint>,
    minutes: BTreeMap<Minute, u64>,
    rebuilt_states: u64,
}

impl<'a> SignalRebuild<'a> {
    fn new(rebuild: &'a Rebuild<'a>, meta: &'a Meta, layout: &'a Layout) -> Self {
        Self {
            rebuild,
            meta,
            layout,
            pending: BTreeMap::new(),
            fingerprints: Vec::new(),
            minutes: BTreeMap::new(),
            rebuilt_states: 0,
        }
    }

    fn run(&mut self, field_keys: &mut FieldKeys) -> Result<()> {
        let snapshot = self.rebuild.maintenance.cold().snapshot_of_store()?;
        let mut reader = WholeSeriesReader::new(&snapshot, self.layout)?;
        let mut on_fields = |packed: &[u8]| field_keys.observe(FieldOwner::Events, packed);
        while let Some(entity) = reader.next_entity() {
            self.mend_series(entity, reader.read(entity, &mut on_fields)?);
            if self.fingerprints.len().is_multiple_of(SERIES_PER_INGESTION) {
                self.ingest_pending()?;
            }
        }
        self.ingest_pending()?;
        self.store_fingerprints_and_minutes()
    }

    fn mend_series(&mut self, entity: EntityId, mut series: WholeSeries) {
        self.refill_rollups(entity, &mut series);
        let entries = self.finest_entries(&series);
        let state = match series.state.take() {
            Some(state) => state,
            None => self.rebuild_state(entity, &series, entries.clone()),
        };
        if state.is_empty() {
            return;
        }
        if !self.rebuild.keeps_history {
            let base = Base { before: self.meta.daily_floor, totals: state.totals };
            self.put(STATE, Key::of_series(BASE, self.layout, entity), &base);
        }
        if self.rebuild.has_lost_minutes {
            let known = if self.rebuild.keeps_history { entries } else { state.recent };
            for (minute, tally) in known {
                let count = self.minutes.entry(minute).or_default();
                *count = count.saturating_add(tally.count);
            }
        }
        self.fingerprints.push(Fingerprint::of(entity));
    }

    fn rebuild_state(
        &mut self,
        entity: EntityId,
        series: &WholeSeries,
        entries: Vec<(Minute, Tally)>,
    ) -> SeriesState {
        let mut state = SeriesState { totals: series.daily_totals(self.layout), recent: entries };
        state.settle(self.layout);
        if !state.is_empty() {
            self.put(STATE, Key::of_series(SERIES, self.layout, entity), &state);
            self.rebuilt_states += 1;
        }
        state
    }

    /// The series' events in order, each from the finest tier that has it.
    fn finest_entries(&self, series: &WholeSeries) -> Vec<(Minute, Tally)> {
        let cutoffs = self.meta.log_totals.cutoffs;
        let mut entries = Vec::new();
        for (day, totals) in series.days.range(..cutoffs[Tier::Hourly]) {
            entries.push((day.first_minute(), totals.tally));
        }
        let hours = series.hours.range(..cutoffs[Tier::Raw].first_minute());
        for (&start, &tally) in hours.chain(&series.raw_minutes) {
            entries.push((start, tally));
        }
        entries
    }

    fn refill_rollups(&mut self, entity: EntityId, series: &mut WholeSeries) {
        for (&day, totals) in &series.raw_days {
            if let Some(partition) = self.emptied_partition(Tier::Daily, day) {
                self.put(
                    &partition,
                    Key::in_tier(Tier::Daily, self.layout, entity).day(day),
                    totals,
                );
                series.days.insert(day, *totals);
            }
            if let Some(partition) = self.emptied_partition(Tier::Hourly, day) {
                let mut hours = Hours::default();
                let of_day = day.first_minute()..day.plus(1).first_minute();
                for (&minute, &tally) in series.raw_minutes.range(of_day) {
                    hours.add_tally(minute, tally);
                }
                self.put(
                    &partition,
                    Key::in_tier(Tier::Hourly, self.layout, entity).day(day),
                    &hours,
                );
            }
        }
    }

    fn emptied_partition(&self, tier: Tier, day: Day) -> Option<String> {
        let name = self.meta.partitions[tier].overlapping(day, day).next()?.name(tier);
        self.rebuild.emptied.contains(&name).then_some(name)
    }

    fn put(&mut self, partition: &str, key: Key, body: &impl Body) {
        let pending = self.pending.entry((partition.to_owned(), key[0])).or_default();
        pending.put(&key, |out| rows::encode(self.meta.checkpoint, body, self.layout, out));
    }

    fn ingest_pending(&mut self) -> Result<()> {
        for ((partition, _), rows) in mem::take(&mut self.pending) {
            rows.ingest(self.rebuild.maintenance.engine(), &partition)?;
        }
        Ok(())
    }

    /// Stores the fingerprints, and the counts by minute for the days that lack them.
    fn store_fingerprints_and_minutes(&self) -> Result<()> {
        let store = self.rebuild.maintenance.store();
        let signal = self.layout.signal;
        let mut out = SortedRows::default();
        let items = self.fingerprints.iter().copied().map(Fingerprint::to_bytes);
        let from_the_start = Append { after: 0, keep_from: 0 };
        lists::of_fingerprints(signal).append(store, from_the_start, items, &mut out)?;

        let counts: Vec<(Minute, u64)> = self.minutes.clone().into_iter().collect();
        for of_day in counts.chunk_by(|(a, _), (b, _)| a.day() == b.day()) {
            let (first_minute, _) = of_day[0];
            let day = first_minute.day();
            let key = minutes::counts_key(signal, day);
            if store.get(STATE, &key)?.is_none() {
                out.put(&key, |out| minutes::encode_counts(day, of_day.iter().copied(), out));
            }
        }
        out.ingest(self.rebuild.maintenance.engine(), STATE)
    }
}
