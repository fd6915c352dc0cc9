//! What is stored of a series besides its events: its state, its base and its rollups.
//!
//! Each is a *summary* of some events, and two summaries of one series add up to that of all their
//! events. So new events never change a stored summary. They get one of their own, in a new run, and
//! a read or a merge adds the parts together.

use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Day, Grain, Minute, PackedEvent, Tally, Timestamp};
use crate::series::{Layout, SeriesState, Totals};

/// What some events of one series add up to. The default is that of no events.
pub(crate) trait Summary: Default {
    /// Makes it that of no events, and keeps its memory.
    fn clear(&mut self);

    /// Counts events, in any order. Those in order of time are quickest.
    fn add_events(&mut self, events: &[PackedEvent], layout: &Layout);

    /// Adds the summary that [`Summary::encode`] wrote as `bytes`.
    fn add_encoded(&mut self, bytes: &[u8], layout: &Layout) -> Decoded<()>;

    fn encode(&self, layout: &Layout, out: &mut Vec<u8>);
}

/// A summary by buckets of time.
pub(crate) trait Rollup: Summary {
    /// The start of each bucket that has events, in order, with its tally.
    fn buckets(&self) -> impl Iterator<Item = (Minute, Tally)>;

    /// Leaves out the buckets of the days that are not `wanted`.
    fn retain_days(&mut self, wanted: impl Fn(Day) -> bool);

    fn is_empty(&self) -> bool {
        self.buckets().next().is_none()
    }
}

/// The summary of a series in the list of those that exist, which says no more than that.
#[derive(Default)]
pub(crate) struct Exists;

impl Summary for Exists {
    fn clear(&mut self) {}

    fn add_events(&mut self, _: &[PackedEvent], _: &Layout) {}

    fn add_encoded(&mut self, bytes: &[u8], _: &Layout) -> Decoded<()> {
        if bytes.is_empty() { Ok(()) } else { Err(Malformed) }
    }

    fn encode(&self, _: &Layout, _: &mut Vec<u8>) {}
}

impl Summary for SeriesState {
    fn clear(&mut self) {
        SeriesState::clear(self);
    }

    fn add_events(&mut self, events: &[PackedEvent], layout: &Layout) {
        self.add(events, layout);
    }

    fn add_encoded(&mut self, bytes: &[u8], layout: &Layout) -> Decoded<()> {
        if self.is_empty() {
            return self.decode_from(bytes);
        }
        let mut other = Self::default();
        other.decode_from(bytes)?;
        self.totals.merge(&other.totals, &layout.half_lives);
        self.recent.extend(other.recent);
        self.settle(layout);
        Ok(())
    }

    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        SeriesState::encode(self, layout.half_lives.len(), out);
    }
}

/// A base.
impl Summary for Totals {
    fn clear(&mut self) {
        *self = Self::default();
    }

    fn add_events(&mut self, events: &[PackedEvent], layout: &Layout) {
        if !events.is_empty() {
            self.merge(&Totals::of(events, &layout.half_lives), &layout.half_lives);
        }
    }

    fn add_encoded(&mut self, bytes: &[u8], layout: &Layout) -> Decoded<()> {
        self.merge(&Reader::whole(bytes, Totals::decode)?, &layout.half_lives);
        Ok(())
    }

    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        Totals::encode(self, layout.half_lives.len(), out);
    }
}

/// A series' daily rollups, in order. Each is of the day of its newest event.
#[derive(Default)]
pub(crate) struct DayTotals(pub(crate) Vec<Totals>);

impl DayTotals {
    /// Adds events that are all of one day.
    #[inline]
    pub(crate) fn add_totals(&mut self, totals: &Totals, layout: &Layout) {
        let day = totals.newest.day();
        match find_from_the_end(&self.0, |each| each.newest.day().cmp(&day)) {
            Ok(same) => self.0[same].merge(totals, &layout.half_lives),
            Err(place) => self.0.insert(place, *totals),
        }
    }
}

