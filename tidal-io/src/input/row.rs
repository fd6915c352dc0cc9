//! One row of a file, in any format.

use std::collections::HashMap;

use anyhow::{Result, ensure};

/// Over all the rows of a file. Each row is also held to the limit on an event's fields.
pub(super) const MAX_COLUMNS: usize = 4096;
/// Of an entity, an id, a signal, or a column's name.
pub(super) const MAX_NAME_BYTES: usize = tidal::limits::NAME_BYTES;
/// Of objects and lists within one another.
pub(super) const MAX_DEPTH: usize = 64;

/// Takes a row, and says whether to go on.
pub(super) type Visit<'a> = &'a mut dyn FnMut(&Row<'_>) -> Result<bool>;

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
        ensure!(self.names.len() < MAX_COLUMNS, "there are more columns than the limit of 4,096");
        ensure!(name.len() <= MAX_NAME_BYTES, "a column's name is longer than the limit of 1 KiB");
        self.positions.insert(name.to_owned(), self.names.len());
        self.names.push(name.to_owned());
        Ok(self.names.len() - 1)
    }

    /// Adds the next column. If its name is empty or taken, it gets one from its number.
    pub(super) fn push(&mut self, name: &str) -> Result<()> {
        let number = self.names.len() + 1;
        let mut name = if name.is_empty() { format!("column_{number}") } else { name.to_owned() };
        while self.positions.contains_key(&name) {
            name = format!("{name}_{number}");
        }
        self.position(&name).map(drop)
    }
}

/// What the file itself says of a cell's type.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Mark {
    /// Nothing, as in CSV.
    #[default]
    Bare,
    /// Only that it was in quotes, which some programs put around every cell.
    Quoted,
    Text,
    /// A number or a truth value, spelled as JSON does.
    Literal,
    Time,
}

/// Where a cell is in its row's text.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) mark: Mark,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell<'a> {
    pub(super) text: &'a str,
    pub(super) mark: Mark,
}

/// The cells of a row, end to end.
#[derive(Default)]
pub(super) struct Cells {
    pub(super) text: String,
    /// By column.
    pub(super) spans: Vec<Span>,
}

impl Cells {
    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
    }

    /// Makes a cell of what has been added to the text since `start`.
    pub(super) fn close(&mut self, column: usize, start: usize, mark: Mark) {
        self.spans.resize(self.spans.len().max(column + 1), Span::default());
        self.spans[column] = Span { start, end: self.text.len(), mark };
    }

    /// A cell, unless it is empty.
    #[inline]
    pub(super) fn get(&self, column: usize) -> Option<Cell<'_>> {
        let &Span { start, end, mark } = self.spans.get(column)?;
        Some(Cell { text: self.text.get(start..end).filter(|text| !text.is_empty())?, mark })
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, Cell<'_>)> {
        (0..self.spans.len()).filter_map(|column| Some((column, self.get(column)?)))
    }
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub place: Place,
    /// The columns that are known so far.
    pub(super) names: &'a [String],
    pub(super) cells: &'a Cells,
    /// Why its cells cannot be trusted.
    pub(super) fault: Option<&'a str>,
    /// As the file has it, without the line's end.
    pub(super) bytes: &'a [u8],
    /// Whether it runs over lines that could each be a row, as it would between two stray quotes.
    pub(super) may_be_rows: bool,
    /// Whether its end is sure. The last line of a CSV file may still be being written.
    pub is_ended: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Line(u64),
    /// A line, and a position in an array, which may be all on one line.
    Element(u64, u64),
    Row(u64),
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Line(line) => write!(f, "line {line}"),
            Self::Element(line, nth) => write!(f, "line {line}, object {nth}"),
            Self::Row(nth) => write!(f, "row {nth}"),
        }
    }
}

/// Drops the spaces around a text, and the invisible marks that editors leave there.
#[inline]
pub fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a')
        }),
    }
}

/// The start of a value, in quotes, for a message.
pub(super) fn shown(text: &str) -> String {
    const CHARS: usize = 80;
    let more = if text.chars().nth(CHARS).is_some() { "…" } else { "" };
    format!("{:?}{more}", String::from_iter(text.chars().take(CHARS)))
}
