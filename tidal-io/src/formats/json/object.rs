//! Making one row of cells of one JSON object, or finding how far a broken one reaches.

use serde::de::IgnoredAny;
use tidal::limits::NAME_BYTES;

use super::syntax::{
    Member, NAME_TOO_LONG, Object, depth_of, with_nan_as_null, without_cut_number, write_value,
};
use crate::formats::cells::{Cells, Origin};
use crate::formats::row::{Columns, MAX_DEPTH, nested_too_deep};
use crate::report::{Error, Message, Result};
use crate::scalars::words::{shown, trim};
use crate::source::{TextEncoding, line_end};

/// What a row turned out to be.
pub(super) struct Parsed {
    pub(super) len: usize,
    pub(super) fault: Option<Message>,
    /// How many ends of lines the parser passed before it gave up.
    pub(super) lines_tried: u64,
    /// Whether it is only the first line of a broken object, which may have others.
    pub(super) is_unended: bool,
}

pub(super) struct ObjectReader<'a> {
    columns: &'a mut Columns,
    cells: Cells,
    /// The keys that lead to the value in hand, joined with dots.
    name: String,
    /// The column after that of the last value.
    next_column: usize,
}

impl<'a> ObjectReader<'a> {
    pub(super) fn new(columns: &'a mut Columns) -> Self {
        Self { columns, cells: Cells::default(), name: String::new(), next_column: 0 }
    }

    pub(super) fn names(&self) -> &[String] {
        self.columns.names()
    }

    /// The cells of the row that was last read.
    pub(super) fn cells(&self) -> &Cells {
        &self.cells
    }

    /// Reads the row that `text` starts with. `None` asks for more text, and an error is the whole
    /// file's.
    pub(super) fn read(
        &mut self,
        text: &[u8],
        is_last: bool,
        is_in_array: bool,
    ) -> Result<Option<Parsed>> {
        self.cells.clear();
        self.name.clear();
        self.next_column = 0;
        let text = if is_last { text } else { without_cut_number(text) };
        let mut objects = serde_json::Deserializer::from_slice(text).into_iter::<Object<'_>>();
        match objects.next() {
            Some(Ok(object)) => self.row_of(object, objects.byte_offset()).map(Some),
            Some(Err(error)) if is_last || !error.is_eof() => {
                self.recover(text, is_last, is_in_array, &error)
            }
            _ => Ok(None),
        }
    }

    fn row_of(&mut self, object: Object<'_>, len: usize) -> Result<Parsed> {
        let fault = self.flatten(object, 1)?;
        Ok(Parsed { len, fault, lines_tried: 0, is_unended: false })
    }

    /// Finds where a row that has failed with `error` ends. What is JSON, but no object that can be
    /// read, has a known end. Anything else loses its line, or within an array the whole file.
    fn recover(
        &mut self,
        text: &[u8],
        is_last: bool,
        is_in_array: bool,
        error: &serde_json::Error,
    ) -> Result<Option<Parsed>> {
        let starts_as_object = text.starts_with(b"{");
        let mut is_unended = false;
        let mut values = serde_json::Deserializer::from_slice(text).into_iter::<IgnoredAny>();
        let len = match values.next() {
            Some(Ok(_)) if is_in_array || starts_as_object => values.byte_offset(),
            Some(Err(error)) if error.is_eof() && !is_last => return Ok(None),
            _ if is_in_array => return Err(Error::invalid(explained_in(text, error))),
            _ => {
                is_unended = starts_as_object;
                match line_end(text) {
                    Some(end) => end,
                    None if is_last => text.len(),
                    None => return Ok(None),
                }
            }
        };

        let row = &text[..len];
        if let Some(mended) = with_nan_as_null(row)
            && let Ok(object) = serde_json::from_str(&mended)
        {
            return self.row_of(object, len).map(Some);
        }
        let fault = match str::from_utf8(row) {
            Ok(_) => explained_in(text, error),
            Err(_) => TextEncoding::KNOWN_UTF_8.mismatch(),
        };
        let lines_tried = lines_before(error, text, len);
        Ok(Some(Parsed { len, fault: Some(fault), lines_tried, is_unended }))
    }

