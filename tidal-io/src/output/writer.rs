//! Rows as CSV or JSON, written a block at a time.
//!
//! Nothing is written until a block is full or the rows have ended. So a query that fails within its
//! first block leaves no partial output, and a long result needs memory for one block only.

use std::collections::HashSet;
use std::io::{self, Write};

use super::cell::Cell;

const BLOCK_ROWS: usize = 10_000;
const BLOCK_BYTES: usize = 32 << 20;

/// How a [`RowWriter`] spells rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum RowFormat {
    /// CSV with a header. A text that a spreadsheet would run as a formula gets a `'` before it.
    Csv,
    /// One JSON array of objects.
    Json,
    /// One JSON object a line.
    JsonLines,
    /// CSV in which every text is as it is. That suits a program, and is not safe for a spreadsheet.
    UnescapedCsv,
}

/// Writes rows of [`Cell`]s.
///
/// ```
/// use tidal_io::{Cell, RowFormat, RowWriter};
///
/// let mut out = Vec::new();
/// let mut writer = RowWriter::new(RowFormat::Csv, &["entity", "views"], &mut out);
/// writer.push(vec![Cell::text("lamp"), Cell::Count(3)])?;
/// writer.finish()?;
/// assert_eq!(out, b"entity,views\nlamp,3\n");
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct RowWriter<W> {
    format: RowFormat,
    /// For each column, what goes before its value in a JSON object, such as `"price":`.
    keys: Vec<String>,
    out: W,
    block: Vec<u8>,
    rows: usize,
    escaped: u64,
}

impl<W: Write> RowWriter<W> {
    /// A writer of rows that have one cell for each name of `header`.
    pub fn new(format: RowFormat, header: &[impl AsRef<str>], out: W) -> Self {
        let key = |name: String| format!("{}:", serde_json::Value::String(name));
        let keys = distinct_names(header).into_iter().map(key).collect();
        let mut writer = Self { format, keys, out, block: Vec::new(), rows: 0, escaped: 0 };
        match format {
            RowFormat::Csv | RowFormat::UnescapedCsv => {
                writer.encode_line(header.iter().map(|name| Cell::text(name.as_ref())).enumerate());
            }
            RowFormat::Json => writer.block.push(b'['),
            RowFormat::JsonLines => {}
        }
        writer
    }

    /// Adds a row.
    pub fn push(&mut self, row: Vec<Cell>) -> io::Result<()> {
        let is_csv = matches!(self.format, RowFormat::Csv | RowFormat::UnescapedCsv);
        if is_csv && row.len() != self.keys.len() {
            let cause =
                format!("a row has {} cells, and its header {}", row.len(), self.keys.len());
            return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
        }
        self.push_some(row.into_iter().enumerate())
    }

    /// Adds a row of only some cells, in order and each after its column. JSON leaves the others out.
    pub(crate) fn push_some(
        &mut self,
        cells: impl Iterator<Item = (usize, Cell)>,
    ) -> io::Result<()> {
        let is_full = self.rows.is_multiple_of(BLOCK_ROWS) || self.block.len() >= BLOCK_BYTES;
        if self.rows > 0 && is_full {
            self.write_block()?;
        }
        match self.format {
            RowFormat::Csv | RowFormat::UnescapedCsv => self.encode_line(cells),
            RowFormat::Json => {
                if self.rows > 0 {
                    self.block.extend_from_slice(b",\n ");
                }
                self.encode_object(cells)?;
            }
            RowFormat::JsonLines => {
                self.encode_object(cells)?;
                self.block.push(b'\n');
            }
        }
        self.rows += 1;
        Ok(())
    }

    /// How many texts so far have had a `'` put before them, names of columns too.
    pub fn escaped(&self) -> u64 {
        self.escaped
    }

    /// Writes the rows that are still held, and ends the output.
    pub fn finish(mut self) -> io::Result<()> {
        if self.format == RowFormat::Json {
            self.block.extend_from_slice(b"]\n");
        }
        self.write_block()
    }

    fn write_block(&mut self) -> io::Result<()> {
        self.out.write_all(&self.block)?;
        self.block.clear();
        self.out.flush()
    }

    /// The commas for a run of missing cells are written at once, which no general writer of CSV can do.
    fn encode_line(&mut self, cells: impl Iterator<Item = (usize, Cell)>) {
        let start = self.block.len();
        let mut commas = 0;
        for (column, cell) in cells {
            self.encode_commas(column - commas);
            commas = column;
            match cell {
                Cell::Missing => {}
                Cell::Text(text) => self.encode_text(&text),
                other => self.block.extend_from_slice(other.to_string().as_bytes()),
            }
        }
        self.encode_commas(self.keys.len().saturating_sub(commas + 1));
        // Readers pass over a blank line.
        if self.block.len() == start {
            self.block.extend_from_slice(b"\"\"");
        }
        self.block.push(b'\n');
    }

    fn encode_commas(&mut self, count: usize) {
        const COMMAS: [u8; 1024] = [b','; 1024];
        for done in (0..count).step_by(COMMAS.len()) {
            self.block.extend_from_slice(&COMMAS[..COMMAS.len().min(count - done)]);
        }
    }

    fn encode_text(&mut self, text: &str) {
        // Quotes also show that the spaces around a text are meant.
        let needs_quotes = text.contains([',', '"', '\n', '\r']) || text.trim().len() < text.len();
        if needs_quotes {
            self.block.push(b'"');
        }
        if self.format == RowFormat::Csv && is_formula(text) {
            self.block.push(b'\'');
            self.escaped += 1;
        }
        if needs_quotes {
            self.block.extend_from_slice(text.replace('"', "\"\"").as_bytes());
            self.block.push(b'"');
        } else {
            self.block.extend_from_slice(text.as_bytes());
        }
    }

    fn encode_object(&mut self, cells: impl Iterator<Item = (usize, Cell)>) -> io::Result<()> {
        self.block.push(b'{');
        for (index, (column, cell)) in cells.enumerate() {
            let Some(key) = self.keys.get(column) else { break };
            if index > 0 {
                self.block.push(b',');
            }
            self.block.extend_from_slice(key.as_bytes());
            serde_json::to_writer(&mut self.block, &cell)?;
        }
        self.block.push(b'}');
        Ok(())
    }
}

/// The names of a header as the keys of a JSON object. An object would keep only one of two values
/// with the same key, so a name that is taken gets a `_` after it.
pub fn distinct_names(header: &[impl AsRef<str>]) -> Vec<String> {
    let mut names = Vec::with_capacity(header.len());
    let mut taken = HashSet::with_capacity(header.len());
    for name in header {
        let mut name = name.as_ref().to_owned();
        while !taken.insert(name.clone()) {
            name.push('_');
        }
        names.push(name);
    }
    names
}

/// Whether a spreadsheet would run a text as a formula.
pub(crate) fn is_formula(text: &str) -> bool {
    text.starts_with(['=', '+', '-', '@', '\t', '\r']) && !text.parse().is_ok_and(f64::is_finite)
}
