//! The memory behind one shard's series: a slot each, and blocks for those that outgrow it.
//!
//! Everything is named by a 32-bit number, which fits in a slot.
//! Nothing moves, and nothing goes back to the system until the whole is dropped. A torn read can
//! make up any number, so every lookup is checked, and gives `None` or no words for a bad one.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::arena::{Arena, CHUNKS};
use super::blocks::Blocks;
use super::layout::{INLINE_SCORES, SLOT_WORDS, SlotWords};
use crate::ledger::cells::{Cells, Width};
use crate::model::limits;
use crate::series::{Layout, RingSizes};
use crate::sync::{AtomicU64, AtomicUsize, Pages};

/// A block of cells starts on a cache line, so that the narrowest ring of minutes is all in one.
const CELLS_UNIT: usize = 8;
/// The words of the shortest block of weights.
const WEIGHTS_UNIT: usize = 2;
/// The scores that do not fit in a slot have a cache line to themselves.
const EXTRA_SCORE_WORDS: usize = 8;
const _: () = assert!(INLINE_SCORES + EXTRA_SCORE_WORDS >= limits::HALF_LIVES);

pub(in crate::ledger) struct SlotMemory {
    rings: RingSizes,
    /// The number of scores that each series has.
    scores: usize,
    pages: Pages,
    slots: Arena,
    /// Kept only for a signal with more than [`INLINE_SCORES`] half-lives.
    extra_scores: Arena,
    /// The tick at which each slot was last used. It is kept only under a budget.
    last_used: Arena,
    /// The weights of quiet series, and the lists and bucket sums of busy ones.
    weights: Blocks<WEIGHTS_UNIT>,
    /// The cells of busy series' counters.
    cells: Blocks<CELLS_UNIT>,
    /// The number of slots that readers may look at.
    len: AtomicUsize,
    bytes: AtomicUsize,
}

impl SlotMemory {
    pub(in crate::ledger) fn new(layout: &Layout, pages: Pages) -> Self {
        Self {
            rings: layout.rings,
            scores: layout.half_lives.len(),
            pages,
            slots: Arena::new(),
            extra_scores: Arena::new(),
            last_used: Arena::new(),
            weights: Blocks::new(pages),
            cells: Blocks::new(pages),
            len: AtomicUsize::new(0),
            bytes: AtomicUsize::new(size_of::<Self>()),
        }
    }

    /// The number of slots in use, erased ones too.
    pub(in crate::ledger) fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    /// The memory that has been handed out, with the blocks that wait to be reused.
    pub(in crate::ledger) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn rings(&self) -> &RingSizes {
        &self.rings
    }

    #[inline(always)]
    pub(super) fn scores(&self) -> usize {
        self.scores
    }

    #[inline]
    pub(super) fn slot(&self, slot: u32) -> Option<&SlotWords> {
        self.slots.words_from(slot as usize * SLOT_WORDS)?.first_chunk()
    }

    /// The slots of each chunk. A chunk that has not been made has none.
    #[inline(always)]
    pub(super) fn slot_chunks(&self) -> [&[SlotWords]; CHUNKS] {
        let mut chunks = [&[][..]; CHUNKS];
        for (slots, words) in chunks.iter_mut().zip(self.slots.made()) {
            (*slots, _) = words.as_chunks();
        }
        chunks
    }

    /// Takes the next slot, which is all zeros, and lets `fill` set it up before any reader can
    /// come across it.
    pub(super) fn push_slot(&self, fill: impl FnOnce(u32, &SlotWords)) -> u32 {
        let slot = self.len();
        self.allocate(&self.slots, slot * SLOT_WORDS, SLOT_WORDS);
        if self.scores > INLINE_SCORES {
            self.allocate(&self.extra_scores, slot * EXTRA_SCORE_WORDS, EXTRA_SCORE_WORDS);
        }
        // Small pages are what a ledger with a budget uses.
        if self.pages == Pages::Small {
            self.allocate(&self.last_used, slot, 1);
        }
        let words = self.slot(slot as u32);
        debug_assert!(words.is_some(), "the slot has just been allocated");
        if let Some(words) = words {
            fill(slot as u32, words);
        }
        self.len.store(slot + 1, Release);
        slot as u32
    }

    /// A slot's scores past the inline ones, and whatever follows them.
    #[inline]
    pub(super) fn extra_scores(&self, slot: u32) -> &[AtomicU64] {
        self.extra_scores.words_from(slot as usize * EXTRA_SCORE_WORDS).unwrap_or_default()
    }

    /// `None` if there is no budget.
    #[inline]
    pub(super) fn last_used(&self, slot: u32) -> Option<&AtomicU64> {
        self.last_used.words_from(slot as usize)?.first()
    }

    /// A block of weights, and whatever follows it.
    #[inline]
    pub(super) fn weights(&self, block: u32) -> &[AtomicU64] {
        self.weights.get(block)
    }

    /// The number of a block for `len` weights, which may hold anything.
    pub(super) fn new_weights(&self, len: usize) -> u32 {
        let allocation = self.weights.allocate(len);
        self.count_bytes(allocation.new_bytes);
        allocation.block
    }

    pub(super) fn free_weights(&self, block: u32, len: usize) {
        self.weights.free(block, len);
    }

    #[inline(always)]
    pub(super) fn cells(&self, block: u32, width: Width) -> Cells<'_> {
        Cells { words: self.cells.get(block), width }
    }

    /// The number of a block for the cells of one counter, which may hold anything.
    pub(super) fn new_cells(&self, width: Width) -> u32 {
        let allocation = self.cells.allocate(width.words(self.rings.cells()));
        self.count_bytes(allocation.new_bytes);
        allocation.block
    }

    pub(super) fn free_cells(&self, block: u32, width: Width) {
        self.cells.free(block, width.words(self.rings.cells()));
    }

    /// Makes sure that these words of an arena exist, and counts them as used.
    fn allocate(&self, arena: &Arena, start: usize, words: usize) {
        debug_assert_eq!(Arena::fit(start, words), start, "the words must be in one chunk");
        arena.ensure(start, self.pages);
        self.count_bytes(words * size_of::<u64>());
    }

    fn count_bytes(&self, bytes: usize) {
        // There is one writer, so this need not be an atomic addition.
        self.bytes.store(self.bytes() + bytes, Relaxed);
    }
}
