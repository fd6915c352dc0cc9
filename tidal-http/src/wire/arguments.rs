//! The arguments of each call. An unknown one is refused, since leaving it out would change the call.

use serde::{Deserialize, Serialize};
use tidal::{Context, Entity, Event, Record};
use tidal_io::transfer::Label;
use tidal_io::{EraseOptions, ReadTime, SqlOptions, TopOptions};

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Nothing {}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Events {
    pub(crate) events: Vec<Event>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Records {
    pub(crate) records: Vec<Record>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RecordKey {
    pub(crate) kind: String,
    pub(crate) entity: Entity,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct FeatureList {
    pub(crate) features: Vec<String>,
}

/// A read, without its entities.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reading {
    pub(crate) features: Vec<String>,
    #[serde(default)]
    pub(crate) context: Context,
    #[serde(default = "now")]
    pub(crate) at: ReadTime,
}

fn now() -> ReadTime {
    ReadTime::Now
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Top {
    pub(crate) feature: String,
    #[serde(default)]
    pub(crate) options: TopOptions,
}

/// A history, or the events of one series.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Series<Options> {
    pub(crate) entity: Entity,
    pub(crate) signal: String,
    #[serde(default)]
    pub(crate) options: Options,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sql {
    pub(crate) query: String,
    #[serde(default)]
    pub(crate) options: SqlOptions,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Erasure {
    pub(crate) entities: Vec<Entity>,
    #[serde(default)]
    pub(crate) options: EraseOptions,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Backup {
    pub(crate) name: String,
}

/// The first line of an import, a put or a join. The content of each file follows it, end to end.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Upload<Options> {
    pub(crate) files: Vec<Label>,
    pub(crate) options: Options,
    /// Only a join has any.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) features: Vec<String>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Stop {
    pub(crate) call: String,
}
