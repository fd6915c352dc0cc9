//! Streams of sorted entries, and their k-way merge through a binary heap.
//!
//! A stream fills the caller's [`Entry`], whose buffers are used again, so reading an entry
//! allocates nothing.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::io;
use std::path::Path;

use crate::model::codec::Decoded;
use crate::model::{Error, Result};

/// Entries are ordered by key, and then by value.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry {
    pub(crate) key: Vec<u8>,
    pub(crate) value: Vec<u8>,
}

/// A stream of entries in order of key.
pub(crate) trait Entries: Send {
    /// Puts the next one into `entry`, which is empty. Returns whether there was one.
    fn fill(&mut self, entry: &mut Entry) -> Result<bool>;

    /// Puts the next one in place of what `entry` holds. Returns whether there was one.
    fn advance(&mut self, entry: &mut Entry) -> Result<bool> {
        entry.key.clear();
        entry.value.clear();
        self.fill(entry)
    }
}

/// One input of a merge: its least entry, and the stream of those after it.
struct Input {
    head: Entry,
    rest: Box<dyn Entries>,
}

/// The order is reversed, so that the top of the heap has the least entry.
impl Ord for Input {
    fn cmp(&self, other: &Self) -> Ordering {
        other.head.cmp(&self.head)
    }
}

impl PartialOrd for Input {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Input {
    fn eq(&self, other: &Self) -> bool {
        self.head == other.head
    }
}

impl Eq for Input {}

/// Several sorted streams as one. Each is dropped as soon as it ends, which frees its memory or
/// its file.
pub(crate) struct Merge {
    /// The inputs are boxed, so that sifting the heap moves only pointers.
    inputs: BinaryHeap<Box<Input>>,
}

impl Merge {
    pub(super) fn new(streams: Vec<Box<dyn Entries>>) -> Result<Self> {
        let mut inputs = BinaryHeap::new();
        for mut rest in streams {
            let mut head = Entry::default();
            if rest.fill(&mut head)? {
                inputs.push(Box::new(Input { head, rest }));
            }
        }
        Ok(Self { inputs })
    }

    /// The entry that comes next.
    pub(crate) fn peek(&self) -> Option<&Entry> {
        self.inputs.peek().map(|least| &least.head)
    }
}

impl Entries for Merge {
    fn fill(&mut self, entry: &mut Entry) -> Result<bool> {
        debug_assert!(entry.key.is_empty() && entry.value.is_empty());
        let Some(mut least) = self.inputs.peek_mut() else { return Ok(false) };
        let input = &mut **least;
        // The caller gets the head, and its empty buffers take the input's next entry.
        std::mem::swap(entry, &mut input.head);
        if !input.rest.fill(&mut input.head)? {
            PeekMut::pop(least);
        }
        Ok(true)
    }
}

/// Gives the error for bytes that a query encoded itself and cannot decode.
pub(crate) trait Unreadable<T> {
    fn or_unreadable(self) -> Result<T>;
}

impl<T> Unreadable<T> for Decoded<T> {
    fn or_unreadable(self) -> Result<T> {
        self.map_err(|_| {
            Error::io("read", Path::new("a query's own data"), io::ErrorKind::InvalidData.into())
        })
    }
}
