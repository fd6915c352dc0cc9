//! What stands between the cells of a row.

use crate::report::{Error, Result, Setting, message};
use crate::scalars::words::shown;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Delimiter {
    pub(super) first: u8,
    /// The bytes after the first, of which there are mostly none.
    pub(super) rest: Vec<u8>,
    /// Whether it is any number of spaces, as in columns that are lined up.
    pub(super) is_run_of_spaces: bool,
}

impl Delimiter {
    pub(super) fn byte(first: u8) -> Self {
        Self { first, rest: Vec::new(), is_run_of_spaces: false }
    }

    pub(super) fn double_colon() -> Self {
        Self { rest: vec![b':'], ..Self::byte(b':') }
    }

    /// What a caller's text may stand for. A shell makes it hard to type a tab, so `\t` is one, and
    /// `\x01` is the byte of that number.
    pub(super) fn readings_of(given: &str) -> Result<Vec<Self>> {
        let bytes = unescaped(given);
        let is_unfit = bytes.iter().any(|byte| matches!(byte, b'"' | b'\n' | b'\r'));
        let Some((&first, rest)) = bytes.split_first().filter(|_| !is_unfit) else {
            return Err(Error::invalid(message!(
                Setting::Delimiter,
                format!(
                    " is {}, and it cannot be empty, or have a quote or a line's end",
                    shown(given)
                ),
            )));
        };
        let exact = Self { rest: rest.to_vec(), ..Self::byte(first) };
        if bytes == b" " {
            return Ok(vec![Self { is_run_of_spaces: true, ..Self::byte(b' ') }, exact]);
        }
        Ok(vec![exact])
    }

    /// Whether it is always just one byte.
    pub(super) fn is_byte(&self) -> bool {
        self.rest.is_empty() && !self.is_run_of_spaces
    }

    pub(super) fn is_tab(&self) -> bool {
        self.first == b'\t' && self.is_byte()
    }

    /// Its length, if `text` starts with it.
    pub(super) fn length_at(&self, text: &[u8]) -> Option<usize> {
        let after = text.strip_prefix(&[self.first])?.strip_prefix(&self.rest[..])?;
        Some(text.len() - after.len() + self.indent_of(after))
    }

    /// The spaces at the start of `text` that part no cells.
    pub(super) fn indent_of(&self, text: &[u8]) -> usize {
        text.iter().take_while(|&&byte| self.is_run_of_spaces && byte == b' ').count()
    }

    /// Where it or a line's end first is.
    pub(super) fn find_or_line_end(&self, text: &[u8]) -> Option<usize> {
        memchr::memchr3_iter(self.first, b'\n', b'\r', text)
            .find(|&at| text[at] != self.first || text[at + 1..].starts_with(&self.rest))
    }

    /// How often it is in a line, whether or not within quotes.
    pub(super) fn count_in(&self, line: &[u8]) -> usize {
        let mut rest = &line[self.indent_of(line)..];
        let mut count = 0;
        while let Some(at) = self.find_or_line_end(rest)
            && let Some(len) = self.length_at(&rest[at..])
        {
            count += 1;
            rest = &rest[at + len..];
        }
        count
    }
}

fn unescaped(given: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut rest = given;
    while let Some(first) = rest.chars().next() {
        let digits = rest.strip_prefix("\\x").and_then(|after| after.get(..2));
        let numbered = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
        let len = if let Some(byte) = numbered.filter(u8::is_ascii) {
            bytes.push(byte);
            4
        } else if rest.starts_with("\\t") {
            bytes.push(b'\t');
            2
        } else {
            bytes.extend_from_slice(&rest.as_bytes()[..first.len_utf8()]);
            first.len_utf8()
        };
        rest = &rest[len..];
    }
    bytes
}
