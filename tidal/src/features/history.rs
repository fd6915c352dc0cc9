//! What happened to one series: its rollups and its raw events.

use std::ops::{Bound, RangeInclusive};

use super::tiers::Tiers;
use crate::cold::SeriesReader;
use crate::model::{EntityId, Grain, Result, StoredEvent, Tally, Tier, Timestamp, detail};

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

pub(crate) type TimeBounds = (Bound<Timestamp>, Bound<Timestamp>);

impl Tiers {
    pub(crate) fn history(
        &self,
        entity: EntityId,
        signal: &str,
        period: Period,
        bounds: TimeBounds,
    ) -> Result<Vec<Bucket>> {
        let (tier, grain) = match period {
            Period::Hour => (Tier::Hourly, Grain::Hour),
            Period::Day => (Tier::Daily, Grain::Day),
        };
        self.read_span(entity, signal, tier, bounds, |archive, times| {
            let (first, last) = (times.start().minute(), times.end().minute());
            let buckets = archive.buckets(tier, first.day()..=last.day())?;
            let wanted = grain.floor(first)..=last;
            let buckets = buckets.into_iter().filter(|(start, _)| wanted.contains(start));
            Ok(buckets
                .map(|(start, Tally { count, sum })| Bucket { time: start.start(), count, sum })
                .collect())
        })
    }

    pub(crate) fn events(
        &self,
        entity: EntityId,
        signal: &str,
        bounds: TimeBounds,
    ) -> Result<Vec<StoredEvent>> {
        self.read_span(entity, signal, Tier::Raw, bounds, |archive, times| {
            let mut events = Vec::new();
            archive.events(times, |time, weight, packed| {
                detail::unpack(time, weight, packed).map(|event| events.push(event))
            })?;
            events.sort_by_key(|event| event.time);
            Ok(events)
        })
    }

    /// Runs `read` over the times within `bounds`. With no start, that is all that the tier keeps.
    fn read_span<T>(
        &self,
        entity: EntityId,
        signal: &str,
        tier: Tier,
        (start, end): TimeBounds,
        read: impl Fn(&SeriesReader<'_>, RangeInclusive<Timestamp>) -> Result<Vec<T>>,
    ) -> Result<Vec<T>> {
        let step =
            |time: Timestamp, by: i64| time.as_nanos().checked_add(by).map(Timestamp::from_nanos);
        self.with_source(signal, |source| {
            let archive = self.cold.archive(&source.table.layout, entity, tier == Tier::Raw);
            let first = match start {
                Bound::Included(time) => Some(time),
                Bound::Excluded(time) => step(time, 1),
                Bound::Unbounded => Some(archive.horizon.cutoffs[tier].start()),
            };
            let last = match end {
                Bound::Included(time) => Some(time),
                Bound::Excluded(time) => step(time, -1),
                Bound::Unbounded => Some(Timestamp::MAX),
            };
            let (Some(first), Some(last)) = (first, last) else { return Ok(Vec::new()) };
            let from = first.min(last);
            archive.horizon.require(
                tier,
                from,
                || format!("the history of {signal} at {from}"),
                |kept| kept,
            )?;
            if first > last { Ok(Vec::new()) } else { read(&archive, first..=last) }
        })
    }
}
