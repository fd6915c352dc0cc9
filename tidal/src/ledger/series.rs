//! The slot that holds one series, and how it is read.
//!
//! ```text
//! line 0   | header | entity | newest | count | sum | score | score | score |
//! line 1   quiet: | 16 minute stamps, one for each event within reach       |
//!          busy:  | block of bucket sums | carry of the sum | counter       |
//! ```
//!
//! One of the first three scores needs one cache line, and a count needs two. Only a series with
//! more than 16 events within reach has a [`Counter`], whose bucket costs a third, and only one with
//! a weight other than 1 has room for weights.
//!
//! The header is a sequence lock: odd while the series is being changed, and different after.
//! Every word is atomic, so a read that overlaps a change gets nonsense but no undefined behaviour.
//! It must not panic on that nonsense, and is thrown away.

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use prefetch_index::prefetch_index;

use super::cells::Cells;
use super::counter::{Counter, STATE_WORDS};
use crate::model::{EntityId, Minute, Scores, Tally, Timestamp};
use crate::series::{Ring, SeriesState, Totals, WindowStart};
use crate::sync::{AtomicU64, Backoff, fence};

pub(super) const SLOT_WORDS: usize = 16;
pub(super) const HEADER: usize = 0;
pub(super) const ENTITY: usize = 1;
pub(super) const NEWEST: usize = 2;
pub(super) const COUNT: usize = 3;
pub(super) const SUM: usize = 4;
const SCORES: usize = 5;
pub(super) const INLINE_SCORES: usize = 3;
pub(super) const SECOND_LINE: usize = 8;
pub(super) const STAMPS: usize = 16;
pub(super) const BUCKET_SUMS: usize = SECOND_LINE;
pub(super) const SUM_CARRY: usize = SECOND_LINE + 1;
const _: () = assert!(SUM_CARRY < SLOT_WORDS - STATE_WORDS);

// The header's low half. Its high half is a quiet series' block of weights or a busy one's buckets.
pub(super) const SEQUENCE: u64 = (1 << 29) - 1;
/// Flips from each segment of the log to the next. It marks the last one that changed the series.
pub(super) const PARITY: u64 = 1 << 29;
pub(super) const WEIGHTED: u64 = 1 << 30;
pub(super) const BUSY: u64 = 1 << 31;

/// Added to a minute to make its stamp, which is then above 0 (no event) and below 2^31.
const STAMP_BIAS: i64 = 1 << 30;

#[inline]
pub(super) fn stamp(minute: Minute) -> u32 {
    (minute.0 + STAMP_BIAS) as u32
}

/// A series in memory.
#[derive(Clone, Copy)]
pub(crate) struct Series<'a> {
    pub(super) cells: &'a Cells,
    pub(super) words: &'a [AtomicU64; SLOT_WORDS],
    pub(super) slot: u32,
}

impl<'a> Series<'a> {
    #[inline]
    pub(super) fn word(self, at: usize) -> u64 {
        self.words[at].load(Relaxed)
    }

    /// Never changes once the series can be found.
    #[inline]
    pub(crate) fn entity(self) -> EntityId {
        EntityId::new(self.word(ENTITY))
    }

    /// Runs `read`, again if need be, until it has seen the series whole.
    #[inline(always)]
    pub(crate) fn read<T>(self, mut read: impl FnMut(SlotReader<'a>) -> T) -> T {
        let mut backoff = Backoff::default();
        loop {
            let header = self.words[HEADER].load(Acquire);
            let value = read(SlotReader { series: self, header });
            // Keeps the reads above from being done after the check below.
            fence(Acquire);
            if header & 1 == 0 && self.word(HEADER) == header {
                return value;
            }
            backoff.wait();
        }
    }

    /// A look that a change may overlap, so good only for hints or under the ledger's lock.
    #[inline]
    pub(crate) fn peek(self) -> SlotReader<'a> {
        SlotReader { series: self, header: self.word(HEADER) }
    }

