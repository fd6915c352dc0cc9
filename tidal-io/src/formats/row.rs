//! One row of a file, in any format.

use std::collections::HashMap;

use tidal::limits::NAME_BYTES;

use super::cells::Cells;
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
    /// Where it is in a list, if it is made from an element of one.
    pub(crate) element: Option<Element<'a>>,
}

/// One of the rows that are made of a row with a list, one for each element.
///
/// Those rows share out the bytes of the whole, and only the last has its end. So together they hash
/// as the whole row does, and an import that stops among them knows how many it has had.
#[derive(Clone, Copy)]
pub(crate) struct Element<'a> {
    /// Its position among them, from 0.
    pub(crate) index: u64,
    pub(crate) is_last: bool,
    /// The bytes of the whole row.
    pub(crate) whole: &'a [u8],
    /// The columns in which it has cells of its own. The others are the same for each element.
    pub(crate) columns: &'a [usize],
}

impl Row<'_> {
    /// The row of the file that this one is, or is made from.
    pub(crate) fn whole(&self) -> Self {
        Self { bytes: self.element.map_or(self.bytes, |element| element.whole), ..*self }
    }

    /// Whether the next row is made from the same row of the file.
    #[inline]
    pub(crate) fn goes_on(&self) -> bool {
        self.element.is_some_and(|element| !element.is_last)
    }

    /// About how many bytes its cells have.
    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.cells.text.len()
    }

    /// What tells this row from the others of its list, if none of these columns does. An id in them
    /// is that of the whole row, and would make every element but the first a repeat.
    #[inline]
    pub(crate) fn index_beyond(&self, columns: &[usize]) -> Option<u64> {
        let element = self.element?;
        let is_shared = columns.iter().all(|column| !element.columns.contains(column));
        is_shared.then_some(element.index)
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

    pub(super) fn has(&self, name: &str) -> bool {
        self.positions.contains_key(name)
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

    /// The same, but `likely` is tried before the map. Most rows have their columns in one order.
    #[inline]
    pub(super) fn find_or_add_near(&mut self, name: &str, likely: usize) -> Result<usize> {
        if self.names.get(likely).is_some_and(|known| known == name) {
            return Ok(likely);
        }
        self.find_or_add(name)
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
