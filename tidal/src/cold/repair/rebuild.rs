//! Working out the runs that a repaired store lacks from those that it has.
//!
//! Lost rollups are made again from raw events, and a lost state from whichever tiers remain. The
//! list of series, their counts and the names of fields are always made again.

use std::collections::{BTreeMap, BTreeSet};

use super::whole_series::{WholeSeries, WholeSeriesReader};
use crate::cold::format::keys::{self, Key, RECORD, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::minutes;
use crate::cold::format::outputs::{Outputs, SplitRollups};
use crate::cold::format::record::{FIELD_IS_KNOWN, FieldOwner, RecordRow};
use crate::cold::format::runs::PartitionId;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::format::summaries::{DayTotals, Exists, Hours};
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::ColdTier;
use crate::model::codec::Decoded;
use crate::model::{EntityId, Minute, Result, Tally, Tier, fields};
use crate::schema::SignalId;
use crate::series::{Layout, SeriesState};

pub(super) struct Rebuild<'a> {
    pub(super) cold: &'a ColdTier,
    /// The partitions of rollups that raw events are to fill.
    pub(super) emptied: Vec<PartitionId>,
    /// If not, each series' base is all of its state.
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

/// The series that had no state.
#[derive(Default)]
pub(super) struct LostStates {
    /// Those whose rollups made one.
    pub(super) rebuilt: u64,
    /// Those that have only fresh events. Each either is new, or has lost all that was folded.
    pub(super) only_fresh: u64,
}

/// What a pass over one signal has found.
#[derive(Default)]
struct Found {
    series: u64,
    states: LostStates,
    /// Only if the stored counts are lost.
    minutes: BTreeMap<Minute, u64>,
}

impl Rebuild<'_> {
    /// Writes the runs and lists them in `meta`.
    pub(super) fn run(&self, meta: &mut Meta) -> Result<LostStates> {
        let snapshot = self.cold.snapshot_of_store()?;
        let mut partitions = vec![PartitionId::Series, PartitionId::Entities];
        partitions.extend((!self.keeps_history).then_some(PartitionId::Bases));
        partitions.extend(&self.emptied);

        let mut field_keys = FieldKeys::default();
        let mut found = BTreeMap::new();
        let written = self.cold.run_maker().write(meta, &partitions, |outputs| {
            for (_, layout) in snapshot.layouts().iter() {
                found.insert(
                    layout.signal,
                    self.rebuild_signal(&snapshot, layout, outputs, &mut field_keys)?,
                );
            }
            Ok(())
        })?;
        for id in partitions {
            meta.runs_mut(id).into_iter().for_each(Vec::clear);
        }
        meta.add_runs(written);
        meta.series = found.iter().map(|(&signal, found)| (signal, found.series)).collect();
        self.store_field_names_and_minutes(meta, field_keys, &found)?;
        Ok(LostStates {
            rebuilt: found.values().map(|found| found.states.rebuilt).sum(),
            only_fresh: found.values().map(|found| found.states.only_fresh).sum(),
        })
    }

    fn rebuild_signal(
        &self,
        snapshot: &Snapshot<'_>,
        layout: &Layout,
        outputs: &mut Outputs<'_>,
        field_keys: &mut FieldKeys,
    ) -> Result<Found> {
        let mut signal = SignalRebuild {
            rebuild: self,
            meta: snapshot.meta(),
            layout,
            hourly: outputs.rollups(Tier::Hourly),
            daily: outputs.rollups(Tier::Daily),
            found: Found::default(),
        };
        let mut reader = WholeSeriesReader::new(snapshot, layout)?;
        let mut on_fields = |packed: &[u8]| field_keys.observe(FieldOwner::Events, packed);
        while let Some(entity) = reader.next_entity() {
            signal.mend_series(entity, reader.read(entity, &mut on_fields)?, outputs)?;
        }
        Ok(signal.found)
    }

    /// Stores the names, and the counts by minute for the days that lack them.
    fn store_field_names_and_minutes(
        &self,
        meta: &Meta,
        mut field_keys: FieldKeys,
        found: &BTreeMap<SignalId, Found>,
    ) -> Result<()> {
        let store = self.cold.store();
        for row in store.scan_prefix(STATE, Key::tagged(RECORD))? {
            let (_, value) = row?;
            let record = store.decoded(STATE, RecordRow::decode(&value))?;
            store.decoded(STATE, field_keys.observe(FieldOwner::Records, record.fields))?;
        }
        let mut rows = SortedRows::default();
        for key in &field_keys.0 {
            rows.put(key, |out| out.extend(FIELD_IS_KNOWN));
        }
        for (&signal, of_signal) in found {
            let counts: Vec<(Minute, u64)> = of_signal.minutes.clone().into_iter().collect();
            for of_day in counts.chunk_by(|(a, _), (b, _)| a.day() == b.day()) {
                let (first_minute, _) = of_day[0];
                let day = first_minute.day();
                let key = minutes::counts_key(signal, day);
                if store.get(STATE, &key)?.is_none() {
                    let counts = of_day.iter().copied();
                    rows.put(&key, |out| minutes::encode_counts(meta.checkpoint, day, counts, out));
                }
            }
        }
        self.cold.engine().ingest(STATE, &mut |sink| rows.write_to(sink))
    }
}

