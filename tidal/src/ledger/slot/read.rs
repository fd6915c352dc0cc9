//! Reading a series, which is the reader's side of the seqlock.
//!
//! [`Series::read`] loads the header, runs the read, and checks that the header was even and has
//! not moved. Until that check a [`SlotReader`] may be looking at a torn slot, so every index that
//! comes out of one is checked, and a bad one gives a value that will be thrown away.

use std::sync::atomic::Ordering::{Acquire, Relaxed};

use prefetch_index::prefetch_index;

use super::arena::{Arena, CHUNKS, Location};
use super::layout::{
    BUSY_FORM, BusyForm, COUNT, COUNTER_STATE, ENTITY, FIRST_SCORE, HEADER, Header, INLINE_SCORES,
    NEWEST, NO_STAMP, SECOND_LINE, STAMPS, SUM, SlotWords, load_float, minute_of, stamp_of,
};
use super::memory::{Size, SlotMemory, UNUSED};
use super::small::{self, SmallStamps};
use super::weights::{BucketSums, WeightList};
use crate::ledger::counter::{Counter, STATE_WORDS, Windows};
use crate::model::{EntityId, Minute, Scores, Tally, Timestamp};
use crate::series::{Ring, SeriesState, Totals, WindowStart};
use crate::sync::{AtomicU64, Backoff, fence};

/// A series in memory.
#[derive(Clone, Copy)]
pub(crate) struct Series<'a> {
    pub(super) memory: &'a SlotMemory,
    pub(super) words: &'a SlotWords,
    pub(super) slot: u32,
}

impl<'a> Series<'a> {
    /// The series in a slot. Past the last slot in use there is an empty one, or `None`.
    #[inline]
    pub(in crate::ledger) fn at(memory: &'a SlotMemory, slot: u32) -> Option<Self> {
        Some(Self { memory, words: memory.slot(slot)?, slot })
    }

    #[inline]
    pub(in crate::ledger) fn slot(self) -> u32 {
        self.slot
    }

    #[inline]
    pub(in crate::ledger) fn size(self) -> Size {
        if self.header().is_small() { Size::Small } else { Size::Full }
    }

    /// Whether this is either slot of a series that has moved from a small one to a full one.
    pub(in crate::ledger) fn has_moved(self) -> bool {
        self.header().has_moved()
    }

    /// Whether it must move to a full slot to take another event. One that has moved says so for good.
    #[inline(always)]
    pub(in crate::ledger) fn is_out_of_room(self) -> bool {
        self.header().is_small() && SmallStamps(self.word(COUNT)).len() == small::EVENTS
    }

    /// Never changes once the series can be found, and so needs no seqlock.
    #[inline]
    pub(crate) fn entity(self) -> EntityId {
        EntityId::new(self.word(ENTITY))
    }

    /// Runs `read`, again if need be, until it has seen the series whole.
    #[inline(always)]
    pub(crate) fn read<T>(self, mut read: impl FnMut(SlotReader<'a>) -> T) -> T {
        let mut backoff = Backoff::default();
        loop {
            let header = Header(self.words[HEADER].load(Acquire));
            let value = read(SlotReader { series: self, header });
            // The fence keeps the reads above from being done after the check below.
            fence(Acquire);
            if !header.is_locked() && self.header() == header {
                return value;
            }
            backoff.wait();
        }
    }

    /// A reader that is never checked, so it is good only for hints or under the ledger's lock.
    #[inline]
    pub(crate) fn peek(self) -> SlotReader<'a> {
        SlotReader { series: self, header: self.header() }
    }

    /// Starts fetching the first cache line, or both.
    #[inline]
    pub(in crate::ledger) fn prefetch(self, both_lines: bool) {
        prefetch_index(self.words, HEADER);
        if both_lines {
            prefetch_index(self.words, SECOND_LINE);
        }
    }

    /// Notes that it was used at `tick`, if there is a budget.
    #[inline]
    pub(crate) fn touch(self, tick: u64) {
        // Storing only a change keeps a popular series' line shared between cores.
        if let Some(last_used) = self.memory.last_used(self.slot)
            && last_used.load(Relaxed) != tick
        {
            last_used.store(tick, Relaxed);
        }
    }

    /// The tick of the last [`Series::touch`], and 0 if there is no budget.
    pub(in crate::ledger) fn last_used(self) -> u64 {
        self.memory.last_used(self.slot).map_or(0, |tick| tick.load(Relaxed))
    }

    /// The same for any slot number, and `None` if no series is found there.
    pub(in crate::ledger) fn last_use_of(memory: &SlotMemory, slot: u32) -> Option<u64> {
        Some(memory.last_used(slot)?.load(Relaxed)).filter(|&tick| tick != UNUSED)
    }

