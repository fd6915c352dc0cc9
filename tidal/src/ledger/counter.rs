//! Windowed counts for one busy series, in rings of running totals.
//!
//! A bucket stores its ring's running total as it stood when the bucket began. Any window is then
//! one subtraction, at the price that a late event must raise every bucket after its own.
//!
//! ```text
//! minute              10:01  10:02  10:03  10:04
//! its events            2      0      5      1        running total: 48
//! its cell holds       40     42     42     47        the last 3 minutes: 48 − 42 = 6
//! ```
//!
//! Most events fall in the newest minute, the *head*. Those only raise a pending count that shares
//! a word with the counter's seqlock, and the rings take that in when they next have to change.
//!
//! A cell is 32 bits, so that the rings take few cache lines. Once a running total passes 2^32, the
//! counter allocates a second array for the high halves. Totals wrap, which leaves their
//! differences right.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use prefetch_index::prefetch_index;

use crate::model::{Grain, Minute, Timestamp};
use crate::series::{Ring, RingSizes, WindowStart};
use crate::sync::{AtomicU32, AtomicU64, Backoff, OnceLock, fence};

/// All that a read needs but for its one bucket. It fits beside the rest of a series in its slot.
pub(super) type CounterState = [AtomicU64; STATE_WORDS];
pub(super) const STATE_WORDS: usize = 6;

// The words of the state.
/// In its high half a sequence number, which is odd while the rings are being changed. In its low
/// half the pending count: events of the head that the totals have yet to take in.
const SEQLOCK: usize = 0;
/// In its low half the head, counted from [`FIRST_MINUTE`]. Above that, [`WIDE`].
const HEAD: usize = 1;
/// The events that there have ever been, pending ones aside.
const TOTAL: usize = 2;
/// The first of three words, one for each ring: the events that have ever entered it.
const RUNNING_TOTALS: usize = 3;

const PENDING_MASK: u64 = u32::MAX as u64;
/// The lowest bit of the sequence number.
const LOCKED: u64 = 1 << 32;
/// Set once the cells have high halves.
const WIDE: u64 = 1 << 32;
const FIRST_MINUTE: Minute = Timestamp::MIN.minute();

/// The high half of each cell, once any is needed.
pub(super) type HighHalves = OnceLock<Box<[AtomicU32]>>;

/// The parts of a counter, wherever they lie. All zeros is one that has counted nothing.
///
/// A read must be under a seqlock: the counter's own, through [`Counter::read`], or that of the
/// slot that holds it.
#[derive(Clone, Copy)]
pub(crate) struct Counter<'a> {
    rings: &'a RingSizes,
    state: &'a CounterState,
    /// The low half of each cell of each ring.
    low: &'a [AtomicU32],
    high: &'a HighHalves,
}

impl<'a> Counter<'a> {
    #[inline(always)]
    pub(super) fn new(
        rings: &'a RingSizes,
        state: &'a CounterState,
        low: &'a [AtomicU32],
        high: &'a HighHalves,
    ) -> Self {
        debug_assert_eq!(low.len(), rings.cells());
        Self { rings, state, low, high }
    }

    /// Counts events, from any number of threads.
    #[inline]
    pub(super) fn add(self, minute: Minute, count: u64) {
        // If the head moves after it is read here, so does the sequence number, and the swap fails.
        let add_pending = |seqlock| self.with_more_pending(seqlock, minute, count);
        if self.state[SEQLOCK].fetch_update(AcqRel, Acquire, add_pending).is_ok() {
            return;
        }
        let seqlock = self.lock();
        self.add_to_rings(seqlock & PENDING_MASK, minute, count);
        let next_sequence = (seqlock & !PENDING_MASK).wrapping_add(2 * LOCKED);
        self.state[SEQLOCK].store(next_sequence, Release);
    }

    /// Counts events in a counter that is under its slot's seqlock, and so needs none of its own.
    #[inline]
    pub(super) fn add_as_only_writer(self, minute: Minute, count: u64) {
        let seqlock = self.word(SEQLOCK);
        debug_assert_eq!(seqlock & !PENDING_MASK, 0, "its own sequence number is never used");
        let seqlock = match self.with_more_pending(seqlock, minute, count) {
            Some(raised) => raised,
            None => {
                self.add_to_rings(seqlock & PENDING_MASK, minute, count);
                0
            }
        };
        self.set(SEQLOCK, seqlock);
    }

