//! The pieces of JSON that both a file's rows and a request's fields are read with.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{self, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::formats::cells::Origin;
use crate::formats::row::MAX_COLUMNS;

pub(super) const TOO_MANY_FIELDS: &str = "it has more fields than the limit of 1,024";
pub(super) const NAME_TOO_LONG: &str = "a field's name is longer than the limit of 1 KiB";

/// An object's members, in order and with any repeats.
pub(super) struct Object<'a> {
    pub(super) members: Vec<Member<'a>>,
}

/// A key, with a value that has been checked but not built.
pub(super) struct Member<'a> {
    pub(super) key: Cow<'a, str>,
    pub(super) value: &'a RawValue,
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
pub(super) fn write_value(json: &str, out: &mut String) -> serde_json::Result<Origin> {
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
pub(super) fn depth_of(json: &str) -> usize {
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
pub(super) fn with_nan_as_null(line: &[u8]) -> Option<String> {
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
