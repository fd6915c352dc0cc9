//! A raw row: the events of one series, day and checkpoint, in order of time and delta-encoded.
//!
//! ```text
//! │ flags │ gap │ weight? │ detail? │ gap │ weight? │ detail? │ …
//! ```
//!
//! A gap is the time since the event before, or since midnight. The flags give the unit of the
//! gaps, and say whether the events carry weights and details.

use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Day, PackedEvent, Timestamp};

/// A row is closed at this many events or bytes of detail, so that no read needs much memory.
const MAX_EVENTS: usize = 4096;
const MAX_DETAIL_BYTES: usize = 64 << 10;

/// Gaps are in units of ten to this power of nanoseconds.
const EXPONENT: u8 = 0x0f;
const HAS_WEIGHTS: u8 = 0x10;
const HAS_DETAILS: u8 = 0x20;

/// Splits the events of one series and day into those of each row.
pub(crate) fn pieces(mut events: &[PackedEvent]) -> impl Iterator<Item = &[PackedEvent]> {
    std::iter::from_fn(move || {
        let piece = events.split_off(..first_piece_len(events))?;
        (!piece.is_empty()).then_some(piece)
    })
}

fn first_piece_len(events: &[PackedEvent]) -> usize {
    let mut detail_bytes = 0;
    for (len, event) in events.iter().enumerate() {
        if len == MAX_EVENTS || detail_bytes >= MAX_DETAIL_BYTES {
            return len;
        }
        detail_bytes += event.detail.len();
    }
    events.len()
}

pub(crate) fn encode(day: Day, events: &[PackedEvent], details: &[u8], out: &mut Vec<u8>) {
    debug_assert!(events.is_sorted_by_key(|event| event.time));
    debug_assert!(events.iter().all(|event| event.time.day() == day));
    let midnight = day.start();
    let exponent = coarsest_exponent(midnight, events);
    let has_weights = events.iter().any(|event| event.weight != 1.0);
    let has_details = events.iter().any(|event| event.detail.len() > 0);

    let mut flags = exponent;
    if has_weights {
        flags |= HAS_WEIGHTS;
    }
    if has_details {
        flags |= HAS_DETAILS;
    }
    out.push(flags);

    let unit = 10_u64.pow(exponent.into());
    let mut previous = midnight;
    for event in events {
        out.put_varint(event.time.nanos_since(previous) / unit);
        previous = event.time;
        if has_weights {
            out.put_f64(event.weight);
        }
        if has_details {
            out.put_bytes(event.detail.of(details));
        }
    }
}

/// Most sources give whole seconds or milliseconds, whose gaps take half the bytes.
#[inline(always)]
fn coarsest_exponent(midnight: Timestamp, events: &[PackedEvent]) -> u8 {
    let all_are_whole =
        |unit| events.iter().all(|event| event.time.nanos_since(midnight).is_multiple_of(unit));
    if all_are_whole(1_000_000_000) {
        9
    } else if all_are_whole(1_000_000) {
        6
    } else if all_are_whole(1_000) {
        3
    } else {
        0
    }
}

/// Hands the time, weight and detail of each event to `visit`.
#[inline]
pub(crate) fn decode<'a>(
    day: Day,
    value: &'a [u8],
    mut visit: impl FnMut(Timestamp, f64, &'a [u8]) -> Decoded<()>,
) -> Decoded<()> {
    let mut reader = Reader::new(value);
    let flags = reader.u8()?;
    if flags & !(EXPONENT | HAS_WEIGHTS | HAS_DETAILS) != 0 {
        return Err(Malformed);
    }
    let unit = 10_i64.pow((flags & EXPONENT).into());
    let mut nanos = day.start().as_nanos();
    while !reader.is_empty() {
        let gap = reader.narrow::<i64>()?.checked_mul(unit).ok_or(Malformed)?;
        nanos = nanos.checked_add(gap).ok_or(Malformed)?;
        let weight = if flags & HAS_WEIGHTS != 0 { reader.f64()? } else { 1.0 };
        let detail = if flags & HAS_DETAILS != 0 { reader.bytes()? } else { &[] };
        visit(Timestamp::from_nanos(nanos), weight, detail)?;
    }
    Ok(())
}
