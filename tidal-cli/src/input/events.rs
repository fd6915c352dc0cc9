//! A file read as events.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use tidal::{Event, Timestamp};

use super::Choices;
use super::columns::Roles;
use super::record::Record;
use super::sheet::Sheet;
use super::survey::boolean;
use super::times::Unit;

/// The signal of a file that names none.
const DEFAULT_SIGNAL: &str = "event";

pub struct EventFile<'a> {
    sheet: Sheet,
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
    pub fn open(path: &Path, choices: &'a Choices) -> Result<Self> {
        let sheet = Sheet::open(path)?;
        let settle = || {
            let roles = Roles::find(sheet.names(), choices)?;
            anyhow::Ok((sheet.unit_of(roles.time)?, roles))
        };
        let (unit, roles) = settle().context(sheet.source.name.clone())?;
        Ok(Self { sheet, roles, unit, choices })
    }

    /// Says which columns were taken for what.
    pub fn describe(&self) -> String {
        let (roles, name) = (&self.roles, |&at: &usize| self.sheet.names()[at].as_str());
        let mut parts = vec![
            self.sheet.describe_time((roles.time, self.unit)),
            self.sheet.describe_entity(&roles.entity),
            match &roles.signal {
                Some(at) => format!("signal from {}", name(at)),
                None => {
                    format!("every row is the signal {}", self.signal_name(self.fixed_signal()))
                }
            },
        ];
        parts.extend(roles.weight.iter().map(|at| format!("weight from {}", name(at))));
        parts.extend(roles.id.iter().map(|at| format!("id from {}", name(at))));
        self.sheet.describe(&parts, &roles.fields)
    }

    /// Hands each row to `visit`: as an event, or as what is wrong with it. An event after
    /// `latest` is wrong.
    pub fn read(
        &self,
        latest: Timestamp,
        mut visit: impl FnMut(Result<Line<'_>>) -> Result<()>,
    ) -> Result<()> {
        self.sheet.read(|record, place| visit(self.line(record, latest).with_context(place)))
    }

    fn line<'r>(&'r self, record: &'r Record, latest: Timestamp) -> Result<Line<'r>> {
        let roles = &self.roles;
        let optional = |at: usize| record.trimmed(at);
        let required = |at: usize| self.sheet.required(record, at);
        let place = |at: usize| self.sheet.quote(record, at);

        let time = self.sheet.time(record, (roles.time, self.unit))?;
        ensure!(time <= latest, "{}: that is {time}, which is in the future", place(roles.time));
        let spelled = roles.signal.map_or(Ok(self.fixed_signal()), required)?;
        let entity = self.sheet.entity(record, &roles.entity)?;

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
        for (name, value, size) in self.sheet.values(record, &roles.fields) {
            (event, bytes) = (event.field(name, value), bytes + size);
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
