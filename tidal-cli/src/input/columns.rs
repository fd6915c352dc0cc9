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

/// What the user has said about the columns. The rest are found by their usual names.
#[derive(clap::Args)]
pub struct Choices {
    /// The column of times [default: time, timestamp, event_time, ts, datetime, created_at or date]
    #[arg(long, value_name = "COL")]
    time: Option<String>,
    /// The column of entities, or several to join with | [default: entity, item_id, product_id, sku, url and the like]
    #[arg(long, value_name = "COL[,COL]", value_delimiter = ',')]
    entity: Vec<String>,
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

impl Roles {
    pub(super) fn find(names: &[String], choices: &Choices) -> Result<Self> {
        let named = |wanted: &String| named(names, wanted);
        let entity: Vec<usize> = choices.entity.iter().map(named).collect::<Result<_>>()?;
        let [time, signal, weight, id] =
            [&choices.time, &choices.signal, &choices.weight, &choices.id];
        let [time, signal, weight, id] =
            [time, signal, weight, id].map(|chosen| chosen.as_ref().map(named).transpose());
        let (time, signal, weight, id) = (time?, signal?, weight?, id?);

        let mut taken: Vec<usize> = entity
            .iter()
            .copied()
            .chain([time, signal, weight, id].into_iter().flatten())
            .collect();
        let mut guess = |usual: &[&str]| {
            let free = |usual: &&str| {
                (0..names.len()).find(|at| !taken.contains(at) && is_like(&names[*at], usual))
            };
            usual.iter().find_map(free).inspect(|&at| taken.push(at))
        };
        let lacking = |what: &str| {
            format!(
                "cannot tell which column has the {what}, so name it with --{what}; {}",
                listed(names)
            )
        };
        let time = time.or_else(|| guess(TIME)).with_context(|| lacking("time"))?;
        let entity = if entity.is_empty() {
            vec![guess(ENTITY).with_context(|| lacking("entity"))?]
        } else {
            entity
        };
        let signal =
            if choices.signal_name.is_some() { None } else { signal.or_else(|| guess(SIGNAL)) };
        let (weight, id) = (weight.or_else(|| guess(WEIGHT)), id.or_else(|| guess(ID)));

        let fields = other_columns(names, &taken, Event::RESERVED_FIELDS);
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
