//! Raw events, packed: those of one series, day and checkpoint, in order of time.

use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Day, PackedEvent, Timestamp};

/// A row is closed at this many events or bytes of detail, so that no read needs much memory.
const MAX_EVENTS: usize = 4096;
const MAX_DETAIL_BYTES: usize = 64 << 10;

// The first byte: the power of ten that times are counted in, and what each event carries.
const EXPONENT: u8 = 0x0f;
const HAS_WEIGHTS: u8 = 0x10;
const HAS_DETAILS: u8 = 0x20;

/// Splits the events of one series and day into rows.
pub(crate) fn pieces(mut rows: &[PackedEvent]) -> impl Iterator<Item = &[PackedEvent]> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let fits = |row: &&PackedEvent| {
            let has_room = bytes < MAX_DETAIL_BYTES;
            bytes += row.detail.len();
            has_room
        };
        let len = rows.iter().take(MAX_EVENTS).take_while(fits).count();
        rows.split_off(..len).filter(|piece| !piece.is_empty())
    })
}

pub(crate) fn encode(day: Day, rows: &[PackedEvent], details: &[u8], out: &mut Vec<u8>) {
    // Most sources give whole seconds or milliseconds, whose gaps take half the bytes.
    let start = day.start();
    let all_divide =
        |unit: u64| rows.iter().all(|row| row.time.nanos_since(start).is_multiple_of(unit));
    let exponent = match () {
        () if all_divide(1_000_000_000) => 9,
        () if all_divide(1_000_000) => 6,
        () if all_divide(1_000) => 3,
        () => 0,
    };
    let has_weights = rows.iter().any(|row| row.weight != 1.0);
    let has_details = rows.iter().any(|row| row.detail.len() > 0);
    out.push(
        exponent | (u8::from(has_weights) * HAS_WEIGHTS) | (u8::from(has_details) * HAS_DETAILS),
    );

    let (unit, mut last) = (10_u64.pow(exponent.into()), start);
    for row in rows {
        out.put_varint(row.time.nanos_since(last) / unit);
        last = row.time;
        if has_weights {
            out.put_f64(row.weight);
        }
        if has_details {
            out.put_bytes(row.detail.of(details));
        }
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
    let (unit, mut time) = (10_i64.pow((flags & EXPONENT).into()), day.start().as_nanos());
    while !reader.is_empty() {
        let gap = reader.narrow::<i64>()?.checked_mul(unit);
        time = gap.and_then(|gap| time.checked_add(gap)).ok_or(Malformed)?;
        let weight = if flags & HAS_WEIGHTS != 0 { reader.f64()? } else { 1.0 };
        let detail = if flags & HAS_DETAILS != 0 { reader.bytes()? } else { &[] };
        visit(Timestamp::from_nanos(time), weight, detail)?;
    }
    Ok(())
}
