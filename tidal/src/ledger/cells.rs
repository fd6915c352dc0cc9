//! The memory behind one shard's series: a slot each, and blocks and counters for those that
//! outgrow it. Nothing is given back until the whole is dropped.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use parking_lot::Mutex;

use super::Series;
use super::arena::{Arena, CHUNKS, Chunks};
use super::counter::{Counter, HighHalves, State};
use super::series::{INLINE_SCORES, SLOT_WORDS, STAMPS};
use crate::series::{Layout, RingSizes};
use crate::sync::{AtomicU64, AtomicUsize, HalfWords, Pages, Words};

/// Blocks are numbered in these units, so that a number fits 32 bits.
const BLOCK_UNIT: usize = 2;
/// The words of a side row: the scores that do not fit in the slot.
const SIDE_WORDS: usize = 8;

/// The buckets of some counters, end to end.
struct Rings {
    low: HalfWords,
    high: Box<[HighHalves]>,
}

pub(super) struct Cells {
    pub(super) reach: RingSizes,
    pub(super) scores: usize,
    pages: Pages,
    slots: Arena,
    sides: Arena,
    /// When each slot was last used. It is kept only under a budget.
    used: Arena,
    blocks: Arena,
    counters: Chunks<Rings, 16>,
    len: AtomicUsize,
    bytes: AtomicUsize,
    allocator: Mutex<Allocator>,
}

#[derive(Default)]
struct Allocator {
    block_words: usize,
    counters: usize,
    /// Outgrown blocks of weights, by the logarithm of their length.
    spare_blocks: [Vec<u32>; STAMPS.ilog2() as usize + 1],
}

impl Cells {
    pub(super) fn new(layout: &Layout, pages: Pages) -> Self {
        Self {
            reach: layout.rings,
            scores: layout.half_lives.len(),
            pages,
            slots: Arena::new(),
            sides: Arena::new(),
            used: Arena::new(),
            blocks: Arena::new(),
            counters: Chunks::new(),
            len: AtomicUsize::new(0),
            bytes: AtomicUsize::new(size_of::<Self>()),
            allocator: Mutex::default(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    /// The memory that has been handed out.
    pub(super) fn bytes(&self) -> usize {
        self.bytes.load(Relaxed)
    }

    #[inline]
    pub(super) fn series(&self, slot: u32) -> Option<Series<'_>> {
        let words = self.slots.from(slot as usize * SLOT_WORDS)?.first_chunk()?;
        Some(Series { cells: self, words, slot })
    }

    /// The slots that there are now, ready for many lookups.
    #[inline(always)]
    pub(super) fn slots(&self) -> Slots<'_> {
        let mut chunks = [&[][..]; CHUNKS];
        chunks
            .iter_mut()
            .zip(self.slots.made())
            .for_each(|(slots, words)| *slots = words.as_chunks().0);
        Slots { cells: self, chunks }
    }

    pub(super) fn all(&self) -> impl Iterator<Item = Series<'_>> {
        (0..self.len() as u32).filter_map(|slot| self.series(slot))
    }

    /// Takes the next slot, and lets `fill` set it up before any reader can come across it.
    pub(super) fn push(&self, fill: impl FnOnce(Series<'_>)) -> u32 {
        let slot = self.len();
        self.extend(&self.slots, slot * SLOT_WORDS, SLOT_WORDS);
        if self.scores > INLINE_SCORES {
            self.extend(&self.sides, slot * SIDE_WORDS, SIDE_WORDS);
        }
        if self.pages == Pages::Small {
            self.extend(&self.used, slot, 1);
        }
        if let Some(series) = self.series(slot as u32) {
            fill(series);
        }
        self.len.store(slot + 1, Release);
        slot as u32
    }

    fn extend(&self, arena: &Arena, at: usize, words: usize) {
        arena.reach(at, |len| Words::new(len, self.pages));
        self.spend(words * size_of::<u64>());
    }

    fn spend(&self, bytes: usize) {
        self.bytes.store(self.bytes() + bytes, Relaxed);
    }

    #[inline]
    pub(super) fn side(&self, slot: u32) -> &[AtomicU64] {
        self.sides.from(slot as usize * SIDE_WORDS).unwrap_or_default()
    }

    #[inline]
    pub(super) fn last_used(&self, slot: u32) -> Option<&AtomicU64> {
        self.used.from(slot as usize)?.first()
    }

    /// A block and whatever follows it. A reader may ask for one that a torn read made up.
    #[inline]
    pub(super) fn block(&self, block: u32) -> &[AtomicU64] {
        self.blocks.from(block as usize * BLOCK_UNIT).unwrap_or_default()
    }

    /// A block of `len` words, which may hold anything.
    pub(super) fn new_block(&self, len: usize) -> u32 {
        let mut allocator = self.allocator.lock();
        if let Some(spare) = allocator.spare_blocks.get_mut(len.ilog2() as usize).and_then(Vec::pop)
        {
            return spare;
        }
        let len = len.next_multiple_of(BLOCK_UNIT);
        let at = Arena::fit(allocator.block_words, len);
        self.extend(&self.blocks, at, len);
        allocator.block_words = at + len;
        (at / BLOCK_UNIT) as u32
    }

    /// A reader still inside the block will find that its series has changed, and start again.
    pub(super) fn free_block(&self, block: u32, len: usize) {
        if let Some(spare) = self.allocator.lock().spare_blocks.get_mut(len.ilog2() as usize) {
            spare.push(block);
        }
    }

    #[inline(always)]
    pub(super) fn counter<'a>(&'a self, number: u32, state: &'a State) -> Option<Counter<'a>> {
        let ((rings, at), cells) = (self.counters.chunk_of(number as usize)?, self.reach.cells());
        let (low, high) = (rings.low.get(at * cells..(at + 1) * cells)?, rings.high.get(at)?);
        Some(Counter { reach: &self.reach, state, low, high })
    }

    /// The number of a set of empty buckets.
    pub(super) fn new_counter(&self) -> u32 {
        let (mut allocator, cells) = (self.allocator.lock(), self.reach.cells());
        let number = allocator.counters;
        allocator.counters += 1;
        self.counters.reach(number, |len| {
            self.spend(len * size_of::<HighHalves>());
            let high = (0..len).map(|_| HighHalves::new()).collect();
            Rings { low: HalfWords::new(len * cells, self.pages), high }
        });
        self.spend(cells * size_of::<u32>());
        number as u32
    }
}

pub(super) struct Slots<'a> {
    cells: &'a Cells,
    chunks: [&'a [[AtomicU64; SLOT_WORDS]]; CHUNKS],
}

impl<'a> Slots<'a> {
    #[inline(always)]
    pub(super) fn get(&self, slot: u32) -> Option<Series<'a>> {
        let (chunk, within) = Arena::locate(slot as usize * SLOT_WORDS);
        Some(Series {
            cells: self.cells,
            words: self.chunks.get(chunk)?.get(within / SLOT_WORDS)?,
            slot,
        })
    }
}
