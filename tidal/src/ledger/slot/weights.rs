//! The weights of a busy series, in one of two forms. Both answer a window by adding up its parts,
//! since running totals of floats would cancel badly.
//!
//! While its rings hold few events, a series has a [`WeightList`]: a circular buffer of their
//! weights, in order of time. The list needs no times. A window ends at the newest event, so if the
//! counter says that it has 3 events, they are the last 3 of the list.
//!
//! ```text
//! | 0.5 | 2.0 |     |     | 9.0 | 1.0 | 4.0 |        the last 3: 4.0 + 0.5 + 2.0
//!     newest ┘ └ next        └ oldest
//! ```
//!
//! With more events it has [`BucketSums`]: a sum for each cell of the counter's rings.

use std::ops::Range;

use super::layout::{load_float, store_float};
use crate::ledger::counter::Counter;
use crate::model::{Grain, Minute, Tally};
use crate::series::{Ring, RingSizes, WindowStart};
use crate::sync::AtomicU64;

/// The most events that a list holds. Lists have one length, because series that grow together
/// would each leave a block of every shorter length behind, and no other would want it.
pub(super) const LIST_LEN: usize = 96;

/// The weights of all the events in a counter's rings, as the counter stands when this is made.
#[derive(Clone, Copy)]
pub(super) struct WeightList<'a> {
    words: &'a [AtomicU64],
    /// The place after the newest event's.
    next: usize,
}

impl<'a> WeightList<'a> {
    #[inline(always)]
    pub(super) fn new(words: &'a [AtomicU64], counter: Counter<'_>) -> Self {
        Self { words, next: (counter.events_entered() % LIST_LEN as u64) as usize }
    }

    /// The sum of `count` weights, from the first of the `last` newest on.
    #[inline]
    pub(super) fn sum(self, last: u64, count: u64) -> f64 {
        // Only a torn read can ask for more than there are.
        let count = count.min(LIST_LEN as u64) as usize;
        let start = self.place(last.min(LIST_LEN as u64) as usize);
        let before_wrap = count.min(LIST_LEN - start);
        add_up_both(self.words, [start..start + before_wrap, 0..count - before_wrap])
    }

    /// Adds the weight of an event that the counter is about to count. There must be room, and the
    /// event must not be too old for the rings.
    #[inline]
    pub(super) fn insert(self, counter: Counter<'_>, minute: Minute, weight: f64) {
        debug_assert!(counter.events_in_rings() < LIST_LEN as u64);
        let later = if minute >= counter.head() { 0 } else { events_after(counter, minute) };
        for back in 0..later {
            let moved = load_float(&self.words[self.place(back + 1)]);
            store_float(&self.words[self.place(back)], moved);
        }
        store_float(&self.words[self.place(later)], weight);
    }

    /// Fills the list from the buckets that its counter has just been loaded with, oldest first.
    pub(super) fn load(self, buckets: &[(Minute, Tally)]) {
        let weights = buckets.iter().flat_map(|&(_, tally)| weights_of(tally));
        for (word, weight) in self.words[..LIST_LEN].iter().zip(weights) {
            store_float(word, weight);
        }
    }

    /// The place that is `back` before the next.
    #[inline(always)]
    fn place(self, back: usize) -> usize {
        if back <= self.next { self.next - back } else { self.next + LIST_LEN - back }
    }
}

/// How many events of the list a late one goes before.
fn events_after(counter: Counter<'_>, minute: Minute) -> usize {
    let rings = counter.rings();
    let holds_it = |ring: &Ring| minute >= ring.buckets.start(counter.head());
    let finer_rings = [rings.ring(Grain::Minute), rings.ring(Grain::Hour)];
    let ring = finer_rings.into_iter().find(holds_it).unwrap_or(rings.longest());
    // It goes first in its own bucket, since a finer ring may hold the end of that bucket.
    counter.count_from(ring, ring.grain().bucket(minute)) as usize
}

/// A weight for each event of a bucket. No window can part them, so the first carries the whole sum.
pub(super) fn weights_of(tally: Tally) -> impl Iterator<Item = f64> {
    (0..tally.count).map(move |event| {
        if !tally.is_weighted() {
            1.0
        } else if event == 0 {
            tally.sum
        } else {
            0.0
        }
    })
}

/// A sum for each bucket of a counter's rings, in the same place as the bucket's cell.
#[derive(Clone, Copy)]
pub(super) struct BucketSums<'a> {
    pub(super) words: &'a [AtomicU64],
}

impl BucketSums<'_> {
    #[inline]
    pub(super) fn since(self, since: &WindowStart, head: Minute) -> f64 {
        let first_bucket = since.ring.grain().bucket(since.start);
        add_up_both(self.words, since.ring.cells_from(first_bucket, head))
    }

    pub(super) fn of_bucket(self, ring: Ring, bucket: i64) -> f64 {
        self.words.get(ring.cell(bucket)).map_or(0.0, load_float)
    }

    /// Adds to the buckets that hold `minute`, and clears those that it opens after `old_head`.
    #[inline]
    pub(super) fn add(self, rings: RingSizes, old_head: Minute, minute: Minute, weight: f64) {
        let head = old_head.max(minute);
        rings.for_each_ring(|ring| {
            for cells in ring.opened(old_head, head) {
                for sum in &self.words[cells] {
                    store_float(sum, 0.0);
                }
            }
            let bucket = ring.grain().bucket(minute);
            if ring.held(head).contains(&bucket) {
                let sum = &self.words[ring.cell(bucket)];
                store_float(sum, load_float(sum) + weight);
            }
        });
    }

    /// Fills the sums from the buckets that their counter has just been loaded with.
    pub(super) fn load(self, counter: Counter<'_>, buckets: &[(Minute, Tally)]) {
        for sum in &self.words[..counter.rings().cells()] {
            store_float(sum, 0.0);
        }
        for &(minute, tally) in buckets {
            self.add(counter.rings(), counter.head(), minute, tally.sum);
        }
    }

    /// Fills the sums from a list. With no list every weight has been 1, so each sum is a count.
    pub(super) fn take_over(self, counter: Counter<'_>, list: Option<WeightList<'_>>) {
        counter.rings().for_each_ring(|ring| {
            for bucket in ring.held(counter.head()) {
                let count = counter.bucket_count(ring, bucket);
                let sum = match list {
                    Some(list) if count > 0 => list.sum(counter.count_from(ring, bucket), count),
                    _ => count as f64,
                };
                store_float(&self.words[ring.cell(bucket)], sum);
            }
        });
    }
}

/// Adds up the parts of a circular buffer before and after its wrap.
#[inline]
fn add_up_both(words: &[AtomicU64], [before_wrap, after_wrap]: [Range<usize>; 2]) -> f64 {
    let sum_of = |places| add_up(words.get(places).unwrap_or_default());
    sum_of(before_wrap) + sum_of(after_wrap)
}

/// Adds up floats in four sums side by side, so that each addition need not wait for the last.
fn add_up(words: &[AtomicU64]) -> f64 {
    const LANES: usize = 4;
    let (chunks, rest) = words.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for chunk in chunks {
        for lane in 0..LANES {
            sums[lane] += load_float(&chunk[lane]);
        }
    }
    sums.into_iter().chain(rest.iter().map(load_float)).sum()
}
