//! Events as users write them and read them back.

use super::fields::{self, FieldList, Fields};
use super::{Entity, EntityRef, Result, Timestamp, Value, limits};

/// One thing that happened to one entity.
///
/// ```
/// let event = tidal::Event::new("purchase", "sku-9")
///     .weight(19.99)
///     .id("order-1041") // a retry with this id counts once
///     .field("brand", "acme");
/// ```
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Event {
    pub(crate) signal: String,
    pub(crate) entity: Entity,
    pub(crate) time: Option<Timestamp>,
    pub(crate) weight: f64,
    pub(crate) id: Option<String>,
    pub(crate) fields: Fields,
}

impl Event {
    /// Names that a field cannot have, in any case, because every event has such a column.
    pub const RESERVED_FIELDS: &[&str] = &["time", "signal", "entity", "weight"];

    /// An event of weight 1, at the time that it is written.
    pub fn new(signal: impl Into<String>, entity: impl Into<Entity>) -> Self {
        Self {
            signal: signal.into(),
            entity: entity.into(),
            time: None,
            weight: 1.0,
            id: None,
            fields: Fields::default(),
        }
    }

    /// Sets when it happened, which may be any time in the past.
    #[inline]
    pub fn at(mut self, time: Timestamp) -> Self {
        self.time = Some(time);
        self
    }

    /// Sets its weight, which may be zero or negative.
    #[inline]
    pub fn weight(mut self, weight: f64) -> Self {
        self.weight = weight;
        self
    }

    /// Sets its id. Of events that share signal, entity and id, the first counts.
    pub fn id(mut self, id: impl Into<String>) -> Self {
        self.id = Some(id.into());
        self
    }

    /// Sets a field, in place of any other of that name.
    pub fn field(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.fields.set(name.into(), value.into());
        self
    }

    /// The name of its signal.
    pub fn signal(&self) -> &str {
        &self.signal
    }

    /// What it is about.
    pub fn entity(&self) -> &Entity {
        &self.entity
    }

    /// Its time, if it has been given one.
    pub fn given_time(&self) -> Option<Timestamp> {
        self.time
    }

    /// Its weight.
    pub fn given_weight(&self) -> f64 {
        self.weight
    }

    /// Its id, if it has been given one.
    pub fn given_id(&self) -> Option<&str> {
        self.id.as_deref()
    }

    /// Its fields, in order of name.
    pub fn fields(&self) -> &[(String, Value)] {
        self.fields.as_slice()
    }

    /// Checks all that needs no database: the weight, the field names and the size limits.
    /// Every write does this; call it to check a whole file before writing any of it.
    pub fn check(&self) -> Result<()> {
        self.borrowed().check()
    }

    #[inline]
    pub(crate) fn borrowed(&self) -> EventRef<'_, impl FieldList<'_>> {
        EventRef {
            signal: &self.signal,
            entity: self.entity.borrowed(),
            time: self.time,
            weight: self.weight,
            id: self.id.as_deref(),
            fields: self.fields.borrowed(),
        }
    }
}

/// An [`Event`], or a row of columns. Both are checked and packed in this form, so they cannot differ.
pub(crate) struct EventRef<'a, F> {
    pub(crate) signal: &'a str,
    pub(crate) entity: EntityRef<'a>,
    pub(crate) time: Option<Timestamp>,
    pub(crate) weight: f64,
    pub(crate) id: Option<&'a str>,
    pub(crate) fields: F,
}

impl<'a, F: FieldList<'a>> EventRef<'a, F> {
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        limits::check_weight("the weight", self.weight)?;
        if let Some(text) = self.entity.text {
            limits::check_name("the entity", text)?;
        }
        if let Some(id) = self.id {
            limits::check_name("the event's id", id)?;
        }
        fields::check(self.fields.clone(), Event::RESERVED_FIELDS)
    }
}

/// An event read back from the raw tier.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct StoredEvent {
    /// When it happened.
    pub time: Timestamp,
    /// Its weight.
    pub weight: f64,
    /// Its id, if it was given one.
    pub id: Option<String>,
    /// Its fields, in order of name.
    #[cfg_attr(feature = "serde", serde(with = "super::serde_forms::field_map"))]
    pub fields: Vec<(String, Value)>,
}
