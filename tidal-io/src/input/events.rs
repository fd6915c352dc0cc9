//! A file read as events.

use std::borrow::Cow;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use tidal::{Entity, EntityId, Event, Timestamp};

use super::columns::{DEFAULT_KIND, Roles};
use super::profile::{boolean, may_be_null};
use super::row::{MAX_NAME_BYTES, Mark, Row, trim};
use super::sheet::Sheet;
use super::times::{Moment, Times};
use super::{Choices, Reading};
use crate::exact::Exact;

/// The signal of a file that names none.
const DEFAULT_SIGNAL: &str = "event";

pub struct EventFile<'a> {
    sheet: Sheet,
    roles: Roles,
    /// For fields that the file says are times.
    field_times: Times,
    choices: &'a Choices,
    /// A row after this is in the future.
    latest: Timestamp,
}

/// One row of a file, as an event.
pub struct Line<'a> {
    pub event: Event,
    pub entity: EntityId,
    pub moment: Moment,
    pub signal: Cow<'a, str>,
    /// How the file spells the signal.
    pub spelled: &'a str,
    pub kind: Cow<'a, str>,
    /// Whether there is a column of weights, but nothing in it.
    pub lacks_weight: bool,
    /// About how much room it takes in a batch.
    pub bytes: usize,
}

impl<'a> EventFile<'a> {
    pub fn open(
        path: &Path,
        choices: &'a Choices,
        reading: &Reading,
        latest: Timestamp,
    ) -> Result<Self> {
        let sheet = Sheet::open(path, reading, &choices.key.wanted())?;
        let roles = Roles::find(&sheet, choices).context(sheet.name().to_owned())?;
        let file =
            Self { sheet, roles, field_times: choices.key.times.in_any_form(), choices, latest };
        file.require_clear().map(|()| file)
    }

    fn require_clear(&self) -> Result<()> {
        let mut numbers = self.roles.fields.iter().map(|(at, _)| *at).chain(self.roles.weight);
        numbers.try_for_each(|at| self.sheet.require_clear(at)).context(self.name().to_owned())
    }

    /// Settles the fields' types afresh, from the rows that can be read.
    pub fn ignore_bad_rows(&mut self) -> Result<()> {
        let survey = self.sheet.survey_of(|row| self.line(row).is_ok())?;
        self.sheet.adopt(survey);
        self.require_clear()
    }

    pub fn name(&self) -> &str {
        self.sheet.name()
    }

    pub fn rows(&self) -> u64 {
        self.sheet.rows()
    }

    /// Says which columns were taken for what.
    pub fn describe(&self) -> String {
        let (roles, name) = (&self.roles, |&at: &usize| self.sheet.names()[at].as_str());
        let mut parts = vec![
            roles.time.describe(&self.sheet),
            self.sheet.describe_entity(&roles.entity),
            self.describe_signal(),
        ];
        parts.extend(roles.weight.iter().map(|at| format!("weight from {}", name(at))));
        parts.extend(roles.id.iter().map(|at| format!("id from {}", name(at))));
        self.sheet.describe(&parts, &roles.fields, roles.weight)
    }

    fn describe_signal(&self) -> String {
        match self.roles.signal {
            Some(at) => format!("signal from {}", self.sheet.names()[at]),
            None => format!("every row is the signal {}", self.signal_name(self.fixed_signal())),
        }
    }

    /// What makes this one import and not another, besides its rows: the kind, the position of the
    /// column of signals or else the one signal, and the header.
    pub fn identity(&self) -> [Cow<'_, [u8]>; 3] {
        let signal = match self.roles.signal {
            Some(at) => format!("#{at}"),
            None => self.signal_name(self.fixed_signal()).into_owned(),
        };
        let header = self.sheet.table.header().map_or(&[][..], |header| &header.bytes);
        [
            self.choices.kind.as_bytes().into(),
            signal.into_bytes().into(),
            self.sheet.table.as_saved(header),
        ]
    }

