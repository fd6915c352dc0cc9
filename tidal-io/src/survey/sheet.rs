//! A surveyed file: one that has been read through, so that each column's type is settled.
//!
//! Every later pass must find the rows and the columns that the survey did. If it does not, the file
//! has been rewritten meanwhile, and the pass fails.

use std::cell::RefCell;

use super::column::Column;
use super::decimal_marks::MarkClues;
use super::filter::Filter;
use super::first_pass::{Findings, Survey, given_type};
use super::together::settle;
use crate::formats::{Flow, Row, Table, Wanted};
use crate::options::{KeyOptions, ReadOptions};
use crate::report::{
    ColumnType, DecimalMark, Error, Message, Observer, Progress, Result, Step, Task, TimeFormat,
};
use crate::scalars::times::{TimeReader, TimeZone};
use crate::source::{Input, Source};

pub(crate) struct Sheet<'a> {
    table: Table,
    pub(super) survey: Survey,
    /// One for each of the survey's findings.
    pub(super) columns: Vec<Column>,
    /// The columns whose cells must be of a type that the caller gave.
    pub(super) strict_columns: Vec<(usize, ColumnType)>,
    pub(super) filter: Option<Filter>,
    /// Whether other files have had a say in its types.
    pub(super) is_one_of_several: bool,
    given_mark: Option<DecimalMark>,
    pub(super) time_zone: Option<TimeZone>,
    pub(super) time_format: Option<TimeFormat>,
    /// The reader of times that are written in full.
    pub(super) plain_times: TimeReader,
    remarks: RefCell<Vec<Message>>,
    observer: &'a dyn Observer,
}

impl<'a> Sheet<'a> {
    /// Reads a file through. Its cells can be read once it has been through [`settle`].
    pub(crate) fn survey(
        input: Input,
        options: &ReadOptions,
        key: &KeyOptions,
        wanted: &Wanted<'_>,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let source = input.open()?;
        let name = source.name().to_owned();
        Self::of_source(source, options, key, wanted, observer)
            .map_err(|error| error.in_file(&name))
    }

    fn of_source(
        source: Source,
        options: &ReadOptions,
        key: &KeyOptions,
        wanted: &Wanted<'_>,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let blank = |column: usize, names: &[String]| {
            let name = &names[column];
            Findings::new(given_type(&options.types, name, names), wanted.may_be_time(name))
        };
        let mut table = Table::open(source, options, wanted, observer)?;
        let survey = loop {
            match Survey::take(&table, &blank, observer, |_| true)? {
                Some(survey) => break survey,
                None => table = table.with_guessed_encoding(wanted)?,
            }
        };
        let mut strict_columns = Vec::new();
        for (column, found) in survey.findings.iter().enumerate() {
            let given = found.profile.given().filter(|&given| given != ColumnType::Text);
            strict_columns.extend(given.map(|given| (column, given)));
        }
        let sheet = Self {
            table,
            columns: vec![Column::default(); survey.findings.len()],
            survey,
            strict_columns,
            filter: None,
            is_one_of_several: false,
            given_mark: options.decimal,
            time_zone: key.time_zone.clone(),
            time_format: key.time_format.clone(),
            plain_times: TimeReader::in_zone(key.time_zone.as_ref()),
            remarks: RefCell::default(),
            observer,
        };
        if sheet.names().is_empty() {
            // A first row that is broken says more than that there are no columns.
            sheet.read(None, |row| match row.fault {
                Some(fault) => Err(Error::invalid(fault.clone()).at(row.place)),
                None => Ok(Flow::Continue),
            })?;
            return Err(Error::invalid("it is empty"));
        }
        Ok(sheet)
    }

    /// Surveys only the rows that pass the caller's condition, have the caller's types, and that
    /// `is_good` takes. It is for [`Sheet::adopt`].
    pub(crate) fn survey_only(&self, is_good: impl Fn(&Row<'_>) -> bool) -> Result<Survey> {
        self.survey_rows(|row| {
            self.passes(row) && self.fit_given_types(row).is_ok() && is_good(row)
        })
    }

    pub(super) fn survey_rows(&self, has_a_say: impl Fn(&Row<'_>) -> bool) -> Result<Survey> {
        let blank = |column: usize, _: &[String]| match self.survey.findings.get(column) {
            Some(old) => Findings::new(old.profile.given(), old.time_evidence.is_some()),
            None => Findings::new(None, false),
        };
        let survey = Survey::take(&self.table, &blank, self.observer, has_a_say)?;
        let is_same = |new: &Survey| new.findings.len() == self.survey.findings.len();
        survey.filter(is_same).ok_or_else(|| changed().in_file(self.name()))
    }

    /// Settles the types afresh, so that a row of units or of totals that is left out has no say.
    pub(crate) fn adopt(&mut self, survey: Survey) {
        debug_assert!(!self.is_one_of_several, "the other files would lose their say");
        self.replace_findings(survey);
        settle(&mut [self]);
    }

    /// The same for one of several sheets, which must then be settled together.
    pub(crate) fn replace_findings(&mut self, survey: Survey) {
        self.survey.findings = survey.findings;
    }

    pub(crate) fn is_one_of_several(&self) -> bool {
        self.is_one_of_several
    }

    pub(super) fn mark_clues(&self) -> MarkClues {
        let delimiter = self.table.header().map(|header| header.delimiter());
        let profiles = self.survey.findings.iter().map(|found| &found.profile);
        MarkClues::gather(self.given_mark, delimiter, profiles)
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
        let mut used = names.len();
        while used > 0
            && self.table.is_unnamed(used - 1)
            && self.survey.findings[used - 1].profile.census().is_empty()
        {
            used -= 1;
        }
        &names[..used]
    }

    /// How many rows it has, good and bad, and whether or not they pass.
    pub(crate) fn rows(&self) -> u64 {
        self.survey.rows
    }

    /// Adds to its [notes](Sheet::notes).
    pub(crate) fn remark(&self, note: Message) {
        self.remarks.borrow_mut().push(note);
    }

    /// What had to be worked out of the file as a whole, and could be wrong.
    pub(crate) fn notes(&self) -> Vec<Message> {
        let mut notes: Vec<Message> = self.table.notes().collect();
        if let Some(place) = self.survey.may_be_several {
            let file =
                if self.is_one_of_several { format!(" of {}", self.name()) } else { String::new() };
            notes.push(Message::from(format!(
                "a quoted cell on {place}{file} runs over lines that look like rows; \
                 check that its quotes are meant"
            )));
        }
        notes.extend(self.remarks.borrow().iter().cloned());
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

fn changed() -> Error {
    Error::invalid("it has changed while being read")
}
