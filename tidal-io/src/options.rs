//! What a caller can say about how a file is read. Whatever it leaves out is worked out from the file.

use serde::{Deserialize, Serialize};
use tidal::{DEFAULT_KIND, Timestamp};

use crate::report::{ColumnType, DecimalMark, TimeFormat};
use crate::scalars::times::TimeZone;
use crate::source::Encoding;

/// How any file is read.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The encoding of a text with no byte-order mark. By default it is UTF-8, or else a guess.
    pub encoding: Option<Encoding>,
    /// What comes before a number's fraction. By default it is whichever each column shows.
    pub decimal: Option<DecimalMark>,
    /// Whether to leave out the rows that cannot be read, in place of refusing the file.
    pub skip_bad: bool,
    /// The names of the columns, for a text that has no header.
    pub columns: Vec<String>,
    /// What stands between the cells of a text. By default it is whichever the first rows show.
    pub delimiter: Option<String>,
    /// Columns whose type is not to be worked out. A cell that is not of the type makes its row bad.
    pub types: Vec<(String, ColumnType)>,
    /// A condition in SQL, over the file's columns. Only the rows that pass it are taken.
    pub filter: Option<String>,
}

/// The columns that say when a row is, and what it is about.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct KeyOptions {
    /// The column of times, or one of dates and one of times of day with a comma between. By default
    /// it is found by a usual name, such as `time` or `created_at`.
    pub time: Option<String>,
    /// The column of entities, or several to join with `|`. By default it is found by a usual name,
    /// such as `entity` or `item_id`. In a join, `KIND=COL` gives the column of another kind, or of any
    /// other name of the context, unless a column has exactly that name.
    pub entity: Vec<String>,
    /// The zone of times that give none. By default it is UTC.
    pub time_zone: Option<TimeZone>,
    /// How times are written. By default it is whichever way the column shows.
    pub time_format: Option<TimeFormat>,
}

/// How an [`Import`](crate::Import) makes events of rows. Columns with no role become fields.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ImportOptions {
    /// How the files are read.
    pub read: ReadOptions,
    /// Where the times and the entities are.
    pub key: KeyOptions,
    /// The column of signals. By default it is found by a usual name, such as `event_type`.
    pub signal: Option<String>,
    /// One signal for every row, in place of a column. With neither, the signal is `event`.
    pub signal_name: Option<String>,
    /// The column of weights. By default it is `weight`, and without one each weight is 1.
    pub weight: Option<String>,
    /// The column of event ids, by which repeats are left out, or several with commas between. By
    /// default it is `event_id`.
    pub id: Option<String>,
    /// Whether the events have no ids, so that a column named `event_id` is a plain field.
    pub no_id: bool,
    /// Words in the column of signals, each with the name of its signal.
    pub rename_signals: Vec<(String, String)>,
    /// The kind of the entities. Any but the default goes before each signal's name, as in `user_view`.
    pub kind: String,
    /// Whether to import rows that have been imported before, so that they count twice.
    pub again: bool,
    /// Whether to add only the rows that are not stored yet, by signal, entity, time, weight and fields.
    pub only_new: bool,
    /// Whether to delete what is stored of the files' signals, from their first time to their last.
    pub replace: bool,
    /// A row after this is in the future, and so is bad. By default it is the latest time that a
    /// database with the system's clock and the default `max_future` takes.
    pub latest: Option<Timestamp>,
}

impl Default for ImportOptions {
    fn default() -> Self {
        Self {
            read: ReadOptions::default(),
            key: KeyOptions::default(),
            signal: None,
            signal_name: None,
            weight: None,
            id: None,
            no_id: false,
            rename_signals: Vec::new(),
            kind: DEFAULT_KIND.to_owned(),
            again: false,
            only_new: false,
            replace: false,
            latest: None,
        }
    }
}

/// How a [`Put`](crate::Put) makes records of rows.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PutOptions {
    /// How the file is read.
    #[serde(default)]
    pub read: ReadOptions,
    /// The column of entities, or several to join with `|`. The others become fields.
    pub entity: Vec<String>,
    /// The kind of the entities.
    #[serde(default = "default_kind")]
    pub kind: String,
    /// The column of times, or two as in [`KeyOptions::time`]. With it each row is a version, which
    /// holds from its time. Without it, each entity's last row is put.
    pub time: Option<String>,
    /// The zone of times that give none. By default it is UTC.
    pub time_zone: Option<TimeZone>,
    /// How times are written. By default it is whichever way the column shows.
    pub time_format: Option<TimeFormat>,
}

fn default_kind() -> String {
    DEFAULT_KIND.to_owned()
}

impl PutOptions {
    /// Options for a file whose entities are in these columns, and are of the default kind.
    pub fn new(entity: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            read: ReadOptions::default(),
            entity: entity.into_iter().map(Into::into).collect(),
            kind: DEFAULT_KIND.to_owned(),
            time: None,
            time_zone: None,
            time_format: None,
        }
    }

    pub(crate) fn key(&self) -> KeyOptions {
        let Self { entity, time, time_zone, time_format, .. } = self.clone();
        KeyOptions { time, entity, time_zone, time_format }
    }
}

/// How a [`JoinInput`](crate::JoinInput) finds each row's entity and time.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct JoinOptions {
    /// How the file is read.
    pub read: ReadOptions,
    /// Where the times and the entities are.
    pub key: KeyOptions,
}
