//! Working out the rows that a repaired store lacks from those that it has.

use std::collections::{BTreeMap, BTreeSet};

use super::gather::Gathered;
use crate::cold::format::keys::{self, BASE, Key, RECORD, ROSTER, SERIES, STATE};
use crate::cold::format::lists::List;
use crate::cold::format::meta::{Meta, SeriesCount};
use crate::cold::format::rows::{self, Base, Body, Hours};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::records::{FieldOwner, RecordRow};
use crate::cold::read::timeline;
use crate::cold::tier::ColdTier;
use crate::model::{Day, EntityId, Minute, Result, Tally, Tier, fields};
use crate::series::{Fingerprint, Layout, SeriesState};

/// New rows are loaded each time this many series have been seen.
const LOAD_SERIES: usize = 100_000;

pub(crate) struct Rebuild<'a> {
    pub(crate) cold: &'a ColdTier,
    /// The partitions of rollups that raw events are to fill.
    pub(crate) emptied: BTreeSet<String>,
    /// If not, each series' base is all of it.
    pub(crate) keep_history: bool,
    pub(crate) lost_minutes: bool,
}

/// Rows on their way, by partition and by the tag that their keys start with.
#[derive(Default)]
struct Runs(BTreeMap<(String, u8), SortedRows>);

impl Runs {
    fn put(&mut self, partition: &str, key: Key, body: &impl Body, meta: &Meta, layout: &Layout) {
        let run = self.0.entry((partition.to_owned(), key[0])).or_default();
        run.put(&key, |out| rows::encode(meta.checkpoint, body, layout, out));
    }

    fn ingest(&mut self, cold: &ColdTier) -> Result<()> {
        std::mem::take(&mut self.0)
            .into_iter()
            .try_for_each(|((name, _), run)| run.ingest(&*cold.engine, &name))
    }
}

impl Rebuild<'_> {
    /// Writes the rows, and counts the series in `meta`. Returns how many had lost their state.
    pub(crate) fn run(&self, meta: &mut Meta) -> Result<u64> {
        let (mut rebuilt, mut names) = (0, BTreeSet::new());
        let mut see = |carrier, packed: &[u8]| {
            fields::each(packed, |name, _| {
                names.insert(keys::field(carrier, name));
                Ok(())
            })
        };
        for layout in Vec::from_iter(meta.catalog.signals().iter().map(Layout::of)) {
            let (mut runs, mut roster, mut minutes) =
                (Runs::default(), Vec::new(), BTreeMap::<Minute, u64>::new());
            self.cold.gather(
                meta,
                &layout,
                &mut |packed| see(FieldOwner::Events, packed),
                |entity, mut series| {
                    self.fill_rollups(meta, &layout, entity, &mut series, &mut runs);
                    let entries = series.entries(meta);
                    let state = series.state.take().unwrap_or_else(|| {
                        let mut state =
                            SeriesState { totals: series.totals(&layout), recent: entries.clone() };
                        state.settle(&layout);
                        if !state.is_empty() {
                            runs.put(
                                STATE,
                                Key::of_series(SERIES, &layout, entity),
                                &state,
                                meta,
                                &layout,
                            );
                            rebuilt += 1;
                        }
                        state
                    });
                    if state.is_empty() {
                        return Ok(());
                    }
                    if !self.keep_history {
                        let base = Base { before: meta.daily_floor, totals: state.totals };
                        runs.put(
                            STATE,
                            Key::of_series(BASE, &layout, entity),
                            &base,
                            meta,
                            &layout,
                        );
                    }
                    if self.lost_minutes {
                        for (minute, tally) in
                            if self.keep_history { entries } else { state.recent }
                        {
                            let count = minutes.entry(minute).or_default();
                            *count = count.saturating_add(tally.count);
                        }
                    }
                    roster.push(Fingerprint::of(entity).to_bytes());
                    if roster.len().is_multiple_of(LOAD_SERIES) {
                        runs.ingest(self.cold)
                    } else {
                        Ok(())
                    }
                },
            )?;
            runs.ingest(self.cold)?;
            let stored = roster.len() as u64;
            meta.series.insert(layout.signal, SeriesCount { stored, listed: stored });
            self.store_lists(&layout, roster, &Vec::from_iter(minutes))?;
        }
        for row in self.cold.scan(STATE, Key::tagged(RECORD))? {
            self.cold.sound(
                RecordRow::decode(&row?.1).and_then(|row| see(FieldOwner::Records, row.fields)),
            )?;
        }
        self.cold
            .engine
            .ingest(STATE, &mut |sink| names.iter().try_for_each(|key| sink.put(key, &[1])))?;
        Ok(rebuilt)
    }

    fn fill_rollups(
        &self,
        meta: &Meta,
        layout: &Layout,
        entity: EntityId,
        series: &mut Gathered,
        runs: &mut Runs,
    ) {
        for (&day, totals) in &series.raw_days {
            let emptied = |tier| {
                let name = meta.partitions[tier].overlapping(day, day).next()?.name(tier);
                self.emptied
                    .contains(&name)
                    .then(|| (name, Key::in_tier(tier, layout, entity).day(day)))
            };
            if let Some((partition, key)) = emptied(Tier::Daily) {
                runs.put(&partition, key, totals, meta, layout);
                series.days.insert(day, *totals);
            }
            if let Some((partition, key)) = emptied(Tier::Hourly) {
                let (mut hours, minutes) =
                    (Hours::default(), day.first_minute()..day.plus(1).first_minute());
                series
                    .raw_minutes
                    .range(minutes)
                    .for_each(|(&minute, &tally)| hours.add_tally(minute, tally));
                runs.put(&partition, key, &hours, meta, layout);
            }
        }
    }

    /// The signal's roster, and its counts by minute for the days that lack them.
    fn store_lists(
        &self,
        layout: &Layout,
        roster: Vec<[u8; Fingerprint::BYTES]>,
        minutes: &[(Minute, u64)],
    ) -> Result<()> {
        let mut run = SortedRows::default();
        List(Key::tagged(ROSTER).signal(layout.signal)).append(
            self.cold,
            0,
            roster.into_iter(),
            0,
            &mut run,
        )?;
        for minutes in minutes.chunk_by(|a, b| a.0.day() == b.0.day()) {
            let day = minutes[0].0.day();
            let key = timeline::minutes_key(layout.signal, day);
            if self.cold.engine.get(STATE, &key)?.is_none() {
                run.put(&key, |out| timeline::encode_minutes(day, minutes.iter().copied(), out));
            }
        }
        run.ingest(&*self.cold.engine, STATE)
    }
}

impl Gathered {
    /// Its events in order, each from the finest tier that has it.
    fn entries(&self, meta: &Meta) -> Vec<(Minute, Tally)> {
        let ([raw, hourly, _], start) = (meta.log_totals.cutoffs.0, Day::first_minute);
        let days = self.days.range(..hourly).map(|(&day, totals)| (start(day), totals.tally));
        let hours = self.hours.range(..start(raw)).map(|(&hour, &tally)| (hour, tally));
        days.chain(hours).chain(self.raw_minutes.clone()).collect()
    }
}
