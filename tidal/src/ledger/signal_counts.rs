//! A signal's events counted over all its entities, which is what a ratio is smoothed towards.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::model::{Grain, Minute, PackedEvent, Timestamp, Window};
use crate::series::RingSizes;
use crate::sync::{AtomicI64, AtomicU64, OnceLock};

const GRAINS: [Grain; 3] = [Grain::Minute, Grain::Hour, Grain::Day];
/// A cell is a count, under the lap of the ring that it was last used in. One word needs no lock,
/// and unlike a series' 32 bits these are enough for a whole signal.
const COUNT_BITS: u32 = 40;
/// Makes a lap positive.
const LAP_BIAS: i64 = 1 << 23;
/// Cells beyond the longest window, so that a write a little later than a read overwrites none of it.
const SLACK: i64 = 8;

pub(crate) struct SignalCounts {
    reach: RingSizes,
    events: AtomicU64,
    newest: AtomicI64,
    /// For each grain. A signal with no events has none.
    rings: OnceLock<[Box<[AtomicU64]>; 3]>,
}

/// A bucket's cell, and its lap.
#[inline]
fn place(ring: &[AtomicU64], bucket: i64) -> (&AtomicU64, u64) {
    let len = ring.len() as i64;
    (&ring[bucket.rem_euclid(len) as usize], (bucket.div_euclid(len) + LAP_BIAS) as u64)
}

impl SignalCounts {
    /// `minutes` must have every event within reach of the newest.
    pub(crate) fn new(
        reach: RingSizes,
        events: u64,
        newest: Timestamp,
        minutes: &[(Minute, u64)],
    ) -> Self {
        let (events, newest) = (events.into(), newest.as_nanos().into());
        let overall = Self { reach, events, newest, rings: OnceLock::new() };
        minutes.iter().for_each(|&(minute, count)| overall.count(minute, count));
        overall
    }

    /// The caller holds the ledger's lock.
    pub(super) fn add(&self, rows: &[PackedEvent]) {
        let newest = rows.iter().map(|row| row.time).fold(self.newest(), Timestamp::max);
        self.newest.store(newest.as_nanos(), Release);
        self.events.fetch_add(rows.len() as u64, Relaxed);
        for same in rows.chunk_by(|a, b| a.time.minute() == b.time.minute()) {
            self.count(same[0].time.minute(), same.len() as u64);
        }
    }

    fn count(&self, minute: Minute, events: u64) {
        let new_ring =
            |grain| (0..self.reach.ring(grain).buckets.count + SLACK).map(|_| 0.into()).collect();
        for (grain, ring) in GRAINS.into_iter().zip(self.rings.get_or_init(|| GRAINS.map(new_ring)))
        {
            let (cell, lap) = place(ring, grain.bucket(minute));
            let held = cell.load(Relaxed);
            if held >> COUNT_BITS <= lap {
                cell.store(held.max(lap << COUNT_BITS).saturating_add(events), Release);
            }
        }
    }

    #[inline]
    pub(crate) fn newest(&self) -> Timestamp {
        Timestamp::from_nanos(self.newest.load(Acquire))
    }

    /// The events in a window, if the rings reach that far. `time` must not be before an event
    /// that was counted before the read began.
    pub(crate) fn in_window(&self, window: Window, time: Timestamp) -> Option<u64> {
        let (Some(buckets), Some(rings)) = (window.buckets(), self.rings.get()) else {
            return Some(self.events.load(Relaxed));
        };
        self.reach.since(buckets, time.minute())?;
        let (ring, first) = (&rings[buckets.grain as usize], buckets.first(time.minute()));
        let count = |bucket| {
            let (cell, lap) = place(ring, bucket);
            let held = cell.load(Acquire);
            (held >> COUNT_BITS <= lap).then(|| held.saturating_sub(lap << COUNT_BITS))
        };
        (first..first + buckets.count).map(count).sum()
    }
}