impl Summary for DayTotals {
    fn clear(&mut self) {
        self.0.clear();
    }

    fn add_events(&mut self, events: &[PackedEvent], layout: &Layout) {
        for of_day in events.chunk_by(|a, b| a.time.day() == b.time.day()) {
            self.add_totals(&Totals::of(of_day, &layout.half_lives), layout);
        }
    }

    fn add_encoded(&mut self, bytes: &[u8], layout: &Layout) -> Decoded<()> {
        let reader = &mut Reader::new(bytes);
        while !reader.is_empty() {
            self.add_totals(&Totals::decode(reader)?, layout);
        }
        Ok(())
    }

    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        for totals in &self.0 {
            totals.encode(layout.half_lives.len(), out);
        }
    }
}

impl Rollup for DayTotals {
    fn buckets(&self) -> impl Iterator<Item = (Minute, Tally)> {
        self.0.iter().map(|totals| (totals.newest.day().first_minute(), totals.tally))
    }

    fn retain_days(&mut self, wanted: impl Fn(Day) -> bool) {
        self.0.retain(|totals| wanted(totals.newest.day()));
    }
}

/// A series' hourly rollups: the number of each hour that has events, in order, with its tally.
#[derive(Default)]
pub(crate) struct Hours(Vec<(i64, Tally)>);

impl Hours {
    #[inline]
    pub(crate) fn add_tally(&mut self, minute: Minute, tally: Tally) {
        let hour = Grain::Hour.bucket(minute);
        match find_from_the_end(&self.0, |(other, _)| other.cmp(&hour)) {
            Ok(same) => self.0[same].1 += tally,
            Err(place) => self.0.insert(place, (hour, tally)),
        }
    }
}

impl Summary for Hours {
    fn clear(&mut self) {
        self.0.clear();
    }

    fn add_events(&mut self, events: &[PackedEvent], _: &Layout) {
        for event in events {
            self.add_tally(event.time.minute(), Tally::of(event.weight));
        }
    }

    fn add_encoded(&mut self, bytes: &[u8], _: &Layout) -> Decoded<()> {
        let hour_of = |time: Timestamp| Grain::Hour.bucket(time.minute());
        let possible = hour_of(Timestamp::MIN)..=hour_of(Timestamp::MAX);
        let reader = &mut Reader::new(bytes);
        let mut hour = 0_i64;
        while !reader.is_empty() {
            hour = hour.saturating_add(reader.signed()?);
            if !possible.contains(&hour) {
                return Err(Malformed);
            }
            self.add_tally(Grain::Hour.start(hour), Tally::decode(reader)?);
        }
        Ok(())
    }

    fn encode(&self, _: &Layout, out: &mut Vec<u8>) {
        let mut previous = 0;
        for &(hour, tally) in &self.0 {
            out.put_signed(hour - previous);
            tally.encode(out);
            previous = hour;
        }
    }
}

impl Rollup for Hours {
    fn buckets(&self) -> impl Iterator<Item = (Minute, Tally)> {
        self.0.iter().map(|&(hour, tally)| (Grain::Hour.start(hour), tally))
    }

    fn retain_days(&mut self, wanted: impl Fn(Day) -> bool) {
        self.0.retain(|&(hour, _)| wanted(Grain::Hour.start(hour).day()));
    }
}

/// A binary search that tries the last item first, since buckets mostly come in order of time.
#[inline]
fn find_from_the_end<T>(
    items: &[T],
    compare: impl Fn(&T) -> std::cmp::Ordering,
) -> Result<usize, usize> {
    match items.last().map(&compare) {
        None | Some(std::cmp::Ordering::Less) => Err(items.len()),
        Some(std::cmp::Ordering::Equal) => Ok(items.len() - 1),
        Some(std::cmp::Ordering::Greater) => items.binary_search_by(compare),
    }
}
