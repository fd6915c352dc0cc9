//! The items of a partition's log.

use serde::{Deserialize, Serialize};
use tidal::{Entity, Timestamp, Value};

use super::Item;
use crate::error::{Error, Result};

/// A message of a partition's log is these, one after another.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Entry<'a> {
    /// Gives the next number to the name of a field or a source.
    Name(&'a str),
    Event {
        /// The signal's number in the cluster's config.
        signal: u32,
        #[serde(borrow)]
        entity: WireEntity<'a>,
        time: i64,
        /// A weight of 1 is left out.
        weight: Option<f64>,
        id: Option<&'a str>,
        fields: Vec<Field<'a>>,
        origin: Option<Origin>,
    },
    Put {
        kind: &'a str,
        entity: WireEntity<'a>,
        fields: Vec<Field<'a>>,
    },
    Delete {
        kind: &'a str,
        entity: u64,
    },
    /// An erasure in a cluster with no derived signal. It is alone in its message.
    Erase {
        kind: &'a str,
        entity: u64,
    },
    TimedPut {
        kind: &'a str,
        entity: WireEntity<'a>,
        fields: Vec<Field<'a>>,
        time: i64,
    },
    /// It is alone in its message.
    Marker(Marker),
}

impl Item for Entry<'_> {
    fn version(&self) -> u8 {
        match self {
            Self::Name(_)
            | Self::Event { .. }
            | Self::Put { .. }
            | Self::Delete { .. }
            | Self::Erase { .. } => 1,
            Self::TimedPut { .. } | Self::Marker(_) => 2,
        }
    }
}

/// The place in a partition of a [change](crate::changes), and of any earlier one that has had none.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Marker {
    pub(crate) number: u64,
    /// The change's id. It keeps a stray marker from coming true when a later change takes its number.
    pub(crate) id: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Field<'a> {
    /// The number of an [`Entry::Name`].
    pub(crate) name: u32,
    #[serde(borrow)]
    pub(crate) value: WireValue<'a>,
}

/// Where an event is in a source, such as its row in a file.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// The number of an [`Entry::Name`].
    pub(crate) source: u32,
    pub(crate) position: u64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum WireEntity<'a> {
    Number(u64),
    Text(&'a str),
}

impl<'a> From<&'a Entity> for WireEntity<'a> {
    fn from(entity: &'a Entity) -> Self {
        match entity.text() {
            Some(text) => Self::Text(text),
            None => Self::Number(entity.id().get()),
        }
    }
}

impl From<WireEntity<'_>> for Entity {
    fn from(entity: WireEntity<'_>) -> Self {
        match entity {
            WireEntity::Number(number) => number.into(),
            WireEntity::Text(text) => text.into(),
        }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum WireValue<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(&'a str),
    Time(i64),
}

impl<'a> WireValue<'a> {
    /// Refuses, by the field's name, a type that this version has no form for.
    pub(crate) fn of(name: &str, value: &'a Value) -> Result<Self> {
        Ok(match value {
            Value::Null => Self::Null,
            Value::Bool(truth) => Self::Bool(*truth),
            Value::Int(number) => Self::Int(*number),
            Value::Float(number) => Self::Float(*number),
            Value::Text(text) => Self::Text(text),
            Value::Time(time) => Self::Time(time.as_nanos()),
            _ => {
                return Err(Error::invalid(format!(
                    "field {name:?} has a type that cannot be sent"
                )));
            }
        })
    }
}

impl From<WireValue<'_>> for Value {
    fn from(value: WireValue<'_>) -> Self {
        match value {
            WireValue::Null => Self::Null,
            WireValue::Bool(truth) => truth.into(),
            WireValue::Int(number) => number.into(),
            WireValue::Float(number) => number.into(),
            WireValue::Text(text) => text.into(),
            WireValue::Time(nanos) => Timestamp::from_nanos(nanos).into(),
        }
    }
}
