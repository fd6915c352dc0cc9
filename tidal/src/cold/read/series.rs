//! Reading one series from a snapshot: its state, its rollups and its raw events.

use std::ops::RangeInclusive;

use super::retention::RetentionBounds;
use super::rollups::RollupMerge;
use super::snapshot::{Entities, Snapshot};
use super::visibility::{self, Days, Unflushed};
use crate::cold::format::keys::{BASE, SERIES, STATE};
use crate::cold::format::raw;
use crate::cold::format::rows::{Base, Hours, Rollup, Stored};
use crate::model::codec::Decoded;
use crate::model::{Day, EntityId, Grain, HalfLife, Minute, Result, Tally, Tier, Timestamp};
use crate::series::{Layout, SeriesState, Totals};

pub(crate) struct SeriesReader<'a> {
    snapshot: &'a Snapshot<'a>,
    layout: &'a Layout,
    entity: EntityId,
    /// In order of time.
    unflushed: Vec<Unflushed>,
    /// The ids and fields of the unflushed events, if they were asked for.
    details: Vec<u8>,
}

/// The daily tier of one series.
pub(crate) struct Daily {
    /// All that is older than any daily row.
    pub(crate) base: Totals,
    pub(crate) days: Vec<(Day, Totals)>,
}

impl Daily {
    /// What the base and all the days add up to.
    pub(crate) fn totals(&self, layout: &Layout) -> Totals {
        let mut totals = self.base;
        for (_, of_day) in &self.days {
            totals.merge(of_day, &layout.half_lives);
        }
        totals
    }
}

impl Snapshot<'_> {
    /// A reader whose events may come without their ids and fields.
    pub(crate) fn series<'a>(&'a self, layout: &'a Layout, entity: EntityId) -> SeriesReader<'a> {
        let unflushed = self.visibility().unflushed_of_series(layout.signal, entity, None);
        SeriesReader::new(self, layout, entity, unflushed)
    }

    pub(crate) fn series_with_details<'a>(
        &'a self,
        layout: &'a Layout,
        entity: EntityId,
    ) -> SeriesReader<'a> {
        let mut details = Vec::new();
        let unflushed =
            self.visibility().unflushed_of_series(layout.signal, entity, Some(&mut details));
        SeriesReader { snapshot: self, layout, entity, unflushed, details }
    }
}

impl<'a> SeriesReader<'a> {
    pub(super) fn new(
        snapshot: &'a Snapshot<'a>,
        layout: &'a Layout,
        entity: EntityId,
        unflushed: Vec<Unflushed>,
    ) -> Self {
        debug_assert!(unflushed.is_sorted_by_key(|unflushed| unflushed.event.time));
        Self { snapshot, layout, entity, unflushed, details: Vec::new() }
    }

    pub(crate) fn retention_bounds(&self) -> RetentionBounds {
        self.snapshot.retention_bounds(self.layout.signal)
    }

    pub(crate) fn state(&self) -> Result<SeriesState> {
        let stored = self.snapshot.series_row(SERIES, self.layout, self.entity)?;
        Ok(visibility::up_to_date(stored, self.unflushed.iter().copied(), self.layout))
    }

    fn unflushed_within(&self, days: Days) -> impl Iterator<Item = Unflushed> {
        let unflushed = self.unflushed.iter().copied();
        unflushed.filter(move |unflushed| days.contains(unflushed.event.time.day()))
    }

    /// Each of `days` that has events, in order.
    fn rollups<B: Rollup>(&self, days: Days) -> Result<Vec<(Day, B)>> {
        let mut stored = Vec::new();
        for partition in self.snapshot.visibility().partitions(days) {
            let one = Entities::One(self.entity);
            stored.extend(self.snapshot.tier_rows(&partition, self.layout, one)?);
        }
        let store = self.snapshot.store();
        let mut merge =
            RollupMerge::new(store, self.layout, stored.into_iter(), self.unflushed_within(days));
        let mut rollups = Vec::new();
        while let Some(rollup) = merge.next_day()? {
            rollups.push((rollup.day, rollup.body));
        }
        Ok(rollups)
    }

