//! JSON objects, one after another or in an array. The keys of nested objects are joined with dots.

use std::borrow::Cow;
use std::fmt;
use std::io::Read;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use serde::de::{self, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::row::{
    Cells, Columns, MAX_COLUMNS, MAX_DEPTH, MAX_NAME_BYTES, Mark, Place, Row, Visit, shown, trim,
};
use super::splitter::NOT_UTF8;
use super::window::{Window, line_end};

/// Whether a text starts as JSON does.
pub(super) fn is_start(head: &[u8]) -> bool {
    let rest = &head[filler(head, true)..];
    match rest.split_first() {
        Some((b'[', inside)) => matches!(inside[filler(inside, true)..], [] | [b'{' | b']', ..]),
        Some((b'{', inside)) => matches!(inside.trim_ascii_start(), [] | [b'"' | b'}' | b'\'', ..]),
        _ => false,
    }
}

/// The length of the white space, commas, byte-order marks and whole comments at the start.
fn filler(text: &[u8], is_last: bool) -> usize {
    let mut at = 0;
    loop {
        at += match &text[at..] {
            [b' ' | b'\t' | b'\n' | b'\r' | b',' | 0x1a | 0x1e, ..] => 1,
            [0xef, 0xbb, 0xbf, ..] => 3,
            comment @ ([b'#', ..] | [b'/', b'/', ..]) => match line_end(comment) {
                Some(end) => end,
                None if is_last => comment.len(),
                None => return at,
            },
            _ => return at,
        };
    }
}

pub(super) fn read(
    mut window: Window<impl Read>,
    columns: &mut Columns,
    visit: Visit<'_>,
) -> Result<()> {
    // Within an array, how many objects it has had.
    let (mut element, mut cells) = (None::<u64>, Cells::default());
    // A line that is cut short can seem to go on over many others. Those are then read one at a time,
    // or each would be read to the same far end.
    let mut lone_until = 0;
    // How far into its line the next row starts. And where the last one started, if its end is
    // unknown: what follows further in is the rest of it, even if that is an object by itself.
    let (mut indent, mut broken) = (0, None::<(u64, usize)>);
    loop {
        let passed = &window.rest()[..filler(window.rest(), window.is_last)];
        let line_start = memchr::memrchr2(b'\n', b'\r', passed);
        indent = line_start.map_or(indent + passed.len(), |at| passed.len() - at - 1);
        window.advance(passed.len());
        let (rest, line) = (window.rest(), window.line);
        match (rest.first(), element) {
            (None, Some(_)) if window.is_last => bail!("line {line}: the array is never closed"),
            (None, None) if window.is_last => return Ok(()),
            (Some(b'['), None) if is_start(rest) => element = Some(0),
            (Some(b']'), Some(_)) => element = None,
            // It may be a comment whose end is not in the window yet.
            (Some(b'#' | b'/'), _) if !window.is_last && line_end(rest).is_none() => {
                window.widen()?;
                continue;
            }
            _ => {
                let place = element.map_or(Place::Line(line), |nth| Place::Element(line, nth + 1));
                cells.clear();
                let mut flat = Flattener {
                    columns,
                    cells: &mut cells,
                    name: String::new(),
                    lines_read: 0,
                    is_unended: false,
                };
                let lone = (line < lone_until).then(|| line_end(rest)).flatten();
                let (text, is_last) =
                    lone.map_or((rest, window.is_last), |end| (&rest[..end], true));
                let Some((len, mut fault)) =
                    flat.next(text, is_last, element.is_some()).context(place)?
                else {
                    window.widen()?;
                    continue;
                };
                lone_until = lone_until.max(line + flat.lines_read);
                match broken {
                    Some((start, outer)) if indent > outer => {
                        fault = Some(format!("it is part of the broken object on line {start}"));
                    }
                    _ => broken = flat.is_unended.then_some((line, indent)),
                }
                let (names, cells, fault) = (&columns.names, &cells, fault.as_deref());
                if !visit(&Row {
                    place,
                    names,
                    cells,
                    fault,
                    bytes: &rest[..len],
                    may_be_rows: false,
                    is_ended: true,
                })? {
                    return Ok(());
                }
                element = element.map(|nth| nth + 1);
                window.advance(len);
                continue;
            }
        }
        window.advance(1);
    }
}

/// Makes cells of one object.
struct Flattener<'a> {
    columns: &'a mut Columns,
    cells: &'a mut Cells,
    /// The keys that lead to the object in hand.
    name: String,
    /// The line ends that were passed in vain.
    lines_read: u64,
    /// Whether it is an object that has lost its first line, and may have others.
    is_unended: bool,
}

