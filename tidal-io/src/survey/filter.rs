//! The caller's condition on rows.
//!
//! Rows that do not pass have no say in the types of the rest, and yet the condition needs types. So
//! it keeps the readings that all the rows gave, and the file is then surveyed again through it.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use tidal::{Clock, Condition, SystemClock, Value};

use super::cells::cell_or_empty_text;
use super::reading::{ReadAs, Reading};
use super::sheet::Sheet;
use super::together::{all_names, settle};
use crate::formats::Row;
use crate::report::{ColumnType, Error, Message, Result, Setting, counted, message};
use crate::scalars::times::TimeReader;
use crate::scalars::words::is_like;

pub(super) struct Filter {
    condition: Rc<Condition>,
    /// One for each of the condition's names. A column that this file lacks is null.
    operands: Vec<Option<Operand>>,
    /// For cells that the file says are times.
    times: TimeReader,
    /// A buffer for each row.
    values: RefCell<Vec<Value>>,
}

struct Operand {
    column: usize,
    reading: Reading,
    /// For a column of texts and numbers, the reading that takes each cell for what it spells.
    by_cell: Option<Reading>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Passes,
    Fails,
    /// A value of the wrong type left the condition undecided.
    Skipped,
}

/// The rows that a condition skipped.
#[derive(Default)]
struct Skipped {
    rows: u64,
    first: Option<String>,
}

