//! Cutting one row of CSV into cells.
//!
//! A cell with no quote is found with memchr, and csv-core reads the quoted ones. csv-core never
//! fails, so each of its readings is checked here: a stray quote would otherwise swallow the rows
//! after it without a word.

use std::mem;
use std::string::FromUtf8Error;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::delimiter::Delimiter;
use crate::formats::cells::{Cells, Origin, Span};
use crate::formats::row::MAX_COLUMNS;
use crate::report::{Message, message};
use crate::scalars::words::trim;
use crate::source::{TextEncoding, line_end};

pub(super) struct Splitter {
    delimiter: Delimiter,
    doubled_quotes: Reader,
    backslashed_quotes: Reader,
    cells: Cells,
}

/// What a row turned out to be.
pub(super) struct Split {
    /// Its bytes, without the line's end.
    pub(super) len: usize,
    /// Its cells, of which no more than the limit are kept.
    pub(super) width: usize,
    pub(super) fault: Option<Message>,
}

/// A cell as the text has it.
struct SplitCell {
    len: usize,
    origin: Origin,
}

/// How a quote is written within a quoted cell.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Escape {
    Doubled,
    /// As Spark writes it.
    Backslash,
}

/// Why a cell has no end.
enum Unended {
    NeedsMoreText,
    Fault(&'static str),
}

impl Splitter {
    pub(super) fn new(delimiter: &Delimiter) -> Self {
        let reader =
            |escape| ReaderBuilder::new().delimiter(delimiter.first).escape(escape).build();
        Self {
            delimiter: delimiter.clone(),
            doubled_quotes: reader(None),
            backslashed_quotes: reader(Some(b'\\')),
            cells: Cells::default(),
        }
    }

    /// The cells of the row that was last split.
    pub(super) fn cells(&self) -> &Cells {
        &self.cells
    }

    /// Splits the row that `text` starts with. `None` asks for more of the text, which it never does
    /// if `is_last` says that there is none.
    pub(super) fn split(&mut self, text: &[u8], is_last: bool) -> Option<Split> {
        if self.delimiter.is_byte() {
            self.split_by::<true>(text, is_last)
        } else {
            self.split_by::<false>(text, is_last)
        }
    }

    /// It is compiled apart for a delimiter of one byte, so that the others cost that nothing.
    fn split_by<const IS_BYTE: bool>(&mut self, text: &[u8], is_last: bool) -> Option<Split> {
        self.cells.clear();
        // The cells are gathered as bytes, so that UTF-8 is checked once for the whole row.
        let mut out = mem::take(&mut self.cells.text).into_bytes();
        let mut split = Split { len: self.delimiter.indent_of(text), width: 0, fault: None };
        loop {
            let start = out.len();
            let rest = &text[split.len..];
            let cell = match self.cell::<IS_BYTE>(rest, is_last, &mut out) {
                Ok(cell) => cell,
                Err(Unended::NeedsMoreText) => return None,
                Err(Unended::Fault(reason)) => {
                    split.fault = Some(format!("column {}: {reason}", split.width + 1).into());
                    split.len += line_end(rest).or(is_last.then_some(rest.len()))?;
                    out.truncate(start);
                    break;
                }
            };
            split.len += cell.len;
            split.width += 1;
            if split.width <= MAX_COLUMNS {
                self.cells.spans.push(Span { start, end: out.len(), origin: cell.origin });
                // Without this, the stray bytes of two cells could pass for one character.
                out.push(b' ');
            }
            let delimiter_len = if IS_BYTE {
                (text.get(split.len) == Some(&self.delimiter.first)).then_some(1)
            } else {
                self.delimiter.length_at(&text[split.len..])
            };
            let Some(delimiter_len) = delimiter_len else { break };
            split.len += delimiter_len;
        }
        match String::from_utf8(out) {
            Ok(text) => self.cells.text = text,
            Err(error) => split.fault = Some(self.keep_with_stray_bytes(&error)),
        }
        self.trim_cells();
        Some(split)
    }

    /// Keeps the cells of a row that is not UTF-8, and says what is wrong with it.
    #[cold]
    fn keep_with_stray_bytes(&mut self, error: &FromUtf8Error) -> Message {
        // Each stray byte becomes one other, so that the spans still hold.
        for chunk in error.as_bytes().utf8_chunks() {
            self.cells.text += chunk.valid();
            self.cells.text += &"?".repeat(chunk.invalid().len());
        }
        let first_stray = error.utf8_error().valid_up_to();
        let column = self.cells.spans.partition_point(|span| span.end <= first_stray) + 1;
        message!(format!("column {column}: "), TextEncoding::KNOWN_UTF_8.mismatch())
    }

    #[inline]
    fn trim_cells(&mut self) {
        for (column, span) in self.cells.spans.iter_mut().enumerate() {
            let whole = &self.cells.text[span.start..span.end];
            let kept = trim(whole);
            if kept.len() == whole.len() {
                continue;
            }
            if span.origin == Origin::Quoted {
                self.cells.padded.push((column, *span));
            }
            span.start += kept.as_ptr().addr() - whole.as_ptr().addr();
            span.end = span.start + kept.len();
        }
    }

