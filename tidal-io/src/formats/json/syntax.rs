//! The pieces of JSON that both a file's rows and a request's fields are read with.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{self, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::formats::cells::Origin;
use crate::formats::row::MAX_COLUMNS;
use crate::source::line_end;

pub(super) const TOO_MANY_FIELDS: &str = "it has more fields than the limit of 1,024";
pub(super) const NAME_TOO_LONG: &str = "a field's name is longer than the limit of 1 KiB";

/// An object's members, in order and with any repeats.
pub(in crate::formats) struct Object<'a> {
    pub(in crate::formats) members: Vec<Member<'a>>,
}

/// A key, with a value that has been checked but not built.
pub(in crate::formats) struct Member<'a> {
    pub(in crate::formats) key: Cow<'a, str>,
    pub(in crate::formats) value: &'a RawValue,
}

/// A string that is borrowed unless it has escapes. serde does that only for a field of a struct.
#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(ObjectVisitor)
    }
}

struct ObjectVisitor;

impl<'de> Visitor<'de> for ObjectVisitor {
    type Value = Object<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Object<'de>, A::Error> {
        let mut members = Vec::with_capacity(16);
        while let Some((Text(key), value)) = map.next_entry()? {
            if members.len() == MAX_COLUMNS {
                return Err(de::Error::custom(TOO_MANY_FIELDS));
            }
            members.push(Member { key, value });
        }
        Ok(Object { members })
    }
}

/// Adds the text of a value that is no object to `out`. Null adds nothing, a number keeps its digits,
/// and an array stays JSON, without the spaces between its parts.
pub(in crate::formats) fn write_value(json: &str, out: &mut String) -> serde_json::Result<Origin> {
    match json.as_bytes() {
        b"null" => return Ok(Origin::Bare),
        [b'"', ..] => {
            let Text(text) = serde_json::from_str(json)?;
            out.push_str(&text);
        }
        [b'[', ..] => {
            let mut strings = StringTracker::default();
            for c in json.chars() {
                if strings.is_inside_after(c) || !c.is_ascii_whitespace() {
                    out.push(c);
                }
            }
        }
        _ => {
            out.push_str(json);
            return Ok(Origin::Literal);
        }
    }
    Ok(Origin::String)
}

/// How deep the objects and arrays of sound JSON go.
pub(in crate::formats) fn depth_of(json: &str) -> usize {
    let mut strings = StringTracker::default();
    let mut depth = 0_usize;
    let mut deepest = 0;
    for c in json.chars() {
        if strings.is_inside_after(c) {
            continue;
        }
        if matches!(c, '{' | '[') {
            depth += 1;
            deepest = deepest.max(depth);
        } else if matches!(c, '}' | ']') {
            depth = depth.saturating_sub(1);
        }
    }
    deepest
}

/// Python writes a missing number as a bare `NaN`, which is not JSON. This gives the line with `null`
/// in its place, unless it has no `NaN`.
pub(in crate::formats) fn with_nan_as_null(line: &[u8]) -> Option<String> {
    const NAN: &str = "NaN";
    let line = str::from_utf8(line).ok()?;
    if !line.contains(NAN) {
        return None;
    }
    let mut strings = StringTracker::default();
    let mut mended = String::new();
    for c in line.chars() {
        mended.push(c);
        if !strings.is_inside_after(c) && mended.ends_with(NAN) {
            mended.replace_range(mended.len() - NAN.len().., "null");
        }
    }
    Some(mended)
}

/// The length of the white space, commas, byte-order marks and whole comments at the start.
pub(super) fn filler_len(text: &[u8], is_last: bool) -> usize {
    let mut len = 0;
    loop {
        len += match &text[len..] {
            // The last two end a file on DOS, and start each text of a JSON sequence.
            [b' ' | b'\t' | b'\n' | b'\r' | b',' | 0x1a | 0x1e, ..] => 1,
            [0xef, 0xbb, 0xbf, ..] => 3,
            comment @ ([b'#', ..] | [b'/', b'/', ..]) => match line_end(comment) {
                Some(end) => end,
                None if is_last => comment.len(),
                None => return len,
            },
            _ => return len,
        };
    }
}

/// The parser takes a number that stops at its sign, point or `e` as wrong, and not as cut short.
pub(super) fn without_cut_number(text: &[u8]) -> &[u8] {
    match text {
        [before @ .., b'e' | b'E', b'+' | b'-'] | [before @ .., b'-' | b'.' | b'e' | b'E'] => {
            before
        }
        _ => text,
    }
}

/// The elements of an array that is known to be sound, but for words such as Parquet's `inf`.
pub(in crate::formats) fn elements_of(array: &str) -> impl Iterator<Item = &str> {
    let inside = array.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
    let mut rest = inside.unwrap_or_default().trim_ascii();
    std::iter::from_fn(move || {
        let mut strings = StringTracker::default();
        let mut depth = 0_usize;
        let comma = rest.bytes().position(|byte| {
            match byte {
                _ if strings.is_inside_after(byte.into()) => return false,
                b'{' | b'[' => depth += 1,
                b'}' | b']' => depth = depth.saturating_sub(1),
                _ => {}
            }
            byte == b',' && depth == 0
        });
        let (element, after) = rest.split_at(comma.unwrap_or(rest.len()));
        rest = after.strip_prefix(',').unwrap_or(after);
        (!element.is_empty()).then_some(element.trim_ascii())
    })
}

/// Follows a text one character at a time, to tell which are within strings.
#[derive(Default)]
struct StringTracker {
    is_inside: bool,
    follows_backslash: bool,
}

impl StringTracker {
    fn is_inside_after(&mut self, c: char) -> bool {
        if c == '"' && !self.follows_backslash {
            self.is_inside = !self.is_inside;
        }
        self.follows_backslash = c == '\\' && !self.follows_backslash;
        self.is_inside
    }
}
