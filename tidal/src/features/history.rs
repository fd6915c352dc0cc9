//! What happened to one entity or key: its rollups and its raw events.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds, RangeInclusive};
use std::time::Duration;

use crate::cold::{ColdTier, LogTotals, RetentionBounds};
use crate::model::{EntityId, Error, Grain, Result, StoredEvent, Tally, Tier, Timestamp, detail};
use crate::scalar::calendar::{self, Periods, Unit};
use crate::scalar::suggest::unknown;
use crate::series::Layout;

/// The length of the buckets of a history. They are UTC's, unless a time zone is given.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Period {
    /// Hours.
    Hour,
    /// Days.
    Day,
    /// Weeks, which start on Monday.
    Week,
}

/// The periods of one length in one zone.
struct Calendar {
    periods: Periods,
    /// Longer than any one period and shorter than any two, whatever daylight saving does to them.
    one_and_a_half: Duration,
}

impl Calendar {
    fn new(period: Period, zone: &str) -> Result<Self> {
        let Some(zone) = calendar::zone_or_offset(zone) else {
            let known = calendar::zone_names();
            let reason = unknown("time zone", zone, known.iter().map(String::as_str));
            return Err(Error::invalid(reason));
        };
        let (unit, hours) = match period {
            Period::Hour => (Unit::Hour, 1),
            Period::Day => (Unit::Day, 24),
            Period::Week => (Unit::Week, 7 * 24),
        };
        let one_and_a_half = Duration::from_secs(hours * 90 * 60);
        Ok(Self { periods: Periods { unit, zone }, one_and_a_half })
    }

    /// The start of the first period that lies wholly at or after `time`.
    fn first_whole_from(&self, time: Timestamp) -> Timestamp {
        let start = self.periods.start_of(time);
        if start == time {
            return time;
        }
        self.periods.start_of(start.saturating_add(self.one_and_a_half))
    }
}

/// One hour, day or week of a series.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Bucket {
    /// When it began.
    pub time: Timestamp,
    /// The events in it.
    pub count: u64,
    /// Their weights, added.
    pub sum: f64,
}

/// A range of times, as a caller gave it.
#[derive(Clone, Copy)]
pub(crate) struct TimeBounds {
    start: Bound<Timestamp>,
    end: Bound<Timestamp>,
}

impl TimeBounds {
    pub(crate) fn of(times: impl RangeBounds<Timestamp>) -> Self {
        Self { start: times.start_bound().cloned(), end: times.end_bound().cloned() }
    }

    /// The first and the last instant, with `open_start` for a start that is not given. `None` is
    /// a bound past the end of time.
    fn ends(self, open_start: Timestamp) -> Option<(Timestamp, Timestamp)> {
        let first = match self.start {
            Bound::Included(time) => time,
            Bound::Excluded(time) => Timestamp::from_nanos(time.as_nanos().checked_add(1)?),
            Bound::Unbounded => open_start,
        };
        let last = match self.end {
            Bound::Included(time) => time,
            Bound::Excluded(time) => Timestamp::from_nanos(time.as_nanos().checked_sub(1)?),
            Bound::Unbounded => Timestamp::MAX,
        };
        Some((first, last))
    }
}

/// A read of some series, taken together, over a range of times. With no start, that is all that the tier keeps.
pub(crate) struct History<'a> {
    pub(crate) cold: &'a ColdTier,
    pub(crate) signal: &'a str,
    pub(crate) layout: &'a Layout,
    pub(crate) series: &'a [EntityId],
    pub(crate) times: TimeBounds,
}

