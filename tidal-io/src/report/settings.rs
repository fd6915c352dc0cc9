//! The options that a message can name as a way out, and the values that it can suggest for them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tidal::{Keep, Tier};

/// An option that an error or a note names, with the value that it suggests, if it suggests one.
/// Each is a field of one of the crate's structs of options.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Setting {
    /// [`ReadOptions::encoding`](crate::ReadOptions::encoding).
    Encoding,
    /// [`ReadOptions::decimal`](crate::ReadOptions::decimal).
    Decimal(DecimalMark),
    /// [`ReadOptions::skip_bad`](crate::ReadOptions::skip_bad).
    SkipBad,
    /// [`ExportFormat::UnescapedCsv`](crate::ExportFormat::UnescapedCsv), in place of CSV.
    NoEscape,
    /// [`KeyOptions::time`](crate::KeyOptions::time), or that of a put.
    Time,
    /// [`KeyOptions::entity`](crate::KeyOptions::entity), or that of a put.
    Entity,
    /// [`KeyOptions::time_zone`](crate::KeyOptions::time_zone).
    TimeZone,
    /// [`KeyOptions::time_format`](crate::KeyOptions::time_format).
    TimeFormat(Option<TimeFormat>),
    /// [`ImportOptions::signal`](crate::ImportOptions::signal).
    Signal,
    /// [`ImportOptions::signal_name`](crate::ImportOptions::signal_name).
    SignalName,
    /// [`ImportOptions::again`](crate::ImportOptions::again).
    Again,
    /// [`ReadOptions::columns`](crate::ReadOptions::columns).
    Columns,
    /// [`ReadOptions::delimiter`](crate::ReadOptions::delimiter).
    Delimiter,
    /// [`ReadOptions::types`](crate::ReadOptions::types), with a column and the type for it.
    Type(String, ColumnType),
    /// [`ReadOptions::filter`](crate::ReadOptions::filter).
    Filter(Option<String>),
    /// [`ImportOptions::id`](crate::ImportOptions::id).
    Id,
    /// [`ImportOptions::no_id`](crate::ImportOptions::no_id).
    NoId,
    /// [`ImportOptions::rename_signals`](crate::ImportOptions::rename_signals), with a word that needs a name.
    RenameSignal(String),
    /// [`ImportOptions::only_new`](crate::ImportOptions::only_new).
    OnlyNew,
    /// [`ImportOptions::replace`](crate::ImportOptions::replace).
    Replace,
    /// [`SchemaChange::keep_raw`](crate::SchemaChange::keep_raw), or that of another tier.
    Keep(Tier, Keep),
    /// [`SchemaChange::drop_signal`](crate::SchemaChange::drop_signal), with the signal.
    DropSignal(String),
    /// [`SchemaChange::drop_half_life`](crate::SchemaChange::drop_half_life), with the score.
    DropHalfLife(String),
    /// [`SchemaChange::rebuild`](crate::SchemaChange::rebuild), with the signal.
    Rebuild(String),
    /// [`SchemaChange::yes`](crate::SchemaChange::yes).
    Yes,
    /// [`ReadTime::Latest`](crate::ReadTime::Latest), as the time of a read.
    AtLatest,
    /// [`ReadOptions::types`](crate::ReadOptions::types), with a column that needs one.
    SomeType(String),
}