    #[inline]
    pub(crate) fn prefetch(self, windows: bool) {
        prefetch_index(self.words, HEADER);
        if windows {
            prefetch_index(self.words, SECOND_LINE);
        }
    }

    /// Notes that it was used, if there is a budget.
    #[inline]
    pub(crate) fn touch(self, tick: u64) {
        // Storing only a change keeps a popular series' line shared between cores.
        if let Some(used) = self.cells.last_used(self.slot).filter(|u| u.load(Relaxed) != tick) {
            used.store(tick, Relaxed);
        }
    }

    #[inline]
    pub(super) fn score_word(self, column: usize) -> Option<&'a AtomicU64> {
        match column.checked_sub(INLINE_SCORES) {
            None => self.words.get(SCORES + column),
            Some(beyond) => self.cells.side(self.slot).get(beyond),
        }
    }

    #[inline]
    pub(super) fn stamps(self) -> [u32; STAMPS] {
        std::array::from_fn(|at| (self.word(SECOND_LINE + at / 2) >> (at % 2 * 32)) as u32)
    }
}

/// A series during one attempt to read it. Windows must end no earlier than its newest event.
#[derive(Clone, Copy)]
pub(crate) struct SlotReader<'a> {
    pub(super) series: Series<'a>,
    pub(super) header: u64,
}

impl<'a> SlotReader<'a> {
    #[inline]
    pub(crate) fn newest(self) -> Timestamp {
        Timestamp::from_nanos(self.series.word(NEWEST) as i64)
    }

    /// All its events. An erased series has none.
    #[inline]
    pub(crate) fn total(self) -> Tally {
        Tally { count: self.series.word(COUNT), sum: f64::from_bits(self.series.word(SUM)) }
    }

    /// The score for one half-life, as it stands at the newest event.
    #[inline]
    pub(crate) fn score(self, column: usize) -> f64 {
        self.series.score_word(column).map_or(0.0, float)
    }

    #[inline(always)]
    pub(super) fn scores(self) -> Scores {
        let mut scores = Scores::default();
        let kept = scores.iter_mut().take(self.series.cells.scores);
        kept.zip(0..).for_each(|(score, column)| *score = self.score(column));
        scores
    }

    #[inline]
    pub(crate) fn is_busy(self) -> bool {
        self.header & BUSY != 0
    }

    /// Whether the last change was made in a segment of this parity.
    pub(crate) fn has_parity(self, parity: bool) -> bool {
        (self.header & PARITY != 0) == parity
    }

