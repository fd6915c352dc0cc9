//! The schema as TOML.

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use tidal::{HalfLife, Retention, Schema, SchemaBuilder, Signal, Tier, Window};

use crate::input::Source;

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

    pub fn read(source: &Source) -> Result<Self> {
        let text = source.read_to_string()?;
        ensure!(!text.trim().is_empty(), "{}: it is empty", source.name);
        Ok(toml::from_str::<Self>(&text).context(source.name.clone())?.named(&source.name))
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
                keep.parse().with_context(|| format!("{}: retention.{tier}", self.name))?,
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
                    .with_context(|| format!("{}: signal {:?}", self.name, table.name))?,
            );
        }
        builder.build().context(self.name.clone())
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

pub fn stored_or_new(stored: &Schema, name: &str) -> Signal {
    let own = stored.signals().iter().find(|signal| signal.name() == name);
    own.cloned().unwrap_or_else(|| Signal::new(name))
}
