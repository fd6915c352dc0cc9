//! Reading one series from a snapshot: its state, its rollups and its raw events.

use std::cell::OnceCell;
use std::ops::RangeInclusive;

use super::retention::RetentionBounds;
use super::runs::Runs;
use super::snapshot::Snapshot;
use super::visibility::Days;
use crate::cold::columns::details::Wanted;
use crate::cold::format::keys::STATE;
use crate::cold::format::runs::PartitionId;
use crate::cold::format::summaries::{DayTotals, Hours, Rollup, Summary};
use crate::model::codec::Decoded;
use crate::model::{
    Day, EntityId, Grain, HalfLife, Minute, PackedEvent, Result, Tally, Tier, Timestamp,
};
use crate::series::{Layout, SeriesState, Totals};

pub(crate) struct SeriesReader<'a> {
    snapshot: &'a Snapshot<'a>,
    layout: &'a Layout,
    entity: EntityId,
    /// In order of time.
    unflushed: Vec<PackedEvent>,
    /// The ids and fields of the unflushed events, if events are to come with those.
    details: Option<Vec<u8>>,
    /// The fresh and the unflushed events together, in order of time, once they have been needed.
    unfolded: OnceCell<Vec<PackedEvent>>,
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
        SeriesReader {
            details: Some(details),
            ..SeriesReader::new(self, layout, entity, unflushed)
        }
    }
}

impl<'a> SeriesReader<'a> {
    pub(super) fn new(
        snapshot: &'a Snapshot<'a>,
        layout: &'a Layout,
        entity: EntityId,
        unflushed: Vec<PackedEvent>,
    ) -> Self {
        debug_assert!(unflushed.is_sorted_by_key(|event| event.time));
        Self { snapshot, layout, entity, unflushed, details: None, unfolded: OnceCell::new() }
    }

    pub(crate) fn retention_bounds(&self) -> RetentionBounds {
        self.snapshot.retention_bounds(self.layout.signal)
    }

    fn runs(&self, partition: PartitionId) -> Runs<'a> {
        self.snapshot.runs(partition, self.layout)
    }

    fn unfolded(&self) -> Result<&[PackedEvent]> {
        if let Some(events) = self.unfolded.get() {
            return Ok(events);
        }
        let mut events = Vec::new();
        let all_times = Timestamp::MIN..=Timestamp::MAX;
        let fresh = self.runs(PartitionId::Fresh);
        fresh.visit_events(self.entity, &all_times, Wanted::Nothing, |event, _| {
            events.push(*event);
            Ok(())
        })?;
        events.extend_from_slice(&self.unflushed);
        events.sort_by_key(|event| event.time);
        Ok(self.unfolded.get_or_init(|| events))
    }

    fn unfolded_within(&self, days: RangeInclusive<Day>) -> Result<&[PackedEvent]> {
        let events = self.unfolded()?;
        let end = events.partition_point(|event| event.time.day() <= *days.end());
        let start = events[..end].partition_point(|event| event.time.day() < *days.start());
        Ok(&events[start..end])
    }

    pub(crate) fn state(&self) -> Result<SeriesState> {
        let mut state = SeriesState::default();
        self.runs(PartitionId::Series).add_summary(self.layout, self.entity, &mut state)?;
        state.add(self.unfolded()?, self.layout);
        Ok(state)
    }

    fn rollup<R: Rollup>(&self, days: Days) -> Result<R> {
        let mut rollup = R::default();
        for partition in self.snapshot.visibility().partitions(days) {
            self.runs(partition.id).add_summary(self.layout, self.entity, &mut rollup)?;
        }
        rollup.retain_days(|day| days.contains(day));
        rollup.add_events(self.unfolded_within(days.first()..=days.last())?, self.layout);
        Ok(rollup)
    }

    /// The hours, or the days, within `days` that have events, in order.
    pub(crate) fn buckets(
        &self,
        tier: Tier,
        days: RangeInclusive<Day>,
    ) -> Result<Vec<(Minute, Tally)>> {
        debug_assert_ne!(tier, Tier::Raw, "raw events are not in buckets");
        let days = self.snapshot.visibility().retained(tier, days);
        Ok(match tier {
            Tier::Hourly => self.rollup::<Hours>(days)?.buckets().collect(),
            Tier::Raw | Tier::Daily => self.rollup::<DayTotals>(days)?.buckets().collect(),
        })
    }

    /// Every event up to the end of day `last`, which must not be before the daily floor.
    pub(crate) fn daily(&self, last: Day) -> Result<Daily> {
        let days = self.snapshot.visibility().above_floor(last);
        let mut base = Totals::default();
        self.runs(PartitionId::Bases).add_summary(self.layout, self.entity, &mut base)?;
        base.add_events(self.unfolded_within(Day::MIN..=days.first().plus(-1))?, self.layout);
        let DayTotals(of_days) = self.rollup(days)?;
        let days = of_days.into_iter().map(|totals| (totals.newest.day(), totals)).collect();
        Ok(Daily { base, days })
    }

    /// Hands the time, weight and detail of each raw event within `times` to `visit`, in no order.
    pub(crate) fn events(
        &self,
        times: RangeInclusive<Timestamp>,
        mut visit: impl FnMut(Timestamp, f64, &[u8]) -> Decoded<()>,
    ) -> Result<()> {
        let mut visit =
            |event: &PackedEvent, detail: &[u8]| visit(event.time, event.weight, detail);
        let visibility = self.snapshot.visibility();
        let days = visibility.retained(Tier::Raw, times.start().day()..=times.end().day());
        let times = days.first().start().max(*times.start())..=*times.end();
        let wanted = if self.details.is_some() { Wanted::Everything } else { Wanted::Nothing };
        for partition in visibility.partitions(days) {
            self.runs(partition.id).visit_events(self.entity, &times, wanted, &mut visit)?;
        }

        let mut newer = &self.unflushed[..];
        if wanted == Wanted::Nothing {
            newer = self.unfolded_within(days.first()..=days.last())?;
        } else {
            self.runs(PartitionId::Fresh).visit_events(self.entity, &times, wanted, &mut visit)?;
        }
        for event in newer.iter().filter(|event| times.contains(&event.time)) {
            let detail = self.details.as_ref().map_or(&[][..], |details| event.detail.of(details));
            self.snapshot.store().decoded(STATE, visit(event, detail))?;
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
