//! An order-preserving encoding of values, for grouping and sorting by plain bytes.
//!
//! Two keys are equal just when their values are, and they sort as their values do. No key is a
//! prefix of another, so the keys of several columns can be put end to end. Views store these
//! bytes.
//!
//! | Class     | What follows its byte, big-endian                                   |
//! |-----------|---------------------------------------------------------------------|
//! | 1, bool   | 0 or 1                                                              |
//! | 2, number | An [`OrderedNumber`]: 8 bytes, then 2 with the sign bit flipped     |
//! | 3, time   | Nanoseconds, in 8 bytes with the sign bit flipped                   |
//! | 4, text   | Each byte of UTF-8 plus one, then a zero                            |
//! | 5, null   | Nothing                                                             |

use super::datum::{Datum, OrderedNumber, class};
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::{Timestamp, Value};

/// Appends the key of a value.
#[inline]
pub(crate) fn put(datum: &Datum<'_>, out: &mut Vec<u8>) {
    out.push(datum.class());
    match datum {
        Datum::Null | Datum::Wrong => {}
        Datum::Bool(truth) => out.push((*truth).into()),
        Datum::Int(whole) => put_number(OrderedNumber::of_int(*whole), out),
        Datum::Float(float) => put_number(OrderedNumber::of_float(*float), out),
        Datum::Time(time) => out.extend_from_slice(&(time.as_nanos() ^ i64::MIN).to_be_bytes()),
        Datum::Text(text) => {
            // UTF-8 has no 0xff, so adding one frees zero to mark the end.
            out.extend(text.bytes().map(|byte| byte.wrapping_add(1)));
            out.push(0);
        }
    }
}

#[inline]
fn put_number(number: OrderedNumber, out: &mut Vec<u8>) {
    out.extend_from_slice(&number.bits.to_be_bytes());
    out.extend_from_slice(&(number.remainder ^ i16::MIN).to_be_bytes());
}

/// How one column of an `ORDER BY` sorts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Direction {
    pub(crate) descending: bool,
    pub(crate) nulls_first: bool,
}

/// Appends a key that sorts in the given direction. It cannot be read back.
pub(crate) fn put_sorted(datum: &Datum<'_>, direction: Direction, out: &mut Vec<u8>) {
    if datum.is_absent() {
        out.push(if direction.nulls_first { 0 } else { u8::MAX });
        return;
    }
    let start = out.len();
    put(datum, out);
    if direction.descending {
        for byte in &mut out[start..] {
            *byte = !*byte;
        }
    }
}

/// Whether this is a float that has the same key as a whole number, as 5.0 has.
#[inline]
pub(crate) fn is_whole_float(datum: &Datum<'_>) -> bool {
    matches!(*datum, Datum::Float(float) if whole_number(float, 0).is_some())
}

/// The sum of a float and a remainder, if that is a whole number within 64 bits.
#[inline]
fn whole_number(float: f64, remainder: i16) -> Option<i64> {
    let truncated = float as i128;
    if truncated as f64 != float {
        return None;
    }
    truncated.checked_add(remainder.into())?.try_into().ok()
}

/// Reads one value. 5 and 5.0 have one key, and `as_float` says which of them is meant.
pub(crate) fn read(reader: &mut Reader<'_>, as_float: bool) -> Decoded<Value> {
    match reader.u8()? {
        class::BOOL => Ok(Value::Bool(reader.u8()? != 0)),
        class::NUMBER => read_number(reader, as_float),
        class::TIME => {
            let nanos = i64::from_be_bytes(reader.array()?) ^ i64::MIN;
            Ok(Value::Time(Timestamp::from_nanos(nanos)))
        }
        class::TEXT => read_text(reader),
        class::NULL => Ok(Value::Null),
        _ => Err(Malformed),
    }
}

fn read_number(reader: &mut Reader<'_>, as_float: bool) -> Decoded<Value> {
    let bits = u64::from_be_bytes(reader.array()?);
    let remainder = i16::from_be_bytes(reader.array()?) ^ i16::MIN;
    let float = OrderedNumber { bits, remainder }.nearest_float();
    match whole_number(float, remainder) {
        Some(whole) if !as_float => Ok(Value::Int(whole)),
        _ => Ok(Value::Float(float)),
    }
}

fn read_text(reader: &mut Reader<'_>) -> Decoded<Value> {
    let ahead = reader.clone().rest();
    let len = ahead.iter().position(|&byte| byte == 0).ok_or(Malformed)?;
    let terminated = reader.take(len + 1)?;
    let utf8 = terminated[..len].iter().map(|byte| byte - 1).collect();
    String::from_utf8(utf8).map(Value::Text).map_err(|_| Malformed)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(value: &Value) -> Vec<u8> {
        let mut key = Vec::new();
        put(&Datum::of(value), &mut key);
        key
    }

    #[test]
    fn keys_sort_as_their_values_do_and_come_back() {
        let big = 1_i64 << 53;
        let bools = [false, true].map(Value::from);
        let negative = [f64::NEG_INFINITY.into(), (-1e19).into(), i64::MIN.into(), (-1).into()];
        let positive = [0.into(), 0.5.into(), big.into(), (big + 1).into(), i64::MAX.into()];
        let huge = [i64::MAX as f64, 1e300, f64::INFINITY].map(Value::from);
        let times = [i64::MIN, -1, 0].map(|nanos| Value::Time(Timestamp::from_nanos(nanos)));
        let texts = ["", "\0", "a", "a\0", "ab", "é"].map(Value::from);
        let values: Vec<Value> =
            [&bools[..], &negative, &positive, &huge, &times, &texts, &[Value::Null]].concat();
        for pair in values.windows(2) {
            assert!(key(&pair[0]) < key(&pair[1]), "{pair:?}");
            assert!(Datum::of(&pair[0]).order(&Datum::of(&pair[1])).is_lt(), "{pair:?}");
        }
        for value in values {
            assert_eq!(Reader::whole(&key(&value), |reader| read(reader, false)), Ok(value));
        }
    }

    #[test]
    fn equal_numbers_have_one_key() {
        assert_eq!(key(&5.into()), key(&5.0.into()));
        assert_eq!(key(&0.into()), key(&(-0.0).into()));
        assert_eq!(key(&f64::NAN.into()), key(&(-f64::NAN).into()));
        assert!(key(&f64::NAN.into()) > key(&f64::INFINITY.into()));
    }
}
