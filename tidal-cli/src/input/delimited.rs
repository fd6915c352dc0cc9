//! CSV, TSV and their kin, with a header.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};

use super::header::Layout;
use super::row::{Columns, MAX_COLUMNS, Mark, Place, Row, Visit};
use super::splitter::{Split, Splitter};
use super::window::Window;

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

    pub(super) fn read_rows(&self, mut window: Window<impl Read>, visit: Visit<'_>) -> Result<()> {
        let (mut splitter, names) = (Splitter::new(self.layout.delimiter), &self.columns.names[..]);
        window.advance(self.layout.offset.min(window.rest().len()));
        while let Some(Split { len, width, fault }) = next_row(&mut window, &mut splitter)? {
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
            let shifted = || format!("it has {width} columns, and the header has {}", names.len());
            let fault = fault.or_else(|| is_shifted.then(shifted));
            let (place, is_ended) = (Place::Line(window.line), len < window.rest().len());
            if !is_header
                && !visit(&Row { place, names, cells, fault: fault.as_deref(), bytes, is_ended })?
            {
                break;
            }
            if width > MAX_COLUMNS || cells.spans.iter().any(|span| span.mark == Mark::Quoted) {
                window.advance(len);
            } else {
                window.advance_in_line(len);
            }
        }
        Ok(())
    }
}
