//! Windowed counts for one busy series.
//!
//! A bucket stores its ring's running total as it stood when the bucket began. Any window is then
//! one subtraction, at the price that a late event must raise every bucket after its own.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use prefetch_index::prefetch_index;

use super::reach::{Reach, Ring, Since};
use crate::model::{Buckets, Grain, Minute, Tally, Timestamp, Window};
use crate::sync::{AtomicI64, AtomicU32, AtomicU64, Backoff, OnceLock, fence};

const INLINE_CELLS: usize = Reach::WARM.cells();
/// The low half of `open`: increments to the newest minute that the totals have yet to take in.
const PENDING: u64 = u32::MAX as u64;
/// One step of the high half, a sequence number that is odd while the rings are being changed.
const STEP: u64 = 1 << 32;

/// Counts events in 60 minute buckets, 168 hour buckets and a total, from any number of threads.
///
/// Calls take the time, and rotation follows from it. An increment to the newest minute is one
/// compare-and-swap; a sequence word guards rotation and late increments. A read at a time before
/// the newest increment is taken at the time of that increment.
///
/// ```
/// use std::time::Duration;
/// use tidal::{BucketedCounter, Timestamp, Window};
///
/// let noon = Timestamp::from_nanos(12 * 3_600_000_000_000);
/// let two = noon.saturating_add(Duration::from_secs(2 * 3600));
/// let counter = BucketedCounter::new();
/// counter.increment(two);
/// counter.increment_by(3, noon); // late, and counted in its own bucket
///
/// assert_eq!(counter.windowed_count(Window::OneHour, two), Some(1));
/// assert_eq!(counter.windowed_count(Window::TwentyFourHours, two), Some(4));
/// assert_eq!(counter.windowed_count(Window::ThirtyDays, two), None);
/// ```
// All that a read needs, but for its one bucket, is in the first cache line.
#[repr(C, align(64))]
pub struct BucketedCounter {
    open: AtomicU64,
    /// The newest minute.
    head: AtomicI64,
    /// For each ring, the events that have ever entered it.
    running: [AtomicU64; 3],
    /// The buckets' high halves, which exist only once a running total has passed 2^32.
    high: OnceLock<Box<[AtomicU32]>>,
    total: AtomicU64,
    reach: Reach,
    /// The buckets of a declared window longer than a week.
    further: Box<[AtomicU32]>,
    cells: [AtomicU32; INLINE_CELLS],
}

/// All that a [`BucketedCounter`] held at one moment.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CounterSnapshot {
    total: u64,
    counts: Vec<(Minute, u64)>,
}

impl BucketedCounter {
    /// A counter that has counted nothing.
    pub fn new() -> Self {
        Self::with_reach(Reach::WARM)
    }

    /// Counts one event that happened at `time`.
    pub fn increment(&self, time: Timestamp) {
        self.add(time.minute(), 1);
    }

    /// Counts events that happened at `time`. Those older than the rings add only to the total.
    pub fn increment_by(&self, count: u64, time: Timestamp) {
        self.add(time.minute(), count);
    }

    /// The events in the window that ends at `now`, or `None` if it is longer than the rings.
    pub fn windowed_count(&self, window: Window, now: Timestamp) -> Option<u64> {
        match window.buckets() {
            Some(buckets) => self.count_last(buckets, now),
            None => Some(self.all_time_count()),
        }
    }

    /// Every event that has been counted.
    pub fn all_time_count(&self) -> u64 {
        self.consistently(|| self.total())
    }

    /// The events in the minute that holds `now`.
    pub fn current_minute_count(&self, now: Timestamp) -> u64 {
        self.count_last(Buckets { grain: Grain::Minute, count: 1 }, now).unwrap_or(0)
    }

    /// A copy of its counts, taken at one moment.
    pub fn snapshot(&self) -> CounterSnapshot {
        // Reading could be overtaken for ever by a stream of increments, so this holds them off.
        let open = self.hold();
        let mut counts = Vec::new();
        let tally = |ring, bucket| Tally::plain(self.bucket_count(ring, bucket));
        self.reach.flatten(self.head(), tally, |minute, held| counts.push((minute, held.count)));
        let total = self.total();
        self.open.store(open, Release);
        CounterSnapshot { total, counts }
    }

    /// A counter that answers as the one in the snapshot did.
    pub fn restore(snapshot: &CounterSnapshot) -> Self {
        let counter = Self::new();
        snapshot.counts.iter().for_each(|&(minute, count)| counter.add(minute, count));
        let open = counter.open.load(Relaxed);
        counter.total.store(snapshot.total.wrapping_sub(open & PENDING), Relaxed);
        counter
    }

    fn count_last(&self, buckets: Buckets, now: Timestamp) -> Option<u64> {
        self.consistently(|| {
            let since = self.reach.since(buckets, now.minute().max(self.head()))?;
            Some(self.count_since(&since))
        })
    }

    /// Runs `read` until no rotation or late increment overlaps it.
    fn consistently<T>(&self, read: impl Fn() -> T) -> T {
        let mut backoff = Backoff::default();
        loop {
            let before = self.open.load(Acquire) & !PENDING;
            if before & STEP == 0 {
                let value = read();
                fence(Acquire);
                if self.open.load(Relaxed) & !PENDING == before {
                    return value;
                }
            }
            backoff.wait();
        }
    }
}

