//! Sorting entries within a budget of memory.
//!
//! Entries gather in a buffer, which is sorted and spilled as a run whenever it passes the budget.
//!
//! Where only the first `limit` entries will be read, this is a top-k selection. Each time that the
//! buffer has twice that many, the greater half is dropped. The greatest key that is left becomes
//! a threshold, and a caller need not even encode an entry beyond it.

use std::cmp::Ordering;

use super::merge::{Entries, Entry, Merge};
use super::runs::Spill;
use crate::model::Result;

/// A buffer with fewer entries than this is not worth pruning.
const MIN_ENTRIES_TO_PRUNE: usize = 64;

pub(crate) struct Sorter {
    buffer: Buffer,
    /// Only this many of the first entries will be read.
    limit: usize,
    /// No entry with a key beyond this one is among them.
    threshold: Option<Vec<u8>>,
    budget: usize,
    spill: Spill,
}

impl Sorter {
    pub(crate) fn new(limit: usize, budget: usize, spill: Spill) -> Self {
        Self { buffer: Buffer::default(), limit, threshold: None, budget, spill }
    }

    /// Whether an entry with this key could still be within the limit.
    pub(crate) fn wants(&self, key: &[u8]) -> bool {
        self.threshold.as_deref().is_none_or(|threshold| key <= threshold)
    }

    pub(crate) fn push(&mut self, entry: &Entry) -> Result<()> {
        self.buffer.push(&entry.key, &entry.value);
        if self.buffer.spans.len() >= self.limit.saturating_mul(2).max(MIN_ENTRIES_TO_PRUNE) {
            self.prune();
        }
        if self.buffer.heap_bytes() > self.budget {
            self.buffer.sort_and_truncate(self.limit);
            self.spill.add(&mut self.buffer)?;
            self.buffer.clear();
        }
        Ok(())
    }

    /// Drops the entries beyond the limit, and copies the rest so that the room is given back.
    fn prune(&mut self) {
        self.buffer.sort_and_truncate(self.limit);
        let old = std::mem::take(&mut self.buffer);
        for span in &old.spans {
            self.buffer.push(span.key(&old.bytes), span.value(&old.bytes));
        }
        self.threshold = old.spans.last().map(|greatest| greatest.key(&old.bytes).to_vec());
    }

    /// How much has been written to temporary files. [`Sorter::finish`] writes no more.
    pub(crate) fn spilled_bytes(&self) -> u64 {
        self.spill.bytes_written()
    }

    /// The entries in order. Some beyond the limit may follow those within it.
    pub(crate) fn finish(mut self) -> Result<Merge> {
        self.buffer.sort_and_truncate(self.limit);
        self.spill.finish(vec![Box::new(self.buffer)])
    }
}

/// Entries packed end to end in one allocation. Sorting moves only their spans.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    spans: Vec<Span>,
    /// How many have been read as [`Entries`].
    read: usize,
}

/// Where an entry is in a buffer. Its value follows its key.
#[derive(Clone, Copy)]
struct Span {
    start: usize,
    key_len: u32,
    value_len: u32,
}

impl Span {
    #[inline]
    fn key(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.start..][..self.key_len as usize]
    }

    #[inline]
    fn value(self, bytes: &[u8]) -> &[u8] {
        &bytes[self.start + self.key_len as usize..][..self.value_len as usize]
    }

    #[inline]
    fn order(self, other: Self, bytes: &[u8]) -> Ordering {
        let by_key = self.key(bytes).cmp(other.key(bytes));
        by_key.then_with(|| self.value(bytes).cmp(other.value(bytes)))
    }
}

impl Buffer {
    fn push(&mut self, key: &[u8], value: &[u8]) {
        self.spans.push(Span {
            start: self.bytes.len(),
            key_len: key.len() as u32,
            value_len: value.len() as u32,
        });
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
    }

    fn heap_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.spans[..])
    }

    /// Leaves the least `limit` entries, in order.
    fn sort_and_truncate(&mut self, limit: usize) {
        debug_assert_eq!(self.read, 0, "a buffer is sorted before it is read");
        let order = |left: &Span, right: &Span| left.order(*right, &self.bytes);
        if limit < self.spans.len() {
            self.spans.select_nth_unstable_by(limit, order);
            self.spans.truncate(limit);
        }
        self.spans.sort_unstable_by(order);
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.spans.clear();
        self.read = 0;
    }
}

impl Entries for Buffer {
    fn fill(&mut self, entry: &mut Entry) -> Result<bool> {
        let Some(span) = self.spans.get(self.read) else { return Ok(false) };
        entry.key.extend_from_slice(span.key(&self.bytes));
        entry.value.extend_from_slice(span.value(&self.bytes));
        self.read += 1;
        Ok(true)
    }
}
