//! The values of Parquet and Arrow, spelled as a text file would have them, with nothing rounded.
//!
//! An import knows a row by the text that its columns' types give, so a change to any such spelling
//! would make a file that has been imported look new.

use std::fmt::{Arguments, Display, Write};

use jiff::SignedDuration;
use jiff::civil::{DateTime, datetime};
use num_bigint::BigInt;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::data_type::{ByteArray, Int96};
use parquet::schema::types::Type;

use crate::formats::cells::Origin;
use crate::report::{Error, Result};
use crate::scalars::spelling::{try_write_short_float, try_write_time, write_whole};
use crate::source::check_row_length;

/// Whole numbers up to this are exact in 32 bits.
const EXACT_IN_F32: f32 = 16_777_216.0;
/// Lengths of time, in nanoseconds.
pub(in crate::formats) const MICROSECOND: i128 = 1000;
pub(in crate::formats) const MILLISECOND: i128 = 1000 * MICROSECOND;
pub(in crate::formats) const SECOND: i128 = 1000 * MILLISECOND;
const DAY: i128 = 86_400 * SECOND;
/// The Julian day of 1 January 1970.
const JULIAN_EPOCH: i128 = 2_440_588;
/// Arrow's widest decimal has 32 bytes, and the time to spell one grows as the square of its length.
const MAX_DECIMAL_BYTES: usize = 128;

/// A value as the file holds it.
pub(in crate::formats) enum Stored {
    Bool(bool),
    Int32(i32),
    Int64(i64),
    Int96(Int96),
    Float(f32),
    Double(f64),
    Bytes(ByteArray),
}

/// What a column's values stand for. A `unit` is in nanoseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::formats) enum Meaning {
    #[default]
    Plain,
    Unsigned,
    Decimal {
        scale: usize,
    },
    Date,
    TimeOfDay {
        unit: i128,
    },
    Timestamp {
        unit: i128,
        is_utc: bool,
    },
    Uuid,
    HalfFloat,
    Interval,
    /// Bytes that are never text.
    Hexadecimal,
    /// A duration, which is spelled in seconds. `scale` is the digits of their fraction.
    Seconds {
        scale: usize,
    },
}

impl Meaning {
    /// A logical type comes first. Older writers give only a converted type.
    pub(super) fn of(leaf: &Type) -> Self {
        match leaf.get_basic_info().logical_type_ref() {
            Some(LogicalType::Timestamp(stamp)) => {
                Self::Timestamp { unit: nanos_in(&stamp.unit), is_utc: stamp.is_adjusted_to_u_t_c }
            }
            Some(LogicalType::Time(time)) => Self::TimeOfDay { unit: nanos_in(&time.unit) },
            Some(LogicalType::Uuid) => Self::Uuid,
            Some(LogicalType::Float16) => Self::HalfFloat,
            _ => Self::of_converted_type(leaf),
        }
    }

    fn of_converted_type(leaf: &Type) -> Self {
        match leaf.get_basic_info().converted_type() {
            ConvertedType::TIMESTAMP_MILLIS => Self::Timestamp { unit: MILLISECOND, is_utc: true },
            ConvertedType::TIMESTAMP_MICROS => Self::Timestamp { unit: MICROSECOND, is_utc: true },
            ConvertedType::TIME_MILLIS => Self::TimeOfDay { unit: MILLISECOND },
            ConvertedType::TIME_MICROS => Self::TimeOfDay { unit: MICROSECOND },
            ConvertedType::UINT_8
            | ConvertedType::UINT_16
            | ConvertedType::UINT_32
            | ConvertedType::UINT_64 => Self::Unsigned,
            ConvertedType::DECIMAL => {
                Self::Decimal { scale: leaf.get_scale().clamp(0, 999) as usize }
            }
            ConvertedType::DATE => Self::Date,
            ConvertedType::INTERVAL => Self::Interval,
            _ => Self::Plain,
        }
    }

