//! The memory behind one shard's series: a slot each, and blocks and counters for those that
//! outgrow it.
//!
//! Everything is handed out by a bump allocator and named by a 32-bit number, which fits in a slot.
//! Nothing moves, and nothing goes back to the system until the whole is dropped. A torn read can
//! make up any number, so every lookup is checked, and gives `None` or no words for a bad one.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;

use super::arena::{Arena, CHUNKS, Chunks};
use super::layout::{INLINE_SCORES, SLOT_WORDS, STAMPS, SlotWords};
use crate::ledger::counter::{Counter, CounterState, HighHalves};
use crate::model::limits;
use crate::series::{Layout, RingSizes};
use crate::sync::{AtomicU64, AtomicUsize, HalfWords, Pages, Words};

/// Blocks are numbered in units of this many words, so that a number fits 32 bits.
const BLOCK_UNIT: usize = 2;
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
    /// The weights of quiet series, and the bucket sums of busy ones.
    blocks: Arena,
    counters: Chunks<CounterBuckets, 16>,
    /// The number of slots that readers may look at.
    len: AtomicUsize,
    bytes: AtomicUsize,
    /// Only the ledger's writer takes this lock, so it is never waited for.
    allocator: Mutex<Allocator>,
}

/// The buckets of one chunk's counters, end to end.
struct CounterBuckets {
    low: HalfWords,
    high: Box<[HighHalves]>,
}

#[derive(Default)]
struct Allocator {
    next_block_word: usize,
    next_counter: usize,
    /// Outgrown blocks of weights, by the logarithm of their length.
    free_blocks: [Vec<u32>; STAMPS.ilog2() as usize + 1],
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
            blocks: Arena::new(),
            counters: Chunks::new(),
            len: AtomicUsize::new(0),
            bytes: AtomicUsize::new(size_of::<Self>()),
            allocator: Mutex::default(),
        }
    }

    /// The number of slots in use, erased ones too.
    pub(in crate::ledger) fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    /// The memory that has been handed out.
    pub(in crate::ledger) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn rings(&self) -> RingSizes {
        self.rings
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

    /// A block and whatever follows it, or no words for a number that a torn read made up.
    #[inline]
    pub(super) fn block(&self, block: u32) -> &[AtomicU64] {
        self.blocks.words_from(block as usize * BLOCK_UNIT).unwrap_or_default()
    }

    /// The number of a block of `len` words, which may hold anything.
    pub(super) fn new_block(&self, len: usize) -> u32 {
        let mut allocator = self.allocator.lock();
        // Blocks of bucket sums are longer than any that is freed, and have no list.
        if let Some(free) = allocator.free_blocks.get_mut(len.ilog2() as usize) {
            debug_assert!(len.is_power_of_two(), "a free block could be too short");
            if let Some(block) = free.pop() {
                return block;
            }
        }
        let len = len.next_multiple_of(BLOCK_UNIT);
        let start = Arena::fit(allocator.next_block_word, len);
        self.allocate(&self.blocks, start, len);
        allocator.next_block_word = start + len;
        (start / BLOCK_UNIT) as u32
    }

    /// Lets another series have a block of weights. A reader that is still inside the block will
    /// find that its own series has changed, and start again.
    pub(super) fn free_block(&self, block: u32, len: usize) {
        debug_assert!(len.is_power_of_two() && len <= STAMPS);
        self.allocator.lock().free_blocks[len.ilog2() as usize].push(block);
    }

    /// Joins the buckets of this number to the `state` in their series' slot.
    #[inline(always)]
    pub(super) fn counter<'a>(
        &'a self,
        number: u32,
        state: &'a CounterState,
    ) -> Option<Counter<'a>> {
        let (buckets, offset) = self.counters.chunk_of(number as usize)?;
        let cells = self.rings.cells();
        let low = buckets.low.get(offset * cells..(offset + 1) * cells)?;
        let high = buckets.high.get(offset)?;
        Some(Counter::new(&self.rings, state, low, high))
    }

    /// The number of a set of empty buckets.
    pub(super) fn new_counter(&self) -> u32 {
        let mut allocator = self.allocator.lock();
        let number = allocator.next_counter;
        allocator.next_counter += 1;
        let cells = self.rings.cells();
        self.counters.ensure(number, |counters| {
            self.count_bytes(counters * size_of::<HighHalves>());
            let high = (0..counters).map(|_| HighHalves::new()).collect();
            CounterBuckets { low: HalfWords::new(counters * cells, self.pages), high }
        });
        self.count_bytes(cells * size_of::<u32>());
        number as u32
    }

    /// Makes sure that these words of an arena exist, and counts them as used.
    fn allocate(&self, arena: &Arena, start: usize, words: usize) {
        debug_assert_eq!(Arena::fit(start, words), start, "the words must be in one chunk");
        arena.ensure(start, |len| Words::new(len, self.pages));
        self.count_bytes(words * size_of::<u64>());
    }

    fn count_bytes(&self, bytes: usize) {
        // There is one writer, so this need not be an atomic addition.
        self.bytes.store(self.bytes() + bytes, Relaxed);
    }
}
