//! What a cluster is: its id, its partitions and its schema. It is JSON in the meta stream.
//!
//! Invariants:
//! - Signals are only ever added, at the end, and never change. So a message can name a signal by
//!   its number, and replicas need not learn of a new one at the same moment.
//! - Its version is the lowest that has all that the cluster uses, and never falls. A follower stops
//!   at a version that it does not know.

use std::collections::HashMap;
use std::fmt::Display;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tidal::{Feature, HalfLife, Retention, Schema, Signal, Tier, Timestamp};

use crate::error::{Error, Result};
use crate::link::Link;
use crate::wire::{FIRST_VERSION, VERSION};

const MAX_PARTITIONS: u16 = 1024;
const KEY: &str = "config";
/// The order of the stored retentions.
const TIERS: [Tier; 3] = [Tier::Raw, Tier::Hourly, Tier::Daily];

#[derive(Debug, Clone)]
pub(crate) struct Config {
    version: u8,
    id: u64,
    partitions: u16,
    schema: Schema,
    /// The signals of the schema, in the same order.
    declared: Vec<Declared>,
    signal_numbers: HashMap<String, u32>,
    revision: u64,
}

/// A signal, with what each read would otherwise parse its definition to learn.
#[derive(Debug, Clone)]
pub(crate) struct Declared {
    pub(crate) signal: Signal,
    pub(crate) is_about_candidate: bool,
    is_keyed_by_entity: bool,
}

/// The one field that every version of the stored form has.
#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

#[derive(Serialize, Deserialize)]
struct StoredConfig {
    version: u8,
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
    // Version 1 has none of the rest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    expire_ms: Option<u64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    from: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    by: Vec<String>,
    #[serde(default, rename = "where", skip_serializing_if = "Option::is_none")]
    filter: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    weight: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    since_ns: Option<i64>,
}

/// The signal or the kind that a feature's name starts with.
pub(crate) fn owner_of(feature: &str) -> &str {
    feature.split_once('.').map_or(feature, |(owner, _)| owner)
}

