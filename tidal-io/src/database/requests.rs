//! The arguments and results of a [`Database`](crate::Database) that no other call has.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tidal::{Context, DEFAULT_KIND, Entity, Keep, Value};

use crate::reads::ReadTime;

/// What to change in a schema. The default changes nothing.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SchemaChange {
    /// A schema file, whose new signals, half-lives and windows are added. It removes nothing, and
    /// can shorten retention only in a database that has had no event.
    pub apply: Option<SchemaText>,
    /// How long raw events are kept. Older ones are deleted.
    pub keep_raw: Option<Keep>,
    /// How long hourly rollups are kept. Older ones are deleted.
    pub keep_hourly: Option<Keep>,
    /// How long daily rollups are kept. Older ones are deleted.
    pub keep_daily: Option<Keep>,
    /// Signals to delete, with all their events.
    pub drop_signal: Vec<String>,
    /// Scores to stop keeping, such as `view.decay.1h`.
    pub drop_half_life: Vec<String>,
    /// Derived signals to fill again from the raw events.
    pub rebuild: Vec<String>,
    /// Whether to rebuild even if that loses what a signal has from raw events that have expired.
    pub yes: bool,
}

/// A schema file that has not been parsed, so that an error can give a line of it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
pub enum SchemaText {
    /// TOML.
    Toml {
        /// What errors call it.
        name: String,
        /// All of the file.
        text: String,
    },
    /// JSON of the same shape.
    Json(String),
}

/// Which entities a top list has.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TopOptions {
    /// How many at most. By default it is 10.
    pub n: usize,
    /// The time to read at. By default it is now.
    pub at: ReadTime,
    /// A condition in SQL that an entity's record must meet.
    pub filter: Option<String>,
    /// Entities to leave out.
    pub except: Vec<Entity>,
    /// What a derived signal's keys need besides the entity.
    pub context: Context,
    /// How long it may take.
    pub timeout: Option<Duration>,
}

impl Default for TopOptions {
    fn default() -> Self {
        Self {
            n: 10,
            at: ReadTime::Now,
            filter: None,
            except: Vec::new(),
            context: Context::new(),
            timeout: None,
        }
    }
}

/// Which of a series' events to read.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct EventsOptions {
    /// The earliest time. By default they go as far back as is kept.
    pub from: Option<ReadTime>,
    /// The latest time, which is included.
    pub to: Option<ReadTime>,
}

/// How a statement is run.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SqlOptions {
    /// A value for each `?`, or for `$1`, `$2` and so on.
    pub params: Vec<Parameter>,
    /// Whether to read the table's own rows, and neither a view nor a rollup.
    pub scan: bool,
    /// A view to answer from, even if it has outlived events.
    pub view: Option<String>,
    /// How long it may take.
    pub timeout: Option<Duration>,
}

/// The value of a parameter. It is never read as SQL.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Parameter {
    /// Any value that a field can have.
    Value(Value),
    /// A whole number, which as an entity may be too large for a field.
    Unsigned(u64),
}

/// What an erasure is of, and how far it goes.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct EraseOptions {
    /// The kind of the entities.
    pub kind: String,
    /// Whether to rewrite the store without their bytes at once, which takes time in proportion to
    /// the whole database. By default it does. Otherwise later merges remove them.
    pub compact: bool,
}

impl Default for EraseOptions {
    fn default() -> Self {
        Self { kind: DEFAULT_KIND.to_owned(), compact: true }
    }
}

/// What an erasure did.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EraseReport {
    /// How many of the entities there were.
    pub erased: u64,
    /// A condition in SQL for the events of others that still name them in a field, if any do.
    pub mentions: Option<String>,
}
