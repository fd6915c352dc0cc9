//! The JSON that requests carry.

use std::fmt;

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;
use serde::de::{self, Visitor};
use serde_json::value::RawValue;
use tidal::{Entity, Event, Record, Value};
use tidal_io::{json_fields, json_value, parse_time};

use super::failure::{Failure, Outcome};
use crate::reading::Time;

pub(super) fn one<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Outcome<T> {
    serde_json::from_slice(unmarked(body)).map_err(malformed)
}

/// A JSON array, or JSON Lines. `make` turns each into what is kept.
pub(super) fn many<'a, T: Deserialize<'a>, U>(
    body: &'a [u8],
    noun: &str,
    make: fn(T) -> Result<U>,
) -> Outcome<Vec<U>> {
    let body = unmarked(body);
    let items = match body.trim_ascii_start() {
        [b'[', ..] => serde_json::from_slice::<Vec<T>>(body),
        _ => serde_json::Deserializer::from_slice(body).into_iter().collect(),
    };
    let place =
        |index: usize| format!("{noun} {} of the batch (index {index}) is refused", index + 1);
    let made = items.map_err(malformed)?.into_iter().enumerate();
    Ok(made.map(|(index, item)| make(item).with_context(|| place(index))).collect::<Result<_>>()?)
}

fn unmarked(body: &[u8]) -> &[u8] {
    body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)
}

fn malformed(error: serde_json::Error) -> Failure {
    Failure::invalid(format!("in the body: {error}"))
}

/// A text, or a whole number that stands for its digits.
pub(super) struct Named<T>(pub(super) T);

pub(super) trait Name: for<'a> From<&'a str> {
    fn of_number(number: u64) -> Self;
}

impl Name for Entity {
    fn of_number(number: u64) -> Self {
        number.into()
    }
}

impl Name for String {
    fn of_number(number: u64) -> Self {
        number.to_string()
    }
}

impl<'de, T: Name> Deserialize<'de> for Named<T> {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(NameVisitor(std::marker::PhantomData)).map(Self)
    }
}

struct NameVisitor<T>(std::marker::PhantomData<T>);

impl<T: Name> Visitor<'_> for NameVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, or a whole number of up to 64 bits")
    }

    fn visit_u64<E>(self, number: u64) -> Result<T, E> {
        Ok(T::of_number(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<T, E> {
        Ok(T::from(&number.to_string()))
    }

    fn visit_str<E>(self, text: &str) -> Result<T, E> {
        Ok(T::from(text))
    }
}

/// A string's text, or a number's own digits, which a float would round.
fn spelling(time: &RawValue) -> Result<String> {
    match json_value(time)? {
        Value::Text(text) => Ok(text),
        Value::Int(_) | Value::Float(_) => Ok(time.get().to_owned()),
        _ => bail!("it is neither a string nor a number"),
    }
}

pub(super) fn read_time(at: Option<&RawValue>) -> Result<Time> {
    let read = |at| spelling(at)?.parse().map_err(|error: String| anyhow!(error));
    at.map_or(Ok(Time::Now), read).context("at")
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with a signal and an entity")]
pub(super) struct EventBody<'a> {
    signal: String,
    entity: Named<Entity>,
    #[serde(borrow)]
    time: Option<&'a RawValue>,
    weight: Option<&'a RawValue>,
    id: Option<Named<String>>,
    fields: Option<&'a RawValue>,
}

impl EventBody<'_> {
    pub(super) fn event(self) -> Result<Event> {
        let mut event = Event::new(self.signal, self.entity.0);
        if let Some(time) = self.time {
            event = event
                .at(spelling(time).and_then(|text| Ok(parse_time(&text)?)).context("its time")?);
        }
        if let Some(weight) = self.weight {
            event = event
                .weight(weight.get().parse().map_err(|_| anyhow!("its weight is not a number"))?);
        }
        let event = self.id.into_iter().fold(event, |event, id| event.id(id.0));
        Ok(fields(self.fields)?.fold(event, |event, (name, value)| event.field(name, value)))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object with an entity and fields")]
pub(super) struct RecordBody<'a> {
    entity: Named<Entity>,
    kind: Option<String>,
    #[serde(borrow)]
    fields: Option<&'a RawValue>,
}

impl RecordBody<'_> {
    pub(super) fn record(self) -> Result<Record> {
        let record = self.kind.into_iter().fold(Record::new(self.entity.0), Record::kind);
        Ok(fields(self.fields)?.fold(record, |record, (name, value)| record.field(name, value)))
    }
}

fn fields(object: Option<&RawValue>) -> Result<impl Iterator<Item = (String, Value)>> {
    Ok(object.map(json_fields).transpose()?.into_iter().flatten())
}
