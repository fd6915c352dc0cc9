//! Finding each object of a JSON text: one after another, or within arrays.
//!
//! Between objects there may be white space, commas, byte-order marks and comments. Outside an array,
//! a broken object costs only its own lines, and reading goes on after them.

use std::io::Read;

use super::envelope::{Envelope, Position};
use super::object::{ObjectReader, Parsed};
use super::syntax::filler_len;
use crate::formats::row::{Columns, Flow, Row, Visit};
use crate::report::{Error, Place, Result};
use crate::source::{Window, line_end};

pub(in crate::formats) fn starts_like_json(head: &[u8]) -> bool {
    match after_filler(head) {
        [b'[', inside @ ..] => matches!(after_filler(inside), [] | [b'{' | b']', ..]),
        [b'{', inside @ ..] => matches!(inside.trim_ascii_start(), [] | [b'"' | b'}' | b'\'', ..]),
        _ => false,
    }
}

fn after_filler(text: &[u8]) -> &[u8] {
    &text[filler_len(text, true)..]
}

/// `window` is at the start of the text. New columns are added to `columns`.
pub(in crate::formats) fn read_rows(
    window: Window<impl Read>,
    envelope: Option<&Envelope>,
    columns: &mut Columns,
    visit: Visit<'_>,
) -> Result<()> {
    let mut reader = RowReader {
        window,
        objects: ObjectReader::new(columns),
        envelope: envelope.map(Position::new),
        objects_in_array: None,
        indent: 0,
        single_lines_until: 0,
        broken: None,
    };
    while reader.seek_row()? {
        if reader.read_row(visit)? == Flow::Stop {
            break;
        }
    }
    Ok(())
}

struct RowReader<'a, R> {
    window: Window<R>,
    objects: ObjectReader<'a>,
    envelope: Option<Position<'a>>,
    /// Within an array, how many objects it has had.
    objects_in_array: Option<u64>,
    /// How far into its line the next row starts.
    indent: usize,
    /// A line that is cut short can seem to go on over many others. Those, up to this one, are then
    /// read one at a time, since each would otherwise be read to the same far end.
    single_lines_until: u64,
    broken: Option<BrokenObject>,
}

/// An object whose end is unknown. What follows further in is the rest of it, even if that is an
/// object by itself.
#[derive(Clone, Copy)]
struct BrokenObject {
    line: u64,
    indent: usize,
}

impl<R: Read> RowReader<'_, R> {
    /// Moves past filler and the brackets of arrays. It is false at the end of the text.
    fn seek_row(&mut self) -> Result<bool> {
        loop {
            if let Some(envelope) = &mut self.envelope
                && self.objects_in_array.is_none()
            {
                if !envelope.seek_list(&mut self.window)? {
                    return Ok(false);
                }
                self.objects_in_array = Some(0);
            }
            self.skip_filler();
            let rest = self.window.rest();
            let is_last = self.window.is_last();
            let is_in_array = self.objects_in_array.is_some();
            match rest.first() {
                None if is_last && is_in_array => {
                    let place = Place::Line(self.window.line());
                    return Err(Error::invalid("the array is never closed").at(place));
                }
                None if is_last => return Ok(false),
                Some(b'[') if !is_in_array && starts_like_json(rest) => {
                    self.objects_in_array = Some(0);
                    self.window.advance(1);
                }
                Some(b']') if is_in_array => {
                    self.objects_in_array = None;
                    self.window.advance(1);
                }
                // It may be a comment whose end is not in the window yet.
                Some(b'#' | b'/') if !is_last && line_end(rest).is_none() => self.window.widen()?,
                _ => return Ok(true),
            }
        }
    }

    fn skip_filler(&mut self) {
        let rest = self.window.rest();
        let filler = &rest[..filler_len(rest, self.window.is_last())];
        match memchr::memrchr2(b'\n', b'\r', filler) {
            Some(last_break) => self.indent = filler.len() - last_break - 1,
            None => self.indent += filler.len(),
        }
        self.window.advance(filler.len());
    }

    /// Visits the row that the window starts with, or widens the window if it lacks some of that.
    fn read_row(&mut self, visit: Visit<'_>) -> Result<Flow> {
        let line = self.window.line();
        let place = match self.objects_in_array {
            Some(before) => Place::Element { line, object: before + 1 },
            None => Place::Line(line),
        };
        let Some(mut parsed) = self.parse().map_err(|error| error.at(place))? else {
            self.window.widen()?;
            return Ok(Flow::Continue);
        };
        self.single_lines_until = self.single_lines_until.max(line + parsed.lines_tried);
        if let Some(broken) = self.broken
            && self.indent > broken.indent
        {
            let fault = format!("it is part of the broken object on line {}", broken.line);
            parsed.fault = Some(fault.into());
        } else {
            self.broken = parsed.is_unended.then_some(BrokenObject { line, indent: self.indent });
        }

        let flow = visit(&Row {
            place,
            names: self.objects.names(),
            cells: self.objects.cells(),
            fault: parsed.fault.as_ref(),
            bytes: &self.window.rest()[..parsed.len],
            may_be_several: false,
            is_ended: true,
            element: None,
        })?;
        if let Some(count) = &mut self.objects_in_array {
            *count += 1;
        }
        self.window.advance(parsed.len);
        Ok(flow)
    }

    fn parse(&mut self) -> Result<Option<Parsed>> {
        let rest = self.window.rest();
        let is_in_array = self.objects_in_array.is_some();
        if self.window.line() < self.single_lines_until
            && let Some(end) = line_end(rest)
        {
            return self.objects.read(&rest[..end], true, is_in_array);
        }
        self.objects.read(rest, self.window.is_last(), is_in_array)
    }
}
