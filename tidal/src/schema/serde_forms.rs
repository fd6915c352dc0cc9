//! A schema under the `serde` feature, in the shape of the schema file.
//!
//! A retention or a smoothing that was never set stays unset, because opening a database with a
//! schema leaves the stored ones alone only then.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use super::declaration::{Schema, Signal};
use crate::model::serde_forms::Optional;
use crate::model::{HalfLife, Retention, Window};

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
        };
        form.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Signal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let form = SignalForm::deserialize(deserializer)?;
        let mut signal = Self::new(form.name);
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