impl Flattener<'_> {
    /// The length of the row that `text` starts with, and any fault. `None` asks for more text.
    fn next(
        &mut self,
        text: &[u8],
        is_last: bool,
        is_element: bool,
    ) -> Result<Option<(usize, Option<String>)>> {
        // The parser takes a number that stops at its sign, point or `e` as wrong, not as cut short.
        let text = match text {
            [before @ .., b'e' | b'E', b'+' | b'-'] | [before @ .., b'-' | b'.' | b'e' | b'E']
                if !is_last =>
            {
                before
            }
            _ => text,
        };
        let mut objects = serde_json::Deserializer::from_slice(text).into_iter::<Members<'_>>();
        let error = match objects.next() {
            Some(Ok(members)) => {
                return Ok(Some((objects.byte_offset(), self.object(members, 1)?)));
            }
            Some(Err(error)) if is_last || !error.is_eof() => error,
            _ => return Ok(None),
        };
        // What is JSON, but no object that can be read, has a known end. Anything else loses its line.
        let mut values = serde_json::Deserializer::from_slice(text).into_iter::<de::IgnoredAny>();
        let len = match values.next() {
            Some(Ok(_)) if is_element || text.starts_with(b"{") => Some(values.byte_offset()),
            Some(Err(error)) if error.is_eof() && !is_last => None,
            _ if is_element => bail!("{}", explained(&error)),
            _ => {
                self.is_unended = text.starts_with(b"{");
                line_end(text).or(is_last.then_some(text.len()))
            }
        };
        if let Some(line) = len.and_then(|len| with_nan_as_null(&text[..len]))
            && let Ok(members) = serde_json::from_str(&line)
        {
            self.is_unended = false;
            return Ok(len.zip(Some(self.object(members, 1)?)));
        }
        // The parser does not count a carriage return alone as the end of a line.
        self.lines_read = (error.line().max(1) - 1) as u64;
        if len.is_some_and(|len| error.line() == 1 && error.column() > len + 1) {
            self.lines_read =
                memchr::memchr_iter(b'\r', &text[..error.column().min(text.len())]).count() as u64;
        }
        let fault = |len: usize| match str::from_utf8(&text[..len]) {
            Ok(_) => explained(&error),
            Err(_) => NOT_UTF8.to_owned(),
        };
        Ok(len.map(|len| (len, Some(fault(len)))))
    }

    /// Gives what is wrong with the object, if anything is. An error is the whole file's.
    fn object(&mut self, members: Members<'_>, depth: usize) -> Result<Option<String>> {
        let prefix = self.name.len();
        for (Text(key), value) in members.0 {
            self.name.truncate(prefix);
            self.name += trim(&key);
            if self.name.len() > MAX_NAME_BYTES {
                return Ok(Some("a field's name is longer than the limit of 1 KiB".to_owned()));
            }
            let (value, start) = (value.get(), self.cells.text.len());
            // Its whole depth is checked first, since each level reads again what is below it.
            if depth == 1 && value.starts_with(['{', '[']) && 1 + depth_of(value) > MAX_DEPTH {
                return Ok(Some(format!("it is nested deeper than the limit of {MAX_DEPTH}")));
            }
            let fault = if value.starts_with('{') {
                self.name.push('.');
                match serde_json::from_str(value) {
                    Ok(inner) => self.object(inner, depth + 1)?,
                    Err(error) => Some(explained(&error)),
                }
            } else {
                let column = self.column()?;
                let mark = write(value, &mut self.cells.text).map_err(|error| explained(&error));
                let is_repeated = self.cells.get(column).is_some();
                self.cells.close(column, start, *mark.as_ref().unwrap_or(&Mark::Text));
                mark.err().or_else(|| {
                    is_repeated.then(|| format!("it gives {} twice", shown(&self.name)))
                })
            };
            if fault.is_some() {
                return Ok(fault);
            }
        }
        Ok(None)
    }

    /// Most objects have their keys in the same order.
    fn column(&mut self) -> Result<usize> {
        let next = self.cells.spans.len();
        if self.columns.names.get(next) == Some(&self.name) {
            return Ok(next);
        }
        self.columns.position(&self.name)
    }
}