/// The ledger's side. Its reads are guarded by the sequence word of the whole series.
impl BucketedCounter {
    pub(super) fn with_reach(reach: Reach) -> Self {
        Self {
            open: AtomicU64::new(0),
            head: AtomicI64::new(Timestamp::MIN.minute().0),
            running: Default::default(),
            total: AtomicU64::new(0),
            high: OnceLock::new(),
            reach,
            further: zeroed(reach.cells() - INLINE_CELLS),
            cells: std::array::from_fn(|_| AtomicU32::new(0)),
        }
    }

    /// The memory that one takes up.
    pub(super) fn bytes(reach: Reach) -> usize {
        size_of::<Self>() + (reach.cells() - INLINE_CELLS) * size_of::<AtomicU32>()
    }

    #[inline]
    pub(super) fn head(&self) -> Minute {
        Minute(self.head.load(Relaxed))
    }

    #[inline]
    pub(super) fn add(&self, minute: Minute, count: u64) {
        // If the head moves after it is read here, so does the sequence number, and the swap fails.
        let add_pending = |open: u64| {
            let fits = open & STEP == 0 && count <= PENDING - (open & PENDING);
            (fits && minute == self.head()).then(|| open + count)
        };
        if self.open.fetch_update(AcqRel, Acquire, add_pending).is_err() {
            let open = self.hold();
            self.rotate_and_add(open & PENDING, minute, count);
            self.open.store((open & !PENDING).wrapping_add(2 * STEP), Release);
        }
    }

    /// Makes the sequence number odd, and returns `open` as it was before.
    #[inline]
    fn hold(&self) -> u64 {
        let mut backoff = Backoff::default();
        loop {
            let make_odd = |open: u64| (open & STEP == 0).then_some(open | STEP);
            if let Ok(open) = self.open.fetch_update(Acquire, Relaxed, make_odd) {
                fence(Release);
                return open;
            }
            backoff.wait();
        }
    }

    fn rotate_and_add(&self, pending: u64, minute: Minute, count: u64) {
        let old = self.head();
        let head = if count == 0 { old } else { old.max(minute) };
        self.reach.for_each_ring(|ring| {
            let running = &self.running[ring.grain() as usize];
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
        self.head.store(head.0, Relaxed);
        self.total
            .store(self.total.load(Relaxed).wrapping_add(pending).wrapping_add(count), Relaxed);
    }

    /// The events in a window that ends no earlier than the newest minute.
    #[inline]
    pub(super) fn count_since(&self, since: &Since) -> u64 {
        let count = self.running(since.ring).wrapping_sub(self.start(since.cell));
        if since.start > self.head() { 0 } else { count }
    }

    /// The events in a bucket that the ring holds.
    #[inline]
    pub(super) fn bucket_count(&self, ring: Ring, bucket: i64) -> u64 {
        let is_open = bucket == ring.grain().bucket(self.head());
        let end = if is_open { self.running(ring) } else { self.start(ring.cell(bucket + 1)) };
        end.wrapping_sub(self.start(ring.cell(bucket)))
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch_index(std::slice::from_ref(self), 0);
    }

    /// Starts fetching what a rotation to `minute` touches: all the minutes, and the newest hours.
    #[inline]
    pub(super) fn prefetch_to_add(&self, reach: Reach, minute: Minute) {
        const CELLS_PER_LINE: usize = 16;
        self.prefetch();
        (0..5).for_each(|line| prefetch_index(&self.cells, line * CELLS_PER_LINE));
        prefetch_index(&self.cells, reach.ring(Grain::Hour).cell(Grain::Hour.bucket(minute)));
    }

    #[inline]
    pub(super) fn prefetch_window(&self, since: &Since) {
        match since.cell.checked_sub(INLINE_CELLS) {
            None => prefetch_index(&self.cells, since.cell),
            Some(further) => prefetch_index(&self.further, further),
        }
    }

    fn total(&self) -> u64 {
        self.total.load(Relaxed).wrapping_add(self.open.load(Relaxed) & PENDING)
    }

    #[inline]
    fn running(&self, ring: Ring) -> u64 {
        let settled = self.running[ring.grain() as usize].load(Relaxed);
        settled.wrapping_add(self.open.load(Relaxed) & PENDING)
    }

    #[inline]
    fn low(&self, cell: usize) -> &AtomicU32 {
        self.cells.get(cell).unwrap_or_else(|| &self.further[cell - INLINE_CELLS])
    }

    #[inline]
    fn start(&self, cell: usize) -> u64 {
        let high = self.high.get().map_or(0, |high| high[cell].load(Relaxed));
        u64::from(high) << 32 | u64::from(self.low(cell).load(Relaxed))
    }

    #[inline]
    fn set_starts(&self, cells: Range<usize>, start: u64) {
        match self.cells.get(cells.clone()) {
            Some(inline) if start >> 32 == 0 && self.high.get().is_none() => {
                inline.iter().for_each(|cell| cell.store(start as u32, Relaxed));
            }
            _ => cells.for_each(|cell| self.set_start(cell, start)),
        }
    }

    #[inline]
    fn set_start(&self, cell: usize, start: u64) {
        self.low(cell).store(start as u32, Relaxed);
        if start >> 32 != 0 || self.high.get().is_some() {
            let high = self.high.get_or_init(|| zeroed(self.reach.cells()));
            high[cell].store((start >> 32) as u32, Relaxed);
        }
    }
}

fn zeroed(len: usize) -> Box<[AtomicU32]> {
    (0..len).map(|_| AtomicU32::new(0)).collect()
}

impl Default for BucketedCounter {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for BucketedCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BucketedCounter").field("total", &self.all_time_count()).finish()
    }
}
