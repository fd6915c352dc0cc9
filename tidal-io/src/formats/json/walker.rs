//! Taking JSON from a window a key or a value at a time, where an object is too large to parse whole.

use std::io::Read;

use serde::de::IgnoredAny;

use super::syntax::{filler_len, without_cut_number};
use crate::report::Result;
use crate::scalars::words::trim;
use crate::source::Window;

pub(super) struct Walker<'a, R> {
    pub(super) window: &'a mut Window<R>,
    /// How many bytes it has moved past.
    pub(super) passed: usize,
}

impl<'a, R: Read> Walker<'a, R> {
    pub(super) fn new(window: &'a mut Window<R>) -> Self {
        Self { window, passed: 0 }
    }

    pub(super) fn advance(&mut self, bytes: usize) {
        self.window.advance(bytes);
        self.passed = self.passed.saturating_add(bytes);
    }

    /// Moves past white space and commas, and gives the next byte.
    pub(super) fn peek(&mut self) -> Result<Option<u8>> {
        loop {
            self.advance(filler_len(self.window.rest(), self.window.is_last()));
            match self.window.rest() {
                // A comment or a byte-order mark may end beyond the window.
                [] | [b'#', ..] | [b'/'] | [b'/', b'/', ..] | [0xef] | [0xef, _]
                    if !self.window.is_last() =>
                {
                    self.window.widen()?;
                }
                rest => return Ok(rest.first().copied()),
            }
        }
    }

    /// The length of the value that comes next, unless it is broken.
    pub(super) fn value_len(&mut self) -> Result<Option<usize>> {
        loop {
            let is_last = self.window.is_last();
            let text =
                if is_last { self.window.rest() } else { without_cut_number(self.window.rest()) };
            let mut values = serde_json::Deserializer::from_slice(text).into_iter::<IgnoredAny>();
            match values.next() {
                // A number at the window's end may have more digits.
                Some(Ok(_)) if is_last || values.byte_offset() < text.len() => {
                    return Ok(Some(values.byte_offset()));
                }
                Some(Err(error)) if !error.is_eof() => return Ok(None),
                _ if is_last => return Ok(None),
                _ => self.window.widen()?,
            }
        }
    }

    /// Whether there was a value to move past. Python's `NaN` is one.
    pub(super) fn skip_value(&mut self) -> Result<bool> {
        let len = self.value_len()?.or(self.window.rest().starts_with(b"NaN").then_some(3));
        self.advance(len.unwrap_or(0));
        Ok(len.is_some())
    }

    /// Moves past a key and its colon, if they come next.
    pub(super) fn key(&mut self) -> Result<Option<String>> {
        let Some(len) = self.value_len()? else { return Ok(None) };
        let key = serde_json::from_slice::<String>(&self.window.rest()[..len]);
        self.advance(len);
        if self.peek()? != Some(b':') {
            return Ok(None);
        }
        self.advance(1);
        Ok(key.ok().map(|key| trim(&key).to_owned()))
    }
}
