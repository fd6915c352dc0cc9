//! The ring buffers of minute, hour and day buckets that a series keeps, and where each bucket lies.
//!
//! The rings lie end to end in one array of cells. A bucket's cell is its number modulo its ring's
//! size, so a cell is reused once its bucket is too old.
//!
//! ```text
//! | 60 minutes | 168 to 720 hours | 0 to 1,024 days |
//! ```
//!
//! Every ring ends with the bucket that holds the *head*, which is the minute of the series' newest
//! event. An event is counted in each ring that goes back far enough for it, and each ring goes
//! back further than the finer ones. This module is only the arithmetic, and holds no counts.

use std::ops::{Range, RangeInclusive};

use crate::model::{Buckets, Grain, Minute, Tally, Window};

const MINUTES: i64 = 60;
const WARM_HOURS: i64 = 168;
/// A longer declared window would cost each busy series too much, and is read from rollups.
const MAX_DAYS: i64 = 1024;

/// How many buckets of each length are kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct RingSizes {
    hours: i64,
    days: i64,
}

/// The newest buckets of one length.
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
    /// The cell of the window's oldest bucket.
    pub(crate) cell: usize,
}

impl RingSizes {
    /// What every series keeps.
    pub(crate) const WARM: Self = Self { hours: WARM_HOURS, days: 0 };

    /// Enough to answer the declared windows.
    pub(crate) fn of(windows: &[Window]) -> Self {
        let mut sizes = Self::WARM;
        for Buckets { grain, count } in windows.iter().filter_map(|window| window.buckets()) {
            if grain == Grain::Hour {
                sizes.hours = sizes.hours.max(count);
            } else if grain == Grain::Day && count <= MAX_DAYS {
                sizes.days = sizes.days.max(count);
            }
        }
        sizes
    }

    /// The cells of all the rings together.
    pub(crate) const fn cells(self) -> usize {
        (MINUTES + self.hours + self.days) as usize
    }

    #[inline]
    pub(crate) fn ring(self, grain: Grain) -> Ring {
        let ring = |count, first_cell: i64| Ring {
            buckets: Buckets { grain, count },
            first_cell: first_cell as usize,
        };
        match grain {
            Grain::Minute => ring(MINUTES, 0),
            Grain::Hour => ring(self.hours, MINUTES),
            Grain::Day => ring(self.days, MINUTES + self.hours),
        }
    }

    /// Runs `visit` on each ring, finest first. Unlike a loop, this gives each call a constant
    /// grain, and so constant divisors.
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
    pub(crate) fn window_start(self, window: Buckets, now: Minute) -> Option<WindowStart> {
        let ring = self.ring(window.grain);
        if window.count > ring.buckets.count {
            return None;
        }
        Some(WindowStart { start: window.start(now), ring, cell: ring.cell(window.first(now)) })
    }

    /// The ring that goes back furthest.
    #[inline]
    pub(crate) fn longest(self) -> Ring {
        self.ring(if self.days > 0 { Grain::Day } else { Grain::Hour })
    }

    /// The oldest minute that any ring holds.
    #[inline]
    pub(crate) fn oldest_minute(self, head: Minute) -> Minute {
        self.longest().buckets.start(head)
    }

    /// A function that gives the start of the finest bucket that still holds a minute, if any does.
    #[inline]
    pub(crate) fn settler(self, head: Minute) -> impl Fn(Minute) -> Option<Minute> {
        let [minutes_from, hours_from, days_from] = [Grain::Minute, Grain::Hour, Grain::Day]
            .map(|grain| self.ring(grain).buckets.start(head));
        move |minute| {
            if minute >= minutes_from {
                Some(minute)
            } else if minute >= hours_from {
                Some(Grain::Hour.floor(minute))
            } else {
                (minute >= days_from).then(|| Grain::Day.floor(minute))
            }
        }
    }

    /// Lists what the rings hold, oldest first, with each event once: in the finest bucket that
    /// still holds it. Adding the list to empty rings makes them the same.
    ///
    /// `tally` gives the content of a bucket, and `emit` takes a bucket's start and its events.
    pub(crate) fn flatten(
        self,
        head: Minute,
        tally: impl Fn(Ring, i64) -> Tally,
        mut emit: impl FnMut(Minute, Tally),
    ) {
        for (coarse, fine) in [(Grain::Day, Grain::Hour), (Grain::Hour, Grain::Minute)] {
            let ring = self.ring(coarse);
            let finer_ring = self.ring(fine);
            let last_before_finer = Minute(finer_ring.buckets.start(head).0 - 1);
            let last_bucket = coarse.bucket(last_before_finer);
            for bucket in ring.buckets.first(head)..=last_bucket {
                let mut events = tally(ring, bucket);
                if bucket == last_bucket {
                    // The finer ring may begin inside this bucket, and will list that part.
                    let end = fine.bucket(coarse.start(last_bucket + 1));
                    let overlap = finer_ring.buckets.first(head)..end;
                    events = events.without(overlap.map(|bucket| tally(finer_ring, bucket)).sum());
                }
                if events.count > 0 {
                    emit(coarse.start(bucket), events);
                }
            }
        }
        let ring = self.ring(Grain::Minute);
        for minute in ring.held(head) {
            let events = tally(ring, minute);
            if events.count > 0 {
                emit(Minute(minute), events);
            }
        }
    }
}

impl Ring {
    #[inline]
    pub(crate) fn grain(self) -> Grain {
        self.buckets.grain
    }

    /// Its share of the cells of all the rings.
    #[inline]
    pub(crate) fn cells(self) -> Range<usize> {
        self.first_cell..self.first_cell + self.buckets.count as usize
    }

    /// A bucket's place among the cells of all the rings.
    #[inline]
    pub(crate) fn cell(self, bucket: i64) -> usize {
        // Every bucket number fits 32 bits, in which division is quicker.
        self.first_cell + (bucket as i32).rem_euclid(self.buckets.count as i32) as usize
    }

    /// The numbers of the buckets that it holds.
    #[inline]
    pub(crate) fn held(self, head: Minute) -> RangeInclusive<i64> {
        self.buckets.first(head)..=self.grain().bucket(head)
    }

    /// The cells of the buckets from `first`, or the oldest held, to the one that holds `head`.
    /// They are two ranges, because they may wrap around the end of the ring.
    #[inline]
    pub(crate) fn cells_from(self, first: i64, head: Minute) -> [Range<usize>; 2] {
        let first = first.max(self.buckets.first(head));
        let count = (self.grain().bucket(head) + 1 - first).max(0) as usize;
        let start = if count == 0 { self.first_cell } else { self.cell(first) };
        let ring_end = self.first_cell + self.buckets.count as usize;
        let before_wrap = count.min(ring_end - start);
        let after_wrap = count - before_wrap;
        [start..start + before_wrap, self.first_cell..self.first_cell + after_wrap]
    }

    /// The cells that are reused when the head moves on from `old_head` to `new_head`.
    #[inline]
    pub(crate) fn opened(self, old_head: Minute, new_head: Minute) -> [Range<usize>; 2] {
        self.cells_from(self.grain().bucket(old_head) + 1, new_head)
    }
}