    /// Adds an object's cells, and gives what is wrong with it, if anything is.
    fn flatten(&mut self, object: Object<'_>, depth: usize) -> Result<Option<Message>> {
        let prefix_len = self.name.len();
        for Member { key, value } in object.members {
            self.name.truncate(prefix_len);
            self.name += trim(&key);
            if self.name.len() > NAME_BYTES {
                return Ok(Some(NAME_TOO_LONG.into()));
            }
            let json = value.get();
            // Its whole depth is checked first, since each level parses again what is below it.
            if depth == 1 && json.starts_with(['{', '[']) && 1 + depth_of(json) > MAX_DEPTH {
                return Ok(Some(nested_too_deep().into()));
            }
            let fault = if json.starts_with('{') {
                self.name.push('.');
                match serde_json::from_str(json) {
                    Ok(inner) => self.flatten(inner, depth + 1)?,
                    Err(error) => Some(explained(&error)),
                }
            } else {
                self.add_cell(json)?
            };
            if fault.is_some() {
                return Ok(fault);
            }
        }
        Ok(None)
    }

    /// Makes a cell of the value in hand, and gives what is wrong with it, if anything is.
    #[inline]
    fn add_cell(&mut self, json: &str) -> Result<Option<Message>> {
        let column = self.columns.find_or_add_near(&self.name, self.next_column)?;
        self.next_column = column + 1;
        if json.starts_with('[') {
            self.cells.arrays.push(column);
        }
        let is_repeated = self.cells.get(column).is_some();
        let start = self.cells.text.len();
        match write_value(json, &mut self.cells.text) {
            Ok(origin) => self.cells.close(column, start, origin),
            Err(error) => {
                self.cells.close(column, start, Origin::String);
                return Ok(Some(explained(&error)));
            }
        }
        if is_repeated {
            return Ok(Some(format!("it gives {} twice", shown(&self.name)).into()));
        }
        Ok(None)
    }
}

/// How many ends of lines come before an error in a row of `row_len` bytes.
fn lines_before(error: &serde_json::Error, text: &[u8], row_len: usize) -> u64 {
    // The parser does not count a carriage return alone as the end of a line.
    if error.line() == 1 && error.column() > row_len + 1 {
        let passed = &text[..error.column().min(text.len())];
        return memchr::memchr_iter(b'\r', passed).count() as u64;
    }
    error.line().saturating_sub(1) as u64
}

/// The same, but it names a word of another language that the parser stopped at in `text`.
fn explained_in(text: &[u8], error: &serde_json::Error) -> Message {
    const FOREIGN: [(&str, &str); 8] = [
        ("NaN", "null"),
        ("nan", "null"),
        ("Infinity", "null or a number"),
        ("inf", "null or a number"),
        ("None", "null"),
        ("undefined", "null"),
        ("True", "true"),
        ("False", "false"),
    ];
    let line_start = match error.line().checked_sub(2) {
        Some(breaks) => memchr::memchr_iter(b'\n', text).nth(breaks).map_or(0, |end| end + 1),
        None => 0,
    };
    let (before, _) = text.split_at((line_start + error.column()).min(text.len()));
    let letters = before.iter().rev().take_while(|byte| byte.is_ascii_alphabetic()).count();
    let from_word = &text[before.len() - letters..];
    match FOREIGN.iter().find(|(word, _)| from_word.starts_with(word.as_bytes())) {
        Some((word, proper)) if error.is_syntax() && letters > 0 => {
            format!("it has {word}, which is not JSON; write {proper} in its place").into()
        }
        _ => explained(error),
    }
}

/// The parser's error, whose lines count from the start of the row, in words that suit a file.
fn explained(error: &serde_json::Error) -> Message {
    let full = error.to_string();
    let reason = full.rsplit_once(" at line ").map_or(full.as_str(), |(reason, _)| reason);
    if reason.starts_with("invalid type") {
        return "it is not a JSON object".into();
    }
    if error.is_data() {
        return reason.into();
    }
    let place = match error.line() {
        1 => format!("at character {}", error.column()),
        line => format!("on its line {line}"),
    };
    format!("it is not one whole JSON object: {reason} {place}").into()
}
