//! A sliding window over a text, which a parser widens until it holds a whole row.
//!
//! ```text
//! buffer: | rows already read | rest() ............ |  text not yet read
//!                             ^ start, on line()
//! ```
//!
//! A parser that runs out of text widens the window and starts its row afresh. The window doubles each
//! time, so even a long row is parsed in linear time.

use std::io::Read;

use crate::report::{Error, Place, Result};

pub(crate) const MAX_ROW_BYTES: usize = 64 << 20;
const CHUNK_BYTES: usize = 1 << 20;

pub(crate) struct Window<R> {
    text: R,
    buffer: Vec<u8>,
    start: usize,
    is_last: bool,
    line: u64,
    /// Whether the byte before `start` is a carriage return, after which a line feed ends no line.
    follows_return: bool,
}

impl<R: Read> Window<R> {
    pub(crate) fn new(text: R) -> Result<Self> {
        let mut window = Self {
            text,
            buffer: Vec::new(),
            start: 0,
            is_last: false,
            line: 1,
            follows_return: false,
        };
        window.widen()?;
        Ok(window)
    }

    pub(crate) fn rest(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Whether it reaches the end of the text.
    pub(crate) fn is_last(&self) -> bool {
        self.is_last
    }

    /// Whether it holds more than a row may, and so cannot be widened.
    pub(crate) fn is_full(&self) -> bool {
        self.rest().len() > MAX_ROW_BYTES
    }

    /// The line that it starts on.
    pub(crate) fn line(&self) -> u64 {
        self.line
    }

    /// Takes in more of the text. It fails if it already holds more than a row may.
    pub(crate) fn widen(&mut self) -> Result<()> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let held = self.buffer.len();
        let line = self.line;
        check_row_length(held).map_err(|error| error.at(Place::Line(line)))?;

        let wanted = held.max(CHUNK_BYTES).min(MAX_ROW_BYTES + 1 - held);
        self.buffer.reserve_exact(wanted);
        let read = (&mut self.text)
            .take(wanted as u64)
            .read_to_end(&mut self.buffer)
            .map_err(|error| Error::from(error).context(format_args!("from line {line}")))?;
        self.is_last = read < wanted;
        Ok(())
    }

    /// Moves past some bytes. A line ends in a line feed, a carriage return, or both.
    pub(crate) fn advance(&mut self, bytes: usize) {
        let passed = &self.buffer[self.start..self.start + bytes];
        for (at, &byte) in passed.iter().enumerate() {
            if byte == b'\r' {
                self.line += 1;
            } else if byte == b'\n' {
                let follows_return =
                    if at == 0 { self.follows_return } else { passed[at - 1] == b'\r' };
                self.line += u64::from(!follows_return);
            }
        }
        if let Some(&last) = passed.last() {
            self.follows_return = last == b'\r';
        }
        self.start += bytes;
    }

    /// Moves past a row that is known to hold no line's end, without looking at it again.
    #[inline]
    pub(crate) fn advance_in_line(&mut self, bytes: usize) {
        self.start += bytes;
        self.follows_return = false;
        debug_assert!(self.start <= self.buffer.len());
    }
}

#[inline]
pub(crate) fn check_row_length(bytes: usize) -> Result<()> {
    if bytes > MAX_ROW_BYTES {
        return Err(Error::invalid("it runs past the limit of 64 MiB"));
    }
    Ok(())
}

/// Where the first line ends, if it does.
pub(crate) fn line_end(text: &[u8]) -> Option<usize> {
    memchr::memchr2(b'\n', b'\r', text)
}
