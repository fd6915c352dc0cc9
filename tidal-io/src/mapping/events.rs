//! A file read as events.
//!
//! Every event that it gives has passed the library's own check, so a file whose rows all map can be
//! written without a refusal part of the way through.

use std::borrow::Cow;
use std::rc::Rc;

use tidal::limits::NAME_BYTES;
use tidal::{DEFAULT_KIND, Entity, EntityId, Event, Timestamp, expr};

use super::describe::{Told, column_notes, description};
use super::exact::Exact;
use super::fields::remark_on_twins;
use super::key::KeyColumns;
use super::open::open_sheets;
use super::roles::Roles;
use super::signals::{Renames, is_plain};
use super::time::default_latest;
use crate::formats::{Flow, Origin, RawCell, Row};
use crate::options::ImportOptions;
use crate::report::{ColumnType, Description, Error, Observer, Result, Setting, Step, message};
use crate::scalars::numbers::bare_amount;
use crate::scalars::times::Moment;
use crate::scalars::words::{may_be_null, trim, truth_value};
use crate::source::Input;
use crate::survey::{Sheet, push_part, settle};

/// The signal of a file that names none.
const DEFAULT_SIGNAL: &str = "event";

pub(crate) struct EventFile<'a> {
    pub(super) sheet: Sheet<'a>,
    pub(super) roles: Roles,
    pub(super) kind: String,
    /// The signal of every row, if there is no column of signals.
    pub(super) fixed_signal: String,
    /// A row after this is in the future.
    latest: Timestamp,
    renames: Renames,
    /// Whether the import first deletes what is stored of its signals and times.
    pub(super) replaces: bool,
    /// All the files of an import share it.
    told: Rc<Told>,
}

/// One row of a file, as an event.
pub(crate) struct EventRow<'a> {
    pub(crate) event: Event,
    pub(crate) entity: EntityId,
    pub(crate) moment: Moment,
    pub(crate) signal: Cow<'a, str>,
    /// How the file spells the signal, or the name that the caller gave that word.
    pub(crate) signal_spelling: &'a str,
    pub(crate) kind: Cow<'a, str>,
    /// Whether there is a column of weights, but nothing in it.
    pub(crate) lacks_weight: bool,
    /// About how much room it takes in a batch.
    pub(crate) bytes: usize,
}

/// The file as a whole.
impl<'a> EventFile<'a> {
    /// Surveys the files of one import, and settles their columns together.
    pub(crate) fn open_all(
        inputs: impl IntoIterator<Item = Input>,
        options: &ImportOptions,
        observer: &'a dyn Observer,
    ) -> Result<Vec<Self>> {
        let not_both = |one: Setting, other: Setting| {
            Err(Error::invalid(message!("give ", one, " or ", other, ", not both")))
        };
        if options.signal.is_some() && options.signal_name.is_some() {
            return not_both(Setting::Signal, Setting::SignalName);
        }
        if options.id.is_some() && options.no_id {
            return not_both(Setting::Id, Setting::NoId);
        }
        let renames = Renames::new(&options.rename_signals)?;
        let mut single_files = Vec::new();
        for input in inputs {
            single_files.extend(input.into_files()?);
        }
        let others = [&options.signal, &options.weight, &options.id];
        let wanted = KeyColumns::wanted(&options.key).and_named(others);
        let told = Rc::new(Told::default());
        let mut files = Vec::new();
        for sheet in open_sheets(single_files, &options.read, &options.key, &wanted, observer)? {
            files.push(Self {
                roles: Roles::find(&sheet, options).map_err(|error| error.in_file(sheet.name()))?,
                sheet,
                kind: options.kind.clone(),
                fixed_signal: options
                    .signal_name
                    .as_deref()
                    .map_or(DEFAULT_SIGNAL, trim)
                    .to_owned(),
                latest: options.latest.unwrap_or_else(default_latest),
                renames: renames.clone(),
                replaces: options.replace,
                told: Rc::clone(&told),
            });
        }
        if options.read.skip_bad && files.len() > 1 {
            Self::retype_together(&mut files)?;
        }
        remark_on_twins(files.iter().map(|file| (&file.sheet, &file.roles.fields)));
        Self::count_alike(&files);
        Ok(files)
    }

