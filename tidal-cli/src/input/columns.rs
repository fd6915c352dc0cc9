//! Which column is which.

use anyhow::{Context, Result};
use tidal::Event;

use super::sheet::Fields;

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
const ID: &[&str] = &["event_id"];

/// The columns that say when a row is, and what it is about.
#[derive(clap::Args)]
pub struct Key {
    /// The column of times [default: time, timestamp, event_time, ts, datetime, created_at or date]
    #[arg(long, value_name = "COL")]
    time: Option<String>,
    /// The column of entities, or several to join with | [default: entity, item_id, product_id, sku, url and the like]
    #[arg(long, value_name = "COL[,COL]", value_delimiter = ',')]
    entity: Vec<String>,
}

/// What the user has said about the columns. The rest are found by their usual names.
#[derive(clap::Args)]
pub struct Choices {
    #[command(flatten)]
    key: Key,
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
    #[arg(long, default_value = "item")]
    pub kind: String,
}

/// The position of each part of an event.
pub(super) struct Roles {
    pub(super) time: usize,
    pub(super) entity: Vec<usize>,
    pub(super) signal: Option<usize>,
    pub(super) weight: Option<usize>,
    pub(super) id: Option<usize>,
    /// Every other column, with its name as a field.
    pub(super) fields: Fields,
}

/// Case, spaces and `_` make no difference.
fn is_like(a: &str, b: &str) -> bool {
    let letters =
        |name: &str| String::from_iter(name.chars().filter(|c| !" _-".contains(*c))).to_lowercase();
    letters(a) == letters(b)
}

fn listed(names: &[String]) -> String {
    format!(
        "the columns are {}",
        Vec::from_iter(names.iter().map(|name| format!("{name:?}"))).join(", ")
    )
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

    fn chosen(&mut self, name: Option<&String>) -> Result<Option<usize>> {
        let found = name.map(|name| named(self.names, name)).transpose()?;
        self.columns.extend(found);
        Ok(found)
    }

    fn guess(&mut self, usual: &[&str]) -> Option<usize> {
        let free = |usual: &&str| {
            (0..self.names.len())
                .find(|at| !self.columns.contains(at) && is_like(&self.names[*at], usual))
        };
        usual.iter().find_map(free).inspect(|&at| self.columns.push(at))
    }

    /// The column of times, and those of entities.
    pub(super) fn key(&mut self, key: &Key) -> Result<(usize, Vec<usize>)> {
        let entity = key.entity.iter().filter_map(|name| self.chosen(Some(name)).transpose());
        let (mut entity, names) = (entity.collect::<Result<Vec<_>>>()?, self.names);
        let lacking = |what: &str| {
            format!(
                "cannot tell which column has the {what}, so name it with --{what}; {}",
                listed(names)
            )
        };
        let time = self
            .chosen(key.time.as_ref())?
            .or_else(|| self.guess(TIME))
            .with_context(|| lacking("time"))?;
        if entity.is_empty() {
            entity.push(self.guess(ENTITY).with_context(|| lacking("entity"))?);
        }
        Ok((time, entity))
    }
}

impl Roles {
    pub(super) fn find(names: &[String], choices: &Choices) -> Result<Self> {
        let mut taken = Taken::new(names);
        let [signal, weight, id] =
            [&choices.signal, &choices.weight, &choices.id].map(|name| taken.chosen(name.as_ref()));
        let (signal, weight, id) = (signal?, weight?, id?);
        let (time, entity) = taken.key(&choices.key)?;
        let signal = if choices.signal_name.is_some() {
            None
        } else {
            signal.or_else(|| taken.guess(SIGNAL))
        };
        let (weight, id) = (weight.or_else(|| taken.guess(WEIGHT)), id.or_else(|| taken.guess(ID)));
        let fields = other_columns(names, &taken.columns, Event::RESERVED_FIELDS);
        Ok(Self { time, entity, signal, weight, id, fields })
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
