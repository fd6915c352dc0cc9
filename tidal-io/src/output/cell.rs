//! One value of a row that is written out.

use std::fmt;

use serde::{Serialize, Serializer};
use tidal::{Feature, Timestamp, Value};

/// One value of a row. It prints in full, with nothing escaped, and serializes as its JSON type.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Cell {
    /// No value: nothing in CSV, and `null` in JSON.
    Missing,
    /// A text.
    Text(String),
    /// A number of things.
    Count(u64),
    /// A whole number.
    Int(i64),
    /// True or false.
    Bool(bool),
    /// A number, which prints with the fewest digits that read back as the same one.
    Float(f64),
    /// A time, which prints as RFC 3339 in UTC.
    Time(Timestamp),
}

impl Cell {
    /// The text that a value prints as.
    pub fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    /// The function that makes cells of a feature's values. Counts become whole numbers, and NaN is
    /// missing.
    pub fn of_feature(name: &str) -> fn(f64) -> Self {
        match name.parse::<Feature>() {
            Ok(feature) if feature.is_count() => Self::count,
            _ => Self::number,
        }
    }

    /// A record's field can have the name of a count, and then any value.
    fn count(value: f64) -> Self {
        let count = value as u64;
        if count as f64 == value { Self::Count(count) } else { Self::number(value) }
    }

    fn number(value: f64) -> Self {
        if value.is_nan() { Self::Missing } else { Self::float(value) }
    }

    fn float(number: f64) -> Self {
        // Adding zero turns -0 into 0.
        Self::Float(number + 0.0)
    }

    /// What it prints as, without copying a text.
    pub fn into_text(self) -> String {
        match self {
            Self::Text(text) => text,
            other => other.to_string(),
        }
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => Ok(()),
            Self::Text(text) => f.write_str(text),
            Self::Count(count) => write!(f, "{count}"),
            Self::Int(number) => write!(f, "{number}"),
            Self::Bool(truth) => write!(f, "{truth}"),
            Self::Float(number) if needs_exponent(*number) => write!(f, "{number:e}"),
            Self::Float(number) => write!(f, "{number}"),
            Self::Time(time) => write!(f, "{time}"),
        }
    }
}

fn needs_exponent(number: f64) -> bool {
    number != 0.0 && !(1e-4..1e15).contains(&number.abs())
}

impl Serialize for Cell {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Missing => out.serialize_none(),
            Self::Text(text) => out.serialize_str(text),
            Self::Count(count) => out.serialize_u64(*count),
            Self::Int(number) => out.serialize_i64(*number),
            Self::Bool(truth) => out.serialize_bool(*truth),
            Self::Float(number) => out.serialize_f64(*number),
            Self::Time(time) => out.collect_str(time),
        }
    }
}

impl From<Value> for Cell {
    fn from(value: Value) -> Self {
        match value {
            Value::Bool(truth) => Self::Bool(truth),
            Value::Int(number) => Self::Int(number),
            Value::Float(number) => Self::float(number),
            Value::Text(text) => Self::Text(text),
            Value::Time(time) => Self::Time(time),
            _ => Self::Missing,
        }
    }
}
