//! A surveyed file: one that has been read through, so that each column's type is settled.
//!
//! Every later pass must find the rows and the columns that the survey did. If it does not, the file
//! has been rewritten meanwhile, and the pass fails.

use std::borrow::Cow;

use tidal::Value;
use tidal::limits::NAME_BYTES;

use super::decimal_marks::MarkClues;
use super::first_pass::Survey;
use super::profile::{AmbiguousNumber, Profile};
use crate::formats::{Flow, Origin, RawCell, Row, Table, Wanted};
use crate::options::ReadOptions;
use crate::report::{
    DecimalMark, Error, Message, Observer, Progress, Result, Setting, Step, Task, message,
};
use crate::scalars::numbers::{EXACT_IN_FLOAT, plain, without_point_zero};
use crate::scalars::times::{Evidence, TimeReader};
use crate::scalars::words::{shown, trim};
use crate::source::{Input, Source};

pub(crate) struct Sheet<'a> {
    table: Table,
    survey: Survey,
    given_mark: Option<DecimalMark>,
    /// The columns whose decimal mark matters, and is not settled.
    unsettled_marks: Vec<usize>,
    observer: &'a dyn Observer,
}

/// The file as a whole.
impl<'a> Sheet<'a> {
    pub(crate) fn open(
        input: Input,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let source = input.open()?;
        let name = source.name().to_owned();
        Self::of_source(source, options, wanted, observer).map_err(|error| error.in_file(&name))
    }

    fn of_source(
        source: Source,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let mut table = Table::open(source, options, wanted)?;
        let survey = loop {
            match Survey::take(&table, wanted, observer, |_| true)? {
                Some(survey) => break survey,
                None => table = table.with_guessed_encoding(wanted)?,
            }
        };
        let given_mark = options.decimal;
        let mut sheet = Self { table, survey, given_mark, unsettled_marks: Vec::new(), observer };
        if sheet.names().is_empty() {
            // A first row that is broken says more than that there are no columns.
            sheet.read(None, |row| match row.fault {
                Some(fault) => Err(Error::invalid(fault.clone()).at(row.place)),
                None => Ok(Flow::Continue),
            })?;
            return Err(Error::invalid("it is empty"));
        }
        sheet.settle_marks();
        Ok(sheet)
    }

    /// Surveys only the rows that `is_good` takes, for [`Sheet::adopt`].
    pub(crate) fn survey_only(&self, is_good: impl Fn(&Row<'_>) -> bool) -> Result<Survey> {
        let survey = Survey::take(&self.table, &Wanted::default(), self.observer, is_good)?;
        survey.ok_or_else(|| Error::invalid("the file has changed"))
    }

    /// Settles the types afresh, so that a row of units or of totals that is left out has no say.
    pub(crate) fn adopt(&mut self, survey: Survey) {
        for (old, new) in self.survey.findings.iter_mut().zip(survey.findings) {
            old.profile = new.profile;
        }
        self.settle_marks();
    }

    fn settle_marks(&mut self) {
        let delimiter = self.table.header().map(|header| header.delimiter());
        let profiles = self.survey.findings.iter().map(|found| &found.profile);
        let clues = MarkClues::gather(self.given_mark, delimiter, profiles);
        self.unsettled_marks.clear();
        for (column, found) in self.survey.findings.iter_mut().enumerate() {
            let mark = clues.mark_of(&found.profile);
            if mark.is_none() && found.profile.is_numeric() {
                self.unsettled_marks.push(column);
            }
            found.profile.settle_mark(mark.unwrap_or(DecimalMark::Point));
        }
    }

    /// Refuses a column of numbers that can be read two ways.
    pub(crate) fn require_clear_numbers(&self, column: usize) -> Result<()> {
        if self.unsettled_marks.contains(&column)
            && let Some(AmbiguousNumber { place, text }) = self.profile(column).ambiguous_number()
            && let Some(with_point) = plain(text, DecimalMark::Point)
            && let Some(with_comma) = plain(text, DecimalMark::Comma)
        {
            let name = &self.names()[column];
            let cause = message!(
                format!("column {name:?} has {text:?}, which is {with_point} with "),
                Setting::Decimal(DecimalMark::Point),
                format!(" and {with_comma} with "),
                Setting::Decimal(DecimalMark::Comma),
                "; give one of them",
            );
            return Err(Error::invalid(cause).about_column(name).at(*place).in_file(self.name()));
        }
        Ok(())
    }

    pub(crate) fn name(&self) -> &str {
        self.table.source().name()
    }

    pub(crate) fn table(&self) -> &Table {
        &self.table
    }

    pub(crate) fn observer(&self) -> &'a dyn Observer {
        self.observer
    }

