//! A [`Counter`] that owns its memory, for use without a database.

use std::fmt;

use super::counter::{Counter, CounterState, HighHalves};
use crate::model::{Buckets, Grain, Tally, Timestamp, Window};
use crate::series::RingSizes;
use crate::sync::AtomicU32;

const RINGS: RingSizes = RingSizes::WARM;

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
    low: [AtomicU32; RINGS.cells()],
    high: HighHalves,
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
            low: std::array::from_fn(|_| AtomicU32::new(0)),
            high: HighHalves::new(),
        }
    }

    /// Counts one event that happened at `time`.
    pub fn increment(&self, time: Timestamp) {
        self.increment_by(1, time);
    }

    /// Counts events that happened at `time`. Those older than the rings add only to the total.
    pub fn increment_by(&self, count: u64, time: Timestamp) {
        self.counter().add(time.minute(), count);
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
        self.counter().read(Counter::total)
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
        self.counter().read_locked(|counter| {
            let mut buckets = Vec::new();
            let tally = |ring, bucket| Tally::plain(counter.bucket_count(ring, bucket));
            RINGS.flatten(counter.head(), tally, |minute, events| {
                buckets.push((minute.start(), events.count));
            });
            CounterSnapshot { total: counter.total(), buckets }
        })
    }

    /// A counter that answers as the one in the snapshot did.
    pub fn restore(snapshot: &CounterSnapshot) -> Self {
        let restored = Self::new();
        for &(time, count) in &snapshot.buckets {
            restored.increment_by(count, time);
        }
        restored.counter().set_total(snapshot.total);
        restored
    }

    fn count_last(&self, buckets: Buckets, now: Timestamp) -> Option<u64> {
        self.counter().read(|counter| {
            let since = RINGS.window_start(buckets, now.minute().max(counter.head()))?;
            Some(counter.count_since(&since))
        })
    }

    #[inline]
    fn counter(&self) -> Counter<'_> {
        Counter::new(&RINGS, &self.state, &self.low, &self.high)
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
