//! Windowed counts for one busy series.
//!
//! A bucket stores its ring's running total as it stood when the bucket began. Any window is then
//! one subtraction, at the price that a late event must raise every bucket after its own.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use prefetch_index::prefetch_index;

use crate::model::{Grain, Minute, Timestamp};
use crate::series::{Ring, RingSizes, WindowStart};
use crate::sync::{AtomicU32, AtomicU64, Backoff, OnceLock, fence};

/// All that a read needs but for its one bucket. It fits beside the rest of a series in its slot.
pub(super) type State = [AtomicU64; STATE_WORDS];
pub(super) const STATE_WORDS: usize = 6;
const OPEN: usize = 0;
/// The newest minute, counted from the first that there is, and [`WIDE`].
const HEAD: usize = 1;
const TOTAL: usize = 2;
/// For each ring, the events that have ever entered it.
const RUNNING: usize = 3;

/// The low half of `OPEN`: increments to the newest minute that the totals have yet to take in.
const PENDING: u64 = u32::MAX as u64;
/// One step of the high half, a sequence number that is odd while the rings are being changed.
const STEP: u64 = 1 << 32;
/// Set once a running total has passed 2^32, and so the buckets have high halves.
const WIDE: u64 = 1 << 32;

pub(super) type HighHalves = OnceLock<Box<[AtomicU32]>>;

/// The parts of a counter, wherever they lie. All zeros is one that has counted nothing.
///
/// A read needs a guard: [`Counter::consistently`], or the sequence word of a whole series.
#[derive(Clone, Copy)]
pub(crate) struct Counter<'a> {
    pub(super) reach: &'a RingSizes,
    pub(super) state: &'a State,
    /// The low half of each bucket of each ring.
    pub(super) low: &'a [AtomicU32],
    pub(super) high: &'a HighHalves,
}

