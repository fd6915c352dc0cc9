//! The rows that checkpoints replace: series state, hourly and daily rollups, and bases.

use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Day, Grain, Minute, PackedEvent, Tally};
use crate::series::{Layout, SeriesState, Totals};
use crate::wal::Segment;

/// The part of a row that follows its checkpoint.
pub(crate) trait Body: Default {
    fn encode(&self, layout: &Layout, out: &mut Vec<u8>);
    /// Reads to the end of the input.
    fn decode(reader: &mut Reader<'_>) -> Decoded<Self>;
}

/// A row, which holds the events of every segment up to `checkpoint`, and none of any later one.
/// The default stands for a row that does not exist.
#[derive(Default)]
pub(crate) struct Stored<B> {
    pub(crate) checkpoint: Segment,
    pub(crate) body: B,
}

pub(crate) fn encode(checkpoint: Segment, body: &impl Body, layout: &Layout, out: &mut Vec<u8>) {
    out.put_varint(checkpoint.0);
    body.encode(layout, out);
}

pub(crate) fn decode<B: Body>(value: &[u8]) -> Decoded<Stored<B>> {
    Reader::whole(value, |reader| {
        Ok(Stored { checkpoint: Segment(reader.varint()?), body: B::decode(reader)? })
    })
}

impl Body for SeriesState {
    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        self.encode(layout.half_lives.len(), out);
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Self::decode(reader)
    }
}

/// A daily row.
impl Body for Totals {
    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        self.encode(layout.half_lives.len(), out);
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Self::decode(reader)
    }
}

/// An hourly row: the hours of one day that have events, in order.
#[derive(Default)]
pub(crate) struct Hours(pub(crate) Vec<(u8, Tally)>);

impl Hours {
    /// Adds events of the row's day.
    pub(crate) fn add(&mut self, rows: &[PackedEvent]) {
        rows.iter().for_each(|row| self.add_tally(row.time.minute(), Tally::of(row.weight)));
    }

    pub(crate) fn add_tally(&mut self, minute: Minute, tally: Tally) {
        let hour = Grain::Hour.bucket(minute).rem_euclid(24) as u8;
        match self.0.iter().rposition(|&(other, _)| other <= hour) {
            Some(at) if self.0[at].0 == hour => self.0[at].1 += tally,
            before => self.0.insert(before.map_or(0, |at| at + 1), (hour, tally)),
        }
    }

    pub(crate) fn on(self, day: Day) -> impl Iterator<Item = (Minute, Tally)> {
        let start = move |hour: u8| Grain::Hour.start(day.0 * 24 + i64::from(hour));
        self.0.into_iter().map(move |(hour, tally)| (start(hour), tally))
    }
}

impl Body for Hours {
    fn encode(&self, _: &Layout, out: &mut Vec<u8>) {
        for &(hour, tally) in &self.0 {
            out.push(hour);
            tally.encode(out);
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let mut hours = Vec::new();
        while !reader.is_empty() {
            let hour = Some(reader.u8()?).filter(|&hour| hour < 24).ok_or(Malformed)?;
            hours.push((hour, Tally::decode(reader)?));
        }
        Ok(Self(hours))
    }
}

/// All the days of a series that no longer have daily rows.
pub(crate) struct Base {
    /// It holds the days before this one.
    pub(crate) before: Day,
    pub(crate) totals: Totals,
}

impl Default for Base {
    fn default() -> Self {
        Self { before: Day::MIN, totals: Totals::default() }
    }
}

impl Body for Base {
    fn encode(&self, layout: &Layout, out: &mut Vec<u8>) {
        self.before.encode(out);
        Body::encode(&self.totals, layout, out);
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self { before: Day::decode(reader)?, totals: Totals::decode(reader)? })
    }
}
