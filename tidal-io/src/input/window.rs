//! The part of a text that is being read, which holds at least one row.

use std::io::Read;

use anyhow::{Context, Result, ensure};

pub(super) const MAX_ROW_BYTES: usize = 64 << 20;
const CHUNK_BYTES: usize = 1 << 20;

pub(super) struct Window<R> {
    text: R,
    buffer: Vec<u8>,
    start: usize,
    /// Whether it reaches the end of the text.
    pub(super) is_last: bool,
    /// The line that it starts on.
    pub(super) line: u64,
    follows_return: bool,
}

impl<R: Read> Window<R> {
    pub(super) fn new(text: R) -> Result<Self> {
        let mut window = Self {
            text,
            buffer: Vec::new(),
            start: 0,
            is_last: false,
            line: 1,
            follows_return: false,
        };
        window.widen().map(|()| window)
    }

    pub(super) fn rest(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Takes in more of the text. It doubles, so that reading a long row afresh each time is linear.
    pub(super) fn widen(&mut self) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let (held, line) = (self.buffer.len(), self.line);
        check_length(held).with_context(|| format!("line {line}"))?;
        let wanted = held.max(CHUNK_BYTES).min(MAX_ROW_BYTES + 1 - held);
        self.buffer.reserve_exact(wanted);
        let read = (&mut self.text).take(wanted as u64).read_to_end(&mut self.buffer);
        self.is_last = read.with_context(|| format!("from line {line}"))? < wanted;
        Ok(())
    }

    /// Moves past a row that is known to hold no line's end.
    #[inline]
    pub(super) fn advance_in_line(&mut self, bytes: usize) {
        (self.start, self.follows_return) = (self.start + bytes, false);
    }

    /// Moves past some bytes. A line ends in a line feed, a carriage return, or both.
    pub(super) fn advance(&mut self, bytes: usize) {
        let passed = &self.buffer[self.start..self.start + bytes];
        for at in (0..bytes).filter(|&at| matches!(passed[at], b'\n' | b'\r')) {
            let follows_return =
                at.checked_sub(1).map_or(self.follows_return, |at| passed[at] == b'\r');
            self.line += u64::from(passed[at] == b'\r' || !follows_return);
        }
        self.follows_return = passed.last().map_or(self.follows_return, |&last| last == b'\r');
        self.start += bytes;
    }
}

pub(super) fn check_length(row_bytes: usize) -> Result<()> {
    ensure!(row_bytes <= MAX_ROW_BYTES, "it runs past the limit of 64 MiB");
    Ok(())
}

/// Where the first line ends, if it does.
pub(super) fn line_end(text: &[u8]) -> Option<usize> {
    memchr::memchr2(b'\n', b'\r', text)
}
