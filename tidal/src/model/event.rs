//! Events as users write them.

use super::{Entity, Error, Result, Timestamp, Value, limits};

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
    /// In order of name, so that equal events have equal bytes.
    pub(crate) fields: Vec<(String, Value)>,
}

impl Event {
    /// Names that a field cannot have, in any case, because every event has such a column.
    pub const RESERVED_FIELDS: &[&str] = &["time", "signal", "entity", "weight"];

    /// An event of weight 1, at the time that it is written.
    pub fn new(signal: impl Into<String>, entity: impl Into<Entity>) -> Self {
        let (signal, entity) = (signal.into(), entity.into());
        Self { signal, entity, time: None, weight: 1.0, id: None, fields: Vec::new() }
    }

    /// Sets when it happened, which may be any time in the past.
    pub fn at(mut self, time: Timestamp) -> Self {
        self.time = Some(time);
        self
    }

    /// Sets its weight, which may be zero or negative.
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
        let name = name.into();
        match self.fields.binary_search_by(|(other, _)| other.cmp(&name)) {
            Ok(at) => self.fields[at].1 = value.into(),
            Err(at) => self.fields.insert(at, (name, value.into())),
        }
        self
    }

    /// Checks all that needs no database: the weight, the field names and the size limits.
    /// Every write does this; call it to check a whole file before writing any of it.
    pub fn check(&self) -> Result<()> {
        if self.weight.is_nan() || self.weight.abs() > limits::WEIGHT {
            let weight = self.weight;
            return Err(Error::invalid(format!(
                "the weight is {weight:e}; it must be a number from -1e100 to 1e100"
            )));
        }
        if let Some(text) = self.entity.text() {
            limits::check_name("the entity", text)?;
        }
        if let Some(id) = &self.id {
            limits::check_name("the event's id", id)?;
        }
        if self.fields.is_empty() { Ok(()) } else { self.check_fields() }
    }

    fn check_fields(&self) -> Result<()> {
        if self.fields.len() > limits::FIELDS {
            let count = self.fields.len();
            return Err(Error::invalid(format!("it has {count} fields; the limit is 1,024")));
        }
        let mut bytes = 0;
        for (name, value) in &self.fields {
            limits::check_name("a field's name", name)?;
            if Self::RESERVED_FIELDS.iter().any(|reserved| name.eq_ignore_ascii_case(reserved)) {
                return Err(Error::invalid(format!(
                    "the field {name:?} is named like a built-in column; give it another name"
                )));
            }
            bytes += name.len() + if let Value::Text(text) = value { text.len() } else { 8 };
        }
        if bytes > limits::FIELD_BYTES {
            return Err(Error::invalid(format!(
                "its fields hold {bytes} bytes; the limit is 1 MiB"
            )));
        }
        Ok(())
    }
}

/// Events and cursors that commit together, or not at all.
///
/// ```
/// use tidal::{Batch, Event};
///
/// let mut batch: Batch = (1..=3).map(|item| Event::new("view", item)).collect();
/// batch.set_cursor("clicks.log", 4096);
/// ```
#[derive(Debug, Clone, Default)]
pub struct Batch {
    pub(crate) events: Vec<Event>,
    pub(crate) cursors: Vec<(String, u64)>,
}

impl Batch {
    /// An empty batch.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an event.
    pub fn push(&mut self, event: Event) {
        self.events.push(event);
    }

    /// Records how far a source has been read, such as a file offset or a stream sequence.
    /// [`Db::cursor`](crate::Db::cursor) gives it back, so that the source can resume there.
    pub fn set_cursor(&mut self, name: impl Into<String>, position: u64) {
        self.cursors.push((name.into(), position));
    }
}

impl From<Event> for Batch {
    fn from(event: Event) -> Self {
        Self::from_iter([event])
    }
}

impl FromIterator<Event> for Batch {
    fn from_iter<I: IntoIterator<Item = Event>>(events: I) -> Self {
        Self { events: events.into_iter().collect(), cursors: Vec::new() }
    }
}

/// An event read back from the raw tier.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct StoredEvent {
    /// When it happened.
    pub time: Timestamp,
    /// Its weight.
    pub weight: f64,
    /// Its id, if it was given one.
    pub id: Option<String>,
    /// Its fields, in order of name.
    pub fields: Vec<(String, Value)>,
}

/// What a write did with its events.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// Events that now count.
    pub new: usize,
    /// Events that had been written before, and were left out.
    pub duplicates: usize,
}