impl Config {
    pub(crate) fn new(id: u64, partitions: u16, schema: &Schema, revision: u64) -> Result<Self> {
        if !(1..=MAX_PARTITIONS).contains(&partitions) {
            return Err(Error::invalid("a cluster has from 1 to 1,024 partitions"));
        }
        let mut version = FIRST_VERSION;
        let mut declared = Vec::new();
        for signal in schema.signals() {
            if signal.is_derived() || signal.declared_expire().is_some() {
                version = 2;
            }
            let signal = resolved(signal, schema.signals())?;
            declared.push(Declared {
                is_about_candidate: signal.is_about_candidate(),
                is_keyed_by_entity: !signal.is_derived() || signal.is_keyed_by_entity(),
                signal,
            });
        }
        let schema =
            build_schema(declared.iter().map(|each| each.signal.clone()), schema.retention())?;
        let names = schema.signals().iter().map(|signal| signal.name().to_owned());
        let signal_numbers = names.zip(0..).collect();
        Ok(Self { version, id, partitions, schema, declared, signal_numbers, revision })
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

    /// The highest version that the cluster's messages may have.
    pub(crate) fn version(&self) -> u8 {
        self.version
    }

    /// This config, with a version that is no lower than `version`.
    pub(crate) fn raised_to(mut self, version: u8) -> Self {
        self.version = self.version.max(version);
        self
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

    /// The signals that are written to.
    pub(crate) fn plain_schema(&self) -> Result<Schema> {
        let plain = self.schema.signals().iter().filter(|signal| !signal.is_derived());
        build_schema(plain.cloned(), self.schema.retention())
    }

    /// The derived signals among the first `signals`.
    pub(crate) fn derived_schema(&self, signals: usize) -> Result<Schema> {
        let Some(first) = self.schema.signals().get(..signals) else {
            return Err(Error::unavailable("fill a derived signal", "the config lacks it"));
        };
        let derived = first.iter().filter(|signal| signal.is_derived());
        build_schema(derived.cloned(), self.schema.retention())
    }

    /// How many signals there are up to and with the last derived one.
    pub(crate) fn signals_through_derived(&self) -> usize {
        self.schema.signals().iter().rposition(Signal::is_derived).map_or(0, |last| last + 1)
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

    /// The signal that a feature is of, unless that is unknown or the feature is a record's field.
    pub(crate) fn signal_of(&self, feature: &str) -> Option<&Declared> {
        let number = self.number_of(owner_of(feature))?;
        feature.parse::<Feature>().is_ok().then(|| &self.declared[number as usize])
    }

    /// Refuses a feature whose series are spread over the partitions, so that no node has them whole.
    pub(crate) fn check_offered(&self, feature: &str) -> Result<()> {
        if self.signal_of(feature).is_some_and(|declared| !declared.is_keyed_by_entity) {
            return Err(Error::invalid(format!(
                "{feature:?} is not offered over a URL, since its keys do not have entity as a part; read it from a follower of every partition"
            )));
        }
        Ok(())
    }

    /// Whether a signal is a new one that is derived from any that the cluster has.
    pub(crate) fn would_backfill(&self, signal: &Signal) -> bool {
        self.number_of(signal.name()).is_none()
            && signal.sources().iter().any(|source| self.number_of(source).is_some())
    }

    /// This config with the signals of `wanted` that are new, or `None` if there are none. Those that
    /// need a backfill count from `since`.
    pub(crate) fn extended(
        &self,
        wanted: &Schema,
        since: Option<Timestamp>,
    ) -> Result<Option<Self>> {
        let mut signals = self.schema.signals().to_vec();
        for signal in wanted.signals() {
            if let Some(number) = self.number_of(signal.name()) {
                self.check_unchanged(&signals[number as usize], signal)?;
                continue;
            }
            signals.push(match since.max(signal.declared_since()) {
                Some(since) if self.would_backfill(signal) => signal.clone().since(since),
                _ => signal.clone(),
            });
        }
        if signals.len() == self.schema.signals().len() {
            return Ok(None);
        }
        let schema = build_schema(signals, self.schema.retention())?;
        Ok(Some(
            Self::new(self.id, self.partitions, &schema, self.revision)?.raised_to(self.version),
        ))
    }

    fn check_unchanged(&self, stored: &Signal, wanted: &Signal) -> Result<()> {
        // The cluster may have set `since` itself.
        let form = |signal: &Signal| StoredSignal { since_ns: None, ..StoredSignal::of(signal) };
        let with_kind = resolved(wanted, self.schema.signals());
        if with_kind.is_ok_and(|wanted| form(&wanted) == form(stored)) {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "the cluster declares signal {} otherwise, and changing a signal is not offered over a URL",
            wanted.name()
        )))
    }

    fn to_json(&self) -> Result<Vec<u8>> {
        let stored = StoredConfig {
            version: self.version,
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
        Ok(Self::new(stored.id, stored.partitions, &schema, revision)?.raised_to(stored.version))
    }
}

/// Gives a derived signal the kind of its sources, and refuses one that followers cannot agree on.
fn resolved(signal: &Signal, all: &[Signal]) -> Result<Signal> {
    let name = signal.name();
    let mut resolved = signal.clone();
    for source in signal.sources() {
        let Some(source) = all.iter().find(|other| other.name() == source) else {
            return Err(Error::invalid(format!(
                "signal {name}: from: the cluster has no signal {source:?}"
            )));
        };
        resolved = resolved.kind(source.entity_kind());
    }
    if let Some(kind) = signal.record_kinds().iter().find(|&kind| kind != resolved.entity_kind()) {
        return Err(Error::invalid(format!(
            "signal {name}: a cluster cannot read a record of the kind {kind} for it, since that may be in another partition; put the field in the event"
        )));
    }
    Ok(resolved)
}

fn build_schema(signals: impl IntoIterator<Item = Signal>, retention: Retention) -> Result<Schema> {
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
            expire_ms: signal.declared_expire().map(|idle| idle.as_millis() as u64),
            from: signal.sources().to_vec(),
            by: signal.declared_by().to_vec(),
            filter: signal.declared_filter().map(str::to_owned),
            weight: signal.declared_weight().map(str::to_owned),
            since_ns: signal.declared_since().map(Timestamp::as_nanos),
        }
    }

