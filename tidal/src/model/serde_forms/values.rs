//! Times and the values of fields.
//!
//! In a readable format a value is written plainly, unless it would then come back as another
//! type. Those that would are a map of one entry, whose key gives the type:
//!
//! ```text
//! null   true   3   3.0   "text"   {"$time": "2023-11-14T22:13:20Z"}   {"$float": "NaN"}
//! ```

use std::fmt;

use serde::de::{self, MapAccess, Unexpected, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::{Timestamp, Value};

const TIME_KEY: &str = "$time";
/// Marks NaN and the infinities, which JSON has no number for.
const FLOAT_KEY: &str = "$float";

/// RFC 3339 in a readable format, and nanoseconds in a binary one.
impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_i64(self.as_nanos())
        }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_str(ReadableTime)
        } else {
            Ok(Self::from_nanos(i64::deserialize(deserializer)?))
        }
    }
}

struct ReadableTime;

impl Visitor<'_> for ReadableTime {
    type Value = Timestamp;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a time from 1678 to 2261, as a string such as \"2023-11-14T22:13:20Z\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Timestamp, E> {
        let refusal = || E::invalid_value(Unexpected::Str(text), &self);
        let time: jiff::Timestamp = text.parse().map_err(|_| refusal())?;
        let nanos = i64::try_from(time.as_nanosecond()).map_err(|_| refusal())?;
        Ok(Timestamp::from_nanos(nanos))
    }
}

/// The form of a [`Value`] in a binary format.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Value", rename = "Value")]
enum BinaryValue {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(String),
    Time(Timestamp),
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if !serializer.is_human_readable() {
            return BinaryValue::serialize(self, serializer);
        }
        match self {
            // TOML has no null. It refuses a unit, but would drop a `None` and its key in silence.
            Self::Null => serializer.serialize_unit(),
            Self::Bool(truth) => serializer.serialize_bool(*truth),
            Self::Int(number) => serializer.serialize_i64(*number),
            Self::Float(number) if number.is_finite() => serializer.serialize_f64(*number),
            Self::Float(number) => serializer.collect_map([(FLOAT_KEY, number.to_string())]),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Time(time) => serializer.collect_map([(TIME_KEY, time)]),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            deserializer.deserialize_any(ReadableValue)
        } else {
            BinaryValue::deserialize(deserializer)
        }
    }
}

struct ReadableValue;

impl<'de> Visitor<'de> for ReadableValue {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "null, a boolean, a number, a string, or a map of just {TIME_KEY} or {FLOAT_KEY}")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E: de::Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, truth: bool) -> Result<Value, E> {
        Ok(Value::Bool(truth))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Int(number))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Value, E> {
        match i64::try_from(number) {
            Ok(number) => Ok(Value::Int(number)),
            Err(_) => Err(E::custom(format!(
                "{number} is too large for a whole number; write it as a string or as a float"
            ))),
        }
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Value, E> {
        Ok(Value::Float(number))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        Ok(Value::from(text))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Value, A::Error> {
        let refusal = || de::Error::invalid_value(Unexpected::Map, &self);
        let value = match map.next_key::<String>()?.as_deref() {
            Some(TIME_KEY) => Value::Time(map.next_value()?),
            Some(FLOAT_KEY) => {
                let text: String = map.next_value()?;
                let not_a_float = |_| de::Error::invalid_value(Unexpected::Str(&text), &"a float");
                Value::Float(text.parse().map_err(not_a_float)?)
            }
            _ => return Err(refusal()),
        };
        if map.next_key::<de::IgnoredAny>()?.is_some() {
            return Err(refusal());
        }
        Ok(value)
    }
}
