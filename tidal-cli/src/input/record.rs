//! One row of a file, in any format.

use std::collections::HashMap;
use std::ops::Range;

use anyhow::{Result, ensure};

/// The limit on an event's fields, and room for the columns that are not fields.
const MAX_COLUMNS: usize = 1024 + 64;

pub(super) const NOT_UTF8: &str = "it is not UTF-8 text; save the file as UTF-8";

/// Takes a record, and says whether to go on.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&Record) -> Result<bool>;

/// The names of a file's columns, in the order in which they first appear.
#[derive(Debug, Clone, Default)]
pub(super) struct Columns {
    pub(super) names: Vec<String>,
    positions: HashMap<String, usize>,
}

impl Columns {
    /// Where a column is. It is added if it is new.
    pub(super) fn position(&mut self, name: &str) -> Result<usize> {
        if let Some(&at) = self.positions.get(name) {
            return Ok(at);
        }
        ensure!(
            self.names.len() < MAX_COLUMNS,
            "there are too many columns; a row can have 1,024 fields"
        );
        self.positions.insert(name.to_owned(), self.names.len());
        self.names.push(name.to_owned());
        Ok(self.names.len() - 1)
    }
}

/// The cells of a row that are not empty.
#[derive(Default)]
pub(super) struct Record {
    pub(super) line: u64,
    text: String,
    /// By column.
    cells: Vec<(Range<usize>, bool)>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell<'a> {
    pub(super) text: &'a str,
    /// Whether the file itself says that it is text, as a JSON string does.
    pub(super) is_text: bool,
}

impl Record {
    pub(super) fn start(&mut self, line: u64) {
        self.line = line;
        self.text.clear();
        self.cells.clear();
    }

    pub(super) fn set(&mut self, column: usize, text: &str, is_text: bool) {
        self.cells.resize(self.cells.len().max(column + 1), (0..0, false));
        self.cells[column] = (self.text.len()..self.text.len() + text.len(), is_text);
        self.text.push_str(text);
    }

    pub(super) fn is_blank(&self) -> bool {
        self.text.is_empty()
    }

    pub(super) fn get(&self, column: usize) -> Option<Cell<'_>> {
        let (range, is_text) = self.cells.get(column).filter(|(range, _)| !range.is_empty())?;
        Some(Cell { text: &self.text[range.clone()], is_text: *is_text })
    }

    /// A cell without the spaces around it, if that leaves anything.
    pub(super) fn trimmed(&self, column: usize) -> Option<&str> {
        self.get(column).map(|cell| cell.text.trim()).filter(|text| !text.is_empty())
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = (usize, Cell<'_>)> {
        (0..self.cells.len()).filter_map(|column| Some((column, self.get(column)?)))
    }
}
