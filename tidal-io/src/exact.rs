//! What an exported row says in a column of its own, where the plain columns would not read back as
//! the same event. Most rows need none of it.

#![allow(missing_docs, reason = "only the command uses it")]

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tidal::{Timestamp, Value};

pub const COLUMN: &str = "_tidal";

/// Each part takes the place of what the row's other columns say.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Exact {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub entity: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub fields: BTreeMap<String, Typed>,
}

/// A value with its type.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Typed {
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
    pub fn parse(text: &str) -> Result<Self> {
        serde_json::from_str(text).context("it is not as `tidal export` writes it")
    }

    pub fn is_empty(&self) -> bool {
        self.kind.is_none() && self.entity.is_none() && self.id.is_none() && self.fields.is_empty()
    }
}

impl From<Value> for Typed {
    fn from(value: Value) -> Self {
        match value {
            Value::Bool(truth) => Self::Bool(truth),
            Value::Int(number) => Self::Int(number),
            Value::Float(number) => Self::Float(number),
            Value::Text(text) => Self::Text(text),
            Value::Time(time) => Self::Time(time.as_nanos()),
            _ => Self::Null,
        }
    }
}

impl From<Typed> for Value {
    fn from(value: Typed) -> Self {
        match value {
            Typed::Null => Self::Null,
            Typed::Bool(truth) => truth.into(),
            Typed::Int(number) => number.into(),
            Typed::Float(number) => number.into(),
            Typed::Text(text) => text.into(),
            Typed::Time(nanos) => Timestamp::from_nanos(nanos).into(),
        }
    }
}

mod as_text {
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(number: &f64, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(&format_args!("{number:?}"))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<f64, D::Error> {
        String::deserialize(input)?.parse().map_err(de::Error::custom)
    }
}
