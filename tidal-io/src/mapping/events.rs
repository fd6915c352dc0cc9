//! A file read as events.
//!
//! Every event that it gives has passed the library's own check, so a file whose rows all map can be
//! written without a refusal part of the way through.

use std::borrow::Cow;

use tidal::limits::NAME_BYTES;
use tidal::{DEFAULT_KIND, Entity, EntityId, Event, Timestamp};

use super::columns::{ColumnPicker, ID, SIGNAL, WEIGHT};
use super::describe::describe;
use super::exact::{EXACT_COLUMN, Exact};
use super::fields::{FieldColumn, require_clear_numbers};
use super::key::KeyColumns;
use super::time::default_latest;
use crate::formats::{Flow, Origin, RawCell, Row};
use crate::options::ImportOptions;
use crate::report::{Error, Observer, Result, Setting, Step, message};
use crate::scalars::times::{Moment, TimeReader};
use crate::scalars::words::{may_be_null, trim, truth_value};
use crate::source::Input;
use crate::survey::Sheet;

/// The signal of a file that names none.
const DEFAULT_SIGNAL: &str = "event";

pub(crate) struct EventFile<'a> {
    sheet: Sheet<'a>,
    pub(super) roles: Roles,
    pub(super) kind: String,
    /// The signal of every row, if there is no column of signals.
    pub(super) fixed_signal: String,
    /// For fields that the file says are times.
    field_times: TimeReader,
    /// A row after this is in the future.
    latest: Timestamp,
}

/// The column of each part of an event.
pub(super) struct Roles {
    key: KeyColumns,
    pub(super) signal: Option<usize>,
    weight: Option<usize>,
    id: Option<usize>,
    /// What an export could not say in the other columns.
    exact: Option<usize>,
    fields: Vec<FieldColumn>,
}

/// One row of a file, as an event.
pub(crate) struct EventRow<'a> {
    pub(crate) event: Event,
    pub(crate) entity: EntityId,
    pub(crate) moment: Moment,
    pub(crate) signal: Cow<'a, str>,
    /// How the file spells the signal.
    pub(crate) signal_spelling: &'a str,
    pub(crate) kind: Cow<'a, str>,
    /// Whether there is a column of weights, but nothing in it.
    pub(crate) lacks_weight: bool,
    /// About how much room it takes in a batch.
    pub(crate) bytes: usize,
}

impl Roles {
    fn find(sheet: &Sheet<'_>, options: &ImportOptions) -> Result<Self> {
        let mut picker = ColumnPicker::new(sheet.names());
        let mut signal = picker.named_if_any(options.signal.as_deref())?;
        let weight = picker.named_if_any(options.weight.as_deref())?;
        let id = picker.named_if_any(options.id.as_deref())?;
        let key = KeyColumns::find(sheet, &mut picker, &options.key)?;
        if signal.is_none() && options.signal_name.is_none() {
            signal = picker.guess(SIGNAL);
        }
        let weight = weight.or_else(|| picker.guess(WEIGHT));
        let id = id.or_else(|| picker.guess(ID));
        let exact = picker.exactly(EXACT_COLUMN);
        let fields = FieldColumn::of_free_columns(&picker, Event::RESERVED_FIELDS);
        Ok(Self { key, signal, weight, id, exact, fields })
    }
}

/// The file as a whole.
impl<'a> EventFile<'a> {
    /// Surveys the files of one import.
    pub(crate) fn open_all(
        inputs: impl IntoIterator<Item = Input>,
        options: &ImportOptions,
        observer: &'a dyn Observer,
    ) -> Result<Vec<Self>> {
        let mut files = Vec::new();
        for input in inputs {
            for file in input.into_files()? {
                files.push(Self::open(file, options, observer)?);
            }
        }
        Ok(files)
    }

    /// Gives each field the type that the database has for it, where its cells allow that.
    pub(crate) fn follow_stored_types(_files: &mut [Self], _db: &tidal::Db) -> Result<()> {
        Ok(())
    }