    fn to_signal(&self) -> Result<Signal> {
        let mut signal = Signal::new(&self.name).derived_from(&self.from).by(&self.by);
        // This comes before the half-lives and windows, which it might otherwise take for defaults.
        if let Some(millis) = self.expire_ms {
            signal = signal.expire(Duration::from_millis(millis));
        }
        if let Some(filter) = &self.filter {
            signal = signal.filter(filter);
        }
        if let Some(weight) = &self.weight {
            signal = signal.weight(weight);
        }
        if let Some(nanos) = self.since_ns {
            signal = signal.since(Timestamp::from_nanos(nanos));
        }
        let half_lives = self.half_lives.iter().map(|text| text.parse().map(HalfLife::length));
        let windows = self.windows.iter().map(|text| text.parse());
        Ok(signal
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
    const DERIVED: &str = r#"{"name":"fans","kind":"user","half_lives":["1h"],"windows":["1h","24h"],"smoothing":"10","expire_ms":86400000,"from":["follow"],"by":["entity","user.city"],"where":"a > 1","weight":"b","since_ns":5}"#;

    fn extended_by(signal: Signal) -> Result<Option<Config>> {
        let wanted = build_schema([signal], Retention::FOREVER)?;
        Config::parse(VERSION_1.as_bytes(), 1)?.extended(&wanted, Some(Timestamp::from_nanos(5)))
    }

    fn json(config: &Config) -> String {
        String::from_utf8(config.to_json().unwrap()).unwrap()
    }

    #[test]
    fn version_1_reads_and_writes_the_same_and_a_newer_one_is_refused() {
        let config = Config::parse(VERSION_1.as_bytes(), 1).unwrap();
        assert_eq!(json(&config), VERSION_1);
        assert!(matches!(Config::parse(br#"{"version":3}"#, 1), Err(Error::NewerFormat { .. })));
        assert!(Config::parse(VERSION_1.replace(":4,", ":0,").as_bytes(), 1).is_err());
    }

    #[test]
    fn signals_are_added_at_the_end_and_never_changed() {
        let config = Config::parse(VERSION_1.as_bytes(), 1).unwrap();
        let extended = extended_by(Signal::new("click")).unwrap().unwrap();
        assert_eq!(["follow", "click"].map(|name| extended.number_of(name)), [Some(0), Some(1)]);
        assert_eq!(extended.schema().retention(), config.schema().retention());
        assert!(extended.extended(config.schema(), None).unwrap().is_none());
        let error = extended_by(Signal::new("follow")).unwrap_err();
        assert!(error.to_string().contains("changing a signal"));
    }

    #[test]
    fn the_version_rises_only_for_what_version_1_lacks_and_never_falls() {
        let click = || Signal::new("click");
        let signals =
            [click(), click().expire(Duration::from_secs(60)), click().derived_from(["follow"])];
        assert_eq!(
            signals.map(|signal| extended_by(signal).unwrap().unwrap().version()),
            [1, 2, 2]
        );

        let raised = json(&Config::parse(VERSION_1.as_bytes(), 1).unwrap().raised_to(2));
        let wanted = build_schema([click()], Retention::FOREVER).unwrap();
        let extended = Config::parse(raised.as_bytes(), 1).unwrap().extended(&wanted, None);
        assert_eq!(extended.unwrap().unwrap().version(), 2);
    }

    #[test]
    fn a_derived_signal_is_stored_whole_with_the_kind_of_its_sources() {
        let fans = Signal::new("fans").derived_from(["follow"]).by(["entity", "user.city"]);
        let fans = fans.filter("a > 1").weight("b").expire(Duration::from_secs(86_400));
        let stored = json(&extended_by(fans.clone()).unwrap().unwrap());
        let expected = VERSION_1.replace(":1,", ":2,").replace("}]}", &format!("}},{DERIVED}]}}"));
        assert_eq!(stored, expected);

        let config = Config::parse(stored.as_bytes(), 2).unwrap();
        assert_eq!(json(&config), stored);
        let again = |signal| config.extended(&build_schema([signal], Retention::FOREVER)?, None);
        assert!(again(fans.clone()).unwrap().is_none());
        assert!(again(fans.weight("c")).is_err());
    }

    #[test]
    fn a_derived_signal_that_followers_could_not_agree_on_is_refused() {
        let from = |source| Signal::new("d").derived_from([source]);
        for (signal, expected) in [
            (from("follow").by(["item.brand"]), "a record of the kind item"),
            (from("follow").weight("shop.fee"), "a record of the kind shop"),
            (from("folow"), "has no signal \"folow\""),
            (from("follow").kind("shop"), "must be of one kind"),
        ] {
            let error = extended_by(signal).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
