//! A [`Counter`] that owns its memory, for use without a database.
//!
//! Any thread may write to it, so it has a seqlock of its own. That shares a word with the pending
//! count, which lets one compare-and-swap both count an event and check that the head has not moved.
//!
//! ```text
//! 63                                   32 31            0
//! | sequence, odd while the rings change | pending count |
//! ```

use std::fmt;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::cells::{Cells, Width};
use super::counter::{Counter, CounterState, PENDING, PENDING_MASK};
use crate::model::{Buckets, Grain, Minute, Tally, Timestamp, Window};
use crate::series::RingSizes;
use crate::sync::{AtomicU64, Backoff, OnceLock, fence};

const RINGS: RingSizes = RingSizes::WARM;
/// The lowest bit of the sequence number.
const LOCKED: u64 = PENDING_MASK + 1;

/// Counts events in 60 minute buckets, 168 hour buckets and a total, from any number of threads.
///
/// Calls take the time, and rotation follows from it. An increment to the newest minute is one
/// compare-and-swap; a seqlock guards rotation and late increments. A read at a time before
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
pub struct BucketedCounter {
    state: CounterState,
    /// The events that there have ever been, pending ones aside.
    total: AtomicU64,
    /// Cells cannot be freed under a reader, so these start wide enough for nearly any use.
    narrow_cells: [AtomicU64; Width::Bits32.words(RINGS.cells())],
    /// These take over once the rings hold 2^32 events.
    wide_cells: OnceLock<Box<[AtomicU64]>>,
}

/// All that a [`BucketedCounter`] held at one moment. To store one, store its two parts.
///
/// ```
/// use tidal::{BucketedCounter, CounterSnapshot, Timestamp};
///
/// let counter = BucketedCounter::new();
/// counter.increment_by(3, Timestamp::from_nanos(0));
/// let snapshot = counter.snapshot();
/// let total = snapshot.all_time_count();
/// let buckets = snapshot.buckets().to_vec();
///
/// let restored = BucketedCounter::restore(&CounterSnapshot::new(total, buckets));
/// assert_eq!(restored.snapshot(), snapshot);
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CounterSnapshot {
    total: u64,
    buckets: Vec<(Timestamp, u64)>,
}

impl CounterSnapshot {
    /// A snapshot from its parts. The total is raised, if need be, to what the buckets add up to.
    pub fn new(all_time_count: u64, buckets: impl IntoIterator<Item = (Timestamp, u64)>) -> Self {
        let buckets = Vec::from_iter(buckets);
        let mut in_buckets = 0_u64;
        for &(_, count) in &buckets {
            in_buckets = in_buckets.saturating_add(count);
        }
        Self { total: all_time_count.max(in_buckets), buckets }
    }

    /// Every event that had been counted.
    pub fn all_time_count(&self) -> u64 {
        self.total
    }

    /// The start and the count of each minute or hour that has events, with each event once.
    pub fn buckets(&self) -> &[(Timestamp, u64)] {
        &self.buckets
    }
}

impl BucketedCounter {
    /// A counter that has counted nothing.
    pub fn new() -> Self {
        Self {
            state: CounterState::default(),
            total: AtomicU64::new(0),
            narrow_cells: std::array::from_fn(|_| AtomicU64::new(0)),
            wide_cells: OnceLock::new(),
        }
    }

    /// Counts one event that happened at `time`.
    pub fn increment(&self, time: Timestamp) {
        self.increment_by(1, time);
    }

    /// Counts events that happened at `time`. Those older than the rings add only to the total.
    pub fn increment_by(&self, count: u64, time: Timestamp) {
        let minute = time.minute();
        let counter = self.counter();
        // If the head moves after it is read here, so does the sequence number, and the swap fails.
        let add_pending = |seqlock: u64| {
            if seqlock & LOCKED != 0 {
                return None;
            }
            counter.with_more_pending(seqlock, minute, count)
        };
        if self.seqlock().fetch_update(AcqRel, Acquire, add_pending).is_err() {
            self.add_to_rings(minute, count);
        }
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
        self.read(|counter| self.total(counter))
    }

