//! Comparing what the tiers say of one series.
//!
//! Counts and times must be equal. Sums and scores are compared where raw events are kept, since
//! only they say how much rounding there can have been.

use std::collections::BTreeMap;

use super::whole_series::WholeSeries;
use crate::cold::format::meta::Meta;
use crate::model::{Day, Grain, Minute, Tally, Tier};
use crate::series::{Layout, SeriesState, Totals};

/// Of the sum of a series' magnitudes.
const TOLERANCE: f64 = 1e-9;

/// Compares one series' tiers, two at a time, over the days that both keep.
pub(super) struct Comparison<'a> {
    pub(super) series: &'a WholeSeries,
    pub(super) meta: &'a Meta,
    pub(super) layout: &'a Layout,
}

impl Comparison<'_> {
    pub(super) fn disagreement(&self) -> Option<String> {
        let no_state = SeriesState::default();
        let state = self.series.state.as_ref().unwrap_or(&no_state);
        if let Some(finding) = self.compare_totals(state) {
            return Some(finding);
        }
        for (pair, day) in [
            ("raw and hourly tiers", self.raw_against_hourly()),
            ("raw and daily tiers", self.raw_against_daily()),
            ("hourly and daily tiers", self.hourly_against_daily()),
            ("state and the daily tier", self.state_against_daily(state)),
        ] {
            if let Some(day) = day {
                return Some(format!("the {pair} differ on the day from {}", day.start()));
            }
        }
        None
    }

    fn compare_totals(&self, state: &SeriesState) -> Option<String> {
        let own = state.totals;
        let daily = self.series.daily_totals(self.layout);
        if self.may_have_expired() {
            // Its state may have started again, and its base too.
            let is_newer = !state.is_empty()
                && own.newest >= self.meta.daily_floor.start()
                && own.newest > daily.newest;
            return is_newer.then(|| "the state has an event that the daily tier lacks".to_owned());
        }
        if own.tally.count != daily.tally.count {
            return Some(format!(
                "the state has {} events and the daily tier {}",
                own.tally.count, daily.tally.count
            ));
        }
        let raw: Tally = self.series.raw_minutes.values().copied().sum();
        let is_all_raw = raw.count == own.tally.count;
        if own.newest != daily.newest || (is_all_raw && !self.same_totals(&own, &daily)) {
            return Some("the state and the daily tier differ in their totals".to_owned());
        }
        None
    }

    /// Whether a sweep may have dropped its state at some time.
    fn may_have_expired(&self) -> bool {
        let activity = self.meta.log_totals.signals.get(&self.layout.signal);
        activity.is_some_and(|had| {
            self.layout.has_expired(had.oldest, self.meta.log_totals.expiry_horizon())
        })
    }

    fn cutoff(&self, tier: Tier) -> Day {
        self.meta.log_totals.cutoffs[tier]
    }

    fn raw_against_hourly(&self) -> Option<Day> {
        let raw = roll_up(&self.series.raw_minutes, |minute| Grain::Hour.floor(minute));
        let kept = self.series.hours.range(self.cutoff(Tier::Raw).first_minute()..);
        let hourly = roll_up(kept, |hour| hour);
        first_difference(&raw, &hourly, |a, b| self.same_tally(a, b)).map(|hour| hour.day())
    }

    fn raw_against_daily(&self) -> Option<Day> {
        let kept = self.series.days.range(self.cutoff(Tier::Raw)..);
        let daily = kept.map(|(&day, &totals)| (day, totals)).collect();
        first_difference(&self.series.raw_days, &daily, |a, b| self.same_totals(a, b))
    }

    fn hourly_against_daily(&self) -> Option<Day> {
        let hourly = roll_up(&self.series.hours, |hour| hour.day());
        let daily = self.daily_tallies(|day| day >= self.cutoff(Tier::Hourly));
        first_difference(&hourly, &daily, same_count)
    }

    fn state_against_daily(&self, state: &SeriesState) -> Option<Day> {
        // A state that has started again has every event that is too new to have expired.
        let horizon = self.meta.log_totals.expiry_horizon();
        let is_in_both = |day: Day| {
            day >= self.meta.daily_floor
                && state.entries_of(day).is_some()
                && !self.layout.has_expired(day.start(), horizon)
        };
        let entries = state.recent.iter().filter(|(minute, _)| is_in_both(minute.day()));
        let own = roll_up(entries.map(|(minute, tally)| (minute, tally)), |minute| minute.day());
        first_difference(&own, &self.daily_tallies(is_in_both), same_count)
    }

    fn daily_tallies(&self, wanted: impl Fn(Day) -> bool) -> BTreeMap<Day, Tally> {
        let days = self.series.days.iter().filter(|&(&day, _)| wanted(day));
        days.map(|(&day, totals)| (day, totals.tally)).collect()
    }

    fn is_near(&self, a: f64, b: f64) -> bool {
        (a - b).abs() <= self.series.magnitude * TOLERANCE + f64::MIN_POSITIVE
    }

    fn same_tally(&self, a: &Tally, b: &Tally) -> bool {
        same_count(a, b) && self.is_near(a.sum, b.sum)
    }

    fn same_totals(&self, a: &Totals, b: &Totals) -> bool {
        let mut columns = 0..self.layout.half_lives.len();
        self.same_tally(&a.tally, &b.tally)
            && a.newest == b.newest
            && columns.all(|column| self.is_near(a.scores[column], b.scores[column]))
    }
}

fn same_count(a: &Tally, b: &Tally) -> bool {
    a.count == b.count
}

/// Adds tallies up by a coarser key.
fn roll_up<'a, K: Ord>(
    tallies: impl IntoIterator<Item = (&'a Minute, &'a Tally)>,
    key: impl Fn(Minute) -> K,
) -> BTreeMap<K, Tally> {
    let mut coarser = BTreeMap::<K, Tally>::new();
    for (&minute, &tally) in tallies {
        *coarser.entry(key(minute)).or_default() += tally;
    }
    coarser
}

/// The least key that only one map has, or whose values are not the same.
fn first_difference<K: Ord + Copy, V>(
    a: &BTreeMap<K, V>,
    b: &BTreeMap<K, V>,
    same: impl Fn(&V, &V) -> bool,
) -> Option<K> {
    let differs = |key: &K| match (a.get(key), b.get(key)) {
        (Some(a), Some(b)) => !same(a, b),
        _ => true,
    };
    a.keys().chain(b.keys()).copied().filter(differs).min()
}
