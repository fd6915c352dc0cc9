//! Rows in a list within an object, such as the `{"data": [...]}` that a web service answers with.
//!
//! The object may be far larger than a row may be, so it is never parsed whole. Its keys are walked
//! one at a time: once to find the list, and then on each pass to reach it.
//!
//! An object that has the wanted columns itself is a row, whatever lists it holds.

use std::io::Read;

use super::object::ObjectReader;
use super::walker::Walker;
use crate::formats::row::{Columns, MAX_COLUMNS};
use crate::formats::wanted::Wanted;
use crate::report::{Error, Message, Place, Result, Setting, message};
use crate::scalars::words::shown;
use crate::source::{MAX_ROW_BYTES, Window};

/// The list is within no more objects than this.
const MAX_DEPTH: usize = 8;
const KEYS_SHOWN: usize = 5;

pub(in crate::formats) struct Envelope {
    /// The keys that lead to the list.
    keys: Vec<String>,
    /// The names of the values beside it.
    left_out: Vec<String>,
}

/// A walk over the first object of a text.
struct Search<'a, R> {
    walker: Walker<'a, R>,
    wanted: &'a Wanted<'a>,
    /// The keys that lead to the value in hand.
    keys: Vec<String>,
    /// Those of all the values so far that are not objects, joined with dots.
    names: Vec<String>,
    lists: Vec<List>,
}

/// A list that is empty, or starts with an object.
struct List {
    keys: Vec<String>,
    /// Whether its first object has the wanted columns.
    has_wanted: bool,
    elements: u64,
}

impl Envelope {
    /// `window` is at the start of the text.
    pub(in crate::formats) fn find(
        mut window: Window<impl Read>,
        wanted: &Wanted<'_>,
    ) -> Result<Option<Self>> {
        let mut walker = Walker::new(&mut window);
        if walker.peek()? != Some(b'{') || has_wanted(walker.window.rest(), wanted) {
            return Ok(None);
        }
        let has_line_of_object = memchr::memmem::find(walker.window.rest(), b"\n{").is_some();
        let mut search =
            Search { walker, wanted, keys: Vec::new(), names: Vec::new(), lists: Vec::new() };
        let is_whole = search.walk_object()?;
        let is_alone = if is_whole {
            search.walker.peek()?.is_none()
        } else {
            // A broken line of JSON Lines has others after it.
            !has_line_of_object
        };
        let Search { names, lists, .. } = search;
        let own = Vec::from_iter(names.iter().map(String::as_str));
        if wanted.is_among(&own) {
            return Ok(None);
        }

        let mut fitting = lists.iter().filter(|list| list.has_wanted);
        let list = match (fitting.next(), fitting.next()) {
            (Some(first), Some(second)) => return Err(two_lists(first, second)),
            (Some(only), None) => Some(only),
            // Its columns are what the error that follows should list.
            _ if is_alone && !wanted.has_any_among(&own) => {
                lists.iter().max_by_key(|list| list.elements)
            }
            _ => None,
        };
        Ok(list.map(|list| {
            let name = list.keys.join(".");
            let left_out = names.iter().filter(|other| **other != name).cloned().collect();
            Self { keys: list.keys.clone(), left_out }
        }))
    }

    pub(in crate::formats) fn note(&self) -> Message {
        let name = self.keys.join(".");
        let mut note = format!("the rows are those of the list {}", shown(&name));
        if !self.left_out.is_empty() {
            let keys = Vec::from_iter(self.left_out.iter().take(KEYS_SHOWN).map(|key| shown(key)));
            let more = if self.left_out.len() > KEYS_SHOWN { " and more" } else { "" };
            note += &format!(
                ", without {}{more} beside it; to keep those, name each column by its path, as in {}",
                keys.join(", "),
                shown(&format!("{name}.COL")),
            );
        }
        note.into()
    }
}

fn two_lists(first: &List, second: &List) -> Error {
    let first = first.keys.join(".");
    Error::invalid(message!(
        format!("it has rows in both {} and {}; ", shown(&first), shown(&second.keys.join("."))),
        format!("choose one by giving paths such as {} to ", shown(&format!("{first}.COL"))),
        Setting::Time,
        " and ",
        Setting::Entity,
    ))
}

