//! A file read as events.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use tidal::{Event, Timestamp};

use super::columns::Roles;
use super::record::Record;
use super::survey::{Survey, boolean};
use super::times::{self, Unit};
use super::{Choices, Source};

/// The signal of a file that names none.
const DEFAULT_SIGNAL: &str = "event";
/// How much of a bad value an error shows.
const SHOWN_CHARS: usize = 80;

pub struct EventFile<'a> {
    source: Source,
    survey: Survey,
    roles: Roles,
    unit: Option<Unit>,
    choices: &'a Choices,
}

/// One row of a file, as an event.
pub struct Line<'a> {
    pub event: Event,
    pub time: Timestamp,
    /// The signal's name, and how the file spells it.
    pub signal: (String, &'a str),
    /// About how much room it takes in a batch.
    pub bytes: usize,
    /// Whether there is a column of weights, but nothing in it.
    pub lacks_weight: bool,
}

impl<'a> EventFile<'a> {
    /// Reads the file through once, to settle its columns and their types.
    pub fn open(path: &Path, choices: &'a Choices) -> Result<Self> {
        let source = Source::open(path)?;
        let settle = || {
            let survey = Survey::of(&source)?;
            ensure!(!survey.columns.names.is_empty(), "it is empty");
            let roles = Roles::find(&survey.columns.names, choices)?;
            let unit = survey.profiles[roles.time].magnitudes.unit_of_column();
            Ok((
                unit.with_context(|| format!("column {:?}", survey.columns.names[roles.time]))?,
                survey,
                roles,
            ))
        };
        let (unit, survey, roles) = settle().context(source.name.clone())?;
        Ok(Self { source, survey, roles, unit, choices })
    }

    /// Says which columns were taken for what.
    pub fn describe(&self) -> String {
        let (roles, name) = (&self.roles, |&at: &usize| self.survey.columns.names[at].as_str());
        let unit = self.unit.map(|unit| format!(" ({unit})")).unwrap_or_default();
        let entity = |at: &usize| {
            format!(
                "{}{}",
                name(at),
                if self.survey.profiles[*at].is_point_zero() { " (without its .0)" } else { "" }
            )
        };
        let mut parts = vec![
            format!("time from {}{unit}", name(&roles.time)),
            format!(
                "entity from {}",
                Vec::from_iter(roles.entity.iter().map(entity)).join(" and ")
            ),
            match &roles.signal {
                Some(at) => format!("signal from {}", name(at)),
                None => {
                    format!("every row is the signal {}", self.signal_name(self.fixed_signal()))
                }
            },
        ];
        parts.extend(roles.weight.iter().map(|at| format!("weight from {}", name(at))));
        parts.extend(roles.id.iter().map(|at| format!("id from {}", name(at))));
        let field = |(at, field): &(usize, String)| match name(at) {
            same if same == field => field.clone(),
            other => format!("{field} (renamed from {other})"),
        };
        let fields = Vec::from_iter(roles.fields.iter().map(field)).join(", ");
        let fields = if fields.is_empty() { fields } else { format!("\n  fields: {fields}") };
        format!("{}: {}{fields}", self.source.name, parts.join(", "))
    }

    /// Hands each row to `visit`: as an event, or as what is wrong with it. An event after
    /// `latest` is wrong.
    pub fn read(
        &self,
        latest: Timestamp,
        mut visit: impl FnMut(Result<Line<'_>>) -> Result<()>,
    ) -> Result<()> {
        let name = &self.source.name;
        self.source.read(&mut self.survey.columns.clone(), self.survey.rows, |record| {
            visit(
                self.line(record, latest).with_context(|| format!("{name}: line {}", record.line)),
            )
        })
    }

    fn line<'r>(&'r self, record: &'r Record, latest: Timestamp) -> Result<Line<'r>> {
        let (roles, names) = (&self.roles, &self.survey.columns.names);
        let optional =
            |at: usize| record.get(at).map(|cell| cell.text.trim()).filter(|text| !text.is_empty());
        let required =
            |at: usize| optional(at).with_context(|| format!("column {:?} is empty", names[at]));
        let place = |at: usize| {
            let shown =
                String::from_iter(optional(at).unwrap_or_default().chars().take(SHOWN_CHARS));
            format!("column {:?} has {shown:?}", names[at])
        };

        let time =
            times::parse(required(roles.time)?, self.unit).with_context(|| place(roles.time))?;
        ensure!(time <= latest, "{}: that is {time}, which is in the future", place(roles.time));
        let spelled = roles.signal.map_or(Ok(self.fixed_signal()), required)?;
        let part = |at: usize| {
            required(at).map(|text| {
                if self.survey.profiles[at].is_point_zero() {
                    text.trim_end_matches(".0")
                } else {
                    text
                }
            })
        };
        let entity = match roles.entity[..] {
            [only] => part(only)?.to_owned(),
            _ => {
                let escaped = |&at: &usize| Ok(part(at)?.replace('\\', r"\\").replace('|', r"\|"));
                roles.entity.iter().map(escaped).collect::<Result<Vec<_>>>()?.join("|")
            }
        };

        let signal = self.signal_name(spelled);
        let mut bytes = entity.len();
        let mut event = Event::new(&signal, entity).at(time);
        event.check()?;
        let weight = roles.weight.and_then(|at| Some((at, optional(at)?)));
        if let Some((at, text)) = weight {
            let number = text.parse().ok().or_else(|| boolean(text).map(f64::from));
            event =
                event.weight(number.ok_or_else(|| anyhow!("{}: it is not a number", place(at)))?);
            event.check().with_context(|| place(at))?;
        }
        if let Some(id) = roles.id.and_then(optional) {
            (event, bytes) = (event.id(id), bytes + id.len());
        }
        for (at, name) in &roles.fields {
            if let Some(cell) = record.get(*at) {
                event = event.field(name, self.survey.profiles[*at].narrowest.value(cell.text));
                bytes += name.len() + cell.text.len() + size_of::<u128>();
            }
        }
        event.check()?;
        let lacks_weight = roles.weight.is_some() && weight.is_none();
        Ok(Line { event, time, signal: (signal, spelled), bytes, lacks_weight })
    }

    fn fixed_signal(&self) -> &str {
        self.choices.signal_name.as_deref().map_or(DEFAULT_SIGNAL, str::trim)
    }

    fn signal_name(&self, spelled: &str) -> String {
        let letter = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' };
        let name = String::from_iter(spelled.chars().map(letter));
        if self.choices.kind == "item" { name } else { format!("{}_{name}", self.choices.kind) }
    }
}
