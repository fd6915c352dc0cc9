//! Rows as CSV or JSON, written a block at a time.
//!
//! Nothing is written until a block is full or the rows have ended. So a query that fails within its
//! first block leaves no partial output, and a long result needs memory for one block only.

use std::collections::HashSet;
use std::io::{self, Write};
use std::mem;

use serde::Serializer;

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
    header: Vec<String>,
    out: W,
    block: Vec<Vec<Cell>>,
    block_bytes: usize,
    is_first_block: bool,
}

impl<W: Write> RowWriter<W> {
    /// A writer of rows that have one cell for each name of `header`.
    pub fn new(format: RowFormat, header: &[impl AsRef<str>], out: W) -> Self {
        let header = match format {
            RowFormat::Csv => header.iter().map(|name| name.as_ref().to_owned()).collect(),
            RowFormat::Json | RowFormat::JsonLines => distinct_names(header),
        };
        Self { format, header, out, block: Vec::new(), block_bytes: 0, is_first_block: true }
    }

    /// Adds a row.
    pub fn push(&mut self, row: Vec<Cell>) -> io::Result<()> {
        if self.block.len() == BLOCK_ROWS || self.block_bytes >= BLOCK_BYTES {
            let bytes = self.encode_block()?;
            self.write(&bytes)?;
        }
        self.block_bytes += row.iter().map(size_in_memory).sum::<usize>();
        self.block.push(row);
        Ok(())
    }

    /// Writes the rows that are still held, and ends the output.
    pub fn finish(mut self) -> io::Result<()> {
        let mut bytes = self.encode_block()?;
        if self.format == RowFormat::Json {
            bytes.extend_from_slice(b"]\n");
        }
        self.write(&bytes)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.out.write_all(bytes)?;
        self.out.flush()
    }

    /// Empties the block.
    fn encode_block(&mut self) -> io::Result<Vec<u8>> {
        let rows = mem::take(&mut self.block);
        let bytes = match self.format {
            RowFormat::Csv => self.encode_csv(&rows)?,
            RowFormat::Json => self.encode_array_part(&rows)?,
            RowFormat::JsonLines => self.encode_lines(&rows)?,
        };
        self.block_bytes = 0;
        self.is_first_block = false;
        Ok(bytes)
    }

    fn encode_csv(&self, rows: &[Vec<Cell>]) -> io::Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        if self.is_first_block {
            writer.write_record(self.header.iter().map(|name| for_spreadsheet(name)))?;
        }
        for row in rows {
            writer.write_record(row.iter().map(|cell| match cell {
                Cell::Text(text) => for_spreadsheet(text),
                other => other.to_string(),
            }))?;
        }
        writer.into_inner().map_err(csv::IntoInnerError::into_error)
    }

    fn encode_array_part(&self, rows: &[Vec<Cell>]) -> io::Result<Vec<u8>> {
        const BETWEEN: &[u8] = b",\n ";
        let mut bytes = Vec::from(if self.is_first_block { b"[" } else { BETWEEN });
        for (index, row) in rows.iter().enumerate() {
            if index > 0 {
                bytes.extend_from_slice(BETWEEN);
            }
            self.encode_object(row, &mut bytes)?;
        }
        Ok(bytes)
    }

    fn encode_lines(&self, rows: &[Vec<Cell>]) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for row in rows {
            self.encode_object(row, &mut bytes)?;
            bytes.push(b'\n');
        }
        Ok(bytes)
    }

    fn encode_object(&self, row: &[Cell], bytes: &mut Vec<u8>) -> io::Result<()> {
        Ok(serde_json::Serializer::new(bytes).collect_map(self.header.iter().zip(row))?)
    }
}

fn size_in_memory(cell: &Cell) -> usize {
    match cell {
        Cell::Text(text) => size_of::<Cell>() + text.len(),
        _ => size_of::<Cell>(),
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

fn for_spreadsheet(text: &str) -> String {
    if is_formula(text) { format!("'{text}") } else { text.to_owned() }
}
