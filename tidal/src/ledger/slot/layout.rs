//! Where each part of a series is in its slot, and how its words are packed.

use std::sync::atomic::Ordering::Relaxed;

use crate::ledger::cells::Width;
use crate::ledger::counter::STATE_WORDS;
use crate::model::Minute;
use crate::sync::AtomicU64;

pub(super) type SlotWords = [AtomicU64; SLOT_WORDS];
pub(super) const SLOT_WORDS: usize = 16;

// The words of the first line.
pub(super) const HEADER: usize = 0;
pub(super) const ENTITY: usize = 1;
pub(super) const NEWEST: usize = 2;
pub(super) const COUNT: usize = 3;
pub(super) const SUM: usize = 4;
pub(super) const FIRST_SCORE: usize = 5;
/// Any further scores are outside the slot.
pub(super) const INLINE_SCORES: usize = 3;

pub(super) const SECOND_LINE: usize = 8;
/// The stamps of a quiet series, two to a word, fill the second line.
pub(super) const STAMPS: usize = 16;
// A busy series has these two words there, and then its counter's state.
pub(super) const BUSY_FORM: usize = SECOND_LINE;
pub(super) const SUM_CARRY: usize = SECOND_LINE + 1;
pub(super) const COUNTER_STATE: usize = SECOND_LINE + 2;

const _: () = assert!(FIRST_SCORE + INLINE_SCORES == SECOND_LINE);
const _: () = assert!(SECOND_LINE + STAMPS / 2 == SLOT_WORDS);
const _: () = assert!(COUNTER_STATE + STATE_WORDS == SLOT_WORDS);

/// A slot's first word: its seqlock, and what form the rest is in.
///
/// ```text
/// 63     32   31       30        29      28    27       0
/// |  link  | busy | weighted | small | moved | sequence |
/// ```
///
/// The link is the number of a busy series' block of cells, or of a quiet one's weights. A series
/// that has moved from a small slot to a full one has that flag in both.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Header(pub(super) u64);

impl Header {
    const SEQUENCE: u64 = (1 << 28) - 1;
    const MOVED: u64 = 1 << 28;
    const SMALL: u64 = 1 << 29;
    const WEIGHTED: u64 = 1 << 30;
    const BUSY: u64 = 1 << 31;
    const LINK_SHIFT: u32 = 32;

    /// Whether a change is under way.
    #[inline(always)]
    pub(super) fn is_locked(self) -> bool {
        self.0 & 1 != 0
    }

    /// That of a new slot of one line.
    pub(super) const NEW_SMALL: Self = Self(Self::SMALL);

    #[inline(always)]
    pub(super) fn is_small(self) -> bool {
        self.0 & Self::SMALL != 0
    }

    #[inline(always)]
    pub(super) fn has_moved(self) -> bool {
        self.0 & Self::MOVED != 0
    }

    pub(super) fn moved(self) -> Self {
        Self(self.0 | Self::MOVED)
    }

    #[inline(always)]
    pub(super) fn is_weighted(self) -> bool {
        self.0 & Self::WEIGHTED != 0
    }

    #[inline(always)]
    pub(super) fn is_busy(self) -> bool {
        self.0 & Self::BUSY != 0
    }

    #[inline(always)]
    pub(super) fn link(self) -> u32 {
        (self.0 >> Self::LINK_SHIFT) as u32
    }

    /// What is stored when a change begins.
    #[inline(always)]
    pub(super) fn locked(self) -> Self {
        Self(self.0 | 1)
    }

    /// What is stored when a change ends: the next even sequence number.
    #[inline(always)]
    pub(super) fn advanced(self) -> Self {
        let form = self.0 & !Self::SEQUENCE;
        let sequence = self.0.wrapping_add(2) & Self::SEQUENCE;
        Self(form | sequence)
    }

    /// The same slot and sequence number, for a quiet series whose weights are all 1.
    #[inline]
    pub(super) fn quiet(self) -> Self {
        Self(self.0 & (Self::SEQUENCE | Self::MOVED | Self::SMALL))
    }

    /// The same sequence number, for a quiet series whose weights are in `block`.
    #[inline]
    pub(super) fn quiet_with_weights(self, block: u32) -> Self {
        Self(self.quiet().0 | Self::WEIGHTED | u64::from(block) << Self::LINK_SHIFT)
    }

    /// The same for a busy series whose cells are in `block`.
    #[inline]
    pub(super) fn with_cells(self, block: u32) -> Self {
        // A quiet series' weights are of no use to a busy one.
        let weighted = if self.is_busy() { self.0 & Self::WEIGHTED } else { 0 };
        Self(self.quiet().0 | Self::BUSY | weighted | u64::from(block) << Self::LINK_SHIFT)
    }

    /// The same for a busy series whose [`BusyForm`] names a block of weights.
    #[inline]
    pub(super) fn with_busy_weights(self) -> Self {
        debug_assert!(self.is_busy());
        Self(self.0 | Self::WEIGHTED)
    }
}

/// What a busy series' header has no room to say of its blocks.
///
/// ```text
/// 63               32   31 … 3          2         1     0
/// | block of weights  | unused | has bucket sums | width |
/// ```
///
/// The width is that of the cells. The block is there if the header says that the series is
/// weighted, and holds either bucket sums or a list.
#[derive(Clone, Copy)]
pub(super) struct BusyForm(pub(super) u64);

impl BusyForm {
    const WIDTH: u64 = 0b11;
    const BUCKET_SUMS: u64 = 1 << 2;
    const BLOCK_SHIFT: u32 = 32;

    #[inline(always)]
    pub(super) fn width(self) -> Width {
        Width::from_low_bits(self.0)
    }

    #[inline(always)]
    pub(super) fn has_bucket_sums(self) -> bool {
        self.0 & Self::BUCKET_SUMS != 0
    }

    #[inline(always)]
    pub(super) fn block(self) -> u32 {
        (self.0 >> Self::BLOCK_SHIFT) as u32
    }

    pub(super) fn with_width(self, width: Width) -> Self {
        Self(self.0 & !Self::WIDTH | width as u64)
    }

    pub(super) fn with_list(self, block: u32) -> Self {
        Self(self.0 & Self::WIDTH | u64::from(block) << Self::BLOCK_SHIFT)
    }

    pub(super) fn with_bucket_sums(self, block: u32) -> Self {
        Self(self.with_list(block).0 | Self::BUCKET_SUMS)
    }
}

/// The stamp of a place that has no event.
pub(super) const NO_STAMP: u32 = 0;
/// Added to a minute to make its stamp, which is then above [`NO_STAMP`] and below 2^31.
const STAMP_BIAS: i64 = 1 << 30;

#[inline]
pub(super) fn stamp_of(minute: Minute) -> u32 {
    (minute.0 + STAMP_BIAS) as u32
}

#[inline]
pub(super) fn minute_of(stamp: u32) -> Minute {
    Minute(i64::from(stamp) - STAMP_BIAS)
}

#[inline]
pub(super) fn load_float(word: &AtomicU64) -> f64 {
    f64::from_bits(word.load(Relaxed))
}

#[inline]
pub(super) fn store_float(word: &AtomicU64, value: f64) {
    word.store(value.to_bits(), Relaxed);
}
