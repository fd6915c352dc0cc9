//! Reading a CSV file's rows by its header.
//!
//! Blank rows and repeats of the header are dropped. A row whose cells would fall under the wrong
//! names is handed on with a fault.

use std::io::Read;

use super::header::Header;
use super::splitter::{Split, Splitter};
use crate::formats::cells::{Cells, Origin};
use crate::formats::row::{Flow, MAX_COLUMNS, Row, Visit};
use crate::report::{Message, Place, Result, Setting, counted, message};
use crate::source::{Window, line_end};

impl Header {
    /// `window` is at the start of the text.
    pub(in crate::formats) fn read_rows(
        &self,
        mut window: Window<impl Read>,
        visit: Visit<'_>,
    ) -> Result<()> {
        let mut splitter = Splitter::new(&self.layout.delimiter);
        window.advance(self.layout.offset.min(window.rest().len()));
        while let Some(mut split) = next_row(&mut window, &mut splitter)? {
            let text = window.rest();
            // Only a quoted cell can hold a line's end, and cells past the limit are not kept.
            let may_have_breaks = split.width > MAX_COLUMNS
                || splitter.cells().spans.iter().any(|span| span.origin == Origin::Quoted);
            let mut may_be_several =
                may_have_breaks && self.lines_look_like_rows(&text[..split.len]);
            // Much TSV is written with no quoting at all, so there the quotes are taken as they are.
            if may_be_several && self.layout.delimiter.is_tab() {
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
        if self.named_columns() <= 1 || line_end(row).is_none() {
            return false;
        }
        row.split(|byte| matches!(byte, b'\n' | b'\r'))
            .filter(|line| !line.is_empty())
            .all(|line| self.layout.delimiter.count_in(line) + 1 == self.columns.names().len())
    }

    /// Files that have been put end to end have the header more than once, perhaps after a byte-order
    /// mark. With one column, though, a row that is like the header may be a value.
    #[inline]
    fn is_the_header(&self, bytes: &[u8], cells: &Cells, line: u64) -> bool {
        let Some(header) = &self.line else { return false };
        bytes.last() == header.bytes.last()
            && bytes.ends_with(&header.bytes)
            && cells.get(0).map(|cell| cell.text) == header.first_cell.as_deref()
            && (self.columns.names().len() > 1 || line == header.number)
    }

    /// Delimiters at the end of a row are harmless, but any other difference shifts the columns.
    #[inline]
    fn is_shifted(&self, width: usize, cells: &Cells) -> bool {
        width < self.named_columns()
            || width > MAX_COLUMNS
            || (self.columns.names().len()..width).any(|column| cells.get(column).is_some())
    }

    fn wrong_width(&self, width: usize) -> Message {
        let found = counted(width as u64, "column");
        let named = self.columns.names().len();
        match self.line {
            Some(_) => format!("it has {found}, and the header has {named}").into(),
            None => message!(
                format!("it has {found}, and "),
                Setting::Columns,
                format!(" names {named}")
            ),
        }
    }
}

/// Moves the window to the next row that is not blank, and splits it.
pub(super) fn next_row(
    window: &mut Window<impl Read>,
    splitter: &mut Splitter,
) -> Result<Option<Split>> {
    loop {
        let breaks = window.rest().iter().take_while(|byte| matches!(byte, b'\n' | b'\r')).count();
        window.advance(breaks);
        if window.is_last() && window.rest().is_empty() {
            return Ok(None);
        }
        let split = splitter.split(window.rest(), window.is_last());
        let Some(split) = split.or_else(|| with_unclosed_quote(window, splitter)) else {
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

/// A quote that is still open at the limit on a row is taken as one that the file never closes. So it
/// costs only its own line, however long the file is.
#[cold]
fn with_unclosed_quote(window: &Window<impl Read>, splitter: &mut Splitter) -> Option<Split> {
    if !window.is_full() {
        return None;
    }
    splitter.split(window.rest(), true).filter(|split| split.len < window.rest().len())
}
