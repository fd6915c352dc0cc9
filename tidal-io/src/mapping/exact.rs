//! What an exported row says in a column of its own, where the plain columns would not read back as
//! the same event. Most rows need none of it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tidal::{Timestamp, Value};

use crate::report::{Error, Result};

pub(crate) const EXACT_COLUMN: &str = "_tidal";

/// Each part takes the place of what the row's other columns say. It is stored as JSON.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Exact {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) kind: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) entity: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) id: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) fields: BTreeMap<String, TypedValue>,
}

/// A value with its type.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TypedValue {
    Null,
    Bool(bool),
    Int(i64),
    /// As a text, since JSON has no NaN.
    Float(#[serde(with = "as_text")] f64),
    Text(String),
    /// Unix nanoseconds.
    Time(i64),
}

impl Exact {
    pub(super) fn parse(json: &str) -> Result<Self> {
        serde_json::from_str(json)
            .map_err(|error| Error::refused(error).context("it is not as `tidal export` writes it"))
    }

    pub(crate) fn to_json(&self) -> Result<String> {
        serde_json::to_string(self).map_err(Error::refused)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.kind.is_none() && self.entity.is_none() && self.id.is_none() && self.fields.is_empty()
    }
}

impl From<Value> for TypedValue {
    fn from(value: Value) -> Self {
        match value {
            Value::Bool(truth) => Self::Bool(truth),
            Value::Int(number) => Self::Int(number),
            Value::Float(number) => Self::Float(number),
            Value::Text(text) => Self::Text(text),
            Value::Time(time) => Self::Time(time.as_nanos()),
            other => {
                debug_assert_eq!(other, Value::Null, "an export would lose a new type of value");
                Self::Null
            }
        }
    }
}

impl From<TypedValue> for Value {
    fn from(value: TypedValue) -> Self {
        match value {
            TypedValue::Null => Self::Null,
            TypedValue::Bool(truth) => Self::Bool(truth),
            TypedValue::Int(number) => Self::Int(number),
            TypedValue::Float(number) => number.into(),
            TypedValue::Text(text) => Self::Text(text),
            TypedValue::Time(nanos) => Self::Time(Timestamp::from_nanos(nanos)),
        }
    }
}

mod as_text {
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub(super) fn serialize<S: Serializer>(number: &f64, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(&format_args!("{number:?}"))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<f64, D::Error> {
        String::deserialize(input)?.parse().map_err(de::Error::custom)
    }
}
