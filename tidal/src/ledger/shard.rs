//! A share of one signal's series: their slots, and an index over them.
//!
//! A shard is the unit of eviction, so without a budget a signal that does not expire has only
//! one. It only gains series.
//! When its index is full, a larger one is built over the same slots. A reader that still has the
//! old index finds every series that was there when its read began.

use std::sync::Arc;

use super::index::{Entries, Index};
use super::slot::{Series, Size, SlotMemory, Slots};
use crate::model::EntityId;
use crate::series::Layout;
use crate::sync::Pages;

/// Clones share their series.
#[derive(Clone)]
pub(super) struct Shard {
    index: Arc<Index>,
    memory: Arc<SlotMemory>,
}

impl Shard {
    /// An empty shard whose index has room for this many slot numbers.
    pub(super) fn new(layout: &Layout, pages: Pages, slots: usize) -> Self {
        Self {
            index: Arc::new(Index::new(slots, pages)),
            memory: Arc::new(SlotMemory::new(layout, pages)),
        }
    }

    /// The same series, under an index with room for as many again.
    pub(super) fn with_larger_index(&self, pages: Pages, hash: impl Fn(EntityId) -> u64) -> Self {
        /// How many series ahead the new index is prefetched.
        const LOOKAHEAD: u32 = 16;
        let index = Index::new(self.index.capacity() * 2, pages);
        for series in self.all() {
            if let Some(later) = self.series(series.slot() + LOOKAHEAD) {
                index.entries().prefetch(hash(later.entity()));
            }
            index.entries().insert(hash(series.entity()), series.slot());
        }
        Self { index: Arc::new(index), memory: self.memory.clone() }
    }

    /// The number of its series, erased ones too.
    pub(super) fn len(&self) -> usize {
        self.memory.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.index.bytes() + self.memory.bytes()
    }

    /// Whether the index can take one more series.
    pub(super) fn has_room(&self) -> bool {
        self.memory.end() + self.memory.numbers_per_slot() <= self.index.capacity()
    }

    /// Adds a series, which `fill` sets up before it can be found. There must be room.
    pub(super) fn insert(&self, hash: u64, size: Size, fill: impl FnOnce(Series<'_>)) {
        let slot = Series::create(&self.memory, size, fill);
        self.index.entries().insert(hash, slot);
    }

    /// Moves a series of this shard from its small slot to a full one, which `finish` may change
    /// before it can be found. There must be room.
    pub(super) fn enlarge(&self, hash: u64, small: Series<'_>, finish: impl FnOnce(Series<'_>)) {
        let slot = Series::create(&self.memory, Size::Full, |full| {
            full.take_over(small);
            finish(full);
        });
        self.index.entries().replace(hash, small.slot(), slot);
        small.mark_moved();
    }

    pub(super) fn memory(&self) -> &SlotMemory {
        &self.memory
    }

    #[inline(always)]
    pub(super) fn entries(&self) -> Entries<'_> {
        self.index.entries()
    }

    #[inline(always)]
    pub(super) fn slots(&self) -> Slots<'_> {
        Slots::of(&self.memory)
    }

    #[inline(always)]
    pub(super) fn series(&self, slot: u32) -> Option<Series<'_>> {
        Series::at(&self.memory, slot)
    }

    #[inline]
    pub(super) fn find(&self, hash: u64, entity: EntityId) -> Option<Series<'_>> {
        let is_entitys = |slot| self.series(slot).filter(|series| series.entity() == entity);
        self.entries().find(hash, is_entitys)
    }

    /// Its series, erased ones too. The caller holds the ledger's lock.
    pub(super) fn all(&self) -> impl Iterator<Item = Series<'_>> {
        self.slots_in_use().filter(|series| !(series.has_moved() && series.size() == Size::Small))
    }

    /// The entities of the same, each once, though a series may move meanwhile.
    pub(super) fn entities(&self) -> impl Iterator<Item = EntityId> {
        let is_first = |series: &Series<'_>| !(series.has_moved() && series.size() == Size::Full);
        self.slots_in_use().filter(is_first).map(Series::entity)
    }

    fn slots_in_use(&self) -> impl Iterator<Item = Series<'_>> {
        let end = self.memory.end();
        let mut next = 0;
        std::iter::from_fn(move || {
            while next < end {
                // No slot starts on the last line of a chunk.
                let found = self.series(next as u32);
                next += found.map_or(1, |series| self.memory.numbers_of(series.size()));
                if found.is_some() {
                    return found;
                }
            }
            None
        })
    }
}
