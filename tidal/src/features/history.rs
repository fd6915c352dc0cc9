//! What happened to one entity or key: its rollups and its raw events.

use std::collections::BTreeMap;
use std::ops::{Bound, RangeBounds, RangeInclusive};
use std::time::Duration;

use crate::cold::{ColdTier, RetentionBounds};
use crate::model::{EntityId, Grain, Result, StoredEvent, Tally, Tier, Timestamp, detail};
use crate::series::Layout;

/// The length of the buckets of a history.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Period {
    /// UTC hours.
    Hour,
    /// UTC days.
    Day,
}

/// One hour or day of a series.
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
    /// The buckets that have events and overlap the times, oldest first.
    pub(crate) fn buckets(&self, period: Period) -> Result<Vec<Bucket>> {
        let (tier, grain) = match period {
            Period::Hour => (Tier::Hourly, Grain::Hour),
            Period::Day => (Tier::Daily, Grain::Day),
        };
        let snapshot = self.cold.snapshot_of(self.layout.signal)?;
        let Some(times) =
            self.times_to_read(tier, snapshot.retention_bounds(self.layout.signal))?
        else {
            return Ok(Vec::new());
        };
        let first = grain.floor(times.start().minute());
        let last = times.end().minute();
        let mut tallies = BTreeMap::<_, Tally>::new();
        for &series in self.series {
            for (start, tally) in
                snapshot.series(self.layout, series).buckets(tier, first.day()..=last.day())?
            {
                if (first..=last).contains(&start) {
                    *tallies.entry(start.start()).or_default() += tally;
                }
            }
        }
        Ok(tallies
            .into_iter()
            .map(|(time, Tally { count, sum })| Bucket { time, count, sum })
            .collect())
    }

    /// The raw events, oldest first.
    pub(crate) fn events(&self) -> Result<Vec<StoredEvent>> {
        let snapshot = self.cold.snapshot_of(self.layout.signal)?;
        let Some(times) =
            self.times_to_read(Tier::Raw, snapshot.retention_bounds(self.layout.signal))?
        else {
            return Ok(Vec::new());
        };
        let mut events = Vec::new();
        for &series in self.series {
            snapshot.series_with_details(self.layout, series).events(
                times.clone(),
                |time, weight, packed| {
                    events.push(detail::unpack(time, weight, packed)?);
                    Ok(())
                },
            )?;
        }
        events.sort_by_key(|event| event.time);
        Ok(events)
    }

    /// Gives `None` if the range is empty, and refuses one that starts in what the tier has lost.
    fn times_to_read(
        &self,
        tier: Tier,
        bounds: RetentionBounds,
    ) -> Result<Option<RangeInclusive<Timestamp>>> {
        let first = match self.times.start {
            Bound::Included(time) => Some(time),
            Bound::Excluded(time) => time.as_nanos().checked_add(1).map(Timestamp::from_nanos),
            Bound::Unbounded => Some(bounds.cutoff(tier).start().max(self.layout.since)),
        };
        let last = match self.times.end {
            Bound::Included(time) => Some(time),
            Bound::Excluded(time) => time.as_nanos().checked_sub(1).map(Timestamp::from_nanos),
            Bound::Unbounded => Some(Timestamp::MAX),
        };
        let (Some(first), Some(last)) = (first, last) else { return Ok(None) };
        // A range that ends before the cutoff asks for what has expired, even if it has no start.
        let earliest = first.min(last);
        let what = || format!("the history of {} at {earliest}", self.signal);
        bounds.require(tier, earliest, Duration::ZERO, what)?;
        if earliest < self.layout.since {
            return Err(self.layout.before_its_start(what(), self.layout.since));
        }
        Ok((first <= last).then_some(first..=last))
    }
}