impl Counter<'_> {
    #[inline]
    pub(super) fn add(self, minute: Minute, count: u64) {
        // If the head moves after it is read here, so does the sequence number, and the swap fails.
        let add_pending = |open| self.with_pending(open, minute, count);
        if self.state[OPEN].fetch_update(AcqRel, Acquire, add_pending).is_err() {
            let open = self.hold();
            self.rotate_and_add(open & PENDING, minute, count);
            self.state[OPEN].store((open & !PENDING).wrapping_add(2 * STEP), Release);
        }
    }

    /// The same for the only writer, whose readers have a guard of their own.
    #[inline]
    pub(super) fn add_alone(self, minute: Minute, count: u64) {
        let open = self.word(OPEN);
        let added = self.with_pending(open, minute, count).unwrap_or_else(|| {
            self.rotate_and_add(open & PENDING, minute, count);
            0
        });
        self.set(OPEN, added);
    }

    /// `open` with these events, if nothing else has to change for them.
    #[inline(always)]
    fn with_pending(self, open: u64, minute: Minute, count: u64) -> Option<u64> {
        let fits = open & STEP == 0 && count <= PENDING - (open & PENDING);
        (fits && minute == self.head()).then(|| open + count)
    }

    /// Runs `read` until no rotation or late increment overlaps it.
    pub(super) fn consistently<T>(self, read: impl Fn(Self) -> T) -> T {
        let mut backoff = Backoff::default();
        loop {
            let before = self.state[OPEN].load(Acquire) & !PENDING;
            if before & STEP == 0 {
                let value = read(self);
                fence(Acquire);
                if self.word(OPEN) & !PENDING == before {
                    return value;
                }
            }
            backoff.wait();
        }
    }

    /// Runs `read` with increments held off.
    pub(super) fn exclusively<T>(self, read: impl FnOnce(Self) -> T) -> T {
        let open = self.hold();
        let value = read(self);
        self.state[OPEN].store(open, Release);
        value
    }

    /// Makes the sequence number odd, and returns `OPEN` as it was before.
    #[inline]
    fn hold(self) -> u64 {
        let mut backoff = Backoff::default();
        loop {
            let make_odd = |open: u64| (open & STEP == 0).then_some(open | STEP);
            if let Ok(open) = self.state[OPEN].fetch_update(Acquire, Relaxed, make_odd) {
                fence(Release);
                return open;
            }
            backoff.wait();
        }
    }

    #[inline]
    fn rotate_and_add(self, pending: u64, minute: Minute, count: u64) {
        let old = self.head();
        let head = if count == 0 { old } else { old.max(minute) };
        self.reach.for_each_ring(|ring| {
            let running = &self.state[RUNNING + ring.grain() as usize];
            let mut so_far = running.load(Relaxed).wrapping_add(pending);
            ring.opened(old, head).into_iter().for_each(|cells| self.set_starts(cells, so_far));
            let bucket = ring.grain().bucket(minute);
            if bucket >= ring.buckets.first(head) {
                so_far = so_far.wrapping_add(count);
                for later in ring.cells_from(bucket + 1, head).into_iter().flatten() {
                    self.set_start(later, self.start(later).wrapping_add(count));
                }
            }
            running.store(so_far, Relaxed);
        });
        self.set(HEAD, self.word(HEAD) & WIDE | (head.0 - Timestamp::MIN.minute().0) as u64);
        self.set(TOTAL, self.word(TOTAL).wrapping_add(pending).wrapping_add(count));
    }

    /// The newest minute.
    #[inline(always)]
    pub(super) fn head(self) -> Minute {
        Minute(Timestamp::MIN.minute().0 + i64::from(self.word(HEAD) as u32))
    }

    pub(super) fn total(self) -> u64 {
        self.word(TOTAL).wrapping_add(self.word(OPEN) & PENDING)
    }

    /// Only for a counter that no other thread has yet.
    pub(super) fn set_total(self, total: u64) {
        self.set(TOTAL, total.wrapping_sub(self.word(OPEN) & PENDING));
    }

    /// The events in a window that ends no earlier than the newest minute.
    #[inline(always)]
    pub(super) fn count_since(self, since: &WindowStart) -> u64 {
        if since.start > self.head() {
            return 0;
        }
        self.running(since.ring).wrapping_sub(self.start(since.cell))
    }

    /// The events in the longest ring, which has all that the others have.
    pub(super) fn held(self) -> u64 {
        let ring = self.reach.longest();
        self.running(ring).wrapping_sub(self.start(ring.cell(ring.buckets.first(self.head()))))
    }

    /// Takes the buckets of a counter whose state this one already has.
    pub(super) fn copy_buckets(self, from: Counter<'_>) {
        self.low.iter().zip(from.low).for_each(|(to, from)| to.store(from.load(Relaxed), Relaxed));
        if let Some(high) = from.high.get() {
            self.high.get_or_init(|| high.iter().map(|half| half.load(Relaxed).into()).collect());
        }
    }

    /// The events in a bucket that the ring holds.
    #[inline]
    pub(super) fn bucket_count(self, ring: Ring, bucket: i64) -> u64 {
        let is_open = bucket == ring.grain().bucket(self.head());
        let end = if is_open { self.running(ring) } else { self.start(ring.cell(bucket + 1)) };
        end.wrapping_sub(self.start(ring.cell(bucket)))
    }

    /// Starts fetching the buckets that an event in `minute` would open.
    #[inline(always)]
    pub(super) fn prefetch_to_add(self, minute: Minute) {
        const CELLS_PER_LINE: usize = 16;
        let (minutes, hour) = (self.reach.ring(Grain::Minute), Grain::Hour.bucket(minute));
        match minute.0 - self.head().0 {
            ..=0 => {}
            1..=4 => prefetch_index(self.low, minutes.cell(minute.0)),
            _ => {
                (0..5).for_each(|line| prefetch_index(self.low, line * CELLS_PER_LINE));
                prefetch_index(self.low, self.reach.ring(Grain::Hour).cell(hour));
            }
        }
    }

    #[inline(always)]
    pub(super) fn prefetch_window(self, since: &WindowStart) {
        if since.start <= self.head() {
            prefetch_index(self.low, since.cell);
        }
    }

    #[inline(always)]
    fn word(self, at: usize) -> u64 {
        self.state[at].load(Relaxed)
    }

    #[inline(always)]
    fn set(self, at: usize, word: u64) {
        self.state[at].store(word, Relaxed);
    }

    #[inline(always)]
    fn is_wide(self) -> bool {
        self.word(HEAD) & WIDE != 0
    }

    #[inline(always)]
    fn running(self, ring: Ring) -> u64 {
        self.word(RUNNING + ring.grain() as usize).wrapping_add(self.word(OPEN) & PENDING)
    }

    #[inline(always)]
    fn start(self, cell: usize) -> u64 {
        let high = if self.is_wide() { self.high.get() } else { None };
        let high = high.map_or(0, |high| high[cell].load(Relaxed));
        u64::from(high) << 32 | u64::from(self.low[cell].load(Relaxed))
    }

    #[inline]
    fn set_starts(self, cells: Range<usize>, start: u64) {
        if start >> 32 == 0 && !self.is_wide() {
            self.low[cells].iter().for_each(|cell| cell.store(start as u32, Relaxed));
        } else {
            cells.for_each(|cell| self.set_start(cell, start));
        }
    }

    #[inline]
    fn set_start(self, cell: usize, start: u64) {
        self.low[cell].store(start as u32, Relaxed);
        if start >> 32 != 0 || self.is_wide() {
            let high = self.high.get_or_init(|| self.low.iter().map(|_| 0.into()).collect());
            high[cell].store((start >> 32) as u32, Relaxed);
            self.set(HEAD, self.word(HEAD) | WIDE);
        }
    }
}
