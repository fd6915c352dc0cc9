//! The schema as TOML.

use anyhow::{Context, anyhow};
use serde::{Deserialize, Serialize};
use tidal::{HalfLife, Retention, Schema, SchemaBuilder, Signal, Tier, Window};

use crate::error::{Error, Result};
use crate::values::Input;

/// Whatever a file leaves out has its default, or stays as it is.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SchemaFile {
    #[serde(skip)]
    name: String,
    #[serde(default)]
    retention: RetentionTable,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    signal: Vec<SignalTable>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct RetentionTable {
    raw: Option<String>,
    hourly: Option<String>,
    daily: Option<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct SignalTable {
    name: String,
    kind: Option<String>,
    half_lives: Option<Vec<String>>,
    windows: Option<Vec<String>>,
    smoothing: Option<f64>,
}

impl SchemaFile {
    /// All that a schema says.
    pub fn of(schema: &Schema) -> Self {
        let keep = |tier| Some(schema.retention().of(tier).to_string());
        let table = |signal: &Signal| SignalTable {
            name: signal.name().to_owned(),
            kind: Some(signal.entity_kind().to_owned()),
            half_lives: Some(
                signal.declared_half_lives().iter().map(HalfLife::to_string).collect(),
            ),
            windows: Some(signal.declared_windows().iter().map(Window::to_string).collect()),
            smoothing: Some(signal.declared_smoothing()),
        };
        Self {
            name: String::new(),
            retention: RetentionTable {
                raw: keep(Tier::Raw),
                hourly: keep(Tier::Hourly),
                daily: keep(Tier::Daily),
            },
            signal: schema.signals().iter().map(table).collect(),
        }
    }

    /// Reads TOML.
    pub fn read(input: Input) -> Result<Self> {
        let source = input.open()?;
        let text = source.read_to_string().map_err(Error::new)?;
        if text.trim().is_empty() {
            return Err(Error::new(anyhow!("{}: it is empty", source.name)));
        }
        let file = toml::from_str::<Self>(&text).context(source.name.clone());
        Ok(file.map_err(Error::new)?.named(&source.name))
    }

    /// Writes TOML.
    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(|error| Error::new(error.into()))
    }

    /// Sets what its errors call it.
    pub fn named(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }

    /// `base`, with what the file says.
    pub fn retention(&self, base: Retention) -> Result<Retention> {
        let RetentionTable { raw, hourly, daily } = &self.retention;
        let tiers = [(Tier::Raw, raw), (Tier::Hourly, hourly), (Tier::Daily, daily)];
        let mut given = tiers.into_iter().filter_map(|(tier, keep)| Some((tier, keep.as_ref()?)));
        given.try_fold(base, |all, (tier, keep)| {
            Ok(all.keep(
                tier,
                keep.parse()
                    .with_context(|| format!("{}: retention.{tier}", self.name))
                    .map_err(Error::new)?,
            ))
        })
    }

    /// Its signals, with `retention` if one is given. What it leaves out of one is as in `stored`.
    pub fn schema(&self, stored: &Schema, retention: Option<Retention>) -> Result<Schema> {
        let mut builder = retention.into_iter().fold(Schema::builder(), SchemaBuilder::retention);
        for table in &self.signal {
            builder = builder.signal(
                table
                    .signal(stored)
                    .with_context(|| format!("{}: signal {:?}", self.name, table.name))
                    .map_err(Error::new)?,
            );
        }
        builder.build().context(self.name.clone()).map_err(Error::new)
    }
}

impl SignalTable {
    fn signal(&self, stored: &Schema) -> Result<Signal, tidal::Error> {
        let mut signal = self.kind.iter().fold(stored_or_new(stored, &self.name), Signal::kind);
        if let Some(half_lives) = &self.half_lives {
            let lengths = half_lives.iter().map(|text| text.parse().map(HalfLife::length));
            signal = signal.half_lives(lengths.collect::<Result<Vec<_>, _>>()?);
        }
        if let Some(windows) = &self.windows {
            signal = signal
                .windows(windows.iter().map(|text| text.parse()).collect::<Result<Vec<_>, _>>()?);
        }
        Ok(self.smoothing.into_iter().fold(signal, Signal::smoothing))
    }
}

/// The signal of a name as `stored` has it, or else a new one.
pub fn stored_or_new(stored: &Schema, name: &str) -> Signal {
    let own = stored.signals().iter().find(|signal| signal.name() == name);
    own.cloned().unwrap_or_else(|| Signal::new(name))
}
