//! When a signal's events happened, over all its entities. Ratios are smoothed towards these
//! counts, and erasures leave them alone.
//!
//! A count for each minute is kept for ever, in one row a day in the state partition. The exact
//! times within a minute, the *instants*, are needed only by reads of the past. They are a section
//! of each run of events, where a minute stands for an entity, and expire with the raw tier.

use super::keys::{Key, MINUTES};
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Day, EntityId, Extent, Grain, Minute, PackedEvent, Timestamp};
use crate::schema::SignalId;
use crate::wal::Segment;

pub(crate) fn counts_key(signal: SignalId, day: Day) -> Key {
    Key::tagged(MINUTES).signal(signal).day(day)
}

/// The entity that stands for a minute: its place in its day, and below that the day.
pub(crate) fn entity_of(minute: Minute) -> EntityId {
    const DAY_BITS: u32 = 18;
    let of_day = minute.0.rem_euclid(Grain::Day.minutes()) as u64;
    EntityId::new(of_day << DAY_BITS | minute.day().0.abs_diff(Day::MIN.0))
}

/// The event that stands for an instant.
#[inline]
pub(crate) fn instant(entity: EntityId, time: Timestamp) -> PackedEvent {
    PackedEvent { entity, time, weight: 1.0, detail: Extent::default() }
}

/// Writes a day's row: each minute that has events, as its gap from the last, and how many. The
/// checkpoint that writes it is only for a repair, which may have lost the row that would say.
pub(crate) fn encode_counts(
    checkpoint: Segment,
    day: Day,
    counts: impl ExactSizeIterator<Item = (Minute, u64)>,
    out: &mut Vec<u8>,
) {
    out.put_varint(checkpoint.0);
    day.encode(out);
    out.put_len(counts.len());
    let mut previous = day.first_minute();
    for (minute, count) in counts {
        out.put_varint(minute.0.abs_diff(previous.0));
        out.put_varint(count);
        previous = minute;
    }
}

pub(crate) fn checkpoint_of(value: &[u8]) -> Decoded<Segment> {
    Reader::new(value).varint().map(Segment)
}

pub(crate) fn day_of(value: &[u8]) -> Decoded<Day> {
    let mut reader = Reader::new(value);
    let _checkpoint = reader.varint()?;
    Day::decode(&mut reader)
}

pub(crate) fn decode_counts(value: &[u8]) -> Decoded<Vec<(Minute, u64)>> {
    Reader::whole(value, |reader| {
        let _checkpoint = reader.varint()?;
        let mut minute = Day::decode(reader)?.first_minute();
        reader.list(|reader| {
            minute.0 += i64::from(reader.narrow::<u16>()?);
            Ok((minute, reader.varint()?))
        })
    })
}