/// Adds a value that is no object. A number keeps its digits, and an array stays JSON.
pub(super) fn write(value: &str, out: &mut String) -> serde_json::Result<Mark> {
    match value.as_bytes() {
        b"null" => {}
        [b'"', ..] => *out += &serde_json::from_str::<Text<'_>>(value)?.0,
        [b'[', ..] => {
            out.extend(outside_strings(value).filter_map(|(c, is_outside)| {
                (!is_outside || !c.is_ascii_whitespace()).then_some(c)
            }))
        }
        _ => {
            *out += value;
            return Ok(Mark::Literal);
        }
    }
    Ok(Mark::Text)
}

/// Each character of sound JSON, and whether it is outside every string.
fn outside_strings(json: &str) -> impl Iterator<Item = (char, bool)> {
    let (mut is_outside, mut is_escaped) = (true, false);
    json.chars().map(move |c| {
        is_outside ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        (c, is_outside)
    })
}

/// Python writes a missing number as a bare `NaN`, which is not JSON.
fn with_nan_as_null(line: &[u8]) -> Option<String> {
    let (line, mut mended) =
        (str::from_utf8(line).ok().filter(|line| line.contains("NaN"))?, String::new());
    for (c, is_outside) in outside_strings(line) {
        mended.push(c);
        if is_outside && mended.ends_with("NaN") {
            mended.replace_range(mended.len() - 3.., "null");
        }
    }
    Some(mended)
}

pub(super) fn depth_of(json: &str) -> usize {
    let (mut depth, mut deepest) = (0_usize, 0);
    for each in outside_strings(json) {
        match each {
            ('{' | '[', true) => depth += 1,
            ('}' | ']', true) => depth = depth.saturating_sub(1),
            _ => {}
        }
        deepest = deepest.max(depth);
    }
    deepest
}

fn explained(error: &serde_json::Error) -> String {
    let reason = error.to_string();
    let reason = reason.rsplit_once(" at line ").map_or(&*reason, |(reason, _)| reason);
    match (error.line(), error.column()) {
        _ if reason.starts_with("invalid type") => "it is not a JSON object".to_owned(),
        _ if error.is_data() => reason.to_owned(),
        (1, at) => format!("it is not one whole JSON object: {reason} at character {at}"),
        (line, _) => format!("it is not one whole JSON object: {reason} on its line {line}"),
    }
}

#[derive(Deserialize)]
pub(super) struct Text<'a>(#[serde(borrow)] pub(super) Cow<'a, str>);

/// An object's keys, with values that have been checked but not built.
pub(super) struct Members<'a>(pub(super) Vec<(Text<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::with_capacity(16)))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            if self.0.len() == MAX_COLUMNS {
                return Err(de::Error::custom("it has more fields than the limit of 1,024"));
            }
            self.0.push(member);
        }
        Ok(self)
    }
}