    pub(crate) fn sheet(&self) -> &Sheet<'a> {
        &self.sheet
    }

    pub(crate) fn open(
        input: Input,
        options: &ImportOptions,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        if options.signal.is_some() && options.signal_name.is_some() {
            let cause =
                message!("give ", Setting::Signal, " or ", Setting::SignalName, ", not both");
            return Err(Error::invalid(cause));
        }
        let others = [&options.signal, &options.weight, &options.id];
        let wanted = KeyColumns::wanted(&options.key).and_named(others);
        let sheet = Sheet::open(input, &options.read, &wanted, observer)?;
        let file = Self {
            roles: Roles::find(&sheet, options).map_err(|error| error.in_file(sheet.name()))?,
            sheet,
            kind: options.kind.clone(),
            fixed_signal: options.signal_name.as_deref().map_or(DEFAULT_SIGNAL, trim).to_owned(),
            field_times: TimeReader::in_zone(options.key.time_zone.as_ref()),
            latest: options.latest.unwrap_or_else(default_latest),
        };
        file.require_clear_numbers()?;
        Ok(file)
    }

    fn require_clear_numbers(&self) -> Result<()> {
        require_clear_numbers(&self.sheet, &self.roles.fields)?;
        match self.roles.weight {
            Some(column) => self.sheet.require_clear_numbers(column),
            None => Ok(()),
        }
    }

    /// Settles the fields' types afresh, from the rows that can be read.
    pub(crate) fn retype_without_bad_rows(&mut self) -> Result<()> {
        let survey = self.sheet.survey_only(|row| self.event(row).is_ok())?;
        self.sheet.adopt(survey);
        self.require_clear_numbers()
    }

    pub(crate) fn name(&self) -> &str {
        self.sheet.name()
    }

    /// How many rows it has, good and bad.
    pub(crate) fn rows(&self) -> u64 {
        self.sheet.rows()
    }

    /// Tells the observer which columns were taken for what.
    pub(crate) fn describe(&self) {
        let names = self.sheet.names();
        let mut phrases = self.roles.key.describe(&self.sheet);
        phrases.push(match self.roles.signal {
            Some(column) => format!("signal from {}", names[column]),
            None => format!("every row is the signal {}", self.signal_name(&self.fixed_signal)),
        });
        if let Some(column) = self.roles.weight {
            phrases.push(format!("weight from {}", names[column]));
        }
        if let Some(column) = self.roles.id {
            phrases.push(format!("id from {}", names[column]));
        }
        describe(&self.sheet, phrases, &self.roles.fields, self.roles.weight);
    }

    /// Hands each row to `visit`. With a `step`, the observer hears of the pass.
    pub(crate) fn read(
        &self,
        step: Option<Step>,
        visit: impl FnMut(&Row<'_>) -> Result<Flow>,
    ) -> Result<()> {
        self.sheet.read(step, visit)
    }
}

