//! From an entity's hash to its slot: a hash table with open addressing, probed a group of eight
//! entries at a time. Entries are never removed.
//!
//! ```text
//! hash    | home group 32 | tag … | unused |
//! entry                   | tag … | slot   |     32 bits; a larger index has a shorter tag
//! ```
//!
//! Slots live elsewhere, packed tight. So the index is small enough to stay largely in cache, an
//! absent entity costs no look at any slot, and growing moves no series.
//!
//! A tag is never zero, and an empty entry is. A group fills in order, so a probe ends at the first
//! group whose last entry is empty. At most half of all entries are in use, so there is always such
//! a group, and fewer than one entity in a hundred lies beyond its home. An entry is stored with
//! `Release` after its slot is filled, so a reader that finds it sees the series.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use prefetch_index::prefetch_index;

use crate::sync::{AtomicU64, Pages, Words};

/// Eight entries, two to a word.
type Group = [AtomicU64; GROUP_ENTRIES / 2];
const GROUP_ENTRIES: usize = 8;
const EMPTY: u32 = 0;
/// One page.
const MIN_ENTRIES: usize = 1024;

pub(super) struct Index {
    words: Words,
    /// The bits of an entry that hold the slot's number.
    slot_mask: u32,
}

impl Index {
    /// An index with room for this many slot numbers.
    pub(super) fn new(slots: usize, pages: Pages) -> Self {
        let entries = (slots * 2).next_power_of_two().max(MIN_ENTRIES);
        let capacity = entries / 2;
        Self { words: Words::new(entries / 2, pages), slot_mask: (capacity - 1) as u32 }
    }

    /// The slot numbers that it has room for.
    pub(super) fn capacity(&self) -> usize {
        // A word has two entries, of which one may be used.
        self.words.len()
    }

    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.words)
    }

    #[inline(always)]
    pub(super) fn entries(&self) -> Entries<'_> {
        let (groups, _) = self.words.as_chunks();
        Entries { groups, slot_mask: self.slot_mask }
    }
}

/// An index, in a form that a loop can keep in registers.
#[derive(Clone, Copy)]
pub(super) struct Entries<'a> {
    /// A power of two of them.
    groups: &'a [Group],
    slot_mask: u32,
}

impl Entries<'_> {
    /// The group at which a probe starts: the hash's high half, scaled to the number of groups.
    #[inline(always)]
    fn home(self, hash: u64) -> usize {
        (((hash >> 32) * self.groups.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn tag(self, hash: u64) -> u32 {
        let least_tag = self.slot_mask.wrapping_add(1);
        (hash as u32 & !self.slot_mask).max(least_tag)
    }

    #[inline(always)]
    pub(super) fn prefetch(self, hash: u64) {
        prefetch_index(self.groups, self.home(hash));
    }

    /// Shows `look` each group that may hold a hash, with its entries, until it returns something.
    #[inline(always)]
    fn probe<T>(
        self,
        hash: u64,
        mut look: impl FnMut(&Group, [u32; GROUP_ENTRIES]) -> Option<T>,
    ) -> Option<T> {
        let mut position = self.home(hash);
        loop {
            let group = self.groups.get(position)?;
            let words = [0, 1, 2, 3].map(|word| group[word].load(Acquire));
            let entries =
                std::array::from_fn(|entry| (words[entry / 2] >> (entry % 2 * 32)) as u32);
            let found = look(group, entries);
            let has_room = entries[GROUP_ENTRIES - 1] == EMPTY;
            // With `|` this is one branch, nearly always taken whether the entity is there or not.
            if found.is_some() | has_room {
                return found;
            }
            position = (position + 1) & (self.groups.len() - 1);
        }
    }

    /// A slot whose tag matches, found with no branch on where in its group it is. Two entities can
    /// share a tag, so the caller must check whose it is.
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
            let untagged = entries.into_iter().map(|entry| entry ^ tag);
            untagged.filter(|&slot| slot <= self.slot_mask).find_map(&mut accept)
        })
    }

    /// Publishes a slot that has been filled. The caller holds the ledger's lock.
    pub(super) fn insert(self, hash: u64, slot: u32) {
        debug_assert!(slot <= self.slot_mask, "the index has no room");
        let entry = u64::from(self.tag(hash) | slot);
        self.probe(hash, |group, entries| {
            let free = entries.iter().position(|&entry| entry == EMPTY)?;
            let word = &group[free / 2];
            word.store(word.load(Relaxed) | entry << (free % 2 * 32), Release);
            Some(())
        });
    }

    /// Points the entry of the slot `old` at a new one, which has been filled. The caller holds the
    /// ledger's lock.
    pub(super) fn replace(self, hash: u64, old: u32, new: u32) {
        debug_assert!(new <= self.slot_mask, "the index has no room");
        let entry = self.tag(hash) | old;
        let replaced = self.probe(hash, |group, entries| {
            let place = entries.iter().position(|&each| each == entry)?;
            let word = &group[place / 2];
            word.store(word.load(Relaxed) ^ u64::from(old ^ new) << (place % 2 * 32), Release);
            Some(())
        });
        debug_assert!(replaced.is_some(), "the old slot has an entry");
    }
}
