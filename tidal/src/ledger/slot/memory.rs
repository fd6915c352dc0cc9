//! The memory behind one shard's series: a slot each, and blocks for those that outgrow it.
//!
//! Everything is named by a 32-bit number, which fits in a slot.
//! Nothing moves, and nothing goes back to the system until the whole is dropped. A torn read can
//! make up any number, so every lookup is checked, and gives `None` or no words for a bad one.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::arena::{Arena, CHUNKS};
use super::blocks::Blocks;
use super::layout::{HEADER, Header, INLINE_SCORES, SECOND_LINE, SLOT_WORDS, SlotWords};
use super::small::SmallStamps;
use crate::ledger::cells::{Cells, Width};
use crate::model::limits;
use crate::series::{Layout, RingSizes, SeriesState};
use crate::sync::{AtomicU64, AtomicUsize, Pages};

/// A block of cells starts on a cache line, so that the narrowest ring of minutes is all in one.
const CELLS_UNIT: usize = 8;
/// The words of the shortest block of weights.
const WEIGHTS_UNIT: usize = 2;
/// The scores that do not fit in a slot have a cache line to themselves.
const EXTRA_SCORE_WORDS: usize = 8;
const _: () = assert!(INLINE_SCORES + EXTRA_SCORE_WORDS >= limits::HALF_LIVES);

/// The tick of a slot number at which no series is found.
pub(super) const UNUSED: u64 = u64::MAX;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::ledger) enum Size {
    Small,
    Full,
}

pub(in crate::ledger) struct SlotMemory {
    /// The words from one slot number to the next. With small slots that is one line, and a full slot
    /// takes two numbers.
    stride: usize,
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
    /// Readers may look at the slot numbers below this.
    end: AtomicUsize,
    series: AtomicUsize,
    bytes: AtomicUsize,
}

impl SlotMemory {
    pub(in crate::ledger) fn new(layout: &Layout, pages: Pages) -> Self {
        let has_small_slots = layout.is_derived() && layout.half_lives.len() <= INLINE_SCORES;
        Self {
            stride: if has_small_slots { SECOND_LINE } else { SLOT_WORDS },
            rings: layout.rings,
            scores: layout.half_lives.len(),
            pages,
            slots: Arena::new(),
            extra_scores: Arena::new(),
            last_used: Arena::new(),
            weights: Blocks::new(pages),
            cells: Blocks::new(pages),
            end: AtomicUsize::new(0),
            series: AtomicUsize::new(0),
            bytes: AtomicUsize::new(size_of::<Self>()),
        }
    }

    /// The number of its series, erased ones too.
    pub(in crate::ledger) fn len(&self) -> usize {
        self.series.load(Relaxed)
    }

    /// The first slot number that has not been given out.
    pub(in crate::ledger) fn end(&self) -> usize {
        self.end.load(Acquire)
    }

    /// The most numbers that one more slot can use up.
    pub(in crate::ledger) fn numbers_per_slot(&self) -> usize {
        // A full slot may have to pass over the last line of a chunk.
        if self.stride == SLOT_WORDS { 1 } else { 3 }
    }

    /// The smallest slot that can hold a state.
    pub(in crate::ledger) fn size_for(&self, state: &SeriesState) -> Size {
        if self.stride < SLOT_WORDS && SmallStamps::can_hold(state) {
            Size::Small
        } else {
            Size::Full
        }
    }

    /// How many numbers a slot of this size has.
    pub(in crate::ledger) fn numbers_of(&self, size: Size) -> usize {
        if size == Size::Small { 1 } else { SLOT_WORDS / self.stride }
    }

    /// What [`SlotMemory::end`] would be with just these slots.
    pub(in crate::ledger) fn end_of(&self, sizes: impl Iterator<Item = Size>) -> usize {
        sizes.fold(0, |end, size| self.next_slot(end) + self.numbers_of(size))
    }

    /// The first number from `first_free` on that has two lines left in its chunk.
    fn next_slot(&self, first_free: usize) -> usize {
        Arena::fit(first_free * self.stride, SLOT_WORDS) / self.stride
    }

    #[inline(always)]
    pub(super) fn stride(&self) -> usize {
        self.stride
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

    /// A small slot's words go on into the next slot, and only the first line may be touched.
    #[inline]
    pub(super) fn slot(&self, slot: u32) -> Option<&SlotWords> {
        self.slots.words_from(slot as usize * self.stride)?.first_chunk()
    }

    /// The words of each chunk. A chunk that has not been made has none.
    #[inline(always)]
    pub(super) fn slot_chunks(&self) -> [&[AtomicU64]; CHUNKS] {
        let mut chunks = [&[][..]; CHUNKS];
        for (chunk, words) in chunks.iter_mut().zip(self.slots.made()) {
            *chunk = words;
        }
        chunks
    }

    /// Takes the next slot, which is all zeros, and lets `fill` set it up before any reader can
    /// come across it.
    pub(super) fn push_slot(&self, size: Size, fill: impl FnOnce(u32, &SlotWords)) -> u32 {
        let first_free = self.end();
        let slot = self.next_slot(first_free);
        let end = slot + self.numbers_of(size);
        self.allocate(&self.slots, slot * self.stride, (end - slot) * self.stride);
        if self.scores > INLINE_SCORES {
            self.allocate(&self.extra_scores, slot * EXTRA_SCORE_WORDS, EXTRA_SCORE_WORDS);
        }
        // Small pages are what a ledger with a budget uses.
        if self.pages == Pages::Small {
            for number in first_free..end {
                self.allocate(&self.last_used, number, 1);
                if number != slot
                    && let Some(tick) = self.last_used(number as u32)
                {
                    tick.store(UNUSED, Relaxed);
                }
            }
        }
        let words = self.slot(slot as u32);
        debug_assert!(words.is_some(), "the slot has just been allocated");
        if let Some(words) = words {
            if size == Size::Small {
                words[HEADER].store(Header::NEW_SMALL.0, Relaxed);
            }
            fill(slot as u32, words);
            if !Header(words[HEADER].load(Relaxed)).has_moved() {
                self.series.store(self.len() + 1, Relaxed);
            }
        }
        self.end.store(end, Release);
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
