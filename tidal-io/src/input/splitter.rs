//! Cutting one row of CSV into cells.
//!
//! csv-core reads the quoted ones. It never fails, so each reading is checked here: a stray quote
//! would otherwise swallow the rows after it without a word.

use std::mem;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};

use super::row::{Cells, MAX_COLUMNS, Mark, Span, trim};
use super::window::line_end;

pub(super) const NOT_UTF8: &str = "it is not UTF-8 text; name the file's encoding with --encoding";

pub(super) struct Splitter {
    delimiter: u8,
    /// One for quotes that are doubled, and one for those after a backslash, as Spark writes them.
    readers: [Reader; 2],
    pub(super) cells: Cells,
}

/// What a row turned out to be.
pub(super) struct Split {
    /// Its bytes, without the line's end.
    pub(super) len: usize,
    /// Its cells, of which no more than the limit are kept.
    pub(super) width: usize,
    pub(super) fault: Option<String>,
}

/// Why a cell has no end.
enum Snag {
    NeedsMore,
    Bad(&'static str),
}

impl Splitter {
    pub(super) fn new(delimiter: u8) -> Self {
        let reader = |escape| ReaderBuilder::new().delimiter(delimiter).escape(escape).build();
        Self { delimiter, readers: [None, Some(b'\\')].map(reader), cells: Cells::default() }
    }

    /// Splits the row that `text` starts with. `None` asks for more of the text.
    pub(super) fn split(&mut self, text: &[u8], is_last: bool) -> Option<Split> {
        self.cells.clear();
        let mut out = mem::take(&mut self.cells.text).into_bytes();
        let (mut at, mut width, mut fault) = (0, 0, None);
        loop {
            let start = out.len();
            let (len, mark) = match self.cell(&text[at..], is_last, &mut out) {
                Ok(found) => found,
                Err(Snag::NeedsMore) => return None,
                Err(Snag::Bad(why)) => {
                    fault = Some(format!("column {}: {why}", width + 1));
                    at += line_end(&text[at..]).or(is_last.then_some(text.len() - at))?;
                    out.truncate(start);
                    break;
                }
            };
            (at, width) = (at + len, width + 1);
            if width <= MAX_COLUMNS {
                self.cells.spans.push(Span { start, end: out.len(), mark });
                out.push(b' ');
            }
            if text.get(at) != Some(&self.delimiter) {
                break;
            }
            at += 1;
        }
        self.cells.text = String::from_utf8(out).unwrap_or_else(|error| {
            let first = error.utf8_error().valid_up_to();
            let column = self.cells.spans.partition_point(|span| span.end <= first) + 1;
            fault = Some(format!("column {column}: {NOT_UTF8}"));
            // Each stray byte becomes one other, so that the spans still hold.
            let stand_ins = |chunk: std::str::Utf8Chunk<'_>| {
                chunk.valid().to_owned() + &"?".repeat(chunk.invalid().len())
            };
            error.as_bytes().utf8_chunks().map(stand_ins).collect()
        });
        for span in &mut self.cells.spans {
            let whole = &self.cells.text[span.start..span.end];
            let kept = trim(whole);
            span.start += kept.as_ptr().addr() - whole.as_ptr().addr();
            span.end = span.start + kept.len();
        }
        Some(Split { len: at, width, fault })
    }

    /// Adds the content of the cell that `text` starts with to `out`, and gives its length there.
    #[inline]
    fn cell(
        &mut self,
        text: &[u8],
        is_last: bool,
        out: &mut Vec<u8>,
    ) -> Result<(usize, Mark), Snag> {
        let bare = memchr::memchr3(self.delimiter, b'\n', b'\r', text);
        let bare = &text[..bare.or(is_last.then_some(text.len())).ok_or(Snag::NeedsMore)?];
        // Nearly every cell starts with something else than a quote, a space or a byte-order mark.
        if matches!(bare, [b'#'..=b'~', ..]) {
            out.extend_from_slice(bare);
            return Ok((bare.len(), Mark::Bare));
        }
        let content = bare.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bare).trim_ascii_start();
        if content.first() == Some(&b'"') {
            let (start, quote) = (out.len(), bare.len() - content.len());
            let mut read = self.quoted(false, &text[quote..], is_last, out);
            if matches!(read, Err(Snag::Bad(_))) && next_quote_is_escaped(&text[quote..]) {
                out.truncate(start);
                read = self.quoted(true, &text[quote..], is_last, out);
            }
            // In TSV a quote is often just a character, as it is anywhere in `"Heroes" on vinyl`.
            let is_paired = || memchr::memchr_iter(b'"', bare).count().is_multiple_of(2);
            match read {
                Err(Snag::Bad(_)) if self.delimiter == b'\t' || is_paired() => out.truncate(start),
                read => return read.map(|len| (quote + len, Mark::Quoted)),
            }
        }
        out.extend_from_slice(bare);
        Ok((bare.len(), Mark::Bare))
    }

    fn quoted(
        &mut self,
        escapes: bool,
        text: &[u8],
        is_last: bool,
        out: &mut Vec<u8>,
    ) -> Result<usize, Snag> {
        let (reader, start) = (&mut self.readers[usize::from(escapes)], out.len());
        let (mut len, mut piece) = (0, [0; 256]);
        reader.reset();
        loop {
            let input = match &text[len..] {
                [] if is_last => b"\n",
                [] => return Err(Snag::NeedsMore),
                rest => rest,
            };
            let (result, read, written) = reader.read_field(input, &mut piece);
            out.extend_from_slice(&piece[..written]);
            len += read;
            match result {
                ReadFieldResult::Field { .. } => break,
                _ if len > text.len() => return Err(Snag::Bad("a quote is never closed")),
                _ => {}
            }
        }
        // Besides its own two quotes, a sound cell has one more byte for each that was escaped.
        let (spelled, content) = (&text[..len - 1], &out[start..]);
        let quotes = memchr::memchr_iter(b'"', content).count();
        let backslashes = if escapes { memchr::memchr_iter(b'\\', content).count() } else { 0 };
        let extra = quotes + 2..=quotes + backslashes + 2;
        if spelled.trim_ascii_end().ends_with(b"\"")
            && extra.contains(&(spelled.len() - content.len()))
        {
            return Ok(spelled.len());
        }
        Err(Snag::Bad("a quote is not closed where its cell ends; double any quote within a cell"))
    }
}

fn next_quote_is_escaped(text: &[u8]) -> bool {
    let second_quote = memchr::memchr_iter(b'"', text).nth(1);
    second_quote.is_some_and(|at| text[at - 1] == b'\\')
}