    /// A row as the file has it, but with each line break within it as a line feed.
    #[inline]
    pub fn bytes<'r>(&self, row: &Row<'r>) -> Cow<'r, [u8]> {
        let saved = self.sheet.table.as_saved(row.bytes);
        if memchr::memchr(b'\r', &saved).is_none() {
            return saved;
        }
        let kept = saved.iter().enumerate().filter(|&(at, _)| !saved[at..].starts_with(b"\r\n"));
        kept.map(|(_, &byte)| if byte == b'\r' { b'\n' } else { byte }).collect()
    }

    /// Hands each row to `visit`, which says whether to go on. A task is shown with its progress.
    pub fn read(
        &self,
        task: Option<&str>,
        visit: impl FnMut(&Row<'_>) -> Result<bool>,
    ) -> Result<()> {
        self.sheet.read(task, visit)
    }

    /// A row as an event, or what is wrong with it.
    pub fn line<'r>(&'r self, row: &Row<'r>) -> Result<Line<'r>> {
        self.sheet.within(row, || self.sound_line(row))
    }

    #[inline]
    fn sound_line<'r>(&'r self, row: &Row<'r>) -> Result<Line<'r>> {
        let (sheet, roles) = (&self.sheet, &self.roles);
        let exact = roles.exact.and_then(|at| Some((at, sheet.cell(row, at)?.text)));
        let exact =
            exact.map(|(at, text)| Exact::parse(text).with_context(|| sheet.quote(row, at)));
        let Exact { kind, entity, id, fields } = exact.transpose()?.unwrap_or_default();

        let moment = roles.time.read(sheet, row)?;
        if moment.time > self.latest {
            let error = anyhow!("that is {}, which is in the future", moment.time);
            return Err(error.context(roles.time.quote(sheet, row)));
        }
        let spelled = roles.signal.map_or(Ok(self.fixed_signal()), |at| sheet.required(row, at))?;
        let signal = self.signal_name(spelled);
        ensure!(signal.len() <= MAX_NAME_BYTES, "the signal is longer than the limit of 1 KiB");
        let entity =
            entity.map_or_else(|| sheet.entity(row, &roles.entity), |own| Ok(own.into()))?;

        let entity = Entity::from(&*entity);
        let (entity, mut event) = (entity.id(), Event::new(&*signal, entity).at(moment.time));
        let weight = roles
            .weight
            .map(|at| self.weight(row, at).with_context(|| sheet.quote(row, at)))
            .transpose()?;
        event = event.weight(weight.flatten().unwrap_or(1.0));
        // Taken for an id, a spelling of null would make every row that has it a repeat.
        let has_id = |&at: &usize| {
            row.cells.get(at).is_some_and(|cell| {
                !trim(cell.text).is_empty() && (cell.mark == Mark::Text || !may_be_null(cell.text))
            })
        };
        if let Some(id) = id {
            event = event.id(id);
        } else if let Some(at) = roles.id.filter(has_id).filter(|&at| sheet.cell(row, at).is_some())
        {
            event = event.id(sheet.identifier(row, at)?);
        }
        let mut bytes = row.bytes.len();
        for (name, value, size) in sheet.fields(row, &roles.fields, &self.field_times) {
            (event, bytes) = (event.field(name, value), bytes + size);
        }
        event = fields.into_iter().fold(event, |event, (name, value)| event.field(name, value));
        event.check()?;
        let kind = kind
            .filter(|_| self.choices.kind == DEFAULT_KIND)
            .map_or(Cow::from(&self.choices.kind), Cow::from);
        Ok(Line {
            event,
            entity,
            moment,
            signal,
            spelled,
            kind,
            lacks_weight: weight == Some(None),
            bytes,
        })
    }

    fn weight(&self, row: &Row<'_>, at: usize) -> Result<Option<f64>> {
        // NaN is what a sum gone wrong leaves, so it is refused and not taken for an empty cell.
        let is_given = |text: &str| {
            !text.is_empty() && (!may_be_null(text) || text.eq_ignore_ascii_case("nan"))
        };
        let Some(cell) = row.cells.get(at).filter(|cell| is_given(trim(cell.text))) else {
            return Ok(None);
        };
        let plain = self.sheet.profile(at).number(cell);
        let number = match &plain {
            None if cell.text.contains(|c: char| c.is_ascii_digit()) => None,
            plain => trim(plain.as_deref().unwrap_or(cell.text)).parse().ok(),
        };
        let weight = number
            .or_else(|| boolean(trim(cell.text)).map(f64::from))
            .context("it is not a number")?;
        Event::new("", 0).weight(weight).check()?;
        Ok(Some(weight))
    }

    fn fixed_signal(&self) -> &str {
        self.choices.signal_name.as_deref().map_or(DEFAULT_SIGNAL, trim)
    }

    #[inline]
    fn signal_name<'s>(&self, spelled: &'s str) -> Cow<'s, str> {
        let letter = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' };
        let is_plain = spelled.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
        let name =
            if is_plain { spelled.into() } else { Cow::from_iter(spelled.chars().map(letter)) };
        if self.choices.kind == DEFAULT_KIND {
            name
        } else {
            format!("{}_{name}", self.choices.kind).into()
        }
    }
}
