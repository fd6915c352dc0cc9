//! Values as bytes that are equal, and sort, as the values do. No key is the start of another.

use super::datum::Datum;
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::{Timestamp, Value};

#[inline]
pub(crate) fn put(datum: &Datum<'_>, out: &mut Vec<u8>) {
    out.push(datum.class());
    match datum {
        Datum::Null | Datum::Wrong => {}
        Datum::Bool(truth) => out.push((*truth).into()),
        Datum::Int(_) | Datum::Float(_) => {
            let (bits, rest) = datum.ordered_number();
            out.extend_from_slice(&bits.to_be_bytes());
            out.extend_from_slice(&(rest ^ i16::MIN).to_be_bytes());
        }
        Datum::Time(time) => out.extend_from_slice(&(time.as_nanos() ^ i64::MIN).to_be_bytes()),
        Datum::Text(text) => {
            // UTF-8 has no 0xff, so adding one frees zero to mark the end.
            out.extend(text.bytes().map(|byte| byte.wrapping_add(1)));
            out.push(0);
        }
    }
}

/// Puts a value as one column of an `ORDER BY`.
pub(crate) fn put_sorted(
    datum: &Datum<'_>,
    descending: bool,
    nulls_first: bool,
    out: &mut Vec<u8>,
) {
    if datum.is_absent() {
        return out.push(if nulls_first { 0 } else { u8::MAX });
    }
    let start = out.len();
    put(datum, out);
    if descending {
        out[start..].iter_mut().for_each(|byte| *byte = !*byte);
    }
}

/// Whether this is a float that [`read`] would give back as a whole number.
#[inline]
pub(crate) fn loses_its_type(datum: &Datum<'_>) -> bool {
    matches!(*datum, Datum::Float(number) if whole(number, 0).is_some())
}

#[inline]
fn whole(float: f64, rest: i16) -> Option<i64> {
    let exact = Some(float as i128).filter(|&whole| whole as f64 == float)?;
    exact.checked_add(rest.into())?.try_into().ok()
}

/// Reads one value. 5 and 5.0 have one key, and `as_float` says which is meant.
pub(crate) fn read(reader: &mut Reader<'_>, as_float: bool) -> Decoded<Value> {
    Ok(match reader.u8()? {
        1 => Value::Bool(reader.u8()? != 0),
        2 => {
            let bits = u64::from_be_bytes(reader.array()?);
            let float = f64::from_bits(if bits >> 63 == 1 { bits ^ 1 << 63 } else { !bits });
            let whole = whole(float, i16::from_be_bytes(reader.array()?) ^ i16::MIN);
            whole.filter(|_| !as_float).map_or(Value::Float(float), Value::Int)
        }
        3 => Value::Time(Timestamp::from_nanos(i64::from_be_bytes(reader.array()?) ^ i64::MIN)),
        4 => {
            let len = reader.clone().rest().iter().position(|&byte| byte == 0).ok_or(Malformed)?;
            let bytes = reader.take(len + 1)?[..len].iter().map(|byte| byte - 1).collect();
            Value::Text(String::from_utf8(bytes).map_err(|_| Malformed)?)
        }
        5 => Value::Null,
        _ => return Err(Malformed),
    })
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
        let (big, time) = (1_i64 << 53, |nanos| Value::Time(Timestamp::from_nanos(nanos)));
        let numbers = [f64::NEG_INFINITY.into(), (-1e19).into(), i64::MIN.into(), (-1).into()];
        let more = [0.into(), 0.5.into(), big.into(), (big + 1).into(), i64::MAX.into()];
        let floats = [i64::MAX as f64, 1e300, f64::INFINITY].map(Value::from);
        let texts = ["", "\0", "a", "a\0", "ab", "é"].map(Value::from);
        let (bools, times) = ([false.into(), true.into()], [time(i64::MIN), time(-1), time(0)]);
        let values: Vec<Value> =
            [&bools[..], &numbers, &more, &floats, &times, &texts, &[Value::Null]].concat();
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
