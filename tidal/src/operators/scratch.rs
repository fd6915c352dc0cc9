//! What the states of one thread share while values are added to them.
//!
//! States report their growth as it happens, so a scan can check its budget after every row
//! without visiting them.

use crate::scalar::{Datum, key};

/// About what the allocator adds to each block.
pub(super) const BLOCK_BYTES: usize = 24;

#[derive(Default)]
pub(crate) struct Scratch {
    key: Vec<u8>,
    heap_bytes: usize,
}

impl Scratch {
    /// About how much the states have taken from the heap for their values.
    #[inline]
    pub(crate) fn heap_bytes(&self) -> usize {
        self.heap_bytes
    }

    /// Starts the count again, when the states have been dropped.
    pub(crate) fn reset_heap_bytes(&mut self) {
        self.heap_bytes = 0;
    }

    #[inline]
    pub(super) fn note_growth(&mut self, bytes: usize) {
        self.heap_bytes += bytes;
    }

    /// Notes that something of `before` bytes has become `after`.
    #[inline]
    pub(super) fn note_resize(&mut self, before: usize, after: usize) {
        self.heap_bytes = (self.heap_bytes + after).saturating_sub(before);
    }

    /// The key of a value, in a buffer that the next call uses again.
    #[inline]
    pub(super) fn key(&mut self, datum: &Datum<'_>) -> &mut Vec<u8> {
        self.key.clear();
        key::put(datum, &mut self.key);
        &mut self.key
    }
}