impl Setting {
    /// The name of the option's field, such as `skip_bad`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Encoding => "encoding",
            Self::Decimal(_) => "decimal",
            Self::SkipBad => "skip_bad",
            Self::NoEscape => "no_escape",
            Self::Time => "time",
            Self::Entity => "entity",
            Self::TimeZone => "time_zone",
            Self::TimeFormat(_) => "time_format",
            Self::Signal => "signal",
            Self::SignalName => "signal_name",
            Self::Again => "again",
            Self::Columns => "columns",
            Self::Delimiter => "delimiter",
            Self::Type(..) | Self::SomeType(_) => "types",
            Self::Filter(_) => "filter",
            Self::Id => "id",
            Self::NoId => "no_id",
            Self::RenameSignal(_) => "rename_signals",
            Self::OnlyNew => "only_new",
            Self::Replace => "replace",
            Self::Keep(Tier::Raw, _) => "keep_raw",
            Self::Keep(Tier::Hourly, _) => "keep_hourly",
            Self::Keep(..) => "keep_daily",
            Self::DropSignal(_) => "drop_signal",
            Self::DropHalfLife(_) => "drop_half_life",
            Self::Rebuild(_) => "rebuild",
            Self::Yes => "yes",
            Self::AtLatest => "at",
        }
    }

    /// The value that is suggested, such as `day-first`.
    pub fn value(&self) -> Option<String> {
        match self {
            Self::Decimal(mark) => Some(mark.to_string()),
            Self::TimeFormat(Some(format)) => Some(format.to_string()),
            Self::Type(column, column_type) => Some(format!("{column}={column_type}")),
            Self::SomeType(column) => Some(format!("{column}=TYPE")),
            Self::Filter(condition) => condition.clone(),
            Self::RenameSignal(word) => Some(format!("{word}=NAME")),
            Self::Keep(_, keep) => Some(keep.to_string()),
            Self::DropSignal(name) | Self::DropHalfLife(name) | Self::Rebuild(name) => {
                Some(name.clone())
            }
            Self::AtLatest => Some("latest".to_owned()),
            _ => None,
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value() {
            Some(value) => write!(f, "`{} = {value}`", self.name()),
            None => write!(f, "`{}`", self.name()),
        }
    }
}

/// What comes before a number's fraction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DecimalMark {
    /// `1,234.5`
    #[default]
    Point,
    /// `1.234,5`
    Comma,
}

impl fmt::Display for DecimalMark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Point => "point",
            Self::Comma => "comma",
        })
    }
}

/// The type that a caller gives a column. It parses from the text that it prints as, such as `int`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// Each cell as it is spelled.
    Text,
    /// Whole numbers.
    Int,
    /// Any numbers.
    Float,
    /// True and false.
    Bool,
    /// Times.
    Time,
}

impl FromStr for ColumnType {
    type Err = ParseSettingError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "text" => Ok(Self::Text),
            "int" => Ok(Self::Int),
            "float" => Ok(Self::Float),
            "bool" => Ok(Self::Bool),
            "time" => Ok(Self::Time),
            _ => Err(ParseSettingError::new("give text, int, float, bool or time")),
        }
    }
}

impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Text => "text",
            Self::Int => "int",
            Self::Float => "float",
            Self::Bool => "bool",
            Self::Time => "time",
        })
    }
}

/// How a column's times are written. It parses from the text that it prints as, such as `day-first`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum TimeFormat {
    /// `01/02/2024` is in February.
    DayFirst,
    /// `01/02/2024` is in January.
    MonthFirst,
    /// Unix time in seconds.
    Seconds,
    /// Unix time in milliseconds.
    Milliseconds,
    /// Unix time in microseconds.
    Microseconds,
    /// Unix time in nanoseconds.
    Nanoseconds,
    /// A spreadsheet's count of days.
    Spreadsheet,
    /// A strptime pattern, such as `%d/%m/%Y %H:%M`.
    Pattern(String),
}

impl FromStr for TimeFormat {
    type Err = ParseSettingError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "day-first" => Ok(Self::DayFirst),
            "month-first" => Ok(Self::MonthFirst),
            "seconds" => Ok(Self::Seconds),
            "milliseconds" => Ok(Self::Milliseconds),
            "microseconds" => Ok(Self::Microseconds),
            "nanoseconds" => Ok(Self::Nanoseconds),
            "spreadsheet" => Ok(Self::Spreadsheet),
            _ if text.contains('%') => Ok(Self::Pattern(text.to_owned())),
            _ => Err(ParseSettingError::new(
                "give day-first, month-first, seconds, milliseconds, microseconds, nanoseconds, \
                 spreadsheet, or a pattern such as '%d/%m/%Y %H:%M'",
            )),
        }
    }
}

impl fmt::Display for TimeFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DayFirst => "day-first",
            Self::MonthFirst => "month-first",
            Self::Seconds => "seconds",
            Self::Milliseconds => "milliseconds",
            Self::Microseconds => "microseconds",
            Self::Nanoseconds => "nanoseconds",
            Self::Spreadsheet => "spreadsheet",
            Self::Pattern(pattern) => pattern,
        })
    }
}

/// A text that names no encoding, zone, type or format of times. It prints what would be taken.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ParseSettingError {
    advice: &'static str,
}

impl ParseSettingError {
    pub(crate) fn new(advice: &'static str) -> Self {
        Self { advice }
    }
}

impl fmt::Display for ParseSettingError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.advice)
    }
}

impl std::error::Error for ParseSettingError {}