    /// The [`SEQLOCK`] word with these events pending, if nothing else has to change for them.
    #[inline(always)]
    fn with_more_pending(self, seqlock: u64, minute: Minute, count: u64) -> Option<u64> {
        let room = PENDING_MASK - (seqlock & PENDING_MASK);
        if seqlock & LOCKED == 0 && count <= room && minute == self.head() {
            Some(seqlock + count)
        } else {
            None
        }
    }

    /// Runs `read` until no change to the rings overlaps it.
    pub(super) fn read<T>(self, read: impl Fn(Self) -> T) -> T {
        let mut backoff = Backoff::default();
        loop {
            let sequence = self.state[SEQLOCK].load(Acquire) & !PENDING_MASK;
            if sequence & LOCKED == 0 {
                let value = read(self);
                // The fence keeps the reads above from being done after the check below.
                fence(Acquire);
                if self.word(SEQLOCK) & !PENDING_MASK == sequence {
                    return value;
                }
            }
            backoff.wait();
        }
    }

    /// Runs `read` once, with increments held off.
    pub(super) fn read_locked<T>(self, read: impl FnOnce(Self) -> T) -> T {
        let seqlock = self.lock();
        let value = read(self);
        // Nothing has changed, so the sequence number can go back to what it was.
        self.state[SEQLOCK].store(seqlock, Release);
        value
    }

    /// Makes the sequence number odd, and returns the [`SEQLOCK`] word as it was before.
    #[inline]
    fn lock(self) -> u64 {
        let mut backoff = Backoff::default();
        loop {
            let make_odd = |seqlock: u64| (seqlock & LOCKED == 0).then_some(seqlock | LOCKED);
            if let Ok(seqlock) = self.state[SEQLOCK].fetch_update(Acquire, Relaxed, make_odd) {
                // A reader that sees any of the changes will also see the odd number.
                fence(Release);
                return seqlock;
            }
            backoff.wait();
        }
    }

    /// Takes in the `pending` events of the old head, moves the head on to `minute` if that is
    /// later, and counts `count` events there.
    #[inline]
    fn add_to_rings(self, pending: u64, minute: Minute, count: u64) {
        let old_head = self.head();
        let head = if count == 0 { old_head } else { old_head.max(minute) };
        self.rings.for_each_ring(|ring| {
            let word = RUNNING_TOTALS + ring.grain() as usize;
            let mut running_total = self.word(word).wrapping_add(pending);
            for cells in ring.opened(old_head, head) {
                self.fill_cells(cells, running_total);
            }
            let bucket = ring.grain().bucket(minute);
            if bucket >= ring.buckets.first(head) {
                running_total = running_total.wrapping_add(count);
                // Only a late event has buckets after its own.
                for cell in ring.cells_from(bucket + 1, head).into_iter().flatten() {
                    self.set_cell(cell, self.cell(cell).wrapping_add(count));
                }
            }
            self.set(word, running_total);
        });
        let head_bits = (head.0 - FIRST_MINUTE.0) as u64;
        debug_assert!(head_bits < WIDE, "every minute that there is fits 32 bits");
        self.set(HEAD, self.word(HEAD) & WIDE | head_bits);
        self.set(TOTAL, self.word(TOTAL).wrapping_add(pending).wrapping_add(count));
    }

    /// The newest minute.
    #[inline(always)]
    pub(super) fn head(self) -> Minute {
        Minute(FIRST_MINUTE.0 + i64::from(self.word(HEAD) as u32))
    }

    /// Every event that has been counted.
    pub(super) fn total(self) -> u64 {
        self.word(TOTAL).wrapping_add(self.pending())
    }

    /// Only for a counter that no other thread has yet.
    pub(super) fn set_total(self, total: u64) {
        self.set(TOTAL, total.wrapping_sub(self.pending()));
    }

    /// The events in a window that ends no earlier than the head.
    #[inline(always)]
    pub(super) fn count_since(self, since: &WindowStart) -> u64 {
        // The cell of a bucket after the head still holds an old one.
        if since.start > self.head() {
            return 0;
        }
        self.running_total(since.ring).wrapping_sub(self.cell(since.cell))
    }

