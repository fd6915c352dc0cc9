//! Parquet's values, spelled as a text file would have them, with nothing rounded.

use std::fmt::Write;

use anyhow::{Result, ensure};
use jiff::SignedDuration;
use jiff::civil::{DateTime, Time, datetime};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::data_type::{ByteArray, Int96};
use parquet::schema::types::Type;

use crate::input::row::Mark;
use crate::input::window::check_length;

/// Whole numbers up to this are exact in 32 bits.
const EXACT_IN_FLOAT: f32 = 16_777_216.0;
const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;
/// The Julian day of 1 January 1970.
const JULIAN_EPOCH: i128 = 2_440_588;

/// A value as the file holds it.
pub(super) enum Stored {
    Bool(bool),
    Int32(i32),
    Int64(i64),
    Int96(Int96),
    Float(f32),
    Double(f64),
    Bytes(ByteArray),
}

/// What a column's values stand for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Meaning {
    #[default]
    Plain,
    Unsigned,
    Decimal {
        scale: usize,
    },
    Date,
    TimeOfDay {
        nanos: i128,
    },
    Timestamp {
        nanos: i128,
        is_utc: bool,
    },
    Uuid,
    HalfFloat,
    Interval,
}

impl Meaning {
    pub(super) fn of(leaf: &Type) -> Self {
        use ConvertedType as Older;
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        let info = leaf.get_basic_info();
        match (info.logical_type_ref(), info.converted_type()) {
            (Some(LogicalType::Timestamp(own)), _) => {
                Self::Timestamp { nanos: nanos(&own.unit), is_utc: own.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(own)), _) => Self::TimeOfDay { nanos: nanos(&own.unit) },
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (Some(LogicalType::Float16), _) => Self::HalfFloat,
            (_, Older::TIMESTAMP_MILLIS) => Self::Timestamp { nanos: 1_000_000, is_utc: true },
            (_, Older::TIMESTAMP_MICROS) => Self::Timestamp { nanos: 1000, is_utc: true },
            (_, Older::TIME_MILLIS) => Self::TimeOfDay { nanos: 1_000_000 },
            (_, Older::TIME_MICROS) => Self::TimeOfDay { nanos: 1000 },
            (_, Older::UINT_8 | Older::UINT_16 | Older::UINT_32 | Older::UINT_64) => Self::Unsigned,
            (_, Older::DECIMAL) => Self::Decimal { scale: leaf.get_scale().clamp(0, 999) as usize },
            (_, Older::DATE) => Self::Date,
            (_, Older::INTERVAL) => Self::Interval,
            _ => Self::Plain,
        }
    }

    pub(super) fn write(self, value: &Stored, out: &mut String) -> Result<Mark> {
        let is_unsigned = self == Self::Unsigned;
        match *value {
            Stored::Bool(truth) => write!(out, "{truth}")?,
            Stored::Int32(bits) if is_unsigned => write!(out, "{}", bits.cast_unsigned())?,
            Stored::Int64(bits) if is_unsigned => write!(out, "{}", bits.cast_unsigned())?,
            Stored::Int32(number) => return self.write_number(number.into(), out),
            Stored::Int64(number) => return self.write_number(number.into(), out),
            Stored::Int96(ref time) => {
                let [low, high, day] = [0, 1, 2].map(|at| i128::from(time.data()[at]));
                let nanos = (day - JULIAN_EPOCH) * DAY + (high << 32 | low);
                return Self::Timestamp { nanos: 1, is_utc: true }.write_number(nanos, out);
            }
            // Data frames write a missing number as NaN, which is then read as it is in CSV.
            Stored::Float(number) if number.is_nan() => {
                return self.write(&Stored::Double(f64::NAN), out);
            }
            Stored::Double(number) if number.is_nan() => {
                *out += "NaN";
                return Ok(Mark::Bare);
            }
            // The exponent shows that it has been rounded, should it be taken for an id.
            Stored::Float(number) if number.abs() >= EXACT_IN_FLOAT => write!(out, "{number:e}")?,
            Stored::Float(number) => write!(out, "{number:?}")?,
            Stored::Double(number) => write!(out, "{number:?}")?,
            Stored::Bytes(ref bytes) if bytes.is_empty() => return Ok(Mark::Text),
            Stored::Bytes(ref bytes) => return self.write_bytes(bytes.data(), out),
        }
        Ok(Mark::Literal)
    }

    fn write_number(self, number: i128, out: &mut String) -> Result<Mark> {
        let time = |nanos: i128| -> Option<DateTime> {
            let since =
                SignedDuration::new(i64::try_from(nanos / SECOND).ok()?, (nanos % SECOND) as i32);
            datetime(1970, 1, 1, 0, 0, 0, 0).checked_add(since).ok()
        };
        let (written, mark) = match self {
            Self::Timestamp { nanos, is_utc } => {
                let zone = if is_utc { "Z" } else { "" };
                (
                    time(number.saturating_mul(nanos)).map(|time| write!(out, "{time}{zone}")),
                    Mark::Time,
                )
            }
            Self::Date => {
                (time(number * DAY).map(|time| write!(out, "{}", time.date())), Mark::Text)
            }
            Self::TimeOfDay { nanos } => {
                (time(number * nanos).map(|time| write!(out, "{}", Time::from(time))), Mark::Text)
            }
            Self::Decimal { scale: scale @ 1.. } => {
                let digits = format!("{:0width$}", number.unsigned_abs(), width = scale + 1);
                let (whole, fraction) = digits.split_at(digits.len() - scale);
                let sign = if number < 0 { "-" } else { "" };
                (Some(write!(out, "{sign}{whole}.{fraction}")), Mark::Literal)
            }
            _ => (Some(write!(out, "{number}")), Mark::Literal),
        };
        // Beyond the year 9999, as DuckDB's infinity is.
        written
            .unwrap_or_else(|| out.write_str(if number < 0 { "-infinity" } else { "infinity" }))?;
        Ok(mark)
    }

    fn write_bytes(self, bytes: &[u8], out: &mut String) -> Result<Mark> {
        check_length(bytes.len())?;
        match (self, bytes) {
            (Self::Decimal { .. }, &[first, ..]) => {
                let mut digits = bytes.iter().map(|&byte| i128::from(byte));
                let sign = -i128::from(first >> 7);
                let number = digits
                    .try_fold(sign, |number, digit| number.checked_mul(256)?.checked_add(digit));
                ensure!(number.is_some(), "a decimal has more than 38 digits; cast it to text");
                return self.write_number(number.unwrap_or_default(), out);
            }
            (Self::HalfFloat, &[low, high]) => {
                return self
                    .write(&Stored::Float(half::f16::from_le_bytes([low, high]).into()), out);
            }
            (Self::Interval, _) if bytes.len() == 12 => {
                let (words, _) = bytes.as_chunks();
                let [months, days, millis] = [0, 1, 2].map(|at| u32::from_le_bytes(words[at]));
                write!(out, "P{months}M{days}DT{}S", f64::from(millis) / 1000.0)?;
            }
            _ => match str::from_utf8(bytes) {
                Ok(text) if self != Self::Uuid => *out += text,
                _ => {
                    for (at, byte) in bytes.iter().enumerate() {
                        let starts_group = self == Self::Uuid && [4, 6, 8, 10].contains(&at);
                        write!(out, "{}{byte:02x}", if starts_group { "-" } else { "" })?;
                    }
                }
            },
        }
        Ok(Mark::Text)
    }
}
