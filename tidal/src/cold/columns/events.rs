//! The events of a block, by column. They lie series after series.
//!
//! ```text
//! │ unit │ each series' first time │ gaps to its other times │ weights │ details │
//! ```
//!
//! Times are in the coarsest unit that they are all whole in, since most sources give seconds or
//! milliseconds. A read that needs no ids or fields stops before the details.

use std::ops::Range;

use super::details::{self, DetailColumns, Wanted};
use super::floats::Floats;
use super::ints::Ints;
use super::texts::Compression;
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::{EntityId, Extent, PackedEvent, Timestamp};

/// In nanoseconds, by their stored numbers.
const UNITS: [i64; 4] = [1, 1_000, 1_000_000, 1_000_000_000];

/// Events, with the buffer that their details point into.
#[derive(Default)]
pub(crate) struct Events {
    pub(crate) events: Vec<PackedEvent>,
    pub(crate) details: Vec<u8>,
}

impl Events {
    pub(crate) fn clear(&mut self) {
        self.events.clear();
        self.details.clear();
    }

    /// Adds an event with a copy of its detail.
    #[inline]
    pub(crate) fn push(&mut self, event: PackedEvent, detail: &[u8]) {
        let mut extent = Extent::default();
        if !detail.is_empty() {
            extent = Extent::copied(&mut self.details, detail);
        }
        self.events.push(PackedEvent { detail: extent, ..event });
    }
}

/// Writes the events of a block. `ends` says where each series' events end among them.
pub(crate) fn encode(
    block: &Events,
    ends: &[i64],
    compression: &mut Compression,
    out: &mut Vec<u8>,
) -> Decoded<()> {
    const STEP: i64 = 1000;
    let mut items: Vec<i64> = block.events.iter().map(|event| event.time.as_nanos()).collect();
    let mut unit = 0;
    while unit + 1 < UNITS.len() && items.iter().all(|time| time % STEP == 0) {
        for time in &mut items {
            *time /= STEP;
        }
        unit += 1;
    }

    let mut firsts = Vec::with_capacity(ends.len());
    let mut gaps = Vec::with_capacity(items.len() - ends.len());
    let mut start = 0;
    for &end in ends {
        let times = &items[start..end as usize];
        firsts.push(times[0]);
        gaps.extend(times.windows(2).map(|pair| pair[1].wrapping_sub(pair[0])));
        start = end as usize;
    }
    out.push(unit as u8);
    Ints::encode(&firsts, out);
    Ints::encode(&gaps, out);

    items.clear();
    items.extend(block.events.iter().map(|event| event.weight.to_bits() as i64));
    Floats::encode(&mut items, out);
    details::encode(&block.events, &block.details, compression, out)
}

/// The columns of one block.
pub(crate) struct BlockColumns {
    unit: i64,
    firsts: Ints,
    gaps: Ints,
    weights: Floats,
    details: DetailColumns,
}

/// One series' part of a block.
pub(crate) struct Piece {
    pub(crate) entity: EntityId,
    /// Its place among the block's series.
    pub(crate) series: usize,
    /// The positions of its events among the block's.
    pub(crate) events: Range<usize>,
}

impl BlockColumns {
    /// Parses the columns that start at `start` in a block of so many series and events.
    pub(crate) fn parse(
        block: &[u8],
        start: usize,
        series: usize,
        events: usize,
        wanted: Wanted<'_>,
    ) -> Decoded<Self> {
        let reader = &mut Reader::new(block);
        reader.take(start)?;
        Ok(Self {
            unit: *UNITS.get(usize::from(reader.u8()?)).ok_or(Malformed)?,
            firsts: Ints::parse(reader, block, series)?,
            gaps: Ints::parse(reader, block, events.checked_sub(series).ok_or(Malformed)?)?,
            weights: Floats::parse(reader, block, events)?,
            details: DetailColumns::parse(reader, block, events, wanted)?,
        })
    }

    /// Adds one series' events to `out`, which holds no other block's.
    #[inline]
    pub(crate) fn read(&mut self, block: &[u8], piece: Piece, out: &mut Events) -> Decoded<()> {
        let Piece { entity, series, events } = piece;
        // Each series has an event, and the first of each has no gap.
        if events.is_empty() || events.start < series {
            return Err(Malformed);
        }
        let first_new = out.events.len();
        let mut units = self.firsts.get(block, series);
        out.events.extend(events.clone().map(|event| {
            if event > events.start {
                units = units.wrapping_add(self.gaps.get(block, event - series - 1));
            }
            let time = Timestamp::from_nanos(units.wrapping_mul(self.unit));
            let weight = self.weights.get(block, event);
            PackedEvent { entity, time, weight, detail: Extent::default() }
        }));
        self.details.read(block, events.start, &mut out.events[first_new..], &mut out.details)
    }
}
