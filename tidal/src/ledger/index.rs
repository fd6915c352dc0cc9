//! From an entity's hash to its slot: open addressing, with entries that are only ever added.
//!
//! Slots live elsewhere, packed tight. So the index is small enough to stay largely in cache, an
//! absent entity costs no look at any slot, and growing moves no series.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use prefetch_index::prefetch_index;

use crate::sync::{AtomicU64, Pages, Words};

/// A group is eight 32-bit entries, filled in order. At most half of all are in use, so fewer
/// than one entity in a hundred lies beyond its own group.
type Group = [AtomicU64; 4];
const GROUP_ENTRIES: usize = 8;
/// One page.
const MIN_ENTRIES: usize = 1024;

/// An entry's low bits are the slot's number, and those that this leaves are a tag from the hash.
/// A tag is never zero, and an empty entry is.
pub(super) struct Index {
    words: Words,
    slot_mask: u32,
}

impl Index {
    /// An index with room for this many series.
    pub(super) fn new(series: usize, pages: Pages) -> Self {
        let entries = (series * 2).next_power_of_two().max(MIN_ENTRIES);
        Self { words: Words::new(entries / 2, pages), slot_mask: (entries / 2 - 1) as u32 }
    }

    pub(super) fn has_room_for(&self, series: usize) -> bool {
        series <= self.words.len()
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.words)
    }

    #[inline(always)]
    pub(super) fn entries(&self) -> Entries<'_> {
        Entries { groups: self.words.as_chunks().0, slot_mask: self.slot_mask }
    }
}

/// An index, in a form that a loop can keep in registers.
#[derive(Clone, Copy)]
pub(super) struct Entries<'a> {
    groups: &'a [Group],
    slot_mask: u32,
}

impl Entries<'_> {
    #[inline(always)]
    fn home(self, hash: u64) -> usize {
        (((hash >> 32) * self.groups.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn tag(self, hash: u64) -> u32 {
        (hash as u32 & !self.slot_mask).max(self.slot_mask.wrapping_add(1))
    }

    #[inline(always)]
    pub(super) fn prefetch(self, hash: u64) {
        prefetch_index(self.groups, self.home(hash));
    }

    /// The groups that may hold a hash, each as its entries. The last is the first with room.
    #[inline(always)]
    fn probe<T>(
        self,
        hash: u64,
        mut look: impl FnMut(&Group, [u32; GROUP_ENTRIES]) -> Option<T>,
    ) -> Option<T> {
        let (groups, mut at) = (self.groups, self.home(hash));
        loop {
            let group = groups.get(at)?;
            let words = [0, 1, 2, 3].map(|word| group[word].load(Acquire));
            let entries =
                std::array::from_fn(|entry| (words[entry / 2] >> (entry % 2 * 32)) as u32);
            let found = look(group, entries);
            if found.is_some() | (entries[GROUP_ENTRIES - 1] == 0) {
                return found;
            }
            at = (at + 1) & (groups.len() - 1);
        }
    }

    /// A slot whose tag matches, with no branch on where in its group it is.
    #[inline(always)]
    pub(super) fn guess(self, hash: u64) -> Option<u32> {
        let tag = self.tag(hash);
        self.probe(hash, |_, entries| {
            // The tag cancels only in a match, which leaves the smallest number of all.
            let least = entries.into_iter().fold(u32::MAX, |least, entry| least.min(entry ^ tag));
            (least <= self.slot_mask).then_some(least)
        })
    }

    /// Offers `accept` each slot whose tag matches, until it takes one.
    #[inline]
    pub(super) fn find<T>(self, hash: u64, mut accept: impl FnMut(u32) -> Option<T>) -> Option<T> {
        let tag = self.tag(hash);
        self.probe(hash, |_, entries| {
            entries
                .into_iter()
                .map(|entry| entry ^ tag)
                .filter(|&slot| slot <= self.slot_mask)
                .find_map(&mut accept)
        })
    }

    /// Publishes a slot that has been filled. There must be room.
    pub(super) fn insert(self, hash: u64, slot: u32) {
        self.probe(hash, |group, entries| {
            let free = entries.iter().position(|&entry| entry == 0)?;
            let (word, entry) = (&group[free / 2], u64::from(self.tag(hash) | slot));
            word.store(word.load(Relaxed) | entry << (free % 2 * 32), Release);
            Some(())
        });
    }
}
