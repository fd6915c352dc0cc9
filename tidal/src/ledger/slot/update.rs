//! Changing a series, which is the writer's side of the seqlock. The caller holds the ledger's lock.
//!
//! A series takes a larger form only when an event needs it:
//!
//! ```text
//! quiet ── a weight other than 1 ──► quiet, with a block of weights
//!   │ a 17th event in the rings        │
//!   ▼                                  ▼
//! busy ─── a weight other than 1 ──► busy, with a block of weights
//! ```
//!
//! A busy one has [larger forms](super::busy) of its own. A series goes back only when it is
//! assigned anew, or copied by an eviction.

use std::sync::atomic::Ordering::{Relaxed, Release};

use super::layout::{
    COUNT, ENTITY, HEADER, Header, NEWEST, NO_STAMP, SECOND_LINE, SLOT_WORDS, STAMPS, SUM,
    SUM_CARRY, load_float, stamp_of, store_float,
};
use super::memory::{Size, SlotMemory, UNUSED};
use super::read::{Series, SlotReader};
use super::small::SmallStamps;
use super::weights::{LIST_LEN, weights_of};
use crate::model::{EntityId, HalfLife, Minute, PackedEvent, Scores, Tally};
use crate::series::SeriesState;
use crate::sync::{AtomicU64, fence};

impl Series<'_> {
    /// Takes a new slot, which `fill` sets up before any reader can come across it.
    pub(in crate::ledger) fn create(
        memory: &SlotMemory,
        size: Size,
        fill: impl FnOnce(Series<'_>),
    ) -> u32 {
        memory.push_slot(size, |slot, words| fill(Series { memory, words, slot }))
    }

    /// Counts one event. The slot must have room.
    #[inline(always)]
    pub(in crate::ledger) fn add(self, event: &PackedEvent, half_lives: &[HalfLife]) {
        // The scores are worked out first, so that readers are held off for less time.
        let before = self.peek();
        let newest = before.newest();
        let mut scores = before.scores();
        HalfLife::merge(half_lives, &mut scores, newest, &[event.weight; _], event.time);

        let mut writer = SlotWriter::lock(self);
        writer.set_scores(&scores);
        writer.set(NEWEST, newest.max(event.time).as_nanos() as u64);
        writer.add_to_sum(event.weight);
        if writer.header.is_small() {
            writer.add_small_stamp(newest.minute(), event.time.minute(), event.weight);
        } else {
            writer.set(COUNT, writer.reader().total().count.saturating_add(1));
            writer.add_to_windows(event.time.minute(), event.weight);
        }
        writer.unlock();
    }

    pub(in crate::ledger) fn can_hold(self, state: &SeriesState) -> bool {
        self.size() == Size::Full || self.memory.size_for(state) == Size::Small
    }

    /// Makes it the series of `entity`, holding `state` and nothing else. The slot must have room.
    pub(in crate::ledger) fn assign(self, entity: EntityId, state: &SeriesState) {
        let mut writer = SlotWriter::lock(self);
        writer.free_blocks();
        writer.set(ENTITY, entity.get());
        writer.set(NEWEST, state.totals.newest.as_nanos() as u64);
        writer.set(COUNT, state.totals.tally.count);
        writer.set(SUM, state.totals.tally.sum.to_bits());
        writer.set_scores(&state.totals.scores);
        let recent: Tally = state.recent.iter().map(|&(_, tally)| tally).sum();
        if writer.header.is_small() {
            writer.set_small_stamps(state);
        } else if recent.count > STAMPS as u64 {
            writer.make_busy(&state.recent);
        } else {
            writer.set_stamps(&state.recent);
        }
        writer.unlock();
    }

    /// Makes a new, full slot the series that a small one has.
    pub(in crate::ledger) fn take_over(self, small: Series<'_>) {
        let mut state = SeriesState::default();
        small.peek().export(&mut state);
        self.assign(small.entity(), &state);
        self.mark_moved();
    }

    pub(in crate::ledger) fn mark_moved(self) {
        let mut writer = SlotWriter::lock(self);
        writer.header = writer.header.moved();
        writer.unlock();
        if self.size() == Size::Small {
            self.touch(UNUSED);
        }
    }

    /// Makes a new slot the same as one of its size in another shard. If the original's events would fit a
    /// smaller form again, the copy has that form.
    pub(in crate::ledger) fn copy_from(self, original: Series<'_>) {
        let source = original.peek();
        if fits_a_smaller_form(source) {
            let mut state = SeriesState::default();
            source.export(&mut state);
            self.assign(original.entity(), &state);
            return;
        }
        let mut writer = SlotWriter::lock(self);
        let end = if self.size() == Size::Small { SECOND_LINE } else { SLOT_WORDS };
        for position in ENTITY..end {
            writer.set(position, original.word(position));
        }
        writer.set_scores(&source.scores());
        if source.is_busy() {
            writer.copy_busy_blocks(source);
        } else if let Some(weights) = source.weights() {
            let len = weight_block_len(stamps_in_use(&source.stamps()));
            let block = writer.copy_weights(&weights[..len]);
            writer.header = writer.header.quiet_with_weights(block);
        }
        writer.unlock();
    }
}

