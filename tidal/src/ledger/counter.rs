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
//! Most events fall in the newest minute, the *head*. Those only raise a pending count, and the
//! rings take that in when they next have to change.
//!
//! The [cells](super::cells) keep only the low bits of a total, so their width follows from the
//! events that the rings hold now, and not from all that there have been. The invariant is that no
//! ring holds more events than a cell can, pending ones aside. The counter's owner keeps it by
//! moving the counter to wider cells whenever [`Counter::has_room_for`] says no.

use std::sync::atomic::Ordering::Relaxed;

use super::cells::{Cells, Width};
use crate::model::{Grain, Minute, Tally, Timestamp};
use crate::series::{Ring, RingSizes, WindowStart};
use crate::sync::AtomicU64;

/// All that a read needs but for its one bucket. It fits beside the rest of a series in its slot.
pub(super) type CounterState = [AtomicU64; STATE_WORDS];
pub(super) const STATE_WORDS: usize = 6;

// The words of the state.
/// In its low half the pending count: events of the head that the totals have yet to take in. The
/// high half is for an owner that needs a seqlock which one swap can check as it counts.
pub(super) const PENDING: usize = 0;
/// The head, counted from [`FIRST_MINUTE`].
const HEAD: usize = 1;
/// The events that have left the longest ring. With this, a write finds how many the rings hold
/// without a look at any cell.
const EXPIRED: usize = 2;
/// The first of three words, one for each ring: the events that have ever entered it.
const RUNNING_TOTALS: usize = 3;

pub(super) const PENDING_MASK: u64 = u32::MAX as u64;
const FIRST_MINUTE: Minute = Timestamp::MIN.minute();

/// The parts of a counter, wherever they lie. All zeros is one that has counted nothing.
///
/// Its owner puts reads and changes under a seqlock, and lets one thread at a time change it.
#[derive(Clone, Copy)]
pub(crate) struct Counter<'a> {
    rings: &'a RingSizes,
    state: &'a CounterState,
    cells: Cells<'a>,
}

// Reading.
impl<'a> Counter<'a> {
    #[inline(always)]
    pub(super) fn new(rings: &'a RingSizes, state: &'a CounterState, cells: Cells<'a>) -> Self {
        Self { rings, state, cells }
    }

    #[inline(always)]
    pub(super) fn rings(self) -> RingSizes {
        *self.rings
    }

    #[inline(always)]
    pub(super) fn width(self) -> Width {
        self.cells.width
    }

    /// The newest minute.
    #[inline(always)]
    pub(super) fn head(self) -> Minute {
        Minute(FIRST_MINUTE.0 + i64::from(self.word(HEAD) as u32))
    }

    /// The events of the head that the rings have yet to take in.
    #[inline(always)]
    pub(super) fn pending(self) -> u64 {
        self.word(PENDING) & PENDING_MASK
    }

    /// What its windows are counted from, to be taken once for many of them.
    #[inline(always)]
    pub(super) fn windows(self) -> Windows<'a> {
        Windows { counter: self, head: self.head(), pending: self.pending() }
    }

    /// The events in a bucket that the ring holds, and in all after it.
    #[inline]
    pub(super) fn count_from(self, ring: Ring, bucket: i64) -> u64 {
        self.windows().count_from_cell(ring, ring.cell(bucket))
    }

    /// The events in a bucket that the ring holds.
    #[inline]
    pub(super) fn bucket_count(self, ring: Ring, bucket: i64) -> u64 {
        let is_open = bucket == ring.grain().bucket(self.head());
        let later = if is_open { 0 } else { self.count_from(ring, bucket + 1) };
        self.count_from(ring, bucket).wrapping_sub(later)
    }

    /// The events that have ever entered the longest ring, which has all that the others have.
    #[inline(always)]
    pub(super) fn events_entered(self) -> u64 {
        self.running_total(self.rings.longest()).wrapping_add(self.pending())
    }

    /// The events that the rings hold now, pending ones too.
    #[inline(always)]
    pub(super) fn events_in_rings(self) -> u64 {
        self.events_entered().wrapping_sub(self.word(EXPIRED))
    }

    /// Starts fetching the cells that an event in `minute` would open.
    #[inline(always)]
    pub(super) fn prefetch_to_add(self, minute: Minute) {
        /// A step of up to this many minutes mostly stays within one line.
        const SHORT_STEP: i64 = 4;

        let step = minute.0 - self.head().0;
        if step <= 0 {
            return;
        }
        let minutes = self.rings.ring(Grain::Minute);
        if step <= SHORT_STEP {
            self.cells.prefetch(minutes.cell(minute.0));
            return;
        }
        self.cells.prefetch_first(minutes.buckets.count as usize);
        self.cells.prefetch(self.rings.ring(Grain::Hour).cell(Grain::Hour.bucket(minute)));
    }

    /// The events that have ever entered a ring, pending ones aside.
    #[inline(always)]
    fn running_total(self, ring: Ring) -> u64 {
        self.word(RUNNING_TOTALS + ring.grain() as usize)
    }

    #[inline(always)]
    fn word(self, position: usize) -> u64 {
        self.state[position].load(Relaxed)
    }
}

/// A counter with the words that every window needs, since the compiler never merges atomic loads.
#[derive(Clone, Copy)]
pub(crate) struct Windows<'a> {
    counter: Counter<'a>,
    head: Minute,
    pending: u64,
}

