//! All that the store has of each series of a signal, by a k-way merge over every partition.

use std::collections::BTreeMap;

use crate::cold::columns::details::Wanted;
use crate::cold::format::runs::PartitionId;
use crate::cold::format::summaries::{DayTotals, Exists, Hours, Rollup};
use crate::cold::read::runs::{self, MergedRuns};
use crate::cold::read::snapshot::Snapshot;
use crate::model::codec::{Decoded, Malformed};
use crate::model::{Day, EntityId, Minute, PackedEvent, Result, Tally, Tier, detail};
use crate::series::{Layout, SeriesState, Totals};

/// Is handed the packed fields of each raw event.
pub(super) type OnFields<'a> = &'a mut dyn FnMut(&[u8]) -> Decoded<()>;

/// One series, as each tier has it. Only the first two fields know of its fresh events.
#[derive(Default)]
pub(super) struct WholeSeries {
    /// Whether the list of series has it.
    pub(super) is_listed: bool,
    pub(super) fresh_minutes: BTreeMap<Minute, Tally>,
    pub(super) state: Option<SeriesState>,
    pub(super) base: Totals,
    pub(super) days: BTreeMap<Day, Totals>,
    pub(super) hours: BTreeMap<Minute, Tally>,
    /// What its raw events add up to, by day.
    pub(super) raw_days: BTreeMap<Day, Totals>,
    /// The same, by minute.
    pub(super) raw_minutes: BTreeMap<Minute, Tally>,
    /// The sum of its raw weights' magnitudes, which bounds what rounding can do.
    pub(super) magnitude: f64,
}

impl WholeSeries {
    /// What its base and its daily rollups add up to.
    pub(super) fn daily_totals(&self, layout: &Layout) -> Totals {
        let mut totals = self.base;
        for of_day in self.days.values() {
            totals.merge(of_day, &layout.half_lives);
        }
        totals
    }

    fn add_raw(&mut self, event: &PackedEvent, layout: &Layout) {
        let totals = Totals::of_one(event.time, event.weight);
        self.raw_days.entry(event.time.day()).or_default().merge(&totals, &layout.half_lives);
        *self.raw_minutes.entry(event.time.minute()).or_default() += totals.tally;
        self.magnitude += event.weight.abs();
    }
}

/// Gives the series of one signal, in order of entity.
pub(super) struct WholeSeriesReader<'a> {
    snapshot: &'a Snapshot<'a>,
    layout: &'a Layout,
    partitions: Vec<(PartitionId, MergedRuns<'a>)>,
}

impl<'a> WholeSeriesReader<'a> {
    /// `snapshot` is of the store alone.
    pub(super) fn new(snapshot: &'a Snapshot<'a>, layout: &'a Layout) -> Result<Self> {
        let mut partitions = Vec::new();
        for id in snapshot.meta().partition_ids().into_iter().filter(|&id| id != PartitionId::Keys)
        {
            partitions.push((id, snapshot.runs(id, layout).merged(Wanted::Everything)?));
        }
        Ok(Self { snapshot, layout, partitions })
    }

    /// The entity of the next series, which [`Self::read`] then takes.
    pub(super) fn next_entity(&self) -> Option<EntityId> {
        runs::least(self.partitions.iter().map(|(_, runs)| runs.peek()))
    }

    pub(super) fn read(
        &mut self,
        entity: EntityId,
        on_fields: OnFields<'_>,
    ) -> Result<WholeSeries> {
        let Self { snapshot, layout, .. } = *self;
        let retained = |tier| snapshot.visibility().retained(tier, Day::MIN..=Day::MAX);
        let mut series = WholeSeries::default();
        let mut state = SeriesState::default();
        let mut hours = Hours::default();
        let mut days = DayTotals::default();
        for (id, runs) in &mut self.partitions {
            let id = *id;
            match id {
                PartitionId::Entities => {
                    series.is_listed = runs.take_summary(layout, entity, &mut Exists)?
                }
                PartitionId::Keys => debug_assert!(false, "keys are no part of a series"),
                PartitionId::Series => _ = runs.take_summary(layout, entity, &mut state)?,
                PartitionId::Bases => _ = runs.take_summary(layout, entity, &mut series.base)?,
                PartitionId::Tier(Tier::Hourly, _) => {
                    _ = runs.take_summary(layout, entity, &mut hours)?
                }
                PartitionId::Tier(Tier::Daily, _) => {
                    _ = runs.take_summary(layout, entity, &mut days)?
                }
                PartitionId::Fresh | PartitionId::Tier(Tier::Raw, _) => {
                    let mut last_day = Day::MIN;
                    let mut add = |event: &PackedEvent, details: &[u8]| {
                        let day = event.time.day();
                        if day < std::mem::replace(&mut last_day, day) {
                            return Err(Malformed);
                        }
                        if id == PartitionId::Fresh {
                            *series.fresh_minutes.entry(event.time.minute()).or_default() +=
                                Tally::of(event.weight);
                        } else if retained(Tier::Raw).contains(day) {
                            series.add_raw(event, layout);
                        }
                        on_fields(detail::split(event.detail.of(details))?.fields)
                    };
                    runs.take_events(entity, Day::MAX, |events, details| {
                        let added = events.iter().try_for_each(|event| add(event, details));
                        snapshot.store().decoded_in(id, added)
                    })?;
                }
            }
        }
        hours.retain_days(|day| retained(Tier::Hourly).contains(day));
        series.hours = hours.buckets().collect();
        series.days = days.0.into_iter().map(|totals| (totals.newest.day(), totals)).collect();
        series.state = (!state.is_empty()).then_some(state);
        Ok(series)
    }
}
