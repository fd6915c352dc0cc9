//! The second pass of a join, which lays the features beside the file's rows.

use std::fmt;

use tidal::{Joined, Value};

use super::labels::{LabelFile, Spelling};
use crate::formats::Row;
use crate::output::Cell;
use crate::report::{Error, Message, Result, Step};

/// The rows of a [`JoinInput`](crate::JoinInput), with their features. It no longer needs the database.
pub struct JoinedRows<'a> {
    pub(super) input: LabelFile<'a>,
    pub(super) features: Vec<FeatureColumn>,
    pub(super) answers: Answers,
    pub(super) report: JoinReport,
}

pub(super) struct FeatureColumn {
    pub(super) name: String,
    /// Whether it counts a signal's events, and so is always a whole number.
    pub(super) is_count: bool,
}

/// The features of the rows that stay.
pub(super) struct Answers {
    /// Those of each that has an entity, in order.
    pub(super) joined: Joined,
    /// The positions of the bad rows, ascending.
    pub(super) bad_rows: Vec<u64>,
    /// The features of a row with no entity.
    pub(super) missing: Vec<f64>,
}

/// How [`JoinedRows`] gives the file's own cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CellStyle {
    /// Each is a text, as the file spells it.
    AsWritten,
    /// Each has its column's type. An entity is still a text, and so is a number that can be read two
    /// ways.
    Typed,
}

/// What a join did.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct JoinReport {
    /// How many rows it gave. Those with no entity are among them, with missing features.
    pub rows: u64,
    /// How many were left out because they cannot be read.
    pub skipped: u64,
    /// How many were left out because they did not pass [`ReadOptions::filter`](crate::ReadOptions::filter).
    pub filtered: u64,
    /// What was left out or had no context, and what may have leaked.
    pub notes: Vec<Message>,
}

impl Answers {
    /// Hands `visit` each row of the file, with its features unless it is left out. With a `step`, the
    /// observer hears of the pass.
    pub(super) fn beside<E: From<Error>>(
        self,
        input: &LabelFile<'_>,
        step: Option<Step>,
        mut visit: impl FnMut(&Row<'_>, Option<&[f64]>) -> Result<(), E>,
    ) -> Result<(), E> {
        let Self { mut joined, bad_rows, missing } = self;
        input.read(&bad_rows, step, |row, stays| {
            if !stays {
                visit(row, None)
            } else if input.columns.has_entity(&input.sheet, row) {
                visit(row, Some(&next_answer(&mut joined)?))
            } else {
                visit(row, Some(&missing))
            }
        })
    }
}

/// A feature's value as a table has it. Adding zero turns -0 into 0.
pub(super) fn feature_or_null(value: f64) -> Option<f64> {
    (!value.is_nan()).then_some(value + 0.0)
}

pub(super) fn next_answer(joined: &mut Joined) -> Result<Vec<f64>> {
    match joined.next() {
        Some(values) => Ok(values?),
        None => Err(Error::invalid("the file has changed")),
    }
}

impl JoinedRows<'_> {
    /// The names of the file's columns, and then those of the features.
    pub fn header(&self) -> Vec<String> {
        let features = self.features.iter().map(|feature| &feature.name);
        self.input.sheet.names().iter().chain(features).cloned().collect()
    }

    /// Hands each row that stays to `visit`, in the file's order, with a cell for each name of the
    /// header. An error of `visit` ends it, and is passed on as it is.
    pub fn for_each<E: From<Error>>(
        self,
        style: CellStyle,
        visit: impl FnMut(Vec<Cell>) -> Result<(), E>,
    ) -> Result<JoinReport, E> {
        let spellings = self.spellings(|input, column| {
            if style == CellStyle::Typed && !input.columns.is_of_entity(column) {
                input.typed(column)
            } else {
                Spelling::AsWritten
            }
        });
        self.for_each_spelled(&spellings, None, visit)
    }

    /// One for each of the file's columns.
    pub(super) fn spellings(
        &self,
        spell: impl Fn(&LabelFile<'_>, usize) -> Spelling,
    ) -> Vec<Spelling> {
        (0..self.input.sheet.names().len()).map(|column| spell(&self.input, column)).collect()
    }

    pub(super) fn for_each_spelled<E: From<Error>>(
        self,
        spellings: &[Spelling],
        step: Option<Step>,
        mut visit: impl FnMut(Vec<Cell>) -> Result<(), E>,
    ) -> Result<JoinReport, E> {
        let Self { input, features, answers, report } = self;
        let makers = Vec::from_iter(features.iter().map(|each| Cell::of_feature(&each.name)));
        answers.beside(&input, step, |row, values| {
            let Some(values) = values else { return Ok(()) };
            let mut cells = Vec::with_capacity(spellings.len() + values.len());
            for (column, &spelling) in spellings.iter().enumerate() {
                cells.push(match input.value(row, column, spelling) {
                    // JSON would have a null for it.
                    Value::Float(number) if number.is_infinite() => Cell::text(number),
                    value => value.into(),
                });
            }
            cells.extend(makers.iter().zip(values).map(|(make_cell, &value)| make_cell(value)));
            visit(cells)
        })?;
        Ok(report)
    }
}

impl fmt::Debug for JoinedRows<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinedRows").field("header", &self.header()).finish_non_exhaustive()
    }
}
