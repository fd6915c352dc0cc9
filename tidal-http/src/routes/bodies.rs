//! Reading the JSON that requests carry.
//!
//! Numbers stay as their own text (`RawValue`) until it is known what they are for, because a float
//! would round a large id or a time in nanoseconds.

use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::{self, Visitor};
use serde_json::value::RawValue;
use tidal::{Context, Entity, Timestamp, Value};
use tidal_io::{Cell, json_fields, json_value, parse_time};

use crate::failure::{Failure, Outcome};

/// A body that is one JSON value.
pub(super) fn one<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Outcome<T> {
    serde_json::from_slice(without_byte_order_mark(body)).map_err(malformed)
}

/// A body that is a JSON array, or JSON Lines. Each is a `noun`, which `convert` turns into what is kept.
pub(super) fn many<'a, Sent: Deserialize<'a>, Kept>(
    body: &'a [u8],
    noun: &str,
    convert: fn(Sent) -> Outcome<Kept>,
) -> Outcome<Vec<Kept>> {
    let body = without_byte_order_mark(body);
    let parsed: serde_json::Result<Vec<Sent>> = if body.trim_ascii_start().starts_with(b"[") {
        serde_json::from_slice(body)
    } else {
        serde_json::Deserializer::from_slice(body).into_iter().collect()
    };
    let items = parsed.map_err(malformed)?;

    let mut kept = Vec::with_capacity(items.len());
    for (index, item) in items.into_iter().enumerate() {
        let place = || format!("{noun} {} of the batch (index {index}) is refused", index + 1);
        kept.push(convert(item).map_err(|failure| failure.at(place()))?);
    }
    Ok(kept)
}

fn without_byte_order_mark(body: &[u8]) -> &[u8] {
    body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)
}

fn malformed(error: serde_json::Error) -> Failure {
    Failure::invalid(format!("in the body: {error}"))
}

/// The text of a time: a string's content, or a number's own digits.
pub(super) fn time_text(time: &RawValue) -> Outcome<String> {
    match json_value(time)? {
        Value::Text(text) => Ok(text),
        Value::Int(_) | Value::Float(_) => Ok(time.get().to_owned()),
        _ => Err(Failure::invalid("it is neither a string nor a number")),
    }
}

/// The fields of an event or a record, which may have none.
pub(super) fn fields(object: Option<&RawValue>) -> Outcome<Vec<(String, Value)>> {
    match object {
        Some(object) => Ok(json_fields(object)?),
        None => Ok(Vec::new()),
    }
}

/// The time of an event or of a record's version.
pub(super) fn time(time: &RawValue) -> Outcome<Timestamp> {
    Ok(parse_time(&time_text(time)?)?)
}

/// A read's context, which is read as an event's fields are, so that it makes the same keys.
pub(super) fn context(object: Option<&RawValue>) -> Outcome<Context> {
    let mut context = Context::new();
    for (name, value) in fields(object)? {
        let value = match value {
            Value::Null => Value::Null,
            value if name == "time" => parse_time(&Cell::from(value).into_text())?.into(),
            value => value,
        };
        context = context.field(name, value);
    }
    Ok(context)
}

/// An entity or an event's id. It is a string, or a whole number that stands for its digits.
pub(super) struct Id<T> {
    pub(super) value: T,
}

/// What an [`Id`] can be read as. An entity takes a number as it is, with no text in between.
pub(super) trait FromId: for<'a> From<&'a str> {
    fn from_number(number: u64) -> Self;
}

impl FromId for Entity {
    fn from_number(number: u64) -> Self {
        number.into()
    }
}

impl FromId for String {
    fn from_number(number: u64) -> Self {
        number.to_string()
    }
}

impl<'de, T: FromId> Deserialize<'de> for Id<T> {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = deserializer.deserialize_any(IdVisitor(PhantomData))?;
        Ok(Self { value })
    }
}

struct IdVisitor<T>(PhantomData<T>);

impl<T: FromId> Visitor<'_> for IdVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, or a whole number of up to 64 bits")
    }

    fn visit_u64<E>(self, number: u64) -> Result<T, E> {
        Ok(T::from_number(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<T, E> {
        Ok(T::from(&number.to_string()))
    }

    fn visit_str<E>(self, text: &str) -> Result<T, E> {
        Ok(T::from(text))
    }
}