    /// Adds a value's text to `out`.
    pub(in crate::formats) fn write(self, value: &Stored, out: &mut String) -> Result<Origin> {
        let is_unsigned = self == Self::Unsigned;
        Ok(match *value {
            Stored::Bool(truth) => literal(out, format_args!("{truth}")),
            Stored::Int32(bits) if is_unsigned => {
                self.write_number(bits.cast_unsigned().into(), out)
            }
            Stored::Int64(bits) if is_unsigned => {
                self.write_number(bits.cast_unsigned().into(), out)
            }
            Stored::Int32(number) => self.write_number(number.into(), out),
            Stored::Int64(number) => self.write_number(number.into(), out),
            Stored::Int96(ref time) => {
                Self::Timestamp { unit: 1, is_utc: true }.write_number(unix_nanos(time), out)
            }
            Stored::Float(number) => write_float(number, out),
            Stored::Double(number) => write_double(number, out),
            Stored::Bytes(ref bytes) => self.write_bytes(bytes.data(), out)?,
        })
    }

    pub(in crate::formats) fn write_number(self, number: i128, out: &mut String) -> Origin {
        match self {
            Self::Timestamp { unit, is_utc } => {
                let nanos = number.saturating_mul(unit);
                let zone = if is_utc { "Z" } else { "" };
                if try_write_time(nanos, out) {
                    out.push_str(zone);
                } else if let Some(time) = time_or_infinity(nanos, out) {
                    append(out, format_args!("{time}{zone}"));
                }
                Origin::Timestamp
            }
            Self::Date => {
                if let Some(time) = time_or_infinity(number * DAY, out) {
                    append(out, format_args!("{}", time.date()));
                }
                Origin::String
            }
            Self::TimeOfDay { unit } => {
                if let Some(time) = time_or_infinity(number * unit, out) {
                    append(out, format_args!("{}", time.time()));
                }
                Origin::String
            }
            Self::Decimal { scale } => write_decimal(number < 0, number.unsigned_abs(), scale, out),
            Self::Seconds { mut scale } => {
                let mut digits = number.unsigned_abs();
                while scale > 0 && digits.is_multiple_of(10) {
                    digits /= 10;
                    scale -= 1;
                }
                write_decimal(number < 0, digits, scale, out)
            }
            _ => {
                write_whole(number, out);
                Origin::Literal
            }
        }
    }

    pub(in crate::formats) fn write_bytes(self, bytes: &[u8], out: &mut String) -> Result<Origin> {
        check_row_length(bytes.len())?;
        match (self, bytes) {
            (_, []) => {}
            (Self::Decimal { scale }, _) => return write_long_decimal(bytes, scale, out),
            (Self::Hexadecimal, _) => write_hexadecimal(bytes, &[], out),
            (Self::HalfFloat, &[low, high]) => {
                return Ok(write_float(half::f16::from_le_bytes([low, high]).into(), out));
            }
            (Self::Interval, _) if bytes.len() == 12 => write_packed_interval(bytes, out),
            (Self::Uuid, _) => write_hexadecimal(bytes, &[4, 6, 8, 10], out),
            _ => match str::from_utf8(bytes) {
                Ok(text) => out.push_str(text),
                Err(_) => write_hexadecimal(bytes, &[], out),
            },
        }
        Ok(Origin::String)
    }
}

fn append(out: &mut String, text: Arguments<'_>) {
    let written = out.write_fmt(text);
    debug_assert!(written.is_ok(), "a string takes any text");
}

fn literal(out: &mut String, text: Arguments<'_>) -> Origin {
    append(out, text);
    Origin::Literal
}

fn nanos_in(unit: &TimeUnit) -> i128 {
    match unit {
        TimeUnit::MILLIS => MILLISECOND,
        TimeUnit::MICROS => MICROSECOND,
        TimeUnit::NANOS => 1,
    }
}

/// The value is 64 bits of nanoseconds within a day, and then the Julian day.
fn unix_nanos(time: &Int96) -> i128 {
    let word = |index: usize| i128::from(time.data()[index]);
    let nanos_of_day = word(1) << 32 | word(0);
    (word(2) - JULIAN_EPOCH) * DAY + nanos_of_day
}

/// The time in UTC. Beyond the year 9999, as DuckDB's infinity is, it writes that word instead.
fn time_or_infinity(unix_nanos: i128, out: &mut String) -> Option<DateTime> {
    const EPOCH: DateTime = datetime(1970, 1, 1, 0, 0, 0, 0);
    if let Ok(seconds) = i64::try_from(unix_nanos / SECOND)
        && let Ok(time) =
            EPOCH.checked_add(SignedDuration::new(seconds, (unix_nanos % SECOND) as i32))
    {
        return Some(time);
    }
    out.push_str(if unix_nanos < 0 { "-infinity" } else { "infinity" });
    None
}

