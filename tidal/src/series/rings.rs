//! The rings of minute, hour and day buckets that a series keeps, and where each bucket lies.

use std::ops::{Range, RangeInclusive};

use crate::model::{Buckets, Grain, Minute, Tally, Window};

const MINUTES: i64 = 60;
const WARM_HOURS: i64 = 168;
/// A longer declared window would cost each busy series too much, and is read from rollups.
const MAX_DAYS: i64 = 1024;

/// How many buckets of each length are kept. Each ring covers all that a finer one does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct RingSizes {
    hours: i64,
    days: i64,
}

/// The newest buckets of one length, in cells that are reused as time passes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ring {
    pub(crate) buckets: Buckets,
    first_cell: usize,
}

/// The start of a window, worked out once for all the series that a read covers.
#[derive(Debug, Clone, Copy)]
pub(crate) struct WindowStart {
    pub(crate) start: Minute,
    pub(crate) ring: Ring,
    pub(crate) cell: usize,
}

impl RingSizes {
    /// What every series keeps.
    pub(crate) const WARM: Self = Self { hours: WARM_HOURS, days: 0 };

    /// Enough to answer the declared windows.
    pub(crate) fn of(windows: &[Window]) -> Self {
        let longest = |grain, least| {
            let runs = windows.iter().filter_map(|window| window.buckets());
            let counts = runs.filter(|run| run.grain == grain).map(|run| run.count);
            counts.filter(|&count| count <= MAX_DAYS).fold(least, i64::max)
        };
        Self { hours: longest(Grain::Hour, WARM_HOURS), days: longest(Grain::Day, 0) }
    }

    pub(crate) const fn cells(self) -> usize {
        (MINUTES + self.hours + self.days) as usize
    }

    #[inline]
    pub(crate) fn ring(self, grain: Grain) -> Ring {
        let (count, before) = match grain {
            Grain::Minute => (MINUTES, 0),
            Grain::Hour => (self.hours, MINUTES),
            Grain::Day => (self.days, MINUTES + self.hours),
        };
        Ring { buckets: Buckets { grain, count }, first_cell: before as usize }
    }

    /// Runs `visit` on each ring, finest first.
    #[inline]
    pub(crate) fn for_each_ring(self, mut visit: impl FnMut(Ring)) {
        visit(self.ring(Grain::Minute));
        visit(self.ring(Grain::Hour));
        if self.days > 0 {
            visit(self.ring(Grain::Day));
        }
    }

    /// Where a window starts at `now`, if the rings are long enough for it.
    #[inline]
    pub(crate) fn since(self, window: Buckets, now: Minute) -> Option<WindowStart> {
        let ring = self.ring(window.grain);
        (window.count <= ring.buckets.count).then(|| WindowStart {
            start: window.start(now),
            ring,
            cell: ring.cell(window.first(now)),
        })
    }

    #[inline]
    pub(crate) fn longest(self) -> Ring {
        self.ring(if self.days > 0 { Grain::Day } else { Grain::Hour })
    }

    /// The oldest minute that any ring holds when the newest is `head`.
    #[inline]
    pub(crate) fn horizon(self, head: Minute) -> Minute {
        self.longest().buckets.start(head)
    }

    /// The start of the finest bucket that still holds `minute`.
    pub(crate) fn settle(self, minute: Minute, head: Minute) -> Option<Minute> {
        let holds = |&grain: &Grain| minute >= self.ring(grain).buckets.start(head);
        let grain = [Grain::Minute, Grain::Hour, Grain::Day].into_iter().find(holds)?;
        Some(grain.floor(minute))
    }

    /// Lists what the rings hold, oldest first, with each event once: in the finest bucket that
    /// still holds it. Adding the list to empty rings makes them the same.
    pub(crate) fn flatten(
        self,
        head: Minute,
        tally: impl Fn(Ring, i64) -> Tally,
        mut emit: impl FnMut(Minute, Tally),
    ) {
        for (coarse, fine) in [(Grain::Day, Grain::Hour), (Grain::Hour, Grain::Minute)] {
            let (ring, finer) = (self.ring(coarse), self.ring(fine));
            let last = coarse.bucket(Minute(finer.buckets.start(head).0 - 1));
            for bucket in ring.buckets.first(head)..=last {
                let mut rest = tally(ring, bucket);
                if bucket == last {
                    // The finer ring may begin inside this one.
                    let shared = finer.buckets.first(head)..fine.bucket(coarse.start(last + 1));
                    rest = rest.without(shared.map(|bucket| tally(finer, bucket)).sum());
                }
                if rest.count > 0 {
                    emit(coarse.start(bucket), rest);
                }
            }
        }
        let ring = self.ring(Grain::Minute);
        for minute in ring.held(head) {
            let held = tally(ring, minute);
            if held.count > 0 {
                emit(Minute(minute), held);
            }
        }
    }
}

impl Ring {
    #[inline]
    pub(crate) fn grain(self) -> Grain {
        self.buckets.grain
    }

    #[inline]
    pub(crate) fn cell(self, bucket: i64) -> usize {
        // Every bucket number fits 32 bits, in which division is quicker.
        self.first_cell + (bucket as i32).rem_euclid(self.buckets.count as i32) as usize
    }

    /// The buckets that it holds when the newest minute is `head`.
    #[inline]
    pub(crate) fn held(self, head: Minute) -> RangeInclusive<i64> {
        self.buckets.first(head)..=self.grain().bucket(head)
    }

    /// The cells of the buckets from `first`, or the oldest held, to the one that holds `head`.
    #[inline]
    pub(crate) fn cells_from(self, first: i64, head: Minute) -> [Range<usize>; 2] {
        let first = first.max(self.buckets.first(head));
        let count = (self.grain().bucket(head) + 1 - first).max(0) as usize;
        let start = if count == 0 { self.first_cell } else { self.cell(first) };
        let before_wrap = count.min(self.first_cell + self.buckets.count as usize - start);
        [start..start + before_wrap, self.first_cell..self.first_cell + count - before_wrap]
    }

    /// The cells that are reused when the newest minute moves on from `old` to `new`.
    #[inline]
    pub(crate) fn opened(self, old: Minute, new: Minute) -> [Range<usize>; 2] {
        self.cells_from(self.grain().bucket(old) + 1, new)
    }
}
