//! Reading the rows of a frame straight from its columns, where they leave nothing to work out.
//!
//! The general reader spells each cell as a text and surveys each column, which takes several times
//! as long as the join itself. This one takes only the values for which that is known to change
//! nothing. At any other it gives up, and the general reader starts again, so there is one set of
//! rules and one of errors.
//!
//! | Role | Taken |
//! |---|---|
//! | Entity | Whole numbers, and texts with no spaces around them and no `.0` |
//! | Context | The same within 64 signed bits, and truth values |
//! | Time | Timestamps, and Unix times from 2001 on that are all in one unit |
//!
//! An entity or a value of the context may be null, or in a dictionary.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Int8Type, Int16Type, Int32Type, Int64Type, TimestampMicrosecondType, TimestampMillisecondType,
    TimestampNanosecondType, TimestampSecondType, UInt8Type, UInt16Type, UInt32Type, UInt64Type,
};
use arrow_array::{Array, ArrowPrimitiveType};
use arrow_schema::{DataType, TimeUnit};
use tidal::limits::NAME_BYTES;
use tidal::{EntityId, Timestamp, Value};

use crate::options::KeyOptions;
use crate::report::TimeFormat;
use crate::scalars::numbers::is_point_zero;
use crate::scalars::times::{Moment, TimeReader};
use crate::scalars::words::{may_be_null, trim};

/// One value of a column whose type is plain.
#[derive(Clone, Copy)]
pub(super) enum Plain<'a> {
    Null,
    Bool(bool),
    Whole(i128),
    Text(&'a str),
    /// So many units since 1970.
    Ticks(i64),
}

/// The general reader is needed.
pub(super) struct NotPlain;

/// The values of a column.
pub(super) fn values_of(array: &dyn Array) -> Result<Vec<Plain<'_>>, NotPlain> {
    Ok(match array.data_type() {
        DataType::Null => vec![Plain::Null; array.len()],
        DataType::Boolean => or_null(array.as_boolean().iter(), Plain::Bool),
        DataType::Int8 => wholes::<Int8Type>(array),
        DataType::Int16 => wholes::<Int16Type>(array),
        DataType::Int32 => wholes::<Int32Type>(array),
        DataType::Int64 => wholes::<Int64Type>(array),
        DataType::UInt8 => wholes::<UInt8Type>(array),
        DataType::UInt16 => wholes::<UInt16Type>(array),
        DataType::UInt32 => wholes::<UInt32Type>(array),
        DataType::UInt64 => wholes::<UInt64Type>(array),
        DataType::Utf8 => or_null(array.as_string::<i32>().iter(), Plain::Text),
        DataType::LargeUtf8 => or_null(array.as_string::<i64>().iter(), Plain::Text),
        DataType::Utf8View => or_null(array.as_string_view().iter(), Plain::Text),
        DataType::Timestamp(TimeUnit::Second, _) => ticks::<TimestampSecondType>(array),
        DataType::Timestamp(TimeUnit::Millisecond, _) => ticks::<TimestampMillisecondType>(array),
        DataType::Timestamp(TimeUnit::Microsecond, _) => ticks::<TimestampMicrosecondType>(array),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => ticks::<TimestampNanosecondType>(array),
        _ => return Err(NotPlain),
    })
}

fn or_null<'a, T>(
    values: impl Iterator<Item = Option<T>>,
    plain: impl Fn(T) -> Plain<'a>,
) -> Vec<Plain<'a>> {
    values.map(|value| value.map_or(Plain::Null, &plain)).collect()
}

fn wholes<T: ArrowPrimitiveType<Native: Into<i128>>>(array: &dyn Array) -> Vec<Plain<'_>> {
    or_null(array.as_primitive::<T>().iter(), |number| Plain::Whole(number.into()))
}

fn ticks<T: ArrowPrimitiveType<Native = i64>>(array: &dyn Array) -> Vec<Plain<'_>> {
    or_null(array.as_primitive::<T>().iter(), Plain::Ticks)
}

impl<'a> Plain<'a> {
    pub(super) fn text(self) -> Option<&'a str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    #[inline]
    pub(super) fn entity(self) -> Result<Option<EntityId>, NotPlain> {
        Ok(match self {
            Self::Null => None,
            Self::Whole(number) => Some(match u64::try_from(number) {
                Ok(number) => number.into(),
                Err(_) => number.to_string().into(),
            }),
            Self::Text(text) if is_plain_text(text) => Some(text.into()),
            _ => return Err(NotPlain),
        })
    }