/// A series whose seqlock is held. Readers spin until [`SlotWriter::unlock`].
#[must_use]
pub(super) struct SlotWriter<'a> {
    pub(super) series: Series<'a>,
    /// The form that the slot has been given so far, with the sequence number from before the lock.
    pub(super) header: Header,
}

impl<'a> SlotWriter<'a> {
    #[inline(always)]
    fn lock(series: Series<'a>) -> Self {
        let header = series.header();
        debug_assert!(!header.is_locked(), "only one thread changes the ledger");
        series.words[HEADER].store(header.locked().0, Relaxed);
        // A reader that sees any of the changes will also see that the header has moved.
        fence(Release);
        Self { series, header }
    }

    #[inline(always)]
    fn unlock(self) {
        self.series.words[HEADER].store(self.header.advanced().0, Release);
    }

    /// The series as it has been changed so far.
    #[inline(always)]
    pub(super) fn reader(&self) -> SlotReader<'a> {
        SlotReader { series: self.series, header: self.header }
    }

    #[inline]
    pub(super) fn set(&self, position: usize, word: u64) {
        self.series.words[position].store(word, Relaxed);
    }

    #[inline(always)]
    fn set_scores(&self, scores: &Scores) {
        for (column, &score) in scores.iter().enumerate().take(self.series.memory.scores()) {
            let word = self.series.score_word(column);
            debug_assert!(word.is_some(), "each score has a word");
            if let Some(word) = word {
                store_float(word, score);
            }
        }
    }

    /// A busy series can take enough events for rounding to add up, so it keeps what each
    /// addition lost and puts that into the next (Kahan summation).
    #[inline]
    fn add_to_sum(&self, weight: f64) {
        let sum = &self.series.words[SUM];
        let before = load_float(sum);
        if self.header.is_busy() {
            let carry = &self.series.words[SUM_CARRY];
            let addend = weight + load_float(carry);
            let after = before + addend;
            store_float(sum, after);
            store_float(carry, addend - (after - before));
        } else {
            store_float(sum, before + weight);
        }
    }

    /// Puts an event in the counter or the stamps. The newest time must already allow for it.
    #[inline(always)]
    fn add_to_windows(&mut self, minute: Minute, weight: f64) {
        match self.reader().counter() {
            Some(counter) => self.add_to_counter(counter, minute, weight),
            None => self.add_stamp(minute, weight),
        }
    }

    fn clear_second_line(&self) {
        for position in SECOND_LINE..SLOT_WORDS {
            self.set(position, 0);
        }
    }

    /// A block of this shard that holds the same as `words`.
    pub(super) fn copy_weights(&self, words: &[AtomicU64]) -> u32 {
        let memory = self.series.memory;
        let block = memory.new_weights(words.len());
        for (from, to) in words.iter().zip(memory.weights(block)) {
            to.store(from.load(Relaxed), Relaxed);
        }
        block
    }
}