    /// The columns, without those that a delimiter at the end of each line makes.
    pub(crate) fn names(&self) -> &[String] {
        let names = self.survey.columns.names();
        let named = self.table.header().map_or(names.len(), |header| header.named_columns());
        let mut used = names.len();
        while used > named && self.profile(used - 1).is_empty() {
            used -= 1;
        }
        &names[..used]
    }

    /// How many rows it has, good and bad.
    pub(crate) fn rows(&self) -> u64 {
        self.survey.rows
    }

    pub(crate) fn profile(&self, column: usize) -> &Profile {
        &self.survey.findings[column].profile
    }

    /// What a column shows of how its times are written. It is blank unless the column was wanted as one.
    pub(crate) fn time_evidence(&self, column: usize) -> Evidence {
        self.survey.findings[column].time_evidence.clone().unwrap_or_default()
    }

    /// What had to be worked out of the file as a whole, and could be wrong.
    pub(crate) fn notes(&self) -> Vec<Message> {
        let mut notes: Vec<Message> = self.table.notes().collect();
        if let Some(place) = self.survey.may_be_several {
            notes.push(Message::from(format!(
                "a quoted cell on {place} runs over lines that look like rows; \
                 check that its quotes are meant"
            )));
        }
        notes
    }

    /// Hands each row to `visit`, whose own error is passed on as it is. With a `step`, the observer
    /// hears of the pass.
    pub(crate) fn read<E: From<Error>>(
        &self,
        step: Option<Step>,
        mut visit: impl FnMut(&Row<'_>) -> Result<Flow, E>,
    ) -> Result<(), E> {
        let progress = step.map(|step| {
            Progress::start(self.observer, Task::of_rows(step, Some(self.name()), self.rows()))
        });
        let changed = || Error::invalid("it has changed while being read");
        let mut columns = self.survey.columns.clone();
        let mut rows = 0;
        let mut last_visit = Ok(Flow::Continue);
        let pass = self.table.read(&mut columns, &mut |row| {
            rows += 1;
            if row.names.len() != self.survey.findings.len() {
                return Err(changed());
            }
            if let Some(progress) = &progress {
                progress.tick(rows, || rows)?;
            }
            last_visit = visit(row);
            Ok(Flow::continue_if(matches!(last_visit, Ok(Flow::Continue))))
        });
        pass.map_err(|error| error.in_file(self.name()))?;
        if last_visit? == Flow::Continue && rows != self.rows() {
            return Err(changed().in_file(self.name()).into());
        }
        Ok(())
    }
}

/// The cells of one row.
impl Sheet<'_> {
    /// Whether the caller's condition takes a row. One with a fault passes, so that it is reported.
    #[inline]
    pub(crate) fn passes(&self, _row: &Row<'_>) -> bool {
        true
    }