    #[inline]
    pub(super) fn word(self, position: usize) -> u64 {
        self.words[position].load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn header(self) -> Header {
        Header(self.word(HEADER))
    }

    #[inline]
    pub(super) fn score_word(self, column: usize) -> Option<&'a AtomicU64> {
        match column.checked_sub(INLINE_SCORES) {
            None => self.words.get(FIRST_SCORE + column),
            Some(extra) => self.memory.extra_scores(self.slot).get(extra),
        }
    }
}

/// The slots that a shard has now, with each chunk looked up once for a loop that finds many.
pub(in crate::ledger) struct Slots<'a> {
    memory: &'a SlotMemory,
    stride: usize,
    chunks: [&'a [AtomicU64]; CHUNKS],
}

impl<'a> Slots<'a> {
    #[inline(always)]
    pub(in crate::ledger) fn of(memory: &'a SlotMemory) -> Self {
        Self { memory, stride: memory.stride(), chunks: memory.slot_chunks() }
    }

    #[inline(always)]
    pub(in crate::ledger) fn get(&self, slot: u32) -> Option<Series<'a>> {
        let Location { chunk, offset } = Arena::locate(slot as usize * self.stride);
        let words = self.chunks.get(chunk)?.get(offset..)?.first_chunk()?;
        Some(Series { memory: self.memory, words, slot })
    }
}

/// A series during one attempt to read it. Windows must end no earlier than its newest event.
#[derive(Clone, Copy)]
pub(crate) struct SlotReader<'a> {
    pub(super) series: Series<'a>,
    /// The header as it was when the attempt began.
    pub(super) header: Header,
}

impl<'a> SlotReader<'a> {
    /// The time of its newest event.
    #[inline]
    pub(crate) fn newest(self) -> Timestamp {
        Timestamp::from_nanos(self.series.word(NEWEST) as i64)
    }

    /// All its events. An erased series has none.
    #[inline]
    pub(crate) fn total(self) -> Tally {
        let word = self.series.word(COUNT);
        let count = if self.header.is_small() { SmallStamps(word).len() as u64 } else { word };
        Tally { count, sum: f64::from_bits(self.series.word(SUM)) }
    }

    /// A quiet series' stamps. Those in use come first.
    #[inline(always)]
    pub(super) fn stamps(self) -> [u32; STAMPS] {
        if self.header.is_small() {
            return SmallStamps(self.series.word(COUNT)).unpack(self.newest().minute());
        }
        std::array::from_fn(|place| {
            let pair = self.series.word(SECOND_LINE + place / 2);
            (pair >> (place % 2 * 32)) as u32
        })
    }

    /// The score for one half-life, as it stands at the newest event.
    #[inline]
    pub(crate) fn score(self, column: usize) -> f64 {
        self.series.score_word(column).map_or(0.0, load_float)
    }

    #[inline(always)]
    pub(super) fn scores(self) -> Scores {
        let mut scores = Scores::default();
        for (column, score) in scores.iter_mut().enumerate().take(self.series.memory.scores()) {
            *score = self.score(column);
        }
        scores
    }

    /// Whether it has a counter, and not stamps.
    #[inline]
    pub(crate) fn is_busy(self) -> bool {
        self.header.is_busy()
    }