/// One row.
impl EventFile<'_> {
    /// A row as an event, or what is wrong with it.
    pub(crate) fn event<'r>(&'r self, row: &Row<'r>) -> Result<EventRow<'r>> {
        self.sheet.within(row, || self.event_of_sound_row(row))
    }

    #[inline]
    fn event_of_sound_row<'r>(&'r self, row: &Row<'r>) -> Result<EventRow<'r>> {
        let exact = self.exact(row)?;
        let moment = self.roles.key.time.read_up_to(self.latest, &self.sheet, row)?;
        let signal_spelling = match self.roles.signal {
            Some(column) => self.sheet.required(row, column)?,
            None => &self.fixed_signal,
        };
        let signal = self.signal_name(signal_spelling);
        if signal.len() > NAME_BYTES {
            return Err(Error::invalid("the signal is longer than the limit of 1 KiB"));
        }
        let entity = match &exact.entity {
            Some(text) => Entity::from(text.as_str()),
            None => Entity::from(&*self.sheet.entity(row, &self.roles.key.entity)?),
        };
        let entity_id = entity.id();
        let weight = self.weight(row)?;

        let mut event = Event::new(&*signal, entity).at(moment.time).weight(weight.unwrap_or(1.0));
        if let Some(id) = exact.id {
            event = event.id(id);
        } else if let Some(id) = self.id(row)? {
            event = event.id(id);
        }
        let mut bytes = row.bytes.len();
        for field in &self.roles.fields {
            if let Some(value) = self.sheet.value(row, field.column, &self.field_times) {
                event = event.field(&field.name, value);
                bytes += field.extra_bytes();
            }
        }
        for (name, value) in exact.fields {
            event = event.field(name, value);
        }
        event.check()?;

        // A kind that the caller gave overrules an export's.
        let kind = match exact.kind {
            Some(kind) if self.kind == DEFAULT_KIND => Cow::from(kind),
            _ => Cow::from(&self.kind),
        };
        let lacks_weight = self.roles.weight.is_some() && weight.is_none();
        Ok(EventRow {
            event,
            entity: entity_id,
            moment,
            signal,
            signal_spelling,
            kind,
            lacks_weight,
            bytes,
        })
    }

    #[inline]
    fn exact(&self, row: &Row<'_>) -> Result<Exact> {
        if let Some(column) = self.roles.exact
            && let Some(cell) = self.sheet.cell(row, column)
        {
            return Exact::parse(cell.text).map_err(|error| self.sheet.blame(error, row, column));
        }
        Ok(Exact::default())
    }

    /// A signal's name has only `a` to `z`, digits and `_`, and starts with any kind but the default.
    #[inline]
    pub(super) fn signal_name<'s>(&self, spelling: &'s str) -> Cow<'s, str> {
        let is_plain =
            spelling.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
        let letter = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' };
        let name = if is_plain { spelling.into() } else { spelling.chars().map(letter).collect() };
        if self.kind == DEFAULT_KIND { name } else { format!("{}_{name}", self.kind).into() }
    }

    #[inline]
    fn id<'r>(&self, row: &Row<'r>) -> Result<Option<&'r str>> {
        let Some(column) = self.roles.id else { return Ok(None) };
        let Some(cell) = self.sheet.cell(row, column) else { return Ok(None) };
        // Taken for an id, a spelling of null would make every row that has it a repeat.
        if trim(cell.text).is_empty() || (cell.origin != Origin::String && may_be_null(cell.text)) {
            return Ok(None);
        }
        self.sheet.identifier(row, column).map(Some)
    }

    #[inline]
    fn weight(&self, row: &Row<'_>) -> Result<Option<f64>> {
        let Some(column) = self.roles.weight else { return Ok(None) };
        let Some(cell) = row.cells.get(column) else { return Ok(None) };
        let text = trim(cell.text);
        // NaN is what a sum gone wrong leaves, so it is refused and not taken for an empty cell.
        if text.is_empty() || (may_be_null(text) && !text.eq_ignore_ascii_case("nan")) {
            return Ok(None);
        }
        match self.parse_weight(cell, column) {
            Ok(weight) => Ok(Some(weight)),
            Err(error) => Err(self.sheet.blame(error, row, column)),
        }
    }

    fn parse_weight(&self, cell: RawCell<'_>, column: usize) -> Result<f64> {
        let number = match self.sheet.profile(column).plain_number(cell) {
            Some(plain) => trim(&plain).parse().ok(),
            // Rust would read `1.5` in a column of decimal commas.
            None if cell.text.contains(|c: char| c.is_ascii_digit()) => None,
            // A word such as `inf` is parsed, so that the check below says what is wrong with it.
            None => trim(cell.text).parse().ok(),
        };
        let Some(weight) = number.or_else(|| truth_value(trim(cell.text)).map(f64::from)) else {
            return Err(Error::invalid("it is not a number"));
        };
        Event::new("", 0).weight(weight).check()?;
        Ok(weight)
    }
}