/// Each walk says whether it reached the end of its value. One that did not has met broken JSON, which
/// the reader of rows will explain, or has seen enough.
impl<R: Read> Search<'_, R> {
    fn walk_object(&mut self) -> Result<bool> {
        self.walker.advance(1);
        while self.walker.peek()? != Some(b'}') {
            let Some(key) = self.walker.key()? else { return Ok(false) };
            self.keys.push(key);
            if !self.walk_value()? || self.names.len() > MAX_COLUMNS {
                return Ok(false);
            }
            self.keys.pop();
        }
        self.walker.advance(1);
        Ok(true)
    }

    fn walk_value(&mut self) -> Result<bool> {
        let first = self.walker.peek()?;
        if first == Some(b'{') && self.keys.len() < MAX_DEPTH {
            return self.walk_object();
        }
        self.names.push(self.keys.join("."));
        if first == Some(b'[') { self.walk_list() } else { self.walker.skip_value() }
    }

    fn walk_list(&mut self) -> Result<bool> {
        self.walker.advance(1);
        let first = self.walker.peek()?;
        let has_wanted = first == Some(b'{') && self.next_object_has_wanted()?;
        let mut elements = 0;
        let mut is_whole = true;
        while is_whole && self.walker.peek()? != Some(b']') {
            elements += 1;
            // An object of more bytes than this cannot be a row, whatever keys follow.
            is_whole = self.walker.skip_value()? && self.walker.passed <= MAX_ROW_BYTES;
        }
        if matches!(first, Some(b'{' | b']')) {
            self.lists.push(List { keys: self.keys.clone(), has_wanted, elements });
        }
        self.walker.advance(usize::from(is_whole));
        Ok(is_whole)
    }

    fn next_object_has_wanted(&mut self) -> Result<bool> {
        let Some(len) = self.walker.value_len()? else { return Ok(false) };
        Ok(has_wanted(&self.walker.window.rest()[..len], self.wanted))
    }
}

/// Whether `text` starts with a whole object that has the wanted columns.
fn has_wanted(text: &[u8], wanted: &Wanted<'_>) -> bool {
    let mut columns = Columns::default();
    let row = ObjectReader::new(&mut columns).read(text, true, false);
    let names = Vec::from_iter(columns.names().iter().map(String::as_str));
    matches!(row, Ok(Some(parsed)) if parsed.fault.is_none()) && wanted.is_among(&names)
}

/// How far a pass is within an envelope, while it is outside the list.
pub(super) struct Position<'a> {
    envelope: &'a Envelope,
    /// How many objects are open.
    depth: usize,
    has_had_list: bool,
}

impl<'a> Position<'a> {
    pub(super) fn new(envelope: &'a Envelope) -> Self {
        Self { envelope, depth: 0, has_had_list: false }
    }

    /// Moves into the next list of rows, past its `[`. It is false at the end of the text. A file may
    /// have many envelopes, one for each page of an answer.
    pub(super) fn seek_list(&mut self, window: &mut Window<impl Read>) -> Result<bool> {
        let mut walker = Walker::new(window);
        let name = || shown(&self.envelope.keys.join("."));
        loop {
            let next = walker.peek()?;
            let place = Place::Line(walker.window.line());
            let broken = || {
                Error::invalid(format!(
                    "the JSON around the list {} is broken or cut short",
                    name()
                ))
                .at(place)
            };
            match (next, self.depth) {
                (None, 0) => return Ok(false),
                (Some(b'{'), 0) => {
                    self.has_had_list = false;
                    self.depth = 1;
                    walker.advance(1);
                }
                (Some(b'}'), 1) if !self.has_had_list => {
                    let cause = format!("the object has no list {}, as the first did", name());
                    return Err(Error::invalid(cause).at(place));
                }
                (Some(b'}'), 1..) => {
                    self.depth -= 1;
                    walker.advance(1);
                }
                (Some(_), 1..) => {
                    let key = walker.key()?.ok_or_else(broken)?;
                    let is_on_the_way = self.envelope.keys.get(self.depth - 1) == Some(&key);
                    let is_innermost = self.depth == self.envelope.keys.len();
                    match walker.peek()? {
                        Some(b'[') if is_on_the_way && is_innermost => {
                            self.has_had_list = true;
                            walker.advance(1);
                            return Ok(true);
                        }
                        Some(b'{') if is_on_the_way && !is_innermost => {
                            self.depth += 1;
                            walker.advance(1);
                        }
                        _ if walker.skip_value()? => {}
                        _ => return Err(broken()),
                    }
                }
                _ => return Err(broken()),
            }
        }
    }
}
