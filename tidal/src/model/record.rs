//! Records as users write them and read them back.

use super::entity::DEFAULT_KIND;
use super::fields::{self, Fields};
use super::limits::{self, check_word};
use super::{Entity, Result, Timestamp, Value};

/// The fields of one entity, such as its brand and price.
///
/// ```
/// let item = tidal::Record::new("sku-9").field("brand", "acme").field("price", 19.99);
/// let user = tidal::Record::new(42).kind("user").field("country", "FR");
/// ```
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Record {
    pub(crate) kind: String,
    pub(crate) entity: Entity,
    pub(crate) fields: Fields,
    pub(crate) time: Option<Timestamp>,
}

impl Record {
    /// Names that a field cannot have, in any case, because every record has such a column.
    pub const RESERVED_FIELDS: &[&str] = &["kind", "entity", "updates"];

    /// The record of an `item`, with no fields yet.
    pub fn new(entity: impl Into<Entity>) -> Self {
        Self {
            kind: DEFAULT_KIND.to_owned(),
            entity: entity.into(),
            fields: Fields::default(),
            time: None,
        }
    }

    /// Sets the kind of its entity.
    pub fn kind(mut self, kind: impl Into<String>) -> Self {
        self.kind = kind.into();
        self
    }

    /// Sets a field, in place of any other of that name.
    pub fn field(mut self, name: impl Into<String>, value: impl Into<Value>) -> Self {
        self.fields.set(name.into(), value.into());
        self
    }

    /// Sets the time from which it holds, until the entity's next version. Of two at one time, the
    /// last written holds. With no time it holds from when it is written, and an entity's very first
    /// put then holds for all earlier times too.
    pub fn at(mut self, time: Timestamp) -> Self {
        self.time = Some(time);
        self
    }

    /// The time that it was given, if any.
    pub fn given_time(&self) -> Option<Timestamp> {
        self.time
    }

    /// Whose record it is.
    pub fn entity(&self) -> &Entity {
        &self.entity
    }

    /// The kind of its entity.
    pub fn entity_kind(&self) -> &str {
        &self.kind
    }

    /// Its fields, in order of name.
    pub fn fields(&self) -> &[(String, Value)] {
        self.fields.as_slice()
    }

    /// Checks the kind, the field names and the size limits. Every write does this; call it to
    /// check a whole file before writing any of it.
    pub fn check(&self) -> Result<()> {
        check_word("the kind", &self.kind)?;
        if let Some(text) = self.entity.text() {
            limits::check_name("the entity", text)?;
        }
        fields::check(self.fields.borrowed(), Self::RESERVED_FIELDS)
    }
}

/// A record read back.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct StoredRecord {
    /// How many times its fields have been replaced by different ones.
    pub updates: u64,
    /// Its fields, in order of name.
    #[cfg_attr(feature = "serde", serde(with = "super::serde_forms::field_map"))]
    pub fields: Vec<(String, Value)>,
}
