//! Which column is which.

use anyhow::{Context, Result};
use tidal::Event;

use super::row::shown;
use super::sheet::Sheet;
use super::time_column::TimeColumn;
use super::times::TimeFlags;
use crate::exact;

pub const DEFAULT_KIND: &str = tidal::DEFAULT_KIND;
pub const ID_COLUMN: &str = "event_id";
const COLUMNS_LISTED: usize = 100;

/// Columns, each with its name as a field.
pub(super) type Fields = Vec<(usize, String)>;

const TIME: &[&str] = &["time", "timestamp", "event_time", "ts", "datetime", "created_at", "date"];
const ENTITY: &[&str] = &[
    "entity",
    "entity_id",
    "item_id",
    "item",
    "product_id",
    "product",
    "sku",
    "content_id",
    "url",
    "path",
];
const SIGNAL: &[&str] = &["signal", "event_type", "event_name", "event", "action", "type"];
const WEIGHT: &[&str] = &["weight"];
const ID: &[&str] = &[ID_COLUMN];

/// The columns that say when a row is, and what it is about.
#[derive(clap::Args)]
pub struct Key {
    /// The column of times, or one of dates and one of times of day [default: time, timestamp, event_time, ts, datetime, created_at or date]
    #[arg(long, value_name = "COL[,COL]")]
    pub(super) time: Option<String>,
    /// The column of entities, or several to join with | [default: entity, item_id, product_id, sku, url and the like]
    #[arg(long, value_name = "COL[,COL]", value_delimiter = ',')]
    entity: Vec<String>,
    #[command(flatten)]
    pub(super) times: TimeFlags,
}

/// The columns that a command cannot do without, each as the names that it may have.
#[derive(Default)]
pub(super) struct Wanted<'a> {
    time: Vec<&'a str>,
    entity: Vec<Vec<&'a str>>,
}

impl Key {
    pub(super) fn wanted(&self) -> Wanted<'_> {
        let time = self
            .time
            .as_deref()
            .map_or(TIME.to_vec(), |names| names.split(',').chain([names]).collect());
        match &self.entity[..] {
            [] => Wanted { time, entity: vec![ENTITY.to_vec()] },
            names => Wanted { time, ..Wanted::named(names) },
        }
    }
}

impl<'a> Wanted<'a> {
    pub(super) fn named(entity: &'a [String]) -> Self {
        Self { time: Vec::new(), entity: entity.iter().map(|name| vec![name.as_str()]).collect() }
    }

    pub(super) fn may_be_time(&self, name: &str) -> bool {
        self.time.iter().any(|time| is_like(time, name))
    }

    pub(super) fn is_among(&self, names: &[&str]) -> bool {
        let mut needed = self.entity.iter().chain([&self.time]).filter(|usual| !usual.is_empty());
        needed.all(|usual| usual.iter().any(|usual| names.iter().any(|name| is_like(name, usual))))
    }
}

/// What the user has said about the columns. The rest are found by their usual names.
#[derive(clap::Args)]
pub struct Choices {
    #[command(flatten)]
    pub(super) key: Key,
    /// The column of signals [default: signal, event_type, event_name, event, action or type]
    #[arg(long, value_name = "COL")]
    signal: Option<String>,
    /// One signal for every row [default: event, if there is no column of signals]
    #[arg(long, value_name = "NAME", conflicts_with = "signal")]
    pub(super) signal_name: Option<String>,
    /// The column of weights [default: weight, or else 1]
    #[arg(long, value_name = "COL")]
    weight: Option<String>,
    /// The column of event ids, by which repeats are left out [default: event_id]
    #[arg(long, value_name = "COL")]
    id: Option<String>,
    /// The kind of the entities. With `user`, signals are named user_view and so on
    #[arg(long, default_value = DEFAULT_KIND)]
    pub kind: String,
}

/// The position of each part of an event.
pub(super) struct Roles {
    pub(super) time: TimeColumn,
    pub(super) entity: Vec<usize>,
    pub(super) signal: Option<usize>,
    pub(super) weight: Option<usize>,
    pub(super) id: Option<usize>,
    /// What an export could not say in the other columns.
    pub(super) exact: Option<usize>,
    /// Every other column, with its name as a field.
    pub(super) fields: Fields,
}

/// Case, spaces and `_` make no difference, nor does the `#` or `@` that logs put before a name.
pub fn is_like(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        let name = name.trim_start_matches(['#', '@']).chars();
        name.filter(|&c| !c.is_whitespace() && c != '_' && c != '-').flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b))
}

