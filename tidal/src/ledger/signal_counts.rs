//! A signal's events counted over all its entities, which is what a ratio is smoothed towards.
//!
//! There is a ring of buckets for each grain, as in a series, but no seqlock. Each cell is one word
//! that says by itself which bucket it holds: the *lap* is how many times the ring had gone round.
//!
//! ```text
//! | lap 24 | count 40 |
//! ```
//!
//! A cell from an earlier lap counts as empty, so nothing is ever cleared. One from a later lap
//! means that the bucket has been overwritten. A series' 32 bits would be too few for a whole signal.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::model::{Grain, Minute, PackedEvent, Timestamp, Window};
use crate::series::{RingSizes, SignalSummary};
use crate::sync::{AtomicI64, AtomicU64, OnceLock};

const GRAINS: [Grain; 3] = [Grain::Minute, Grain::Hour, Grain::Day];
const COUNT_BITS: u32 = 40;
/// Makes the lap of a time before 1970 positive.
const LAP_BIAS: i64 = 1 << 23;
/// Cells beyond the longest window, so that a write a little later than a read overwrites none of it.
const SPARE_CELLS: i64 = 8;

pub(crate) struct SignalCounts {
    sizes: RingSizes,
    events: AtomicU64,
    newest: AtomicI64,
    /// One for each grain. A signal with no events has none.
    rings: OnceLock<[LapRing; GRAINS.len()]>,
}

impl SignalCounts {
    /// Starts from the events that the cold tier has.
    pub(super) fn new(sizes: RingSizes, summary: &SignalSummary) -> Self {
        let counts = Self {
            sizes,
            events: AtomicU64::new(summary.events),
            newest: AtomicI64::new(summary.newest.as_nanos()),
            rings: OnceLock::new(),
        };
        for &(minute, events) in &summary.minutes {
            counts.add_to_rings(minute, events);
        }
        counts
    }

    /// The caller holds the ledger's lock.
    pub(super) fn add(&self, events: &[PackedEvent]) {
        let newest = events.iter().map(|event| event.time).fold(self.newest(), Timestamp::max);
        self.newest.store(newest.as_nanos(), Release);
        self.events.fetch_add(events.len() as u64, Relaxed);
        for same_minute in events.chunk_by(|a, b| a.time.minute() == b.time.minute()) {
            self.add_to_rings(same_minute[0].time.minute(), same_minute.len() as u64);
        }
    }

    /// Makes them those of a summary. The caller holds the ledger's lock. Each cell changes once, so
    /// a reader sees every bucket as it was or as it will be.
    pub(super) fn reset(&self, summary: &SignalSummary) {
        let new = Self::new(self.sizes, summary);
        for (ring, new_ring) in self.rings_to_write().iter().zip(new.rings_to_write()) {
            for (cell, new_cell) in ring.cells.iter().zip(&new_ring.cells) {
                cell.store(new_cell.load(Relaxed), Release);
            }
        }
        self.events.store(summary.events, Relaxed);
        self.newest.store(summary.newest.as_nanos(), Release);
    }

    fn rings_to_write(&self) -> &[LapRing; GRAINS.len()] {
        let new_ring = |grain| LapRing::new(self.sizes.ring(grain).buckets.count + SPARE_CELLS);
        self.rings.get_or_init(|| GRAINS.map(new_ring))
    }

    fn add_to_rings(&self, minute: Minute, events: u64) {
        for (grain, ring) in GRAINS.into_iter().zip(self.rings_to_write()) {
            ring.add(grain.bucket(minute), events);
        }
    }

    /// The time of the signal's newest event.
    #[inline]
    pub(crate) fn newest(&self) -> Timestamp {
        Timestamp::from_nanos(self.newest.load(Acquire))
    }

    /// The events in a window, if the rings go back that far. `time` must not be before an event
    /// that was counted before the read began.
    pub(crate) fn in_window(&self, window: Window, time: Timestamp) -> Option<u64> {
        let (Some(buckets), Some(rings)) = (window.buckets(), self.rings.get()) else {
            // The window is all time, or the signal has no events.
            return Some(self.events.load(Relaxed));
        };
        if buckets.count > self.sizes.ring(buckets.grain).buckets.count {
            return None;
        }
        let ring = &rings[buckets.grain as usize];
        let first = buckets.first(time.minute());
        let mut events = 0;
        for bucket in first..first + buckets.count {
            events += ring.count(bucket)?;
        }
        Some(events)
    }
}

struct LapRing {
    cells: Box<[AtomicU64]>,
}

impl LapRing {
    fn new(cells: i64) -> Self {
        Self { cells: (0..cells).map(|_| AtomicU64::new(0)).collect() }
    }

    #[inline]
    fn cell(&self, bucket: i64) -> &AtomicU64 {
        &self.cells[bucket.rem_euclid(self.cells.len() as i64) as usize]
    }

    #[inline]
    fn lap(&self, bucket: i64) -> u64 {
        (bucket.div_euclid(self.cells.len() as i64) + LAP_BIAS) as u64
    }

    /// Counts events, unless their bucket has been overwritten.
    #[inline]
    fn add(&self, bucket: i64, events: u64) {
        let cell = self.cell(bucket);
        let lap = self.lap(bucket);
        let word = cell.load(Relaxed);
        if word >> COUNT_BITS <= lap {
            // A word from an earlier lap is the lesser, so the count starts again from zero.
            let empty = lap << COUNT_BITS;
            cell.store(word.max(empty).saturating_add(events), Release);
        }
    }

    /// `None` if the bucket has been overwritten.
    #[inline]
    fn count(&self, bucket: i64) -> Option<u64> {
        let cell = self.cell(bucket);
        let lap = self.lap(bucket);
        let word = cell.load(Acquire);
        if word >> COUNT_BITS > lap {
            return None;
        }
        // A word from an earlier lap is the lesser, and gives zero.
        Some(word.saturating_sub(lap << COUNT_BITS))
    }
}
