//! One row of a file, in any format.
//!
//! A reader keeps one [`Cells`] and refills it for each row, so that a row costs no allocation:
//!
//! ```text
//! text:   2024-01-15 lamp 19.90
//! spans:  [0, 10)    [11, 15)  (empty)  [16, 21)       one for each column, in order
//! ```

use std::collections::HashMap;

use tidal::limits::NAME_BYTES;

use crate::report::{Error, Message, Place, Result};

/// Over all the rows of a file. Each row is also held to the limit on an event's fields.
pub(super) const MAX_COLUMNS: usize = 4096;
/// Of objects and lists within one another.
pub(super) const MAX_DEPTH: usize = 64;

/// Takes a row, and says whether to go on.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&Row<'_>) -> Result<Flow>;

/// Whether a pass over a file goes on to the next row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flow {
    Continue,
    Stop,
}

impl Flow {
    pub(crate) fn continue_if(condition: bool) -> Self {
        if condition { Self::Continue } else { Self::Stop }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub(crate) place: Place,
    /// The columns that are known so far.
    pub(crate) names: &'a [String],
    pub(crate) cells: &'a Cells,
    /// Why its cells cannot be trusted.
    pub(crate) fault: Option<&'a Message>,
    /// As the file has it, without the line's end.
    pub(crate) bytes: &'a [u8],
    /// Whether it runs over lines that could each be a row, as it would between two stray quotes.
    pub(crate) may_be_several: bool,
    /// Whether its end is sure. The last line of a CSV file may still be being written.
    pub(crate) is_ended: bool,
}

/// What the file itself says of a cell's type.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Origin {
    /// Nothing, as in CSV.
    #[default]
    Bare,
    /// Only that it was in quotes, which some programs put around every cell.
    Quoted,
    /// That it is a text, as a JSON string is.
    String,
    /// That it is a number or a truth value. It is spelled as in JSON.
    Literal,
    /// That it is a time, as a Parquet timestamp is.
    Timestamp,
}

/// A cell whose column has not yet given it a type. Its text is never empty.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RawCell<'a> {
    pub(crate) text: &'a str,
    pub(crate) origin: Origin,
}

/// Where a cell is in its row's text.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) origin: Origin,
}

/// The cells of a row, end to end. Only the readers of formats can fill it.
#[derive(Default)]
pub(crate) struct Cells {
    pub(super) text: String,
    pub(super) spans: Vec<Span>,
}

impl Cells {
    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
    }

    /// Makes a column's cell of what has been added to the text since `start`.
    pub(super) fn close(&mut self, column: usize, start: usize, origin: Origin) {
        debug_assert!(start <= self.text.len());
        if self.spans.len() <= column {
            self.spans.resize(column + 1, Span::default());
        }
        self.spans[column] = Span { start, end: self.text.len(), origin };
    }

    /// A column's cell, unless it is empty.
    #[inline]
    pub(crate) fn get(&self, column: usize) -> Option<RawCell<'_>> {
        let span = self.spans.get(column)?;
        let text = self.text.get(span.start..span.end)?;
        (!text.is_empty()).then_some(RawCell { text, origin: span.origin })
    }

    /// The cells that are not empty, each after its column.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (usize, RawCell<'_>)> {
        (0..self.spans.len()).filter_map(|column| Some((column, self.get(column)?)))
    }
}

/// The names of a file's columns, in the order in which they first appear. No two are the same.
#[derive(Debug, Clone, Default)]
pub(crate) struct Columns {
    names: Vec<String>,
    positions: HashMap<String, usize>,
}

impl Columns {
    pub(crate) fn names(&self) -> &[String] {
        &self.names
    }

    /// Where a column is. It is added if it is new.
    pub(super) fn find_or_add(&mut self, name: &str) -> Result<usize> {
        if let Some(&column) = self.positions.get(name) {
            return Ok(column);
        }
        let column = self.names.len();
        if column == MAX_COLUMNS {
            return Err(too_many_columns());
        }
        if name.len() > NAME_BYTES {
            return Err(column_name_too_long());
        }
        self.positions.insert(name.to_owned(), column);
        self.names.push(name.to_owned());
        Ok(column)
    }

    /// Adds the next column. If its name is empty or taken, it gets one from its number.
    pub(super) fn push(&mut self, name: &str) -> Result<()> {
        let number = self.names.len() + 1;
        let mut name = if name.is_empty() { format!("column_{number}") } else { name.to_owned() };
        while self.positions.contains_key(&name) {
            name = format!("{name}_{number}");
        }
        self.find_or_add(&name)?;
        Ok(())
    }
}

pub(super) fn too_many_columns() -> Error {
    Error::invalid("there are more columns than the limit of 4,096")
}

pub(super) fn column_name_too_long() -> Error {
    Error::invalid("a column's name is longer than the limit of 1 KiB")
}

pub(super) fn nested_too_deep() -> String {
    format!("it is nested deeper than the limit of {MAX_DEPTH}")
}
