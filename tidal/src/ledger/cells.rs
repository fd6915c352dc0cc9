//! The cells of a counter's rings, packed into atomic words at 8, 16, 32 or 64 bits each.
//!
//! ```text
//!           word 0                              word 1
//!  8 bits   | 7 | 6 | 5 | 4 | 3 | 2 | 1 | 0 |   | 15 | 14 | …
//! 16 bits   |   3   |   2   |   1   |   0   |   |    7    | …
//! ```
//!
//! A cell keeps only the low bits of a running total. The difference between two totals is still
//! exact, so long as it fits the width. Every width is read by the same shifts, so a read of many
//! series has no branch on the width to mispredict. A write changes a word's cells all at once.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use prefetch_index::prefetch_index;

use crate::sync::AtomicU64;

const WORD_BITS: usize = 64;
const LINE_WORDS: usize = 8;

/// The size of a cell. Its number is the logarithm of its bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Width {
    Bits8 = 0,
    Bits16 = 1,
    Bits32 = 2,
    Bits64 = 3,
}

impl Width {
    /// The narrowest that is exact for rings with this many events.
    pub(super) fn holding(events: u64) -> Self {
        let narrow = [Self::Bits8, Self::Bits16, Self::Bits32];
        narrow.into_iter().find(|width| events <= width.limit()).unwrap_or(Self::Bits64)
    }

    /// The width whose number is in the two lowest bits.
    #[inline(always)]
    pub(super) fn from_low_bits(bits: u64) -> Self {
        match bits & 3 {
            0 => Self::Bits8,
            1 => Self::Bits16,
            2 => Self::Bits32,
            _ => Self::Bits64,
        }
    }

    /// The most that a cell can hold, which is also the mask of its bits.
    #[inline(always)]
    pub(super) fn limit(self) -> u64 {
        u64::MAX >> (WORD_BITS - self.bits())
    }

    /// The words that this many cells take.
    pub(super) const fn words(self, cells: usize) -> usize {
        self.first_bit(cells).div_ceil(WORD_BITS)
    }

    #[inline(always)]
    const fn bits(self) -> usize {
        8 << self as usize
    }

    #[inline(always)]
    const fn first_bit(self, cell: usize) -> usize {
        cell * self.bits()
    }

    /// A word with the low bits of `value` in each of its cells.
    #[inline(always)]
    fn in_each_cell(self, value: u64) -> u64 {
        const ONES: [u64; 4] = [0x0101_0101_0101_0101, 0x0001_0001_0001_0001, 0x1_0000_0001, 1];
        (value & self.limit()) * ONES[self as usize]
    }
}

/// An array of cells. Only one thread at a time may change it.
#[derive(Clone, Copy)]
pub(super) struct Cells<'a> {
    /// It may go on past the last cell. In a torn read it may also end too soon.
    pub(super) words: &'a [AtomicU64],
    pub(super) width: Width,
}

impl Cells<'_> {
    /// How far a running total has risen since it was stored in a cell.
    #[inline(always)]
    pub(super) fn rise_since(self, cell: usize, total: u64) -> u64 {
        let bit = self.width.first_bit(cell);
        let word = self.words.get(bit / WORD_BITS).map_or(0, |word| word.load(Relaxed));
        total.wrapping_sub(word >> (bit % WORD_BITS)) & self.width.limit()
    }

    /// Stores one total in each of these cells.
    #[inline(always)]
    pub(super) fn fill(self, cells: Range<usize>, total: u64) {
        let filled = self.width.in_each_cell(total);
        self.update(cells, |_| filled);
    }

    /// Adds to each of these cells.
    #[inline(always)]
    pub(super) fn raise(self, cells: Range<usize>, count: u64) {
        let addend = self.width.in_each_cell(count);
        let low_bits = self.width.in_each_cell(self.width.limit() >> 1);
        // The top bit of each cell is added by itself, so that no carry reaches the next cell.
        self.update(cells, |word| {
            let low_sums = (word & low_bits) + (addend & low_bits);
            low_sums ^ ((word ^ addend) & !low_bits)
        });
    }

    /// Stores a total in each cell, from the first on.
    pub(super) fn store_all(self, totals: &[u64]) {
        let cells_per_word = WORD_BITS / self.width.bits();
        debug_assert!(self.words.len() >= self.width.words(totals.len()));
        for (word, totals) in self.words.iter().zip(totals.chunks(cells_per_word)) {
            let mut packed = 0;
            for (cell, total) in totals.iter().enumerate() {
                packed |= (total & self.width.limit()) << self.width.first_bit(cell);
            }
            word.store(packed, Relaxed);
        }
    }

    /// Starts fetching a cell.
    #[inline(always)]
    pub(super) fn prefetch(self, cell: usize) {
        prefetch_index(self.words, self.width.first_bit(cell) / WORD_BITS);
    }

    /// Starts fetching this many cells from the first on, which must begin a cache line.
    #[inline(always)]
    pub(super) fn prefetch_first(self, cells: usize) {
        for line in 0..self.width.words(cells).div_ceil(LINE_WORDS) {
            prefetch_index(self.words, line * LINE_WORDS);
        }
    }

    /// Passes each word that has any of these cells through `change`, and keeps its other cells.
    #[inline(always)]
    fn update(self, cells: Range<usize>, change: impl Fn(u64) -> u64) {
        if cells.is_empty() {
            return;
        }
        let update_bits = |word: &AtomicU64, mask: u64| {
            let old = word.load(Relaxed);
            word.store(old & !mask | change(old) & mask, Relaxed);
        };
        let first_bit = self.width.first_bit(cells.start);
        let last_bit = self.width.first_bit(cells.end) - 1;
        let last_word = last_bit / WORD_BITS;
        let mut mask = u64::MAX << (first_bit % WORD_BITS);
        for word in &self.words[first_bit / WORD_BITS..last_word] {
            update_bits(word, mask);
            mask = u64::MAX;
        }
        let up_to_last_bit = u64::MAX >> (WORD_BITS - 1 - last_bit % WORD_BITS);
        update_bits(&self.words[last_word], mask & up_to_last_bit);
    }
}