fn listed(names: &[String]) -> String {
    let first = Vec::from_iter(names.iter().take(COLUMNS_LISTED).map(|name| shown(name)));
    let more = if names.len() > COLUMNS_LISTED { " and more" } else { "" };
    format!("the columns are {}{more}", first.join(", "))
}

/// The column that the user has named.
pub(super) fn named(names: &[String], wanted: &str) -> Result<usize> {
    let exact = names.iter().position(|name| name == wanted);
    let found = exact.or_else(|| names.iter().position(|name| is_like(name, wanted)));
    found.with_context(|| format!("there is no column {wanted:?}; {}", listed(names)))
}

/// Gives out columns, so that none is guessed to have two roles.
pub(super) struct Taken<'a> {
    names: &'a [String],
    columns: Vec<usize>,
}

impl<'a> Taken<'a> {
    pub(super) fn new(names: &'a [String]) -> Self {
        Self { names, columns: Vec::new() }
    }

    fn take(&mut self, name: &str) -> Result<usize> {
        named(self.names, name).inspect(|&at| self.columns.push(at))
    }

    fn guess(&mut self, usual: &[&str]) -> Option<usize> {
        let free = |usual: &&str| {
            (0..self.names.len())
                .find(|at| !self.columns.contains(at) && is_like(&self.names[*at], usual))
        };
        usual.iter().find_map(free).inspect(|&at| self.columns.push(at))
    }

    fn lacking(&self, what: &str) -> String {
        format!(
            "cannot tell which column has the {what}, so name it with --{what}; {}",
            listed(self.names)
        )
    }

    /// Where the time is, and the columns of entities.
    pub(super) fn key(&mut self, sheet: &Sheet, key: &Key) -> Result<(TimeColumn, Vec<usize>)> {
        let mut entity =
            key.entity.iter().map(|name| self.take(name)).collect::<Result<Vec<_>>>()?;
        let time = TimeColumn::find(sheet, self, key)?;
        if entity.is_empty() {
            entity.push(self.guess(ENTITY).with_context(|| self.lacking("entity"))?);
        }
        Ok((time, entity))
    }

    /// The column of times, or the two that the user has named.
    pub(super) fn time(&mut self, key: &Key) -> Result<(usize, Option<usize>)> {
        let Some(name) = &key.time else {
            return Ok((self.guess(TIME).with_context(|| self.lacking("time"))?, None));
        };
        match name.split_once(',').filter(|_| !self.names.contains(name)) {
            Some((date, clock)) => Ok((self.take(date)?, Some(self.take(clock)?))),
            None => Ok((self.take(name)?, None)),
        }
    }

    pub(super) fn other_time(&mut self) -> Option<usize> {
        self.guess(TIME)
    }
}

impl Roles {
    pub(super) fn find(sheet: &Sheet, choices: &Choices) -> Result<Self> {
        let (names, mut taken) = (sheet.names(), Taken::new(sheet.names()));
        let [signal, weight, id] = [&choices.signal, &choices.weight, &choices.id]
            .map(|name| name.as_ref().map(|name| taken.take(name)).transpose());
        let (signal, weight, id) = (signal?, weight?, id?);
        let (time, entity) = taken.key(sheet, &choices.key)?;
        let signal = if choices.signal_name.is_some() {
            None
        } else {
            signal.or_else(|| taken.guess(SIGNAL))
        };
        let (weight, id) = (weight.or_else(|| taken.guess(WEIGHT)), id.or_else(|| taken.guess(ID)));
        let exact = names.iter().position(|name| name == exact::COLUMN);
        taken.columns.extend(exact);
        let fields = other_columns(names, &taken.columns, Event::RESERVED_FIELDS);
        Ok(Self { time, entity, signal, weight, id, exact, fields })
    }
}

/// The columns that are not taken, as fields. A name that no field can have gets a `_` after it.
pub(super) fn other_columns(names: &[String], taken: &[usize], reserved: &[&str]) -> Fields {
    let field = |at: usize| {
        let mut field = names[at].clone();
        if field.is_empty() || reserved.iter().any(|reserved| field.eq_ignore_ascii_case(reserved))
        {
            while names.contains(&field) {
                field.push('_');
            }
        }
        (at, field)
    };
    (0..names.len()).filter(|at| !taken.contains(at)).map(field).collect()
}
