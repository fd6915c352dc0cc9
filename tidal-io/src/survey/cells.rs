//! The cells of one row of a surveyed file.

use std::borrow::Cow;

use tidal::Value;
use tidal::limits::NAME_BYTES;

use super::filter::Outcome;
use super::reading::{ReadAs, misfit};
use super::sheet::Sheet;
use crate::formats::{Origin, RawCell, Row};
use crate::report::{ColumnType, Error, Result};
use crate::scalars::numbers::EXACT_IN_FLOAT;
use crate::scalars::times::TimeReader;
use crate::scalars::words::{shown, trim};

/// The cell of a string of no characters. It is a value in a field of texts, and null anywhere else.
pub(crate) const EMPTY_TEXT: RawCell<'static> = RawCell { text: "", origin: Origin::String };

const TOO_LONG: &str = "it is longer than the limit of 1 KiB";

impl Sheet<'_> {
    /// Whether the caller's condition takes a row. One with a fault passes, so that it is reported.
    #[inline]
    pub(crate) fn passes(&self, row: &Row<'_>) -> bool {
        self.filter.as_ref().is_none_or(|filter| filter.test(row) == Outcome::Passes)
    }

    /// Runs `read`, unless the row has a fault or a cell that is not of its given type. Any error
    /// names the file and the row.
    #[inline]
    pub(crate) fn within<T>(&self, row: &Row<'_>, read: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome = match row.fault {
            Some(fault) => Err(Error::invalid(fault.clone())),
            None => self.fit_given_types(row).and_then(|()| read()),
        };
        outcome.map_err(|error| error.at(row.place).in_file(self.name()))
    }

    #[inline]
    pub(super) fn fit_given_types(&self, row: &Row<'_>) -> Result<()> {
        for &(column, given) in &self.strict_columns {
            let Some(cell) = self.cell(row, column) else { continue };
            let reading = &self.columns[column].reading;
            if let Err(error) = reading.value_as_given(given, cell, &self.plain_times) {
                return Err(self.blame(misfit(&error, &row.names[column], given), row, column));
            }
        }
        Ok(())
    }

    /// Makes an error name a cell and show what it holds.
    pub(crate) fn blame(&self, error: Error, row: &Row<'_>, column: usize) -> Error {
        error.about_column(&row.names[column]).context(self.quote(row, column))
    }

    pub(crate) fn quote(&self, row: &Row<'_>, column: usize) -> String {
        let text = row.cells.get(column).map_or("", |cell| trim(cell.text));
        format!("column {:?} has {}", row.names[column], shown(text))
    }

    /// A cell, unless it is empty or null.
    #[inline]
    pub(crate) fn cell<'r>(&self, row: &Row<'r>, column: usize) -> Option<RawCell<'r>> {
        row.cells.get(column).filter(|&cell| !self.columns[column].reading.is_null(cell))
    }

    /// A cell that must have a value, without the spaces around it.
    #[inline]
    pub(crate) fn required<'r>(&self, row: &Row<'r>, column: usize) -> Result<&'r str> {
        if let Some(cell) = row.cells.get(column) {
            if self.columns[column].reading.is_null(cell) {
                return Err(self.blame(Error::invalid("that stands for no value"), row, column));
            }
            let text = trim(cell.text);
            if !text.is_empty() {
                return Ok(text);
            }
        }
        let name = &row.names[column];
        Err(Error::invalid(format!("column {name:?} is empty")).about_column(name))
    }

    /// A cell that names something, such as an event, and so must have all its digits.
    pub(crate) fn identifier<'r>(&self, row: &Row<'r>, column: usize) -> Result<&'r str> {
        let spelled = self.required(row, column)?;
        let origin = row.cells.get(column).map_or(Origin::String, |cell| cell.origin);
        let reading = &self.columns[column].reading;
        let text = reading.id(RawCell { text: spelled, origin });
        let is_text =
            origin == Origin::String || reading.read_as == ReadAs::Given(ColumnType::Text);
        let is_rounded = || {
            let had_point_zero = text.len() < spelled.len() && !spelled.ends_with(text);
            has_exponent(text, origin)
                || (had_point_zero && text.parse().is_ok_and(|id: u64| id >= EXACT_IN_FLOAT))
        };
        let cause = if !is_text && is_rounded() {
            "that has been through a float, and may have lost digits; export the column as text"
        } else if text.len() > NAME_BYTES {
            TOO_LONG
        } else {
            return Ok(text);
        };
        Err(self.blame(Error::invalid(cause), row, column))
    }

    /// An identifier that keeps the spaces within its quotes, as an entity that a program wrote does.
    #[inline]
    fn entity_part<'r>(&self, row: &Row<'r>, column: usize) -> Result<&'r str> {
        let id = self.identifier(row, column)?;
        match row.cells.with_spaces(column) {
            Some(text)
                if trim(text).len() < text.len()
                    && !self.columns[column].trims_ids
                    && self.columns[column].reading.read_as != ReadAs::Given(ColumnType::Int) =>
            {
                if text.len() > NAME_BYTES {
                    return Err(self.blame(Error::invalid(TOO_LONG), row, column));
                }
                Ok(text)
            }
            _ => Ok(id),
        }
    }

    /// The entity that one column names, or that several do when they are joined with `|`.
    #[inline]
    pub(crate) fn entity<'r>(&self, row: &Row<'r>, columns: &[usize]) -> Result<Cow<'r, str>> {
        if let [only] = columns {
            return self.entity_part(row, *only).map(Cow::from);
        }
        let mut joined = String::new();
        for &column in columns {
            push_part(&mut joined, self.entity_part(row, column)?);
        }
        Ok(joined.into())
    }

    /// A cell with its column's type. `times` reads those that the file says are times.
    pub(crate) fn value(&self, row: &Row<'_>, column: usize, times: &TimeReader) -> Option<Value> {
        let cell = cell_or_empty_text(row, column)?;
        let reading = &self.columns[column].reading;
        (!reading.is_null(cell)).then(|| reading.value(cell, times))
    }

    /// The same, for a cell that is in hand. Times are read in the sheet's own zone.
    #[inline]
    pub(crate) fn value_of(&self, cell: RawCell<'_>, column: usize) -> Option<Value> {
        let reading = &self.columns[column].reading;
        (!reading.is_null(cell)).then(|| reading.value(cell, &self.plain_times))
    }

    /// A cell's number in its plain form, whatever the rest of its column holds.
    #[inline]
    pub(crate) fn plain_number<'r>(
        &self,
        cell: RawCell<'r>,
        column: usize,
    ) -> Option<Cow<'r, str>> {
        self.columns[column].reading.plain_number(cell)
    }
}

#[inline]
pub(super) fn cell_or_empty_text<'r>(row: &Row<'r>, column: usize) -> Option<RawCell<'r>> {
    row.cells.get(column).or_else(|| row.cells.is_empty_text(column).then_some(EMPTY_TEXT))
}

/// Adds a part, which is not empty, to an id of several. They are joined with `|`.
pub(crate) fn push_part(joined: &mut String, part: &str) {
    if !joined.is_empty() {
        joined.push('|');
    }
    for c in part.chars() {
        if matches!(c, '\\' | '|') {
            joined.push('\\');
        }
        joined.push(c);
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