    fn buckets_of<B: Rollup>(&self, days: RangeInclusive<Day>) -> Result<Vec<(Minute, Tally)>> {
        let rollups = self.rollups::<B>(self.snapshot.visibility().retained(B::TIER, days))?;
        Ok(rollups.into_iter().flat_map(|(day, body)| body.into_buckets(day)).collect())
    }

    /// The hours, or the days, within `days` that have events, in order.
    pub(crate) fn buckets(
        &self,
        tier: Tier,
        days: RangeInclusive<Day>,
    ) -> Result<Vec<(Minute, Tally)>> {
        debug_assert_ne!(tier, Tier::Raw, "raw events are not in buckets");
        match tier {
            Tier::Hourly => self.buckets_of::<Hours>(days),
            Tier::Raw | Tier::Daily => self.buckets_of::<Totals>(days),
        }
    }

    /// Every event up to the end of day `last`, which must not be before the daily floor.
    pub(crate) fn daily(&self, last: Day) -> Result<Daily> {
        // Only a signal with days past retention has bases, which saves most reads a lookup.
        let stored: Stored<Base> = match self.retention_bounds().lost_before(Tier::Daily) {
            Some(_) => self.snapshot.series_row(BASE, self.layout, self.entity)?,
            None => Stored::default(),
        };
        let base_end = stored.body.before;
        let older = self.unflushed.iter().copied().filter(|each| each.event.time.day() < base_end);
        let base = visibility::up_to_date(stored, older, self.layout);
        let days = self.rollups(self.snapshot.visibility().unfolded(base_end, last))?;
        Ok(Daily { base: base.totals, days })
    }

    /// Hands the time, weight and detail of each raw event within `times` to `visit`, in no order.
    pub(crate) fn events(
        &self,
        times: RangeInclusive<Timestamp>,
        mut visit: impl FnMut(Timestamp, f64, &[u8]) -> Decoded<()>,
    ) -> Result<()> {
        let mut visit_if_within = |time, weight, detail: &[u8]| {
            if times.contains(&time) { visit(time, weight, detail) } else { Ok(()) }
        };
        let store = self.snapshot.store();
        let visibility = self.snapshot.visibility();
        let days = visibility.retained(Tier::Raw, times.start().day()..=times.end().day());
        for partition in visibility.partitions(days) {
            let one = Entities::One(self.entity);
            for row in self.snapshot.tier_rows(&partition, self.layout, one)? {
                let row = row?;
                let visited = raw::decode(row.key.day, &row.value, &mut visit_if_within);
                store.decoded(&partition.name, visited)?;
            }
        }
        for unflushed in self.unflushed_within(days) {
            let event = unflushed.event;
            let visited = visit_if_within(event.time, event.weight, event.detail.of(&self.details));
            store.decoded(STATE, visited)?;
        }
        Ok(())
    }

    /// One day's score for any half-life, as it stands at `at`, from its events up to that time.
    /// Where raw events have expired, a rollup's weight counts at the middle of its bucket.
    pub(crate) fn score_of_day(
        &self,
        day: Day,
        totals: &Totals,
        half_life: HalfLife,
        at: Timestamp,
    ) -> Result<f64> {
        let cutoffs = self.snapshot.log_totals().cutoffs;
        let middle = |start: Minute, grain: Grain| Minute(start.0 + grain.minutes() / 2).start();
        let mut score = 0.0;
        if day >= cutoffs[Tier::Raw] {
            self.events(day.start()..=totals.newest.min(at), |time, weight, _| {
                score += half_life.carry(weight, time, at);
                Ok(())
            })?;
        } else if day >= cutoffs[Tier::Hourly] {
            for (hour, tally) in self.buckets(Tier::Hourly, day..=day)? {
                score += half_life.carry(tally.sum, middle(hour, Grain::Hour), at);
            }
        } else {
            score = half_life.carry(totals.tally.sum, middle(day.first_minute(), Grain::Day), at);
        }
        Ok(score)
    }
}