struct SignalRebuild<'a> {
    rebuild: &'a Rebuild<'a>,
    meta: &'a Meta,
    layout: &'a Layout,
    hourly: SplitRollups<Hours>,
    daily: SplitRollups<DayTotals>,
    found: Found,
}

impl SignalRebuild<'_> {
    fn mend_series(
        &mut self,
        entity: EntityId,
        mut series: WholeSeries,
        outputs: &mut Outputs<'_>,
    ) -> Result<()> {
        self.refill_rollups(&mut series);
        self.hourly.write(outputs, self.layout, entity)?;
        self.daily.write(outputs, self.layout, entity)?;

        let entries = self.finest_entries(&series);
        let state =
            series.state.take().unwrap_or_else(|| self.rebuild_state(&series, entries.clone()));
        if state.is_empty() && series.fresh_minutes.is_empty() {
            return Ok(());
        }
        self.found.series += 1;
        self.found.states.only_fresh += u64::from(state.is_empty());
        if let Some(writer) = outputs.writer(PartitionId::Entities) {
            writer.put(self.layout, entity, &Exists)?;
        }
        if !state.is_empty() {
            if let Some(writer) = outputs.writer(PartitionId::Series) {
                writer.put(self.layout, entity, &state)?;
            }
            if let Some(writer) = outputs.writer(PartitionId::Bases) {
                writer.put(self.layout, entity, &state.totals)?;
            }
        }

        if self.rebuild.has_lost_minutes {
            let folded = if self.rebuild.keeps_history { entries } else { state.recent };
            for (minute, tally) in folded.into_iter().chain(series.fresh_minutes) {
                let count = self.found.minutes.entry(minute).or_default();
                *count = count.saturating_add(tally.count);
            }
        }
        Ok(())
    }

    fn rebuild_state(
        &mut self,
        series: &WholeSeries,
        entries: Vec<(Minute, Tally)>,
    ) -> SeriesState {
        let mut state = SeriesState { totals: series.daily_totals(self.layout), recent: entries };
        state.settle(self.layout);
        if self.layout.has_expired(state.totals.newest, self.meta.log_totals.expiry_horizon()) {
            state.clear();
        }
        self.found.states.rebuilt += u64::from(!state.is_empty());
        state
    }

    /// The series' folded events in order, each from the finest tier that has it.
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

    fn refill_rollups(&mut self, series: &mut WholeSeries) {
        for (&day, &totals) in &series.raw_days {
            // A day that the daily tier lacks is in an emptied partition, or else the audit finds it.
            series.days.entry(day).or_insert(totals);
            if let Some(days) = self.daily.of_day(day) {
                days.add_totals(&totals, self.layout);
            }
        }
        for (&minute, &tally) in &series.raw_minutes {
            if let Some(hours) = self.hourly.of_day(minute.day()) {
                hours.add_tally(minute, tally);
            }
        }
    }
}
