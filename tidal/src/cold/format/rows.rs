//! The rows that checkpoints replace: series state, hourly and daily rollups, and bases.
//!
//! Each value is a stamp, which is the checkpoint that wrote it, and then a body.

use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Day, Grain, Minute, PackedEvent, Tally, Tier};
use crate::series::{Layout, SeriesState, Totals};
use crate::wal::Segment;

const HOURS_PER_DAY: u8 = 24;

/// What some events of one series add up to.
pub(crate) trait Body: Default {
    fn add(&mut self, events: &[PackedEvent], layout: &Layout);
    fn encode(&self, layout: &Layout, out: &mut Vec<u8>);
    /// Reads to the end of the input.
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self>;
}

/// The body of a row that holds one day of a series.
pub(crate) trait Rollup: Body {
    const TIER: Tier;

    /// The start of each bucket that has events, in order, with its tally.
    fn into_buckets(self, day: Day) -> impl Iterator<Item = (Minute, Tally)>;
}

/// A row, which holds the events of every segment up to its stamp, and none of any later one.
/// The default stands for a row that does not exist.
#[derive(Default)]
pub(crate) struct Stored<B> {
    pub(crate) stamp: Segment,
    pub(crate) body: B,
}

impl<B: Body> Stored<B> {
    pub(crate) fn decode(value: &[u8]) -> Decoded<Self> {
        Reader::whole(value, |reader| {
            Ok(Self { stamp: Segment(reader.varint()?), body: B::decode(reader)? })
        })
    }
}

pub(crate) fn encode(stamp: Segment, body: &impl Body, layout: &Layout, out: &mut Vec<u8>) {
    out.put_varint(stamp.0);
    body.encode(layout, out);
}

/// The stamp of a row with any body.
pub(crate) fn stamp_of(value: &[u8]) -> Decoded<Segment> {
    Reader::new(value).varint().map(Segment)
}

/// A series' state.
impl Body for SeriesState {
    fn add(&mut self, events: &[PackedEvent], layout: &Layout) {
        SeriesState::add(self, events, layout);
    }

    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        SeriesState::encode(self, layout.half_lives.len(), out);
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        SeriesState::decode(reader)
    }
}

/// A daily row.
impl Body for Totals {
    fn add(&mut self, events: &[PackedEvent], layout: &Layout) {
        self.merge(&Totals::of(events, &layout.half_lives), &layout.half_lives);
    }

    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        Totals::encode(self, layout.half_lives.len(), out);
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Totals::decode(reader)
    }
}

impl Rollup for Totals {
    const TIER: Tier = Tier::Daily;

    fn into_buckets(self, day: Day) -> impl Iterator<Item = (Minute, Tally)> {
        std::iter::once((day.first_minute(), self.tally))
    }
}

/// An hourly row: the hours of one day that have events, in order.
#[derive(Default)]
pub(crate) struct Hours {
    hours: Vec<Hour>,
}

struct Hour {
    /// From 0 to 23.
    number: u8,
    tally: Tally,
}

impl Hours {
    pub(crate) fn clear(&mut self) {
        self.hours.clear();
    }

    /// Adds events of a minute of the row's day.
    pub(crate) fn add_tally(&mut self, minute: Minute, tally: Tally) {
        let number = Grain::Hour.bucket(minute).rem_euclid(HOURS_PER_DAY.into()) as u8;
        // Events mostly come in order of time, so the search starts from the end.
        match self.hours.iter().rposition(|hour| hour.number <= number) {
            Some(same) if self.hours[same].number == number => self.hours[same].tally += tally,
            Some(earlier) => self.hours.insert(earlier + 1, Hour { number, tally }),
            None => self.hours.insert(0, Hour { number, tally }),
        }
    }
}

impl Body for Hours {
    fn add(&mut self, events: &[PackedEvent], _: &Layout) {
        for event in events {
            self.add_tally(event.time.minute(), Tally::of(event.weight));
        }
    }

    fn encode(&self, _: &Layout, out: &mut Vec<u8>) {
        for hour in &self.hours {
            out.push(hour.number);
            hour.tally.encode(out);
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let mut hours = Vec::new();
        while !reader.is_empty() {
            let number = reader.u8()?;
            if number >= HOURS_PER_DAY {
                return Err(Malformed);
            }
            hours.push(Hour { number, tally: Tally::decode(reader)? });
        }
        Ok(Self { hours })
    }
}

impl Rollup for Hours {
    const TIER: Tier = Tier::Hourly;

    fn into_buckets(self, day: Day) -> impl Iterator<Item = (Minute, Tally)> {
        let midnight = day.0 * i64::from(HOURS_PER_DAY);
        let start_of = move |hour: &Hour| Grain::Hour.start(midnight + i64::from(hour.number));
        self.hours.into_iter().map(move |hour| (start_of(&hour), hour.tally))
    }
}

/// All the days of a series that no longer have daily rows.
pub(crate) struct Base {
    /// The base holds the days before this one.
    pub(crate) before: Day,
    pub(crate) totals: Totals,
}

impl Default for Base {
    fn default() -> Self {
        Self { before: Day::MIN, totals: Totals::default() }
    }
}

impl Body for Base {
    fn add(&mut self, events: &[PackedEvent], layout: &Layout) {
        debug_assert!(events.iter().all(|event| event.time.day() < self.before));
        Body::add(&mut self.totals, events, layout);
    }

    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        self.before.encode(out);
        Body::encode(&self.totals, layout, out);
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { before: Day::decode(reader)?, totals: Totals::decode(reader)? })
    }
}
