//! A value while a query works on it.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::calendar;
use crate::model::{Timestamp, Value};

/// A [`Value`] that may borrow its text.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Datum<'a> {
    Null,
    /// What comes of a value of the wrong type. It acts as null, and is counted where it is skipped.
    Wrong,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(Cow<'a, str>),
    Time(Timestamp),
}

impl<'a> Datum<'a> {
    #[inline]
    pub(crate) fn of(value: &'a Value) -> Self {
        match value {
            Value::Text(text) => Self::text(text),
            Value::Null => Self::Null,
            Value::Bool(truth) => Self::Bool(*truth),
            Value::Int(number) => Self::Int(*number),
            Value::Float(number) => Self::Float(*number),
            Value::Time(time) => Self::Time(*time),
        }
    }

    #[inline]
    pub(crate) fn owning(value: Value) -> Self {
        match value {
            Value::Text(text) => Self::Text(text.into()),
            Value::Null => Self::Null,
            Value::Bool(truth) => Self::Bool(truth),
            Value::Int(number) => Self::Int(number),
            Value::Float(number) => Self::Float(number),
            Value::Time(time) => Self::Time(time),
        }
    }

    #[inline]
    pub(crate) fn text(text: &'a str) -> Self {
        Self::Text(Cow::Borrowed(text))
    }

    pub(crate) fn into_value(self) -> Value {
        match self {
            Self::Null | Self::Wrong => Value::Null,
            Self::Bool(truth) => Value::Bool(truth),
            Self::Int(number) => Value::Int(number),
            Self::Float(number) => Value::Float(number),
            Self::Text(text) => Value::Text(text.into_owned()),
            Self::Time(time) => Value::Time(time),
        }
    }

    #[inline]
    pub(crate) fn borrowed(&self) -> Datum<'_> {
        match self {
            Self::Text(text) => Datum::text(text),
            Self::Null => Datum::Null,
            Self::Wrong => Datum::Wrong,
            Self::Bool(truth) => Datum::Bool(*truth),
            Self::Int(number) => Datum::Int(*number),
            Self::Float(number) => Datum::Float(*number),
            Self::Time(time) => Datum::Time(*time),
        }
    }

    #[inline]
    pub(crate) fn is_absent(&self) -> bool {
        matches!(self, Self::Null | Self::Wrong)
    }

    #[inline]
    pub(crate) fn as_float(&self) -> Option<f64> {
        match *self {
            Self::Int(number) => Some(number as f64),
            Self::Float(number) => Some(number),
            _ => None,
        }
    }

    /// A time, or the one that a text spells, since a file's other times come as text.
    #[inline]
    pub(super) fn as_time(&self) -> Option<Timestamp> {
        match self {
            Self::Time(time) => Some(*time),
            Self::Text(text) => calendar::parse(text),
            _ => None,
        }
    }

    /// The types in their order. Whole numbers and floats are one type.
    #[inline]
    pub(super) fn class(&self) -> u8 {
        match self {
            Self::Bool(_) => 1,
            Self::Int(_) | Self::Float(_) => 2,
            Self::Time(_) => 3,
            Self::Text(_) => 4,
            Self::Null | Self::Wrong => 5,
        }
    }

    /// A number as the nearest float, in bits that sort as it does, and what that leaves out.
    /// The zeros are equal, and so are all NaNs, which come last.
    #[inline]
    pub(super) fn ordered_number(&self) -> (u64, i16) {
        let float = self.as_float().unwrap_or_default();
        let rest = if let Self::Int(whole) = *self { i128::from(whole) - float as i128 } else { 0 };
        let bits = if float.is_nan() { 0x7ff8 << 48 } else { (float + 0.0).to_bits() };
        (if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }, rest as i16)
    }

    /// Orders any two values: by type, and then within it.
    #[inline]
    pub(crate) fn order(&self, other: &Datum<'_>) -> Ordering {
        match (self, other) {
            (Self::Int(a), Datum::Int(b)) => a.cmp(b),
            (Self::Text(a), Datum::Text(b)) => a.cmp(b),
            (Self::Time(a), Datum::Time(b)) => a.cmp(b),
            (Self::Bool(a), Datum::Bool(b)) => a.cmp(b),
            (Self::Int(_) | Self::Float(_), Datum::Int(_) | Datum::Float(_)) => {
                self.ordered_number().cmp(&other.ordered_number())
            }
            _ => self.class().cmp(&other.class()),
        }
    }

    /// Whether a condition holds. Otherwise this is what the condition comes to.
    #[inline]
    pub(crate) fn truth(&self) -> Result<bool, Datum<'static>> {
        match *self {
            Self::Bool(truth) => Ok(truth),
            Self::Int(number) => Ok(number != 0),
            Self::Float(number) => Ok(number != 0.0),
            Self::Null => Err(Datum::Null),
            Self::Wrong | Self::Text(_) | Self::Time(_) => Err(Datum::Wrong),
        }
    }
}

/// The row that a term is worked out for.
pub(crate) trait Slots {
    fn slot(&self, at: usize) -> Datum<'_>;
}

impl Slots for [Datum<'_>] {
    #[inline]
    fn slot(&self, at: usize) -> Datum<'_> {
        self.get(at).map_or(Datum::Null, Datum::borrowed)
    }
}

impl Slots for [Value] {
    #[inline]
    fn slot(&self, at: usize) -> Datum<'_> {
        self.get(at).map_or(Datum::Null, Datum::of)
    }
}
