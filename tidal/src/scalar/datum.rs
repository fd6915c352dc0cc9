//! A value during evaluation, and the total order of values.
//!
//! Values of different types order by class: bools, numbers, times, texts, and last null. Whole
//! numbers and floats are one class and compare exactly, so 5 equals 5.0.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::calendar;
use crate::model::codec::Decoded;
use crate::model::fields::{self, Packed};
use crate::model::{Timestamp, Value};

/// The classes of value, in their order. Each is also the first byte of a stored key.
pub(super) mod class {
    pub(crate) const BOOL: u8 = 1;
    pub(crate) const NUMBER: u8 = 2;
    pub(crate) const TIME: u8 = 3;
    pub(crate) const TEXT: u8 = 4;
    pub(crate) const NULL: u8 = 5;
}

/// A [`Value`] that may borrow its text.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Datum<'a> {
    Null,
    /// The result of an operation on a value of the wrong type. It acts as null, but a query
    /// counts those that it skips.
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
    pub(crate) fn of_packed(value: Packed<'a>) -> Decoded<Self> {
        match value {
            Packed::Text(text) => fields::text_of(text).map(Self::text),
            Packed::Other(value) => Ok(Self::owning(value)),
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

    /// A copy that borrows this one's text.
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

    /// Whether it is null, or acts as null.
    #[inline]
    pub(super) fn is_absent(&self) -> bool {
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

    /// A time, or the time that a text spells. An imported file's other columns of times are
    /// stored as text.
    #[inline]
    pub(super) fn as_time(&self) -> Option<Timestamp> {
        match self {
            Self::Time(time) => Some(*time),
            Self::Text(text) => calendar::parse(text),
            _ => None,
        }
    }

    /// The same as nanoseconds since 1970, which a text can give for any year.
    pub(super) fn as_nanos(&self) -> Option<i128> {
        match self {
            Self::Time(time) => Some(time.as_nanos().into()),
            Self::Text(text) => calendar::parse_nanos(text),
            _ => None,
        }
    }

    /// What it comes to as a condition. A number is true unless it is zero.
    #[inline]
    pub(crate) fn truth(&self) -> Truth {
        match *self {
            Self::Bool(truth) => Truth::Known(truth),
            Self::Int(number) => Truth::Known(number != 0),
            Self::Float(number) => Truth::Known(number != 0.0),
            Self::Null => Truth::Null,
            Self::Wrong | Self::Text(_) | Self::Time(_) => Truth::Wrong,
        }
    }

    #[inline]
    pub(super) fn class(&self) -> u8 {
        match self {
            Self::Bool(_) => class::BOOL,
            Self::Int(_) | Self::Float(_) => class::NUMBER,
            Self::Time(_) => class::TIME,
            Self::Text(_) => class::TEXT,
            Self::Null | Self::Wrong => class::NULL,
        }
    }

    /// Orders any two values: by class, and then within it.
    #[inline]
    pub(crate) fn order(&self, other: &Datum<'_>) -> Ordering {
        match (self, other) {
            (Self::Int(left), Datum::Int(right)) => left.cmp(right),
            (Self::Text(left), Datum::Text(right)) => left.cmp(right),
            (Self::Time(left), Datum::Time(right)) => left.cmp(right),
            (Self::Bool(left), Datum::Bool(right)) => left.cmp(right),
            (Self::Float(left), Datum::Float(right)) => {
                OrderedNumber::of_float(*left).cmp(&OrderedNumber::of_float(*right))
            }
            (Self::Int(left), Datum::Float(right)) => {
                OrderedNumber::of_int(*left).cmp(&OrderedNumber::of_float(*right))
            }
            (Self::Float(left), Datum::Int(right)) => {
                OrderedNumber::of_float(*left).cmp(&OrderedNumber::of_int(*right))
            }
            _ => self.class().cmp(&other.class()),
        }
    }
}

/// The number that a text spells.
pub(super) fn parse_number(text: &str) -> Option<Value> {
    if let Ok(whole) = text.parse() {
        return Some(Value::Int(whole));
    }
    text.parse::<f64>().ok().filter(|float| float.is_finite()).map(Value::Float)
}

/// SQL's three-valued logic, with a fourth value for a condition of the wrong type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Truth {
    Known(bool),
    Null,
    Wrong,
}

/// A whole number or a float, in a form that compares exactly with either. The two zeros are
/// equal, and so are all NaNs, which come last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct OrderedNumber {
    /// The nearest float. Its bits are changed so that they sort as an unsigned number: a positive
    /// float has its sign bit set, and a negative one has every bit flipped.
    pub(super) bits: u64,
    /// What that float leaves out of a whole number past 2^53.
    pub(super) remainder: i16,
}

impl OrderedNumber {
    const SIGN_BIT: u64 = 1 << 63;
    const NAN_BITS: u64 = 0x7ff8 << 48;

    #[inline]
    pub(super) fn of_float(float: f64) -> Self {
        // Adding zero turns -0.0 into 0.0.
        let bits = if float.is_nan() { Self::NAN_BITS } else { (float + 0.0).to_bits() };
        let bits = if bits & Self::SIGN_BIT == 0 { bits | Self::SIGN_BIT } else { !bits };
        Self { bits, remainder: 0 }
    }

    #[inline]
    pub(super) fn of_int(whole: i64) -> Self {
        let nearest = whole as f64;
        let remainder = (i128::from(whole) - nearest as i128) as i16;
        Self { remainder, ..Self::of_float(nearest) }
    }

    pub(super) fn nearest_float(self) -> f64 {
        let is_positive = self.bits & Self::SIGN_BIT != 0;
        f64::from_bits(if is_positive { self.bits ^ Self::SIGN_BIT } else { !self.bits })
    }
}

/// The inputs that a term is evaluated over, by number. A slot that is not there is null.
pub(crate) trait Slots {
    fn slot(&self, slot: usize) -> Datum<'_>;
}

impl Slots for [Datum<'_>] {
    #[inline]
    fn slot(&self, slot: usize) -> Datum<'_> {
        self.get(slot).map_or(Datum::Null, Datum::borrowed)
    }
}

impl Slots for [Value] {
    #[inline]
    fn slot(&self, slot: usize) -> Datum<'_> {
        self.get(slot).map_or(Datum::Null, Datum::of)
    }
}