    pub(crate) fn sheet(&self) -> &Sheet<'a> {
        &self.sheet
    }

    /// Refuses a file whose numbers can be read two ways. One that has all been imported before need
    /// not be clear, so this is left until it is known that some rows are new.
    pub(crate) fn require_clear_numbers(&self) -> Result<()> {
        self.roles.fields.require_clear_numbers(&self.sheet)?;
        match self.roles.weight {
            Some(column) => self.sheet.require_clear_numbers(column),
            None => Ok(()),
        }
    }

    /// Settles the fields' types afresh, from the rows that can be read. For one of several files
    /// that was done as they were opened.
    pub(crate) fn retype_without_bad_rows(&mut self) -> Result<()> {
        if !self.sheet.is_one_of_several() {
            let survey = self.sheet.survey_only(|row| self.event(row).is_ok())?;
            self.sheet.adopt(survey);
        }
        self.require_clear_numbers()
    }

    /// A row of totals in the last file would change the types of the first, so it cannot wait until
    /// that file is checked.
    fn retype_together(files: &mut [Self]) -> Result<()> {
        for file in files.iter_mut().filter(|file| file.sheet.has_mixed_column()) {
            let survey = file.sheet.survey_only(|row| file.event(row).is_ok())?;
            file.sheet.replace_findings(survey);
        }
        settle(&mut Vec::from_iter(files.iter_mut().map(|file| &mut file.sheet)));
        Ok(())
    }

    /// The name of the column of weights, as a condition in SQL would write it.
    pub(crate) fn weight_as_sql(&self) -> Option<String> {
        self.roles.weight.map(|column| expr::col(&self.sheet.names()[column]).to_string())
    }

    pub(crate) fn name(&self) -> &str {
        self.sheet.name()
    }

    /// How many rows it has, good and bad.
    pub(crate) fn rows(&self) -> u64 {
        self.sheet.rows()
    }

    /// Tells the observer which columns were taken for what, unless an earlier file was just like it.
    pub(crate) fn describe(&self) {
        let Roles { key, weight, fields, .. } = &self.roles;
        let notes = column_notes(&self.sheet, &key.entity, *weight, fields.all());
        self.told.tell(&self.sheet, self.description(), notes);
    }

    fn description(&self) -> Description {
        let signal = match self.roles.signal {
            Some(column) => format!("signal from {}", self.sheet.names()[column]),
            None => format!("every row is the signal {}", self.signal_name(&self.fixed_signal)),
        };
        description(&self.sheet, self.roles.describe(&self.sheet, signal), self.roles.fields.all())
    }

    pub(super) fn count_alike(files: &[Self]) {
        if let [first, _, ..] = files {
            first.told.expect(files.iter().map(Self::description));
        }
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
            Some(column) => self.renames.apply(self.sheet.required(row, column)?),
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
        } else if let Some(id) = self.id(row, moment.time)? {
            event = event.id(id);
        }
        let mut bytes = row.bytes.len().max(row.size());
        let with_field = |event: Event, name: &str, value| event.field(name, value);
        event = self.roles.fields.add_to(event, with_field, &self.sheet, row, &mut bytes);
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
        let letter = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' };
        let name = if is_plain(spelling) {
            spelling.into()
        } else {
            spelling.chars().map(letter).collect()
        };
        if self.kind == DEFAULT_KIND { name } else { format!("{}_{name}", self.kind).into() }
    }

    /// A row that lacks any part of its id has none, since the rest might not tell it from another.
    #[inline]
    fn id(&self, row: &Row<'_>, time: Timestamp) -> Result<Option<String>> {
        let parts = &self.roles.id[..];
        if parts.is_empty() {
            return Ok(None);
        }
        let element = row.index_beyond(parts);
        if let ([only], None) = (parts, element) {
            return Ok(self.id_part(row, *only)?.map(str::to_owned));
        }
        let mut id = String::new();
        for &column in parts {
            // So one event has one id, however each file writes its time.
            if Some(column) == self.roles.key.time.only_column() {
                push_part(&mut id, &time.to_string());
                continue;
            }
            let Some(part) = self.id_part(row, column)? else { return Ok(None) };
            push_part(&mut id, part);
        }
        if let Some(index) = element {
            push_part(&mut id, &index.to_string());
        }
        Ok(Some(id))
    }

    #[inline]
    fn id_part<'r>(&self, row: &Row<'r>, column: usize) -> Result<Option<&'r str>> {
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
        let number = match self.sheet.plain_number(cell, column) {
            Some(plain) => trim(&plain).parse().ok(),
            // Rust would read `1.5` in a column of decimal commas.
            None if cell.text.contains(|c: char| c.is_ascii_digit()) => None,
            // A word such as `inf` is parsed, so that the check below says what is wrong with it.
            None => trim(cell.text).parse().ok(),
        };
        let Some(weight) = number.or_else(|| truth_value(trim(cell.text)).map(f64::from)) else {
            let mut cause = message!("it is not a number");
            if bare_amount(cell.text).len() < cell.text.len() {
                let setting = Setting::Type(self.sheet.names()[column].clone(), ColumnType::Float);
                cause.push(message!("; ", setting, " reads amounts like that"));
            }
            return Err(Error::invalid(cause));
        };
        Event::new("", 0).weight(weight).check()?;
        Ok(weight)
    }
}