    /// Runs `read`, unless the row has a fault. Any error names the file and the row.
    #[inline]
    pub(crate) fn within<T>(&self, row: &Row<'_>, read: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = match row.fault {
            Some(fault) => Err(Error::invalid(fault.clone())),
            None => read(),
        };
        outcome.map_err(|error| error.at(row.place).in_file(self.name()))
    }

    /// Makes an error name a cell and show what it holds.
    pub(crate) fn blame(&self, error: Error, row: &Row<'_>, column: usize) -> Error {
        error.about_column(&self.names()[column]).context(self.quote(row, column))
    }

    pub(crate) fn quote(&self, row: &Row<'_>, column: usize) -> String {
        let text = row.cells.get(column).map_or("", |cell| trim(cell.text));
        format!("column {:?} has {}", self.names()[column], shown(text))
    }

    /// A cell, unless it is empty or null.
    #[inline]
    pub(crate) fn cell<'r>(&self, row: &Row<'r>, column: usize) -> Option<RawCell<'r>> {
        row.cells.get(column).filter(|&cell| !self.profile(column).is_null(cell))
    }

    /// A cell that must have a value, without the spaces around it.
    #[inline]
    pub(crate) fn required<'r>(&self, row: &Row<'r>, column: usize) -> Result<&'r str> {
        if let Some(cell) = row.cells.get(column) {
            if self.profile(column).is_null(cell) {
                return Err(self.blame(Error::invalid("that stands for no value"), row, column));
            }
            let text = trim(cell.text);
            if !text.is_empty() {
                return Ok(text);
            }
        }
        let name = &self.names()[column];
        Err(Error::invalid(format!("column {name:?} is empty")).about_column(name))
    }

    /// A cell that names something, such as an entity, and so must have all its digits.
    pub(crate) fn identifier<'r>(&self, row: &Row<'r>, column: usize) -> Result<&'r str> {
        let spelled = self.required(row, column)?;
        let origin = row.cells.get(column).map_or(Origin::String, |cell| cell.origin);
        let text = if self.profile(column).is_point_zero() {
            without_point_zero(spelled)
        } else {
            spelled
        };
        let is_rounded = || {
            let had_point_zero = text.len() < spelled.len();
            has_exponent(text, origin)
                || (had_point_zero && text.parse().is_ok_and(|id: u64| id >= EXACT_IN_FLOAT))
        };
        let cause = if origin != Origin::String && is_rounded() {
            "that has been through a float, and may have lost digits; export the column as text"
        } else if text.len() > NAME_BYTES {
            "it is longer than the limit of 1 KiB"
        } else {
            return Ok(text);
        };
        Err(self.blame(Error::invalid(cause), row, column))
    }

    /// The entity that one column names, or that several do when they are joined with `|`.
    #[inline]
    pub(crate) fn entity<'r>(&self, row: &Row<'r>, columns: &[usize]) -> Result<Cow<'r, str>> {
        if let [only] = columns {
            return self.identifier(row, *only).map(Cow::from);
        }
        let mut joined = String::new();
        for (index, &column) in columns.iter().enumerate() {
            if index > 0 {
                joined.push('|');
            }
            for c in self.identifier(row, column)?.chars() {
                if matches!(c, '\\' | '|') {
                    joined.push('\\');
                }
                joined.push(c);
            }
        }
        Ok(joined.into())
    }

    /// A cell with its column's type. `times` reads those that the file says are times.
    pub(crate) fn value(&self, row: &Row<'_>, column: usize, times: &TimeReader) -> Option<Value> {
        let cell = self.cell(row, column)?;
        if cell.origin == Origin::Timestamp
            && let Ok(moment) = times.read(cell.text)
        {
            return Some(moment.time.into());
        }
        Some(self.profile(column).value(cell))
    }
}

/// Whether a text is a number like `2.10381E+18`. A hexadecimal id may have an `e` among its digits
/// too, but never a point or a plus.
#[inline]
fn has_exponent(text: &str, origin: Origin) -> bool {
    matches!(text.as_bytes(), [b'1'..=b'9', b'.' | b',' | b'E' | b'e', ..])
        && text.contains(['e', 'E'])
        && (origin == Origin::Literal || text.contains(['.', ',', '+']))
        && text.replace(',', ".").parse::<f64>().is_ok()
}