    #[inline]
    pub(super) fn in_context(self) -> Result<Value, NotPlain> {
        Ok(match self {
            Self::Null => Value::Null,
            Self::Bool(truth) => truth.into(),
            Self::Whole(number) => Value::Int(number.try_into().map_err(|_| NotPlain)?),
            Self::Text(text) if is_plain_text(text) => text.into(),
            _ => return Err(NotPlain),
        })
    }
}

#[inline]
fn is_plain_text(text: &str) -> bool {
    (1..=NAME_BYTES).contains(&text.len())
        && trim(text).len() == text.len()
        && !is_point_zero(text)
        && !may_be_null(text)
}

/// How the values of a column of times become moments.
pub(super) struct PlainTimes {
    nanos_per_unit: i64,
    /// The values that it takes.
    range: Range<i64>,
    is_zoneless: bool,
    /// For timestamps with no zone, if the caller has given one.
    in_zone: Option<TimeReader>,
}

/// The units of Unix time, each with the numbers that can be nothing else. A larger count of seconds
/// may be a date and an hour, as `2024011514` is.
const UNIX_UNITS: [(TimeFormat, i64, Range<i64>); 4] = [
    (TimeFormat::Seconds, 1_000_000_000, 10_i64.pow(9)..19 * 10_i64.pow(8)),
    (TimeFormat::Milliseconds, 1_000_000, 10_i64.pow(12)..10_i64.pow(13)),
    (TimeFormat::Microseconds, 1000, 10_i64.pow(15)..10_i64.pow(16)),
    (TimeFormat::Nanoseconds, 1, 10_i64.pow(18)..i64::MAX),
];

impl PlainTimes {
    /// For a column of this type that starts with this value.
    pub(super) fn new(
        data_type: &DataType,
        first: Plain<'_>,
        options: &KeyOptions,
    ) -> Result<Self, NotPlain> {
        match (data_type, first) {
            (DataType::Timestamp(unit, zone), _) if options.time_format.is_none() => {
                let nanos_per_unit = match unit {
                    TimeUnit::Second => 1_000_000_000,
                    TimeUnit::Millisecond => 1_000_000,
                    TimeUnit::Microsecond => 1000,
                    TimeUnit::Nanosecond => 1,
                };
                let is_zoneless = zone.as_deref().is_none_or(str::is_empty);
                let given = options.time_zone.as_ref().filter(|_| is_zoneless);
                let in_zone = given.map(|zone| TimeReader::in_zone(Some(zone)));
                // The two ends stand for infinity in some databases.
                Ok(Self { nanos_per_unit, range: -i64::MAX + 1..i64::MAX, is_zoneless, in_zone })
            }
            (_, Plain::Whole(first)) => {
                let first = i64::try_from(first).map_err(|_| NotPlain)?;
                let found = UNIX_UNITS.into_iter().find(|(_, _, range)| range.contains(&first));
                let (format, nanos_per_unit, range) = found.ok_or(NotPlain)?;
                if options.time_format.as_ref().is_some_and(|given| *given != format) {
                    return Err(NotPlain);
                }
                Ok(Self { nanos_per_unit, range, is_zoneless: false, in_zone: None })
            }
            _ => Err(NotPlain),
        }
    }

    #[inline]
    pub(super) fn moment(&self, value: Plain<'_>) -> Result<Moment, NotPlain> {
        let units = match value {
            Plain::Ticks(ticks) => Some(ticks),
            Plain::Whole(number) => number.try_into().ok(),
            _ => None,
        };
        let units = units.filter(|units| self.range.contains(units)).ok_or(NotPlain)?;
        let time = Timestamp::from_nanos(units.checked_mul(self.nanos_per_unit).ok_or(NotPlain)?);
        let Some(reader) = &self.in_zone else {
            let is_zoneless = self.is_zoneless;
            return Ok(Moment { time, is_doubtful: false, is_zoneless, is_date_alone: false });
        };
        reader.read(time.to_string().trim_end_matches('Z')).map_err(|_| NotPlain)
    }
}