fn write_double(number: f64, out: &mut String) -> Origin {
    if try_write_short_float(number, out) {
        Origin::Literal
    } else if number.is_nan() {
        write_nan(out)
    } else {
        literal(out, format_args!("{number:?}"))
    }
}

fn write_float(number: f32, out: &mut String) -> Origin {
    if number.is_nan() {
        write_nan(out)
    } else if number.abs() >= EXACT_IN_F32 {
        // The exponent shows that it has been rounded, should it be taken for an id.
        literal(out, format_args!("{number:e}"))
    } else {
        literal(out, format_args!("{number:?}"))
    }
}

/// Data frames write a missing number as NaN, which is then read as it is in CSV.
fn write_nan(out: &mut String) -> Origin {
    out.push_str("NaN");
    Origin::Bare
}

fn write_decimal(
    is_negative: bool,
    digits: impl Display,
    scale: usize,
    out: &mut String,
) -> Origin {
    let digits = format!("{digits:0width$}", width = scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    let sign = if is_negative { "-" } else { "" };
    let point = if scale > 0 { "." } else { "" };
    literal(out, format_args!("{sign}{whole}{point}{fraction}"))
}

/// `bytes` is its digits in two's complement, with the highest first.
fn write_long_decimal(bytes: &[u8], scale: usize, out: &mut String) -> Result<Origin> {
    let is_negative = bytes.first().is_some_and(|first| first >> 7 == 1);
    let shift_in = |number: i128, &byte: &u8| Some(number.checked_mul(256)? | i128::from(byte));
    if let Some(number) = bytes.iter().try_fold(-i128::from(is_negative), shift_in) {
        return Ok(write_decimal(is_negative, number.unsigned_abs(), scale, out));
    }
    if bytes.len() > MAX_DECIMAL_BYTES {
        return Err(Error::invalid("a decimal has more than 300 digits; cast it to text"));
    }
    let (_, digits) = BigInt::from_signed_bytes_be(bytes).into_parts();
    Ok(write_decimal(is_negative, digits, scale, out))
}

/// Whether bytes are what a writer that does not mark its strings would mean as one. An id may be
/// UTF-8 by chance, but then it has control characters or is only white space.
pub(in crate::formats) fn is_text(bytes: &[u8]) -> bool {
    let is_control = |c: char| c.is_ascii_control() && !matches!(c, '\t' | '\n' | '\r');
    let is_blank = bytes.trim_ascii().is_empty() && bytes.iter().any(|&byte| byte != b' ');
    str::from_utf8(bytes).is_ok_and(|text| !text.contains(is_control)) && !is_blank
}

/// Twelve bytes of months, days and milliseconds.
fn write_packed_interval(bytes: &[u8], out: &mut String) {
    let (words, _) = bytes.as_chunks();
    let months = u32::from_le_bytes(words[0]);
    let days = u32::from_le_bytes(words[1]);
    let seconds = f64::from(u32::from_le_bytes(words[2])) / 1000.0;
    write_interval(months.into(), days.into(), seconds, out);
}

/// As ISO 8601 writes a duration.
pub(in crate::formats) fn write_interval(months: i64, days: i64, seconds: f64, out: &mut String) {
    append(out, format_args!("P{months}M{days}DT{seconds}S"));
}

/// Makes the value that `out` has from `start` on an element of a JSON array.
pub(in crate::formats) fn make_element(
    origin: Origin,
    start: usize,
    out: &mut String,
) -> Result<()> {
    if origin != Origin::Literal {
        let text = out.split_off(start);
        out.push_str(&serde_json::to_string(&text).map_err(Error::refused)?);
    }
    Ok(())
}

fn write_hexadecimal(bytes: &[u8], dashes_before: &[usize], out: &mut String) {
    for (index, byte) in bytes.iter().enumerate() {
        if dashes_before.contains(&index) {
            out.push('-');
        }
        append(out, format_args!("{byte:02x}"));
    }
}