// The quiet form.
impl SlotWriter<'_> {
    /// Gives back the series' cells and weights, and leaves it quiet and unweighted.
    fn free_blocks(&mut self) {
        if self.header.is_busy() {
            self.free_busy_blocks();
        } else if self.header.is_weighted() {
            let in_use = if self.header.is_small() {
                SmallStamps(self.series.word(COUNT)).len()
            } else {
                stamps_in_use(&self.reader().stamps())
            };
            self.series.memory.free_weights(self.header.link(), weight_block_len(in_use));
        }
        self.header = self.header.quiet();
    }

    /// Gives the series a stamp for each event of `buckets`, which must fit.
    fn set_stamps(&mut self, buckets: &[(Minute, Tally)]) {
        self.clear_second_line();
        for &(minute, tally) in buckets {
            for weight in weights_of(tally) {
                self.add_stamp(minute, weight);
            }
        }
    }

    /// Takes the first place that is free or has an event too old for any window. If there is
    /// none, the series becomes busy.
    #[inline]
    fn add_stamp(&mut self, minute: Minute, weight: f64) {
        debug_assert!(!self.header.is_busy());
        let oldest = self.series.memory.rings().oldest_minute(self.reader().newest().minute());
        if minute < oldest {
            return;
        }
        // Stamps are taken in order and never cleared, so those in use always come first.
        let stamps = self.reader().stamps();
        let Some(place) = stamps.iter().position(|&stamp| stamp < stamp_of(oldest)) else {
            self.outgrow_stamps(minute, weight);
            return;
        };
        self.set_weight(place, weight, || stamps_in_use(&stamps));
        let position = SECOND_LINE + place / 2;
        let shift = place % 2 * 32;
        let neighbour = self.series.word(position) & !(u64::from(u32::MAX) << shift);
        self.set(position, neighbour | u64::from(stamp_of(minute)) << shift);
    }

    /// Gives the event at a place its weight. `in_use` counts the stamps from before it.
    #[inline]
    fn set_weight(&mut self, place: usize, weight: f64, in_use: impl FnOnce() -> usize) {
        if weight != 1.0 || self.header.is_weighted() {
            let in_use = in_use();
            self.make_room_for_weights(in_use, in_use.max(place + 1));
            store_float(&self.series.memory.weights(self.header.link())[place], weight);
        }
    }

    /// Sees that the series has a block for `needed` weights, with those of the stamps `in_use`.
    fn make_room_for_weights(&mut self, in_use: usize, needed: usize) {
        let had_block = self.header.is_weighted();
        if had_block && weight_block_len(in_use) == weight_block_len(needed) {
            return;
        }
        let memory = self.series.memory;
        // A series with no block has had only weights of 1.
        let old_weights = self.reader().weights().unwrap_or_default();
        let block = memory.new_weights(weight_block_len(needed));
        for (place, word) in memory.weights(block).iter().enumerate().take(in_use) {
            store_float(word, old_weights.get(place).map_or(1.0, load_float));
        }
        if had_block {
            memory.free_weights(self.header.link(), weight_block_len(in_use));
        }
        self.header = self.header.quiet_with_weights(block);
    }

    /// Moves a full set of stamps, and one more event, into a counter.
    #[cold]
    fn outgrow_stamps(&mut self, minute: Minute, weight: f64) {
        let new_event = (minute, Tally::of(weight));
        let mut events: Vec<_> = self.reader().stamped_events().chain([new_event]).collect();
        events.sort_by_key(|&(minute, _)| minute);
        if self.header.is_weighted() {
            self.series.memory.free_weights(self.header.link(), STAMPS);
        }
        self.make_busy(&events);
    }
}

// The small form.
impl SlotWriter<'_> {
    fn set_small_stamps(&mut self, state: &SeriesState) {
        let newest = state.totals.newest.minute();
        self.set(COUNT, SmallStamps::NONE.0);
        for &(minute, tally) in &state.recent {
            for weight in weights_of(tally) {
                self.add_small_stamp(newest, minute, weight);
            }
        }
        // The events that no ring holds have stamps too, since those are what counts them.
        for _ in self.reader().total().count..state.totals.tally.count {
            self.add_small_stamp(newest, Minute(i64::MIN), 1.0);
        }
    }

    /// `newest` is the minute that the stamps so far count back from.
    #[inline]
    fn add_small_stamp(&mut self, newest: Minute, minute: Minute, weight: f64) {
        let stamps = SmallStamps(self.series.word(COUNT));
        let place = stamps.len();
        self.set_weight(place, weight, || place);
        let distance = newest.0.abs_diff(minute.0);
        let stamps =
            if minute > newest { stamps.aged(distance).with(0) } else { stamps.with(distance) };
        self.set(COUNT, stamps.0);
    }
}

/// Whether a busy series could do with stamps, or with a list in place of its bucket sums.
fn fits_a_smaller_form(series: SlotReader<'_>) -> bool {
    let Some(counter) = series.counter() else { return false };
    let most_events = if series.busy_form().has_bucket_sums() { LIST_LEN } else { STAMPS };
    counter.events_in_rings() <= most_events as u64
}

#[inline]
fn stamps_in_use(stamps: &[u32; STAMPS]) -> usize {
    stamps.iter().filter(|&&stamp| stamp != NO_STAMP).count()
}

/// The length of the block that holds the weights of this many stamps.
fn weight_block_len(stamps: usize) -> usize {
    stamps.max(2).next_power_of_two()
}
