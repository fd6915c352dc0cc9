//! Merging sorted sources of entries.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use crate::model::Result;

/// Entries are ordered by key, and then by value.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry {
    pub(crate) key: Vec<u8>,
    pub(crate) value: Vec<u8>,
}

/// Entries in order of key.
pub(crate) trait Entries: Send {
    /// Adds the next one to an empty `entry`, and says whether there was one.
    fn fill(&mut self, entry: &mut Entry) -> Result<bool>;

    /// Puts the next one in place of what `entry` holds.
    fn advance(&mut self, entry: &mut Entry) -> Result<bool> {
        entry.key.clear();
        entry.value.clear();
        self.fill(entry)
    }
}

struct Cursor {
    entry: Entry,
    rest: Box<dyn Entries>,
}

impl Ord for Cursor {
    fn cmp(&self, other: &Self) -> Ordering {
        self.entry.cmp(&other.entry)
    }
}

impl PartialOrd for Cursor {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cursor {
    fn eq(&self, other: &Self) -> bool {
        self.entry == other.entry
    }
}

impl Eq for Cursor {}

/// Lets go of each source, and so of its memory or its file, as soon as that has ended.
pub(crate) struct Merge(BinaryHeap<Reverse<Box<Cursor>>>);

impl Merge {
    pub(crate) fn new(sources: impl IntoIterator<Item = Box<dyn Entries>>) -> Result<Self> {
        let mut heap = BinaryHeap::new();
        for mut rest in sources {
            let mut entry = Entry::default();
            if rest.fill(&mut entry)? {
                heap.push(Reverse(Box::new(Cursor { entry, rest })));
            }
        }
        Ok(Self(heap))
    }

    pub(crate) fn peek(&self) -> Option<&Entry> {
        self.0.peek().map(|least| &least.0.entry)
    }
}

impl Entries for Merge {
    fn fill(&mut self, entry: &mut Entry) -> Result<bool> {
        let Some(mut least) = self.0.peek_mut() else { return Ok(false) };
        let cursor = &mut *least.0;
        std::mem::swap(entry, &mut cursor.entry);
        if !cursor.rest.fill(&mut cursor.entry)? {
            PeekMut::pop(least);
        }
        Ok(true)
    }
}