    /// Adds the content of the cell that `text` starts with to `out`.
    #[inline]
    fn cell<const IS_BYTE: bool>(
        &mut self,
        text: &[u8],
        is_last: bool,
        out: &mut Vec<u8>,
    ) -> Result<SplitCell, Unended> {
        let end = if IS_BYTE {
            memchr::memchr3(self.delimiter.first, b'\n', b'\r', text)
        } else {
            self.delimiter.find_or_line_end(text)
        };
        let bare = match end {
            Some(end) => &text[..end],
            None if is_last => text,
            None => return Err(Unended::NeedsMoreText),
        };
        // Nearly every cell starts with something else than a quote, a space or a byte-order mark.
        if !matches!(bare, [b'#'..=b'~', ..])
            && let Some(quote) = opening_quote(bare)
        {
            let start = out.len();
            match self.quoted_either_way(&text[quote..], is_last, out) {
                Ok(len) => return Ok(SplitCell { len: quote + len, origin: Origin::Quoted }),
                Err(Unended::Fault(_)) if self.may_have_plain_quotes(bare) => out.truncate(start),
                Err(unended) => return Err(unended),
            }
        }
        out.extend_from_slice(bare);
        Ok(SplitCell { len: bare.len(), origin: Origin::Bare })
    }

    /// In TSV a quote is often just a character, as it is anywhere in `"Heroes" on vinyl`.
    fn may_have_plain_quotes(&self, bare: &[u8]) -> bool {
        self.delimiter.is_tab() || count_of(b'"', bare).is_multiple_of(2)
    }

    fn quoted_either_way(
        &mut self,
        text: &[u8],
        is_last: bool,
        out: &mut Vec<u8>,
    ) -> Result<usize, Unended> {
        let start = out.len();
        match self.quoted(Escape::Doubled, text, is_last, out) {
            Err(Unended::Fault(_)) if second_quote_follows_backslash(text) => {
                out.truncate(start);
                self.quoted(Escape::Backslash, text, is_last, out)
            }
            outcome => outcome,
        }
    }

    /// Adds the content of the quoted cell that `text` starts with to `out`, and gives its length.
    fn quoted(
        &mut self,
        escape: Escape,
        text: &[u8],
        is_last: bool,
        out: &mut Vec<u8>,
    ) -> Result<usize, Unended> {
        let reader = match escape {
            Escape::Doubled => &mut self.doubled_quotes,
            Escape::Backslash => &mut self.backslashed_quotes,
        };
        reader.reset();
        let start = out.len();
        let mut piece = [0; 256];
        let mut consumed = 0;
        loop {
            let input = match &text[consumed..] {
                // A text that lacks its last line's end is given one.
                [] if is_last => b"\n",
                [] => return Err(Unended::NeedsMoreText),
                rest => rest,
            };
            let (result, read, written) = reader.read_field(input, &mut piece);
            out.extend_from_slice(&piece[..written]);
            consumed += read;
            if let ReadFieldResult::Field { .. } = result {
                break;
            }
            if consumed > text.len() {
                return Err(Unended::Fault("a quote is never closed"));
            }
        }
        // csv-core has also consumed the delimiter or the line's end.
        let spelled = &text[..consumed - 1];
        // It knows only the delimiter's first byte.
        let mut ends_its_cell = true;
        if !self.delimiter.rest.is_empty() && text.get(spelled.len()) == Some(&self.delimiter.first)
        {
            let after = &text[consumed..];
            if after.len() < self.delimiter.rest.len() && !is_last {
                return Err(Unended::NeedsMoreText);
            }
            ends_its_cell = after.starts_with(&self.delimiter.rest);
        }
        if !ends_its_cell || !is_soundly_quoted(spelled, &out[start..], escape) {
            return Err(Unended::Fault(
                "a quote is not closed where its cell ends; double any quote within a cell",
            ));
        }
        Ok(spelled.len())
    }
}

/// Where the quote is, if a cell starts with one after any byte-order mark and spaces.
fn opening_quote(bare: &[u8]) -> Option<usize> {
    let content = bare.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bare).trim_ascii_start();
    content.starts_with(b"\"").then_some(bare.len() - content.len())
}

/// `text` starts with the first quote.
fn second_quote_follows_backslash(text: &[u8]) -> bool {
    let second_quote = memchr::memchr_iter(b'"', text).nth(1);
    second_quote.is_some_and(|at| text[at - 1] == b'\\')
}

/// A sound cell ends in a quote. Besides its own two quotes, it is spelled with one more byte for
/// each that was escaped: every quote of its content, and with backslashes perhaps those too.
fn is_soundly_quoted(spelled: &[u8], content: &[u8], escape: Escape) -> bool {
    let fewest = count_of(b'"', content) + 2;
    let most = match escape {
        Escape::Doubled => fewest,
        Escape::Backslash => fewest + count_of(b'\\', content),
    };
    spelled.trim_ascii_end().ends_with(b"\"")
        && (fewest..=most).contains(&(spelled.len() - content.len()))
}

fn count_of(byte: u8, text: &[u8]) -> usize {
    memchr::memchr_iter(byte, text).count()
}
