//! When a signal's events happened, over all its entities. Ratios are smoothed towards these
//! counts, and erasures leave them alone.
//!
//! A count for each minute is kept for ever, in one row a day in the state partition. The exact
//! times within a minute, the *instants*, are needed only by reads of the past. They are rows of
//! the raw tier, and expire with it.

use super::keys::{INSTANTS, Key, MINUTES};
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Day, Grain, Minute};
use crate::schema::SignalId;

pub(crate) fn counts_key(signal: SignalId, day: Day) -> Key {
    Key::tagged(MINUTES).signal(signal).day(day)
}

/// The signal and the minute of the day stand where an entity would. The checkpoint follows.
pub(crate) fn instants_prefix(signal: SignalId, minute: Minute) -> Key {
    let in_place_of_entity = Key::EMPTY.signal(signal).with(&of_day(minute).to_be_bytes());
    Key::EMPTY.signal(INSTANTS).with(&in_place_of_entity).day(minute.day())
}

/// The minutes since midnight.
pub(crate) fn of_day(minute: Minute) -> u32 {
    minute.0.rem_euclid(Grain::Day.minutes()) as u32
}

/// Writes a day's row: each minute that has events, as its gap from the last, and how many.
pub(crate) fn encode_counts(
    day: Day,
    counts: impl ExactSizeIterator<Item = (Minute, u64)>,
    out: &mut Vec<u8>,
) {
    day.encode(out);
    out.put_len(counts.len());
    let mut previous = day.first_minute();
    for (minute, count) in counts {
        out.put_varint(minute.0.abs_diff(previous.0));
        out.put_varint(count);
        previous = minute;
    }
}

pub(crate) fn decode_counts(value: &[u8]) -> Decoded<Vec<(Minute, u64)>> {
    Reader::whole(value, |reader| {
        let mut minute = Day::decode(reader)?.first_minute();
        reader.list(|reader| {
            minute.0 += i64::from(reader.narrow::<u16>()?);
            Ok((minute, reader.varint()?))
        })
    })
}
