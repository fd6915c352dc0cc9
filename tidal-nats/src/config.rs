//! What a cluster is: its id, its partitions and its schema. It is JSON in the meta stream.
//!
//! Invariant: signals are only ever added, at the end, and nothing else changes. So a message can
//! name a signal by its number, and replicas need not learn of a new one at the same moment.

use std::collections::HashMap;
use std::fmt::Display;

use serde::{Deserialize, Serialize};
use tidal::{HalfLife, Retention, Schema, Signal, Tier};

use crate::error::{Error, Result};
use crate::link::Link;
use crate::wire::VERSION;

const MAX_PARTITIONS: u16 = 1024;
const KEY: &str = "config";
/// The order of the stored retentions.
const TIERS: [Tier; 3] = [Tier::Raw, Tier::Hourly, Tier::Daily];

#[derive(Debug)]
pub(crate) struct Config {
    id: u64,
    partitions: u16,
    schema: Schema,
    signal_numbers: HashMap<String, u32>,
    revision: u64,
}

/// The one field that every version of the stored form has.
#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct StoredConfig {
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
    pub(crate) fn new(id: u64, partitions: u16, schema: Schema, revision: u64) -> Result<Self> {
        if !(1..=MAX_PARTITIONS).contains(&partitions) {
            return Err(Error::invalid("a cluster has from 1 to 1,024 partitions"));
        }
        let names = schema.signals().iter().map(|signal| signal.name().to_owned());
        let signal_numbers = names.zip(0..).collect();
        Ok(Self { id, partitions, schema, signal_numbers, revision })
    }

    pub(crate) async fn load(link: &Link) -> Result<Option<Self>> {
        match link.get_meta(KEY).await? {
            Some(stored) => Ok(Some(Self::parse(&stored.bytes, stored.revision)?)),
            None => Ok(None),
        }
    }

    /// Stores this in place of its revision, unless someone else has replaced that. The caller
    /// loads the config again to see how it stands.
    pub(crate) async fn try_store(&self, link: &Link) -> Result<()> {
        link.swap_meta(KEY, self.revision, &self.to_json()?).await?;
        Ok(())
    }

    /// A random number, which tells this cluster from an earlier one of the same name.
    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    pub(crate) fn partitions(&self) -> u16 {
        self.partitions
    }

    pub(crate) fn schema(&self) -> &Schema {
        &self.schema
    }

    pub(crate) fn is_newer_than(&self, other: &Self) -> bool {
        self.revision > other.revision
    }

    pub(crate) fn number_of(&self, signal: &str) -> Option<u32> {
        self.signal_numbers.get(signal).copied()
    }

    pub(crate) fn signal(&self, number: u32) -> Option<&Signal> {
        self.schema.signals().get(number as usize)
    }

    /// This config with the signals of `wanted` that are new, or `None` if there are none.
    pub(crate) fn extended(&self, wanted: &Schema) -> Result<Option<Self>> {
        let mut signals = self.schema.signals().to_vec();
        for signal in wanted.signals() {
            let Some(number) = self.number_of(signal.name()) else {
                signals.push(signal.clone());
                continue;
            };
            if StoredSignal::of(&signals[number as usize]) != StoredSignal::of(signal) {
                return Err(Error::invalid(format!(
                    "the cluster declares signal {} otherwise, and changing a signal is not offered over a URL",
                    signal.name()
                )));
            }
        }
        if signals.len() == self.schema.signals().len() {
            return Ok(None);
        }
        let schema = build_schema(signals, self.schema.retention())?;
        Ok(Some(Self::new(self.id, self.partitions, schema, self.revision)?))
    }

    fn to_json(&self) -> Result<Vec<u8>> {
        let stored = StoredConfig {
            version: VERSION.into(),
            id: self.id,
            partitions: self.partitions,
            retention: TIERS.map(|tier| self.schema.retention().of(tier).to_string()),
            signals: self.schema.signals().iter().map(StoredSignal::of).collect(),
        };
        serde_json::to_vec(&stored).map_err(unreadable)
    }

    fn parse(json: &[u8], revision: u64) -> Result<Self> {
        let Versioned { version } = serde_json::from_slice(json).map_err(unreadable)?;
        if version > VERSION.into() {
            return Err(Error::NewerFormat { version });
        }
        let stored: StoredConfig = serde_json::from_slice(json).map_err(unreadable)?;
        let mut retention = Retention::default();
        for (tier, keep) in TIERS.into_iter().zip(&stored.retention) {
            retention = retention.keep(tier, keep.parse().map_err(unreadable)?);
        }
        let mut signals = Vec::new();
        for signal in &stored.signals {
            signals.push(signal.to_signal().map_err(unreadable)?);
        }
        let schema = build_schema(signals, retention).map_err(unreadable)?;
        Self::new(stored.id, stored.partitions, schema, revision)
    }
}

fn build_schema(signals: Vec<Signal>, retention: Retention) -> Result<Schema> {
    let mut builder = Schema::builder().retention(retention);
    for signal in signals {
        builder = builder.signal(signal);
    }
    Ok(builder.build()?)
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

    fn to_signal(&self) -> Result<Signal> {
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
        assert_eq!(String::from_utf8(config.to_json().unwrap()).unwrap(), VERSION_1);
        assert!(matches!(Config::parse(br#"{"version":2}"#, 1), Err(Error::NewerFormat { .. })));
        assert!(Config::parse(VERSION_1.replace(":4,", ":0,").as_bytes(), 1).is_err());
    }

    #[test]
    fn signals_are_added_at_the_end_and_never_changed() {
        let config = Config::parse(VERSION_1.as_bytes(), 1).unwrap();
        let with =
            |name| config.extended(&build_schema(vec![Signal::new(name)], Retention::FOREVER)?);
        let extended = with("click").unwrap().unwrap();
        assert_eq!(["follow", "click"].map(|name| extended.number_of(name)), [Some(0), Some(1)]);
        assert_eq!(extended.schema().retention(), config.schema().retention());
        assert!(extended.extended(config.schema()).unwrap().is_none());
        assert!(with("follow").unwrap_err().to_string().contains("changing a signal"));
    }
}
