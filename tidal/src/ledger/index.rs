//! From an entity's hash to its slot: open addressing, with entries that are only ever added.
//!
//! Slots live elsewhere, packed tight. So the index is small enough to stay largely in cache, an
//! absent entity costs no look at any slot, and growing moves no series.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use prefetch_index::prefetch_index;

use super::arena::{Pages, Words};

/// One page.
const MIN_ENTRIES: usize = 512;

/// An entry is the high half of the hash, then the slot's number plus one. Zero is empty.
pub(super) struct Index {
    entries: Words,
}

impl Index {
    /// An index with room for this many series.
    pub(super) fn new(series: usize, pages: Pages) -> Self {
        Self { entries: Words::new((series * 2).next_power_of_two().max(MIN_ENTRIES), pages) }
    }

    /// At most half full, a probe seldom leaves its first cache line.
    pub(super) fn has_room_for(&self, series: usize) -> bool {
        series * 2 <= self.entries.len()
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.entries)
    }

    /// Depends only on the part of the hash that an entry keeps.
    #[inline]
    fn home(&self, hash: u64) -> usize {
        (((hash >> 32) * self.entries.len() as u64) >> 32) as usize
    }

    #[inline]
    pub(super) fn prefetch(&self, hash: u64) {
        prefetch_index(&*self.entries, self.home(hash));
    }

    /// Offers `accept` each slot that may have this hash, until it takes one.
    #[inline(always)]
    pub(super) fn find<T>(&self, hash: u64, mut accept: impl FnMut(u32) -> Option<T>) -> Option<T> {
        let entries = &*self.entries;
        let mut at = self.home(hash);
        loop {
            let entry = entries.get(at)?.load(Acquire);
            if entry == 0 {
                return None;
            }
            if (entry ^ hash) >> 32 == 0
                && let Some(found) = accept((entry as u32).wrapping_sub(1))
            {
                return Some(found);
            }
            at = (at + 1) & (entries.len() - 1);
        }
    }

    /// Publishes a slot that has been filled. There must be room.
    pub(super) fn insert(&self, hash: u64, slot: u32) {
        let mut at = self.home(hash);
        while self.entries[at].load(Relaxed) != 0 {
            at = (at + 1) & (self.entries.len() - 1);
        }
        self.entries[at].store(hash >> 32 << 32 | (u64::from(slot) + 1), Release);
    }

    pub(super) fn doubled(&self, pages: Pages) -> Self {
        let doubled = Self::new(self.entries.len(), pages);
        let entries = self.entries.iter().map(|entry| entry.load(Relaxed));
        entries
            .filter(|&entry| entry != 0)
            .for_each(|entry| doubled.insert(entry, entry as u32 - 1));
        doubled
    }
}
