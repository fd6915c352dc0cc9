//! Events, records and contexts, in the shapes that HTTP takes.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::field_map;
use super::names::Name;
use super::optional::Optional;
use crate::model::{Context, Entity, Event, Record, Timestamp, Value};

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct FieldMap<'a> {
    #[serde(with = "field_map")]
    fields: Cow<'a, [(String, Value)]>,
}

impl<'a> FieldMap<'a> {
    /// `None` if there are no fields.
    fn of(fields: &'a [(String, Value)]) -> Option<Self> {
        if fields.is_empty() { None } else { Some(Self { fields: fields.into() }) }
    }
}

fn given_fields(map: Optional<FieldMap<'_>>) -> Vec<(String, Value)> {
    match map.into_option() {
        Some(map) => map.fields.into_owned(),
        None => Vec::new(),
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Event", deny_unknown_fields)]
#[serde(expecting = "an event, with a signal and an entity")]
struct EventForm<'a> {
    signal: Cow<'a, str>,
    entity: Cow<'a, Entity>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    time: Optional<Timestamp>,
    /// Absent for 1.
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    weight: Optional<f64>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    id: Optional<Name<'a>>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    fields: Optional<FieldMap<'a>>,
}

impl Serialize for Event {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // JSON would write a weight of NaN as null, which would come back as 1.
        self.check().map_err(serde::ser::Error::custom)?;
        let weight = Some(self.given_weight()).filter(|&weight| weight != 1.0);
        let id = self.given_id().map(|id| Name::Text(id.into()));
        let form = EventForm {
            signal: self.signal().into(),
            entity: Cow::Borrowed(self.entity()),
            time: Optional::new(self.given_time(), &serializer),
            weight: Optional::new(weight, &serializer),
            id: Optional::new(id, &serializer),
            fields: Optional::new(FieldMap::of(self.fields()), &serializer),
        };
        form.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Event {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let form = EventForm::deserialize(deserializer)?;
        let mut event = Self::new(form.signal, form.entity.into_owned());
        if let Some(time) = form.time.into_option() {
            event = event.at(time);
        }
        if let Some(weight) = form.weight.into_option() {
            event = event.weight(weight);
        }
        if let Some(id) = form.id.into_option() {
            event = event.id(id.into_text());
        }
        for (name, value) in given_fields(form.fields) {
            event = event.field(name, value);
        }
        event.check().map_err(de::Error::custom)?;
        Ok(event)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Record", deny_unknown_fields)]
#[serde(expecting = "a record, with an entity and fields")]
struct RecordForm<'a> {
    entity: Cow<'a, Entity>,
    kind: Option<Cow<'a, str>>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    time: Optional<Timestamp>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    fields: Optional<FieldMap<'a>>,
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let form = RecordForm {
            entity: Cow::Borrowed(self.entity()),
            kind: Some(self.entity_kind().into()),
            time: Optional::new(self.given_time(), &serializer),
            fields: Optional::new(FieldMap::of(self.fields()), &serializer),
        };
        form.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Record {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let form = RecordForm::deserialize(deserializer)?;
        let mut record = Self::new(form.entity.into_owned());
        if let Some(kind) = form.kind {
            record = record.kind(kind);
        }
        if let Some(time) = form.time.into_option() {
            record = record.at(time);
        }
        for (name, value) in given_fields(form.fields) {
            record = record.field(name, value);
        }
        record.check().map_err(de::Error::custom)?;
        Ok(record)
    }
}

impl Serialize for Context {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        FieldMap { fields: self.fields().into() }.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Context {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(FieldMap::deserialize(deserializer)?.fields.into_owned().into_iter().collect())
    }
}