    /// The events in the minute that holds `now`.
    pub fn current_minute_count(&self, now: Timestamp) -> u64 {
        let count = self.count_last(Buckets { grain: Grain::Minute, count: 1 }, now);
        debug_assert!(count.is_some(), "the rings always hold one minute");
        count.unwrap_or(0)
    }

    /// A copy of its counts, taken at one moment.
    pub fn snapshot(&self) -> CounterSnapshot {
        // This read is long, so with no lock a stream of increments could make it retry for ever.
        self.read_locked(|counter| {
            let mut buckets = Vec::new();
            let tally = |ring, bucket| Tally::plain(counter.bucket_count(ring, bucket));
            RINGS.flatten(counter.head(), tally, |minute, events| {
                buckets.push((minute.start(), events.count));
            });
            CounterSnapshot { total: self.total(counter), buckets }
        })
    }

    /// A counter that answers as the one in the snapshot did.
    pub fn restore(snapshot: &CounterSnapshot) -> Self {
        let restored = Self::new();
        for &(time, count) in &snapshot.buckets {
            restored.increment_by(count, time);
        }
        let pending = restored.counter().pending();
        restored.total.store(snapshot.total.wrapping_sub(pending), Relaxed);
        restored
    }

    fn count_last(&self, buckets: Buckets, now: Timestamp) -> Option<u64> {
        self.read(|counter| {
            let since = RINGS.window_start(buckets, now.minute().max(counter.head()))?;
            Some(counter.windows().count_since(&since))
        })
    }

    fn total(&self, counter: Counter<'_>) -> u64 {
        self.total.load(Relaxed).wrapping_add(counter.pending())
    }

    /// Counts events that cannot be left pending.
    fn add_to_rings(&self, minute: Minute, count: u64) {
        let seqlock = self.lock();
        let mut counter = self.counter();
        if !counter.has_room_for(count) {
            let zeros = || (0..RINGS.cells()).map(|_| AtomicU64::new(0)).collect();
            let words = self.wide_cells.get_or_init(zeros);
            counter.copy_cells_to(Cells { words, width: Width::Bits64 });
            counter = self.counter();
        }
        counter.add_to_rings(minute, count);
        self.total.store(self.total(counter).wrapping_add(count), Relaxed);
        let next_sequence = (seqlock & !PENDING_MASK).wrapping_add(2 * LOCKED);
        self.seqlock().store(next_sequence, Release);
    }

    /// Runs `read` until no change to the rings overlaps it.
    fn read<T>(&self, read: impl Fn(Counter<'_>) -> T) -> T {
        let mut backoff = Backoff::default();
        loop {
            let sequence = self.seqlock().load(Acquire) & !PENDING_MASK;
            if sequence & LOCKED == 0 {
                let value = read(self.counter());
                // The fence keeps the reads above from being done after the check below.
                fence(Acquire);
                if self.seqlock().load(Relaxed) & !PENDING_MASK == sequence {
                    return value;
                }
            }
            backoff.wait();
        }
    }

    /// Runs `read` once, with increments held off.
    fn read_locked<T>(&self, read: impl FnOnce(Counter<'_>) -> T) -> T {
        let seqlock = self.lock();
        let value = read(self.counter());
        // Nothing has changed, so the sequence number can go back to what it was.
        self.seqlock().store(seqlock, Release);
        value
    }

    /// Makes the sequence number odd, and returns the seqlock's word as it was before.
    #[inline]
    fn lock(&self) -> u64 {
        let mut backoff = Backoff::default();
        loop {
            let make_odd = |seqlock: u64| (seqlock & LOCKED == 0).then_some(seqlock | LOCKED);
            if let Ok(seqlock) = self.seqlock().fetch_update(Acquire, Relaxed, make_odd) {
                // A reader that sees any of the changes will also see the odd number.
                fence(Release);
                return seqlock;
            }
            backoff.wait();
        }
    }

    #[inline]
    fn seqlock(&self) -> &AtomicU64 {
        &self.state[PENDING]
    }

    /// The counter with the cells that it has now, which are the right ones until the rings change.
    #[inline]
    fn counter(&self) -> Counter<'_> {
        let cells = match self.wide_cells.get() {
            Some(words) => Cells { words, width: Width::Bits64 },
            None => Cells { words: &self.narrow_cells, width: Width::Bits32 },
        };
        Counter::new(&RINGS, &self.state, cells)
    }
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