/// Applies a condition to sheets that are settled, and settles them again by the rows that pass.
/// `time_column` gives a sheet's column of times, if it has one.
pub(crate) fn filter_sheets(
    sheets: &mut [Sheet<'_>],
    sql: &str,
    time_column: impl Fn(&Sheet<'_>) -> Option<usize>,
) -> Result<()> {
    let refused = |error: tidal::Error| {
        let setting = Setting::Filter(Some(sql.to_owned()));
        Error::invalid(match error {
            // "Line 1" would be taken for a line of the file.
            tidal::Error::InvalidQuery { reason, place: Some((1, column)), .. } => {
                message!(setting, format!(": {reason} (at character {column})"))
            }
            other => message!(setting, format!(": {other}")),
        })
    };
    let condition = Rc::new(Condition::new(sql, SystemClock.now()).map_err(refused)?);
    let mut known = Vec::from_iter(all_names(sheets));
    for name in condition.names() {
        if !known.contains(&name.as_str()) && known.iter().any(|column| is_like(column, name)) {
            known.push(name);
        }
    }
    condition.check(&known, &[]).map_err(refused)?;

    let mut skipped = Skipped::default();
    for sheet in sheets.iter_mut() {
        let filter = Filter::new(&condition, sheet, time_column(sheet))?;
        let names = Vec::from_iter(condition.names().iter().map(String::as_str));
        let times = filter.names_of_times();
        condition.check(&names, &times).map_err(refused)?;
        if !times.is_empty() && sheet.time_zone.is_some() {
            let note = " is in UTC unless it ends in an offset, such as +02:00";
            sheet.remark(message!("a time in ", Setting::Filter(None), note));
        }

        let skipped_here = RefCell::new(&mut skipped);
        let doubt = OnceCell::new();
        let survey = sheet.survey_rows(|row| {
            if doubt.get().is_none()
                && row.fault.is_none()
                && let Some(column) = filter.column_in_doubt(row)
            {
                doubt.get_or_init(|| note_on_doubt(sheet, row, column));
            }
            let outcome = filter.test(row);
            if outcome == Outcome::Skipped {
                skipped_here.borrow_mut().add(sheet, &filter, row);
            }
            outcome == Outcome::Passes
        })?;
        if let Some(note) = doubt.into_inner() {
            sheet.remark(note);
        }
        sheet.replace_findings(survey);
        sheet.filter = Some(filter);
    }
    settle(&mut Vec::from_iter(sheets.iter_mut()));

    if let Some(first) = skipped.first
        && let Some(sheet) = sheets.first()
    {
        let rows = counted(skipped.rows, "row");
        let note = format!(" left out {rows} for having a value of the wrong type, like {first}");
        sheet.remark(message!(Setting::Filter(None), note));
    }
    Ok(())
}

fn note_on_doubt(sheet: &Sheet<'_>, row: &Row<'_>, column: usize) -> Message {
    let as_numbers = Setting::Type(sheet.names()[column].clone(), ColumnType::Float);
    message!(
        Setting::Filter(None),
        format!(
            " takes a number for a text on {}, where {}; ",
            row.place,
            sheet.quote(row, column)
        ),
        as_numbers,
        " compares that column's cells as numbers",
    )
}

impl Skipped {
    fn add(&mut self, sheet: &Sheet<'_>, filter: &Filter, row: &Row<'_>) {
        self.rows += 1;
        self.first.get_or_insert_with(|| {
            let columns = filter.operands.iter().flatten().map(|operand| operand.column);
            let cells = Vec::from_iter(columns.take(5).map(|column| sheet.quote(row, column)));
            format!("{}: {}: {}", sheet.name(), row.place, cells.join(", "))
        });
    }
}

impl Filter {
    fn new(condition: &Rc<Condition>, sheet: &Sheet<'_>, time: Option<usize>) -> Result<Self> {
        let mut operands = Vec::new();
        for name in condition.names() {
            let exact = sheet.names().iter().position(|column| column == name);
            let column = exact.or_else(|| sheet.names().iter().position(|own| is_like(own, name)));
            operands.push(column.map(|column| Operand::new(sheet, column, time)).transpose()?);
        }
        let times = sheet.plain_times.clone();
        Ok(Self { condition: Rc::clone(condition), operands, times, values: RefCell::default() })
    }

    fn names_of_times(&self) -> Vec<&str> {
        let mut names = Vec::new();
        for (name, operand) in self.condition.names().iter().zip(&self.operands) {
            if let Some(operand) = operand
                && operand.reading.read_as == ReadAs::Given(ColumnType::Time)
            {
                names.push(name.as_str());
            }
        }
        names
    }

    /// The first column of texts and numbers, if the row's verdict turns on which its cells are.
    fn column_in_doubt(&self, row: &Row<'_>) -> Option<usize> {
        let mixed = self.operands.iter().flatten().find(|operand| operand.by_cell.is_some())?;
        let as_texts = self.evaluate(row, |operand| &operand.reading, &mut false)?;
        let as_spelled = self.evaluate(row, Operand::reading_by_cell, &mut false)?;
        (as_texts != as_spelled).then_some(mixed.column)
    }

    /// A row that cannot be read passes, so that it is reported as bad. So does one that is
    /// undecided because a cell is not of its given type.
    pub(super) fn test(&self, row: &Row<'_>) -> Outcome {
        if row.fault.is_some() {
            return Outcome::Passes;
        }
        let mut has_misfit = false;
        let mut verdict = self.evaluate(row, |operand| &operand.reading, &mut has_misfit);
        if verdict.is_none() {
            // One `unknown` makes a column of years text, which must not keep every year from passing.
            verdict = self.evaluate(row, Operand::reading_by_cell, &mut has_misfit);
        }
        match verdict {
            Some(true) => Outcome::Passes,
            Some(false) => Outcome::Fails,
            None if has_misfit => Outcome::Passes,
            None => Outcome::Skipped,
        }
    }

    fn evaluate(
        &self,
        row: &Row<'_>,
        reading_of: fn(&Operand) -> &Reading,
        has_misfit: &mut bool,
    ) -> Option<bool> {
        let mut values = self.values.borrow_mut();
        values.clear();
        for operand in &self.operands {
            let value = operand.as_ref().and_then(|operand| {
                let reading = reading_of(operand);
                let cell = cell_or_empty_text(row, operand.column)
                    .filter(|&cell| !reading.is_null(cell))?;
                let ReadAs::Given(given) = reading.read_as else {
                    return Some(reading.value(cell, &self.times));
                };
                Some(reading.value_as_given(given, cell, &self.times).unwrap_or_else(|_| {
                    *has_misfit = true;
                    // As a text, what is no time would be ordered against the text of a time.
                    if given == ColumnType::Time { false.into() } else { cell.text.into() }
                }))
            });
            values.push(value.unwrap_or(Value::Null));
        }
        self.condition.test(&values)
    }
}

impl Operand {
    fn reading_by_cell(&self) -> &Reading {
        self.by_cell.as_ref().unwrap_or(&self.reading)
    }

    fn new(sheet: &Sheet<'_>, column: usize, time_column: Option<usize>) -> Result<Self> {
        let settled = &sheet.columns[column];
        let mut reading = settled.reading.clone();
        if time_column == Some(column) && !matches!(reading.read_as, ReadAs::Given(_)) {
            reading.read_as = ReadAs::Given(ColumnType::Time);
            reading.times =
                sheet.time_reader(column).map_err(|error| error.in_file(sheet.name()))?;
        } else {
            sheet.require_clear_numbers(column)?;
        }
        let summary = &settled.summary;
        let is_mixed = matches!(reading.read_as, ReadAs::Text | ReadAs::TextOrLiteral)
            && summary.like_numbers() + summary.census.bools > 0;
        let by_cell = is_mixed.then(|| Reading { read_as: ReadAs::EachItsOwn, ..reading.clone() });
        Ok(Self { column, reading, by_cell })
    }
}