    /// A busy series' counter.
    #[inline(always)]
    pub(in crate::ledger) fn counter(self) -> Option<Counter<'a>> {
        if self.is_busy() { Some(self.busy_counter()) } else { None }
    }

    /// The counter of a series that is known to be busy.
    #[inline(always)]
    pub(super) fn busy_counter(self) -> Counter<'a> {
        let memory = self.series.memory;
        let (states, _) = self.series.words[COUNTER_STATE..].as_chunks::<STATE_WORDS>();
        let cells = memory.cells(self.header.link(), self.busy_form().width());
        Counter::new(memory.rings(), &states[0], cells)
    }

    /// The form of a series that is known to be busy.
    #[inline(always)]
    pub(super) fn busy_form(self) -> BusyForm {
        BusyForm(self.series.word(BUSY_FORM))
    }

    /// Its block of weights, unless every weight has been 1.
    #[inline]
    pub(super) fn weights(self) -> Option<&'a [AtomicU64]> {
        if !self.header.is_weighted() {
            return None;
        }
        let block = if self.is_busy() { self.busy_form().block() } else { self.header.link() };
        Some(self.series.memory.weights(block))
    }

    /// What its windows are counted from, to be taken once for many of them.
    #[inline(always)]
    pub(crate) fn counts(self) -> Counts<'a> {
        match self.counter() {
            Some(counter) => Counts::Busy(counter.windows()),
            None if self.header.is_small() => {
                let stamps = self.stamps().map(u64::from);
                Counts::Quiet(std::array::from_fn(|pair| {
                    stamps[2 * pair] | stamps[2 * pair + 1] << 32
                }))
            }
            None => Counts::Quiet(std::array::from_fn(|pair| self.series.word(SECOND_LINE + pair))),
        }
    }

    /// The number of events in a window.
    #[inline(always)]
    pub(crate) fn count_since(self, since: &WindowStart) -> u64 {
        self.counts().since(since)
    }

    /// The number of events in a window, and the sum of their weights.
    #[inline]
    pub(crate) fn tally_since(self, since: &WindowStart) -> Tally {
        let count = self.count_since(since);
        match self.weights() {
            Some(weights) if count > 0 => {
                Tally { count, sum: self.sum_since(since, count, weights) }
            }
            _ => Tally::plain(count),
        }
    }

    /// The sum of the weights in a window that has `count` events.
    fn sum_since(self, since: &WindowStart, count: u64, weights: &[AtomicU64]) -> f64 {
        if let Some(counter) = self.counter() {
            if self.busy_form().has_bucket_sums() {
                return BucketSums { words: weights }.since(since, counter.head());
            }
            return WeightList::new(weights, counter).sum(count, count);
        }
        let first_stamp = stamp_of(since.start);
        let mut sum = 0.0;
        for (place, &stamp) in self.stamps().iter().enumerate() {
            if stamp >= first_stamp {
                sum += weights.get(place).map_or(0.0, load_float);
            }
        }
        sum
    }

    /// Copies the series into `state`.
    pub(crate) fn export(self, state: &mut SeriesState) {
        let rings = self.series.memory.rings();
        state.clear();
        state.totals = Totals { tally: self.total(), newest: self.newest(), scores: self.scores() };
        let Some(counter) = self.counter() else {
            let oldest = rings.oldest_minute(self.newest().minute());
            state.recent.extend(self.stamped_events().filter(|&(minute, _)| minute >= oldest));
            state.sort_buckets();
            return;
        };
        let weights = self.weights();
        let has_bucket_sums = self.busy_form().has_bucket_sums();
        let tally = |ring: Ring, bucket| {
            let mut tally = Tally::plain(counter.bucket_count(ring, bucket));
            if has_bucket_sums && let Some(words) = weights {
                tally.sum = BucketSums { words }.of_bucket(ring, bucket);
            }
            tally
        };
        rings.flatten(counter.head(), tally, |minute, tally| state.recent.push((minute, tally)));
        if !has_bucket_sums && let Some(words) = weights {
            // The buckets have each event once and in order of time, just as the list does.
            let list = WeightList::new(words, counter);
            let mut last = 0_u64;
            for (_, tally) in state.recent.iter_mut().rev() {
                last = last.saturating_add(tally.count);
                tally.sum = list.sum(last, tally.count);
            }
        }
    }

    /// A quiet series' events, in no order. Some may be older than the rings go back.
    pub(super) fn stamped_events(self) -> impl Iterator<Item = (Minute, Tally)> + use<'a> {
        let weights = self.weights().unwrap_or_default();
        let stamps = self.stamps().into_iter().take_while(|&stamp| stamp != NO_STAMP);
        stamps.enumerate().map(move |(place, stamp)| {
            let weight = weights.get(place).map_or(1.0, load_float);
            (minute_of(stamp), Tally::of(weight))
        })
    }
}

/// What a series' windows are counted from.
pub(crate) enum Counts<'a> {
    /// The stamps, two to a word.
    Quiet([u64; STAMPS / 2]),
    Busy(Windows<'a>),
}

impl Counts<'_> {
    /// Starts fetching what [`Counts::since`] will need from outside the slot.
    #[inline(always)]
    pub(crate) fn prefetch(&self, since: &WindowStart) {
        if let Self::Busy(windows) = self {
            windows.prefetch(since);
        }
    }

    /// The number of events in a window.
    #[inline(always)]
    pub(crate) fn since(&self, since: &WindowStart) -> u64 {
        match self {
            Self::Busy(windows) => windows.count_since(since),
            Self::Quiet(pairs) => count_stamps_from(pairs, stamp_of(since.start)),
        }
    }
}

/// Counts the stamps that are `first` or later, two in each word and with no branch.
///
/// Every stamp is below 2^31, so adding `2^31 − first` sets its top bit just if it counts, and never
/// carries into its neighbour. Those bits are then summed in the two halves of one word.
#[inline(always)]
fn count_stamps_from(pairs: &[u64; STAMPS / 2], first: u32) -> u64 {
    const ONE_IN_EACH_HALF: u64 = 1 << 32 | 1;
    let bias = u64::from((1_u32 << 31).wrapping_sub(first)) * ONE_IN_EACH_HALF;
    let top_bits = |pair: &u64| (pair.wrapping_add(bias) >> 31) & ONE_IN_EACH_HALF;
    let halves: u64 = pairs.iter().map(top_bits).sum();
    (halves >> 32) + (halves & 0xff)
}
