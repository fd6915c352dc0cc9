//! What a cluster is: its id, its partitions and its schema. It is stored as JSON.

use std::collections::HashMap;
use std::fmt::Display;

use serde::{Deserialize, Serialize};
use tidal::{HalfLife, Retention, Schema, SchemaBuilder, Signal, Tier};

use crate::error::{Error, Result};
use crate::link::Link;
use crate::wire::VERSION;

pub(crate) const MAX_PARTITIONS: u16 = 1024;
const KEY: &str = "config";
const TIERS: [Tier; 3] = [Tier::Raw, Tier::Hourly, Tier::Daily];

/// Signals are only ever added, at the end. So a message can name one by its place, and replicas
/// need not learn of it at the same moment.
#[derive(Debug)]
pub(crate) struct Config {
    pub(crate) id: u64,
    pub(crate) partitions: u16,
    pub(crate) schema: Schema,
    places: HashMap<String, u32>,
    /// The sequence that stored it, or 0.
    pub(crate) sequence: u64,
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    id: u64,
    partitions: u16,
    retention: [String; 3],
    signals: Vec<StoredSignal>,
}

#[derive(PartialEq, Serialize, Deserialize)]
struct StoredSignal {
    name: String,
    kind: String,
    half_lives: Vec<String>,
    windows: Vec<String>,
    smoothing: String,
}

impl Config {
    pub(crate) fn new(id: u64, partitions: u16, schema: Schema, sequence: u64) -> Result<Self> {
        if !(1..=MAX_PARTITIONS).contains(&partitions) {
            return Err(Error::invalid("a cluster has from 1 to 1,024 partitions"));
        }
        let places = schema.signals().iter().map(|signal| signal.name().to_owned()).zip(0..);
        Ok(Self { id, partitions, places: places.collect(), schema, sequence })
    }

    pub(crate) async fn load(link: &Link) -> Result<Option<Self>> {
        link.load(KEY).await?.map(|(json, sequence)| Self::parse(&json, sequence)).transpose()
    }

    /// Says whether it has taken the place of the one with its sequence.
    pub(crate) async fn store(&self, link: &Link) -> Result<bool> {
        link.store(KEY, &self.json()?, self.sequence).await
    }

    pub(crate) fn place_of(&self, signal: &str) -> Option<u32> {
        self.places.get(signal).copied()
    }

    /// With the signals of `wanted` that are new, or `None` if there are none.
    pub(crate) fn extended(&self, wanted: &Schema) -> Result<Option<Self>> {
        let mut signals = self.schema.signals().to_vec();
        for signal in wanted.signals() {
            match self.place_of(signal.name()) {
                None => signals.push(signal.clone()),
                Some(at) if StoredSignal::of(&signals[at as usize]) == StoredSignal::of(signal) => {
                }
                Some(_) => {
                    return Err(Error::invalid(format!(
                        "the cluster declares signal {} otherwise, and changing a signal is not offered over a URL",
                        signal.name()
                    )));
                }
            }
        }
        if signals.len() == self.places.len() {
            return Ok(None);
        }
        let schema = schema(signals, self.schema.retention())?;
        Self::new(self.id, self.partitions, schema, self.sequence).map(Some)
    }

    fn json(&self) -> Result<Vec<u8>> {
        let stored = Stored {
            version: VERSION.into(),
            id: self.id,
            partitions: self.partitions,
            retention: TIERS.map(|tier| self.schema.retention().of(tier).to_string()),
            signals: self.schema.signals().iter().map(StoredSignal::of).collect(),
        };
        serde_json::to_vec(&stored).map_err(unreadable)
    }

    fn parse(json: &[u8], sequence: u64) -> Result<Self> {
        let Versioned { version } = serde_json::from_slice(json).map_err(unreadable)?;
        if version > VERSION.into() {
            return Err(Error::NewerFormat { version });
        }
        let stored: Stored = serde_json::from_slice(json).map_err(unreadable)?;
        let mut retention = Retention::default();
        for (tier, keep) in TIERS.into_iter().zip(&stored.retention) {
            retention = retention.keep(tier, keep.parse().map_err(unreadable)?);
        }
        let signals = stored.signals.iter().map(StoredSignal::signal).collect::<Result<_>>();
        let schema = signals.and_then(|signals| schema(signals, retention)).map_err(unreadable)?;
        Self::new(stored.id, stored.partitions, schema, sequence)
    }
}

fn schema(signals: Vec<Signal>, retention: Retention) -> Result<Schema> {
    let builder = Schema::builder().retention(retention);
    Ok(signals.into_iter().fold(builder, SchemaBuilder::signal).build()?)
}

fn unreadable(cause: impl Display) -> Error {
    Error::invalid(format!("the cluster's config is not one that Tidal wrote: {cause}"))
}

impl StoredSignal {
    fn of(signal: &Signal) -> Self {
        Self {
            name: signal.name().to_owned(),
            kind: signal.entity_kind().to_owned(),
            half_lives: signal.declared_half_lives().iter().map(ToString::to_string).collect(),
            windows: signal.declared_windows().iter().map(ToString::to_string).collect(),
            smoothing: signal.declared_smoothing().to_string(),
        }
    }

    fn signal(&self) -> Result<Signal> {
        let half_lives = self.half_lives.iter().map(|text| text.parse().map(HalfLife::length));
        let windows = self.windows.iter().map(|text| text.parse());
        Ok(Signal::new(&self.name)
            .kind(&self.kind)
            .half_lives(half_lives.collect::<Result<Vec<_>, _>>()?)
            .windows(windows.collect::<Result<Vec<_>, _>>()?)
            .smoothing(self.smoothing.parse().map_err(unreadable)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str = r#"{"version":1,"id":7,"partitions":4,"retention":["7d","30d","forever"],"signals":[{"name":"follow","kind":"user","half_lives":["90s","6h"],"windows":["1h","all"],"smoothing":"2.5"}]}"#;

    #[test]
    fn version_1_reads_and_writes_the_same_and_a_newer_one_is_refused() {
        let config = Config::parse(VERSION_1.as_bytes(), 1).unwrap();
        assert_eq!(String::from_utf8(config.json().unwrap()).unwrap(), VERSION_1);
        assert!(matches!(Config::parse(br#"{"version":2}"#, 1), Err(Error::NewerFormat { .. })));
        assert!(Config::parse(VERSION_1.replace(":4,", ":0,").as_bytes(), 1).is_err());
    }

    #[test]
    fn signals_are_added_at_the_end_and_never_changed() {
        let config = Config::parse(VERSION_1.as_bytes(), 1).unwrap();
        let with = |name| config.extended(&schema(vec![Signal::new(name)], Retention::FOREVER)?);
        let extended = with("click").unwrap().unwrap();
        assert_eq!(["follow", "click"].map(|name| extended.place_of(name)), [Some(0), Some(1)]);
        assert_eq!(extended.schema.retention(), config.schema.retention());
        assert!(extended.extended(&config.schema).unwrap().is_none());
        assert!(with("follow").unwrap_err().to_string().contains("changing a signal"));
    }
}
