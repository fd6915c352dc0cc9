//! A schema under the `serde` feature, in the shape of the schema file.
//!
//! A retention or a smoothing that was never set stays unset, because opening a database with a
//! schema leaves the stored ones alone only then.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::declaration::Schema;
use super::signal::Signal;
use crate::model::serde_forms::Optional;
use crate::model::{HalfLife, Retention, Timestamp, Window, span};

/// What is left out has the default of [`Signal::new`].
#[derive(Serialize, Deserialize)]
#[serde(rename = "Signal", deny_unknown_fields, expecting = "a signal, with a name")]
struct SignalForm {
    name: String,
    kind: Option<String>,
    half_lives: Option<Vec<HalfLife>>,
    windows: Option<Vec<Window>>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    smoothing: Optional<f64>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    expire: Optional<String>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    from: Optional<Texts>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    by: Optional<Texts>,
    #[serde(default, rename = "where", skip_serializing_if = "Optional::is_left_out")]
    filter: Optional<String>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    weight: Optional<String>,
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    since: Optional<Timestamp>,
}

/// A list of texts. In a readable format, one text stands for a list of itself.
#[derive(Serialize)]
#[serde(transparent)]
struct Texts(Vec<String>);

impl Texts {
    /// `None` if there are none.
    fn of(texts: &[String]) -> Option<Self> {
        (!texts.is_empty()).then(|| Self(texts.to_vec()))
    }
}

impl<'de> Deserialize<'de> for Texts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a text or a list of texts")]
        enum OneOrMany {
            One(String),
            Many(Vec<String>),
        }
        if !deserializer.is_human_readable() {
            return Vec::deserialize(deserializer).map(Self);
        }
        match OneOrMany::deserialize(deserializer)? {
            OneOrMany::One(text) => Ok(Self(vec![text])),
            OneOrMany::Many(texts) if texts.is_empty() => {
                Err(de::Error::custom("the list is empty"))
            }
            OneOrMany::Many(texts) => Ok(Self(texts)),
        }
    }
}

impl Serialize for Signal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // A half-life or a smoothing that is out of range may have no spelling, and would be lost.
        self.check().map_err(ser::Error::custom)?;
        let form = SignalForm {
            name: self.name.clone(),
            kind: Some(self.kind.clone()),
            half_lives: Some(self.declared_half_lives()),
            windows: Some(self.windows.clone()),
            smoothing: Optional::new(self.smoothing.map(f64::from_bits), &serializer),
            expire: Optional::new(self.expire.map(span::spell), &serializer),
            from: Optional::new(Texts::of(self.sources()), &serializer),
            by: Optional::new(Texts::of(self.declared_by()), &serializer),
            filter: Optional::new(self.definition.filter.clone(), &serializer),
            weight: Optional::new(self.definition.weight.clone(), &serializer),
            since: Optional::new(self.since, &serializer),
        };
        form.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Signal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let form = SignalForm::deserialize(deserializer)?;
        let mut signal = Self::new(form.name);
        // This comes before the half-lives and windows, so that it trims only the defaults.
        if let Some(idle) = form.expire.into_option() {
            signal =
                signal.expire(span::parse("time to expire", &idle).map_err(de::Error::custom)?);
        }
        if let Some(Texts(sources)) = form.from.into_option() {
            signal = signal.derived_from(sources);
        }
        if let Some(Texts(parts)) = form.by.into_option() {
            signal = signal.by(parts);
        }
        signal.definition.filter = form.filter.into_option();
        signal.definition.weight = form.weight.into_option();
        signal.since = form.since.into_option();
        if let Some(kind) = form.kind {
            signal = signal.kind(kind);
        }
        if let Some(half_lives) = form.half_lives {
            signal = signal.half_lives(half_lives.into_iter().map(HalfLife::length));
        }
        if let Some(windows) = form.windows {
            signal = signal.windows(windows);
        }
        if let Some(smoothing) = form.smoothing.into_option() {
            signal = signal.smoothing(smoothing);
        }
        signal.check().map_err(de::Error::custom)?;
        Ok(signal)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Schema", deny_unknown_fields, expecting = "a schema")]
struct SchemaForm<'a> {
    #[serde(default, skip_serializing_if = "Optional::is_left_out")]
    retention: Optional<Retention>,
    #[serde(default, rename = "signal")]
    signals: Cow<'a, [Signal]>,
}

impl Serialize for Schema {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let form = SchemaForm {
            retention: Optional::new(self.retention, &serializer),
            signals: self.signals().into(),
        };
        form.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Schema {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let form = SchemaForm::deserialize(deserializer)?;
        let schema =
            Self { signals: form.signals.into_owned(), retention: form.retention.into_option() };
        schema.check().map_err(de::Error::custom)?;
        Ok(schema)
    }
}