    #[inline(always)]
    pub(super) fn counter(self) -> Option<Counter<'a>> {
        let Series { cells, words, .. } = self.series;
        self.is_busy().then(|| cells.counter((self.header >> 32) as u32, words.last_chunk()?))?
    }

    /// A quiet series' weights or a busy one's bucket sums, unless every weight has been 1.
    #[inline]
    pub(super) fn weights(self) -> Option<&'a [AtomicU64]> {
        let block = if self.is_busy() { self.series.word(BUCKET_SUMS) } else { self.header >> 32 };
        (self.header & WEIGHTED != 0).then(|| self.series.cells.block(block as u32))
    }

    /// What its windows are counted from, to be taken once for many of them.
    #[inline(always)]
    pub(crate) fn counts(self) -> Counts<'a> {
        let stamps = || std::array::from_fn(|at| self.series.word(SECOND_LINE + at));
        self.counter().map_or_else(|| Counts::Quiet(stamps()), Counts::Busy)
    }

    #[inline(always)]
    pub(crate) fn count_since(self, since: &WindowStart) -> u64 {
        self.counts().since(since)
    }

    #[inline]
    pub(crate) fn tally_since(self, since: &WindowStart) -> Tally {
        let count = self.count_since(since);
        match self.weights() {
            Some(weights) if count > 0 => Tally { count, sum: self.sum_since(since, weights) },
            _ => Tally::plain(count),
        }
    }

    /// Sums are added up bucket by bucket, since running totals of floats would cancel badly.
    fn sum_since(self, since: &WindowStart, weights: &[AtomicU64]) -> f64 {
        let weight = |at: usize| weights.get(at).map_or(0.0, float);
        if self.is_busy() {
            let first = since.ring.grain().bucket(since.start);
            let cells = since.ring.cells_from(first, self.newest().minute());
            return cells
                .into_iter()
                .map(|cells| add_up(weights.get(cells).unwrap_or_default()))
                .sum();
        }
        let stamps = self.series.stamps().into_iter().enumerate();
        stamps
            .filter(|&(_, held)| held >= stamp(since.start))
            .fold(0.0, |s, (at, _)| s + weight(at))
    }

    /// Copies the series into `state`.
    pub(crate) fn export(self, state: &mut SeriesState) {
        let cells = self.series.cells;
        state.clear();
        state.totals = Totals { tally: self.total(), newest: self.newest(), scores: self.scores() };
        match self.counter() {
            Some(counter) => {
                let weights = self.weights();
                let tally = |ring: Ring, bucket| {
                    let plain = Tally::plain(counter.bucket_count(ring, bucket));
                    let sum = weights.and_then(|sums| sums.get(ring.cell(bucket)));
                    sum.map_or(plain, |sum| Tally { sum: float(sum), ..plain })
                };
                cells
                    .reach
                    .flatten(counter.head(), tally, |at, held| state.recent.push((at, held)));
            }
            None => {
                let horizon = cells.reach.horizon(self.newest().minute());
                state.recent.extend(self.stamped().filter(|&(minute, _)| minute >= horizon));
                state.tidy();
            }
        }
    }

    /// A quiet series' events, in no order.
    pub(super) fn stamped(self) -> impl Iterator<Item = (Minute, Tally)> + use<'a> {
        let weights = self.weights().unwrap_or_default();
        let stamps = self.series.stamps().into_iter().take_while(|&held| held != 0).enumerate();
        stamps.map(move |(at, held)| {
            (Minute(i64::from(held) - STAMP_BIAS), Tally::of(weights.get(at).map_or(1.0, float)))
        })
    }
}

pub(crate) enum Counts<'a> {
    /// The stamps, two to a word.
    Quiet([u64; STAMPS / 2]),
    Busy(Counter<'a>),
}

impl Counts<'_> {
    /// Starts fetching what [`Counts::since`] will need from outside the slot.
    #[inline(always)]
    pub(crate) fn prefetch(&self, since: &WindowStart) {
        if let Self::Busy(counter) = self {
            counter.prefetch_window(since);
        }
    }

    #[inline(always)]
    pub(crate) fn since(&self, since: &WindowStart) -> u64 {
        let stamps = match self {
            Self::Busy(counter) => return counter.count_since(since),
            Self::Quiet(stamps) => stamps,
        };
        // Adding the bias sets a stamp's top bit just if it is in the window.
        const LANES: u64 = 1 << 32 | 1;
        let bias = u64::from((1_u32 << 31).wrapping_sub(stamp(since.start))) * LANES;
        let pairs: u64 = stamps.iter().map(|word| (word.wrapping_add(bias) >> 31) & LANES).sum();
        (pairs >> 32) + (pairs & 0xff)
    }
}

#[inline]
pub(super) fn float(word: &AtomicU64) -> f64 {
    f64::from_bits(word.load(Relaxed))
}

/// Four sums side by side, so that each addition need not wait for the last.
fn add_up(words: &[AtomicU64]) -> f64 {
    let (fours, rest) = words.as_chunks::<4>();
    let sums = fours
        .iter()
        .fold([0.0; 4], |sums, four| [0, 1, 2, 3].map(|at| sums[at] + float(&four[at])));
    sums.into_iter().chain(rest.iter().map(float)).sum()
}