    /// The events in the longest ring, which has all that the others have.
    pub(super) fn events_in_rings(self) -> u64 {
        let ring = self.rings.longest();
        let oldest_cell = ring.cell(ring.buckets.first(self.head()));
        self.running_total(ring).wrapping_sub(self.cell(oldest_cell))
    }

    /// The events in a bucket that the ring holds.
    #[inline]
    pub(super) fn bucket_count(self, ring: Ring, bucket: i64) -> u64 {
        let is_open = bucket == ring.grain().bucket(self.head());
        let end = if is_open { self.running_total(ring) } else { self.cell(ring.cell(bucket + 1)) };
        end.wrapping_sub(self.cell(ring.cell(bucket)))
    }

    /// Takes the buckets of a counter whose state this one already has.
    pub(super) fn copy_buckets(self, original: Counter<'_>) {
        debug_assert_eq!(self.rings, original.rings);
        for (to, from) in self.low.iter().zip(original.low) {
            to.store(from.load(Relaxed), Relaxed);
        }
        if let Some(high) = original.high.get() {
            self.high.get_or_init(|| high.iter().map(|half| half.load(Relaxed).into()).collect());
        }
    }

    /// Starts fetching the cells that an event in `minute` would open.
    #[inline(always)]
    pub(super) fn prefetch_to_add(self, minute: Minute) {
        const CELLS_PER_LINE: usize = 16;
        /// The cache lines that the ring of minutes can span.
        const MINUTE_RING_LINES: usize = 5;
        /// A step of up to this many minutes mostly stays within one line.
        const SHORT_STEP: i64 = 4;

        let step = minute.0 - self.head().0;
        if step <= 0 {
            return;
        }
        if step <= SHORT_STEP {
            prefetch_index(self.low, self.rings.ring(Grain::Minute).cell(minute.0));
            return;
        }
        for line in 0..MINUTE_RING_LINES {
            prefetch_index(self.low, line * CELLS_PER_LINE);
        }
        prefetch_index(self.low, self.rings.ring(Grain::Hour).cell(Grain::Hour.bucket(minute)));
    }

    /// Starts fetching the cell that [`Counter::count_since`] will read.
    #[inline(always)]
    pub(super) fn prefetch_window(self, since: &WindowStart) {
        if since.start <= self.head() {
            prefetch_index(self.low, since.cell);
        }
    }

    #[inline(always)]
    fn word(self, position: usize) -> u64 {
        self.state[position].load(Relaxed)
    }

    #[inline(always)]
    fn set(self, position: usize, word: u64) {
        self.state[position].store(word, Relaxed);
    }

    #[inline(always)]
    fn pending(self) -> u64 {
        self.word(SEQLOCK) & PENDING_MASK
    }

    #[inline(always)]
    fn is_wide(self) -> bool {
        self.word(HEAD) & WIDE != 0
    }

    /// The events that have ever entered a ring, pending ones too.
    #[inline(always)]
    fn running_total(self, ring: Ring) -> u64 {
        self.word(RUNNING_TOTALS + ring.grain() as usize).wrapping_add(self.pending())
    }

    /// The running total as it stood when a cell's bucket began.
    #[inline(always)]
    fn cell(self, cell: usize) -> u64 {
        // The flag spares most reads a look at `high`, which is on another cache line.
        let high_halves = if self.is_wide() { self.high.get() } else { None };
        let high = high_halves.map_or(0, |halves| halves[cell].load(Relaxed));
        u64::from(high) << 32 | u64::from(self.low[cell].load(Relaxed))
    }

    #[inline]
    fn fill_cells(self, cells: Range<usize>, total: u64) {
        if total >> 32 == 0 && !self.is_wide() {
            for low in &self.low[cells] {
                low.store(total as u32, Relaxed);
            }
        } else {
            for cell in cells {
                self.set_cell(cell, total);
            }
        }
    }

    #[inline]
    fn set_cell(self, cell: usize, total: u64) {
        self.low[cell].store(total as u32, Relaxed);
        if total >> 32 != 0 || self.is_wide() {
            let zeros = || self.low.iter().map(|_| AtomicU32::new(0)).collect();
            self.high.get_or_init(zeros)[cell].store((total >> 32) as u32, Relaxed);
            self.set(HEAD, self.word(HEAD) | WIDE);
        }
    }
}
