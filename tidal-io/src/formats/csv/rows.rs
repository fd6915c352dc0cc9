//! Reading a CSV file's header, and then its rows by that header.
//!
//! Blank rows and repeats of the header are dropped. A row whose cells would fall under the wrong
//! names is handed on with a fault.

use std::io::Read;

use super::layout::{self, Layout};
use super::splitter::{Split, Splitter, count_of};
use crate::formats::cells::{Cells, Origin};
use crate::formats::row::{Columns, Flow, MAX_COLUMNS, Row, Visit, too_many_columns};
use crate::formats::wanted::Wanted;
use crate::report::{Error, Message, Place, Result, counted};
use crate::source::{Window, line_end};

pub(crate) struct Header {
    layout: Layout,
    line: u64,
    columns: Columns,
    bytes: Vec<u8>,
    first_cell: Option<String>,
    named_columns: usize,
}

impl Header {
    /// `window` is at the start of the text.
    pub(in crate::formats) fn find(
        mut window: Window<impl Read>,
        wanted: &Wanted<'_>,
    ) -> Result<Self> {
        let layout = layout::find(window.rest(), window.is_last(), wanted);
        window.advance(layout.offset);
        let mut splitter = Splitter::new(layout.delimiter);
        let Some(split) = next_row(&mut window, &mut splitter)? else {
            return Err(Error::invalid("it is empty"));
        };
        let line = window.line();
        let cells = splitter.cells();
        Ok(Self {
            layout,
            line,
            columns: columns_of(&split, cells).map_err(|error| error.at(Place::Line(line)))?,
            bytes: window.rest()[..split.len].to_vec(),
            first_cell: cells.get(0).map(|cell| cell.text.to_owned()),
            named_columns: cells.iter().last().map_or(0, |(column, _)| column + 1),
        })
    }

    pub(crate) fn delimiter(&self) -> u8 {
        self.layout.delimiter
    }

    /// The header's line, without its end.
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// How many columns there are up to the last that has a name. Every row must have these.
    pub(crate) fn named_columns(&self) -> usize {
        self.named_columns
    }

    pub(in crate::formats) fn columns(&self) -> &Columns {
        &self.columns
    }

    /// A note, if there is a title above it.
    pub(in crate::formats) fn note(&self) -> Option<Message> {
        self.layout.has_title.then(|| {
            format!("the header is on line {}, and what is above it is left out", self.line).into()
        })
    }

    /// `window` is at the start of the text.
    pub(in crate::formats) fn read_rows(
        &self,
        mut window: Window<impl Read>,
        visit: Visit<'_>,
    ) -> Result<()> {
        let mut splitter = Splitter::new(self.layout.delimiter);
        window.advance(self.layout.offset.min(window.rest().len()));
        while let Some(mut split) = next_row(&mut window, &mut splitter)? {
            let text = window.rest();
            // Only a quoted cell can hold a line's end, and cells past the limit are not kept.
            let may_have_breaks = split.width > MAX_COLUMNS
                || splitter.cells().spans.iter().any(|span| span.origin == Origin::Quoted);
            let mut may_be_several =
                may_have_breaks && self.lines_look_like_rows(&text[..split.len]);
            // Much TSV is written with no quoting at all, so there the quotes are taken as they are.
            if may_be_several && self.layout.delimiter == b'\t' {
                let first_line = &text[..line_end(text).unwrap_or(split.len)];
                split = splitter.split(first_line, true).unwrap_or(split);
                may_be_several = false;
            }

            let cells = splitter.cells();
            let bytes = &text[..split.len];
            if !self.is_the_header(bytes, cells, window.line()) {
                if split.fault.is_none() && self.is_shifted(split.width, cells) {
                    split.fault = Some(self.wrong_width(split.width));
                }
                let row = Row {
                    place: Place::Line(window.line()),
                    names: self.columns.names(),
                    cells,
                    fault: split.fault.as_ref(),
                    bytes,
                    may_be_several,
                    is_ended: split.len < text.len(),
                    element: None,
                };
                if visit(&row)? == Flow::Stop {
                    break;
                }
            }
            if may_have_breaks {
                window.advance(split.len);
            } else {
                window.advance_in_line(split.len);
            }
        }
        Ok(())
    }

    /// Whether a row has several lines, each with as many delimiters as the header.
    fn lines_look_like_rows(&self, row: &[u8]) -> bool {
        if self.named_columns <= 1 || line_end(row).is_none() {
            return false;
        }
        row.split(|byte| matches!(byte, b'\n' | b'\r'))
            .filter(|line| !line.is_empty())
            .all(|line| count_of(self.layout.delimiter, line) + 1 == self.columns.names().len())
    }

    /// Files that have been put end to end have the header more than once, perhaps after a byte-order
    /// mark. With one column, though, a row that is like the header may be a value.
    #[inline]
    fn is_the_header(&self, bytes: &[u8], cells: &Cells, line: u64) -> bool {
        bytes.last() == self.bytes.last()
            && bytes.ends_with(&self.bytes)
            && cells.get(0).map(|cell| cell.text) == self.first_cell.as_deref()
            && (self.columns.names().len() > 1 || line == self.line)
    }

    /// Delimiters at the end of a row are harmless, but any other difference shifts the columns.
    #[inline]
    fn is_shifted(&self, width: usize, cells: &Cells) -> bool {
        width < self.named_columns
            || width > MAX_COLUMNS
            || (self.columns.names().len()..width).any(|column| cells.get(column).is_some())
    }

    fn wrong_width(&self, width: usize) -> Message {
        let found = counted(width as u64, "column");
        format!("it has {found}, and the header has {}", self.columns.names().len()).into()
    }
}

fn columns_of(header: &Split, cells: &Cells) -> Result<Columns> {
    if let Some(fault) = &header.fault {
        return Err(Error::invalid(fault.clone()));
    }
    if header.width > MAX_COLUMNS {
        return Err(too_many_columns());
    }
    let mut columns = Columns::default();
    for column in 0..header.width {
        columns.push(cells.get(column).map_or("", |cell| cell.text))?;
    }
    Ok(columns)
}

/// Moves the window to the next row that is not blank, and splits it.
fn next_row(window: &mut Window<impl Read>, splitter: &mut Splitter) -> Result<Option<Split>> {
    loop {
        let breaks = window.rest().iter().take_while(|byte| matches!(byte, b'\n' | b'\r')).count();
        window.advance(breaks);
        if window.is_last() && window.rest().is_empty() {
            return Ok(None);
        }
        let Some(split) = splitter.split(window.rest(), window.is_last()) else {
            window.widen()?;
            continue;
        };
        let is_blank = split.fault.is_none() && splitter.cells().iter().next().is_none();
        if !is_blank {
            return Ok(Some(split));
        }
        window.advance(split.len);
    }
}