impl Windows<'_> {
    /// The events in a window that ends no earlier than the head.
    #[inline(always)]
    pub(super) fn count_since(self, since: &WindowStart) -> u64 {
        // The cell of a bucket after the head still holds an old one.
        if since.start > self.head {
            return 0;
        }
        self.count_from_cell(since.ring, since.cell)
    }

    /// Starts fetching the cell that [`Windows::count_since`] will read.
    #[inline(always)]
    pub(super) fn prefetch(self, since: &WindowStart) {
        if since.start <= self.head {
            self.counter.cells.prefetch(since.cell);
        }
    }

    #[inline(always)]
    fn count_from_cell(self, ring: Ring, cell: usize) -> u64 {
        // The pending count may be more than a cell can hold, so it stays out of the subtraction.
        let in_ring = self.counter.cells.rise_since(cell, self.counter.running_total(ring));
        in_ring.wrapping_add(self.pending)
    }
}

// Changing.
impl Counter<'_> {
    /// The [`PENDING`] word with these events added, if nothing else has to change for them.
    #[inline(always)]
    pub(super) fn with_more_pending(self, word: u64, minute: Minute, count: u64) -> Option<u64> {
        let room = PENDING_MASK - (word & PENDING_MASK);
        if count <= room && minute == self.head() { Some(word + count) } else { None }
    }

    /// Whether the cells are wide enough for the rings to take in the pending events and `count`
    /// more. It counts on no bucket expiring to make room.
    #[inline(always)]
    pub(super) fn has_room_for(self, count: u64) -> bool {
        self.events_in_rings().saturating_add(count) <= self.width().limit()
    }

    /// Takes in the pending events, moves the head on to `minute` if that is later, and counts
    /// `count` events there. The caller then clears the pending count.
    #[inline]
    pub(super) fn add_to_rings(self, minute: Minute, count: u64) {
        debug_assert!(self.has_room_for(count));
        let pending = self.pending();
        let old_head = self.head();
        let head = if count == 0 { old_head } else { old_head.max(minute) };
        self.rings.for_each_ring(
            #[inline(always)]
            |ring| {
                let mut running_total = self.running_total(ring).wrapping_add(pending);
                for cells in ring.opened(old_head, head) {
                    self.cells.fill(cells, running_total);
                }
                let bucket = ring.grain().bucket(minute);
                if bucket >= ring.buckets.first(head) {
                    running_total = running_total.wrapping_add(count);
                    // Only a late event has buckets after its own.
                    for cells in ring.cells_from(bucket + 1, head) {
                        self.cells.raise(cells, count);
                    }
                }
                self.set_running_total(ring, running_total);
            },
        );
        self.set_head(head);

        let longest = self.rings.longest();
        let oldest_bucket = longest.buckets.first(head);
        if oldest_bucket != longest.buckets.first(old_head) {
            let entered = self.running_total(longest);
            let held = self.cells.rise_since(longest.cell(oldest_bucket), entered);
            self.set(EXPIRED, entered.wrapping_sub(held));
        }
    }

    /// Makes it hold `buckets` and nothing else. The cells must be wide enough for them all.
    ///
    /// This writes each cell once, where adding the buckets in turn would write the ring of
    /// minutes again for each.
    pub(super) fn load(self, buckets: &[(Minute, Tally)]) {
        let head = buckets.iter().map(|&(minute, _)| minute).fold(FIRST_MINUTE, Minute::max);
        let mut totals = vec![0_u64; self.rings.cells()];
        self.rings.for_each_ring(|ring| {
            // The ring is laid out oldest first, with each bucket's count and then with its total.
            let totals = &mut totals[ring.cells()];
            let oldest_bucket = ring.buckets.first(head);
            for &(minute, tally) in buckets {
                if let Ok(place) = usize::try_from(ring.grain().bucket(minute) - oldest_bucket) {
                    totals[place] = totals[place].wrapping_add(tally.count);
                }
            }
            let mut running_total = 0_u64;
            for total in totals.iter_mut() {
                let count = std::mem::replace(total, running_total);
                running_total = running_total.wrapping_add(count);
            }
            debug_assert!(running_total <= self.width().limit());
            totals.rotate_right(ring.cell(oldest_bucket) - ring.cells().start);
            self.set_running_total(ring, running_total);
        });
        self.cells.store_all(&totals);
        self.set_head(head);
        self.set(PENDING, 0);
        self.set(EXPIRED, 0);
    }

    /// Fills other cells, so that the same state reads the same with them. They can be of any width
    /// that holds the rings' events.
    pub(super) fn copy_cells_to(self, copy: Cells<'_>) {
        if copy.width == self.width() {
            let len = copy.width.words(self.rings.cells());
            for (to, from) in copy.words[..len].iter().zip(self.cells.words) {
                to.store(from.load(Relaxed), Relaxed);
            }
            return;
        }
        let mut totals = Vec::with_capacity(self.rings.cells());
        self.rings.for_each_ring(|ring| {
            let running_total = self.running_total(ring);
            for cell in ring.cells() {
                totals.push(running_total.wrapping_sub(self.cells.rise_since(cell, running_total)));
            }
        });
        copy.store_all(&totals);
    }

    #[inline(always)]
    fn set_head(self, head: Minute) {
        let since_first = head.0 - FIRST_MINUTE.0;
        debug_assert!(
            u32::try_from(since_first).is_ok(),
            "every minute that there is fits 32 bits"
        );
        self.set(HEAD, since_first as u64);
    }

    #[inline(always)]
    fn set_running_total(self, ring: Ring, total: u64) {
        self.set(RUNNING_TOTALS + ring.grain() as usize, total);
    }

    #[inline(always)]
    fn set(self, position: usize, word: u64) {
        self.state[position].store(word, Relaxed);
    }
}