impl History<'_> {
    /// The periods of a zone that have events and overlap the times, oldest first.
    pub(crate) fn buckets(&self, period: Period, zone: &str) -> Result<Vec<Bucket>> {
        let calendar = Calendar::new(period, zone)?;
        let periods = &calendar.periods;
        let snapshot = self.cold.snapshot_of(self.layout.signal)?;
        let tier = self.coarsest_tier_for(&calendar, snapshot.log_totals());
        let bounds = snapshot.retention_bounds(self.layout.signal);
        let Some(times) = self.times_to_read(tier, bounds, Some(&calendar))? else {
            return Ok(Vec::new());
        };
        let starts = periods.start_of(*times.start())..=periods.start_of(*times.end());
        let first = *starts.start();
        let last = starts.end().saturating_add(calendar.one_and_a_half);

        let mut tallies = BTreeMap::<_, Tally>::new();
        let mut add = |time: Timestamp, tally: Tally| {
            let start = periods.start_of(time);
            if starts.contains(&start) {
                *tallies.entry(start).or_default() += tally;
            }
        };
        for &series in self.series {
            let series = snapshot.series(self.layout, series);
            if tier == Tier::Raw {
                series.events(first..=last, |time, weight, _| {
                    add(time, Tally::of(weight));
                    Ok(())
                })?;
            } else {
                for (start, tally) in series.buckets(tier, first.day()..=last.day())? {
                    add(start.start(), tally);
                }
            }
        }
        Ok(tallies
            .into_iter()
            .map(|(time, Tally { count, sum })| Bucket { time, count, sum })
            .collect())
    }

    /// The coarsest tier whose buckets each lie within one period. Only the times that are asked for
    /// and have events count, since most zones have at some time had an odd offset.
    fn coarsest_tier_for(&self, calendar: &Calendar, log_totals: &LogTotals) -> Tier {
        let activity = log_totals.signals.get(&self.layout.signal);
        let (Some(activity), Some((first, last))) = (activity, self.times.ends(Timestamp::MIN))
        else {
            return Tier::Daily;
        };
        let within = |time: Timestamp| time.max(activity.oldest).min(activity.newest);
        let first = calendar.periods.start_of(within(first));
        let last = within(last).saturating_add(calendar.one_and_a_half);
        let fits = |grain| calendar.periods.is_made_of(grain, first, last);
        if fits(Grain::Day) {
            Tier::Daily
        } else if fits(Grain::Hour) {
            Tier::Hourly
        } else {
            Tier::Raw
        }
    }

    /// The raw events, oldest first.
    pub(crate) fn events(&self) -> Result<Vec<StoredEvent>> {
        let snapshot = self.cold.snapshot_of(self.layout.signal)?;
        let bounds = snapshot.retention_bounds(self.layout.signal);
        let Some(times) = self.times_to_read(Tier::Raw, bounds, None)? else {
            return Ok(Vec::new());
        };
        let mut events = Vec::new();
        for &series in self.series {
            snapshot.series_with_details(self.layout, series).events(
                times.clone(),
                |time, weight, packed| {
                    // A derived event's detail only says which event it was made of.
                    let packed = if self.layout.is_derived() { &[] } else { packed };
                    events.push(detail::unpack(time, weight, packed)?);
                    Ok(())
                },
            )?;
        }
        events.sort_by_key(|event| event.time);
        Ok(events)
    }

    /// Gives `None` if the range is empty, and refuses one that starts in what the tier has lost. With
    /// a calendar, a period that the tier has only a part of is lost too.
    fn times_to_read(
        &self,
        tier: Tier,
        bounds: RetentionBounds,
        calendar: Option<&Calendar>,
    ) -> Result<Option<RangeInclusive<Timestamp>>> {
        let cutoff = bounds.cutoff(tier).start();
        let has_lost_some = bounds.lost_before(tier).is_some();
        let kept_from = match calendar {
            Some(calendar) if has_lost_some => calendar.first_whole_from(cutoff),
            _ => cutoff,
        };
        let Some((first, last)) = self.times.ends(kept_from.max(self.layout.since)) else {
            return Ok(None);
        };
        // A range that ends before the cutoff asks for what has expired, even if it has no start.
        let earliest = first.min(last);
        let what = || format!("the history of {} at {earliest}", self.signal);
        if has_lost_some && earliest < kept_from {
            return Err(Error::Expired { what: what(), tier, earliest: kept_from });
        }
        if earliest < self.layout.since {
            return Err(self.layout.before_its_start(what(), self.layout.since));
        }
        Ok((first <= last).then_some(first..=last))
    }
}
