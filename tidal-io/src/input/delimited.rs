//! CSV, TSV and their kin, with a header.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

use super::header::Layout;
use super::row::{Columns, MAX_COLUMNS, Mark, Place, Row, Visit};
use super::splitter::{Split, Splitter};
use super::window::{Window, line_end};
use crate::terminal::counted;

pub(super) struct Header {
    pub(super) layout: Layout,
    pub(super) line: u64,
    pub(super) columns: Columns,
    pub(super) bytes: Vec<u8>,
    /// Its first cell.
    lead: Option<String>,
    /// The columns up to the last that has a name. Every row must have these.
    pub(super) named: usize,
}

/// Moves the window to the next row that is not blank, and splits it.
fn next_row(window: &mut Window<impl Read>, splitter: &mut Splitter) -> Result<Option<Split>> {
    loop {
        let breaks = window.rest().iter().take_while(|byte| matches!(byte, b'\n' | b'\r')).count();
        window.advance(breaks);
        if window.is_last && window.rest().is_empty() {
            return Ok(None);
        }
        match splitter.split(window.rest(), window.is_last) {
            Some(Split { len, fault: None, .. }) if splitter.cells.iter().next().is_none() => {
                window.advance(len)
            }
            Some(split) => return Ok(Some(split)),
            None => window.widen()?,
        }
    }
}

impl Header {
    pub(super) fn read(mut window: Window<impl Read>, layout: Layout) -> Result<Self> {
        let (mut splitter, mut columns) = (Splitter::new(layout.delimiter), Columns::default());
        window.advance(layout.offset);
        let split = next_row(&mut window, &mut splitter)?.context("it is empty")?;
        let (line, cells) = (window.line, &splitter.cells);
        if let Some(fault) = split.fault {
            bail!("line {line}: {fault}");
        }
        ensure!(
            split.width <= MAX_COLUMNS,
            "line {line}: there are more columns than the limit of 4,096"
        );
        for column in 0..split.width {
            let name = cells.get(column).map_or("", |cell| cell.text);
            columns.push(name).context(Place::Line(line))?;
        }
        let named = cells.iter().last().map_or(0, |(column, _)| column + 1);
        let lead = cells.get(0).map(|cell| cell.text.to_owned());
        Ok(Self { layout, line, columns, bytes: window.rest()[..split.len].to_vec(), lead, named })
    }

    /// Whether a row has several lines, each with as many delimiters as the header.
    fn lines_are_rows(&self, row: &[u8]) -> bool {
        let is_row = |line: &[u8]| {
            memchr::memchr_iter(self.layout.delimiter, line).count() + 1 == self.columns.names.len()
        };
        let mut lines =
            row.split(|byte| matches!(byte, b'\n' | b'\r')).filter(|line| !line.is_empty());
        self.named > 1 && line_end(row).is_some() && lines.all(is_row)
    }

    pub(super) fn read_rows(&self, mut window: Window<impl Read>, visit: Visit<'_>) -> Result<()> {
        let (mut splitter, names) = (Splitter::new(self.layout.delimiter), &self.columns.names[..]);
        window.advance(self.layout.offset.min(window.rest().len()));
        while let Some(mut split) = next_row(&mut window, &mut splitter)? {
            let has_quotes = split.width > MAX_COLUMNS
                || splitter.cells.spans.iter().any(|span| span.mark == Mark::Quoted);
            let mut may_be_rows = has_quotes && self.lines_are_rows(&window.rest()[..split.len]);
            // Much TSV is written with no quoting at all, so there the quotes are taken as they are.
            if may_be_rows && self.layout.delimiter == b'\t' {
                let line = &window.rest()[..line_end(window.rest()).unwrap_or(split.len)];
                (split, may_be_rows) = (splitter.split(line, true).unwrap_or(split), false);
            }
            let Split { len, width, fault } = split;
            let (cells, bytes) = (&splitter.cells, &window.rest()[..len]);
            // Files that have been put end to end have the header more than once.
            let is_header = bytes.last() == self.bytes.last()
                && bytes.ends_with(&self.bytes)
                && cells.get(0).map(|cell| cell.text) == self.lead.as_deref()
                && (names.len() > 1 || window.line == self.line);
            // A delimiter at the end of a row is harmless, but anything else shifts the columns.
            let is_shifted = width < self.named
                || width > MAX_COLUMNS
                || (names.len()..width).any(|column| cells.get(column).is_some());
            let shifted = || {
                format!(
                    "it has {}, and the header has {}",
                    counted(width as u64, "column"),
                    names.len()
                )
            };
            let fault = fault.or_else(|| is_shifted.then(shifted));
            let (place, is_ended) = (Place::Line(window.line), len < window.rest().len());
            if !is_header
                && !visit(&Row {
                    place,
                    names,
                    cells,
                    fault: fault.as_deref(),
                    bytes,
                    may_be_rows,
                    is_ended,
                })?
            {
                break;
            }
            if has_quotes {
                window.advance(len);
            } else {
                window.advance_in_line(len);
            }
        }
        Ok(())
    }
}
