//! Changing a series, which is the writer's side of the seqlock. The caller holds the ledger's lock.
//!
//! A series takes a larger form only when an event needs it:
//!
//! ```text
//! quiet ── a weight other than 1 ──► quiet, with a block of weights
//!   │ a 17th event in the rings        │
//!   ▼                                  ▼
//! busy ─── a weight other than 1 ──► busy, with a block of bucket sums
//! ```
//!
//! It goes back only when it is assigned anew, or copied by an eviction.

use std::sync::atomic::Ordering::{Relaxed, Release};

use super::layout::{
    BUCKET_SUMS, COUNT, ENTITY, HEADER, Header, NEWEST, NO_STAMP, SECOND_LINE, SLOT_WORDS, STAMPS,
    SUM, SUM_CARRY, load_float, stamp_of, store_float,
};
use super::memory::SlotMemory;
use super::read::{Series, SlotReader};
use crate::ledger::counter::Counter;
use crate::model::{EntityId, HalfLife, Minute, PackedEvent, Scores, Tally};
use crate::series::SeriesState;
use crate::sync::{AtomicU64, fence};

impl Series<'_> {
    /// Takes a new slot, which `fill` sets up before any reader can come across it.
    pub(in crate::ledger) fn create(memory: &SlotMemory, fill: impl FnOnce(Series<'_>)) -> u32 {
        memory.push_slot(|slot, words| fill(Series { memory, words, slot }))
    }

    /// Counts one event.
    #[inline(always)]
    pub(in crate::ledger) fn add(self, event: &PackedEvent, half_lives: &[HalfLife], parity: bool) {
        // The scores are worked out first, so that readers are held off for less time.
        let before = self.peek();
        let newest = before.newest();
        let mut scores = before.scores();
        HalfLife::merge(half_lives, &mut scores, newest, &[event.weight; _], event.time);

        let mut writer = SlotWriter::lock(self);
        writer.set_scores(&scores);
        writer.set(NEWEST, newest.max(event.time).as_nanos() as u64);
        writer.set(COUNT, writer.reader().total().count.saturating_add(1));
        writer.add_to_sum(event.weight);
        writer.add_to_windows(event.time.minute(), event.weight);
        writer.unlock(parity);
    }

    /// Makes it the series of `entity`, holding `state` and nothing else.
    pub(in crate::ledger) fn assign(self, entity: EntityId, state: &SeriesState, parity: bool) {
        let mut writer = SlotWriter::lock(self);
        writer.header = writer.header.quiet();
        writer.set(ENTITY, entity.get());
        writer.set(NEWEST, state.totals.newest.as_nanos() as u64);
        writer.set(COUNT, state.totals.tally.count);
        writer.set(SUM, state.totals.tally.sum.to_bits());
        writer.set_scores(&state.totals.scores);
        let recent: Tally = state.recent.iter().map(|&(_, tally)| tally).sum();
        if recent.count > STAMPS as u64 {
            writer.make_busy(&state.recent);
        } else {
            writer.set_stamps(&state.recent);
        }
        writer.unlock(parity);
    }

    /// Makes a new slot the same as one of another shard. If the original is busy but its events
    /// would fit in stamps again, the copy is quiet.
    pub(in crate::ledger) fn copy_from(self, original: Series<'_>) {
        let source = original.peek();
        let parity = source.header.parity();
        if source.counter().is_some_and(|counter| counter.events_in_rings() <= STAMPS as u64) {
            let mut state = SeriesState::default();
            source.export(&mut state);
            self.assign(original.entity(), &state, parity);
            return;
        }
        let mut writer = SlotWriter::lock(self);
        for position in ENTITY..SLOT_WORDS {
            writer.set(position, original.word(position));
        }
        writer.set_scores(&source.scores());
        if let Some(counter) = source.counter() {
            writer.copy_counter(counter, source.weights());
        } else if let Some(weights) = source.weights() {
            let len = weight_block_len(stamps_in_use(&original.stamps()));
            let block = writer.copy_block(&weights[..len]);
            writer.header = writer.header.quiet_with_weights(block);
        }
        writer.unlock(parity);
    }
}

/// A series whose seqlock is held. Readers spin until [`SlotWriter::unlock`].
#[must_use]
struct SlotWriter<'a> {
    series: Series<'a>,
    /// The form that the slot has been given so far, with the sequence number from before the lock.
    header: Header,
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
    fn unlock(self, parity: bool) {
        self.series.words[HEADER].store(self.header.advanced(parity).0, Release);
    }

    /// The series as it has been changed so far.
    #[inline(always)]
    fn reader(&self) -> SlotReader<'a> {
        SlotReader { series: self.series, header: self.header }
    }

    #[inline]
    fn set(&self, position: usize, word: u64) {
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
            Some(counter) => self.add_to_counter(counter, minute, Tally::of(weight)),
            None => self.add_stamp(minute, weight),
        }
    }

    fn clear_second_line(&self) {
        for position in SECOND_LINE..SLOT_WORDS {
            self.set(position, 0);
        }
    }

    /// A block of this shard that holds the same as `words`.
    fn copy_block(&self, words: &[AtomicU64]) -> u32 {
        let memory = self.series.memory;
        let block = memory.new_block(words.len());
        for (from, to) in words.iter().zip(memory.block(block)) {
            to.store(from.load(Relaxed), Relaxed);
        }
        block
    }
}

// The quiet form.
impl SlotWriter<'_> {
    /// Gives the series a stamp for each event of `buckets`, which must fit.
    fn set_stamps(&mut self, buckets: &[(Minute, Tally)]) {
        self.clear_second_line();
        for &(minute, tally) in buckets {
            for event in 0..tally.count {
                // No window can part the events of one bucket, so the first carries all its weight.
                let weight = if !tally.is_weighted() {
                    1.0
                } else if event == 0 {
                    tally.sum
                } else {
                    0.0
                };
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
        let stamps = self.series.stamps();
        let Some(place) = stamps.iter().position(|&stamp| stamp < stamp_of(oldest)) else {
            self.outgrow_stamps(minute, weight);
            return;
        };
        if weight != 1.0 || self.header.is_weighted() {
            let in_use = stamps_in_use(&stamps);
            self.make_room_for_weights(in_use, in_use.max(place + 1));
            store_float(&self.series.memory.block(self.header.link())[place], weight);
        }
        let position = SECOND_LINE + place / 2;
        let shift = place % 2 * 32;
        let neighbour = self.series.word(position) & !(u64::from(u32::MAX) << shift);
        self.set(position, neighbour | u64::from(stamp_of(minute)) << shift);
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
        let block = memory.new_block(weight_block_len(needed));
        for (place, word) in memory.block(block).iter().enumerate().take(in_use) {
            store_float(word, old_weights.get(place).map_or(1.0, load_float));
        }
        if had_block {
            memory.free_block(self.header.link(), weight_block_len(in_use));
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
            self.series.memory.free_block(self.header.link(), STAMPS);
        }
        self.make_busy(&events);
    }
}

// The busy form.
impl SlotWriter<'_> {
    /// Gives the series a counter that holds `buckets`, which are in order of time.
    #[cold]
    fn make_busy(&mut self, buckets: &[(Minute, Tally)]) {
        self.header = self.header.busy(self.series.memory.new_counter());
        self.clear_second_line();
        let counter = self.reader().counter();
        debug_assert!(counter.is_some(), "the counter has just been allocated");
        if let Some(counter) = counter {
            for &(minute, tally) in buckets {
                self.add_to_counter(counter, minute, tally);
            }
        }
    }

    #[inline]
    fn add_to_counter(&mut self, counter: Counter<'_>, minute: Minute, tally: Tally) {
        if tally.is_weighted() && !self.header.is_weighted() {
            self.start_bucket_sums(counter);
        }
        // The sums come first, because they must see the counter's head before it moves.
        if let Some(sums) = self.reader().weights() {
            let old_head = counter.head();
            let head = old_head.max(minute);
            self.series.memory.rings().for_each_ring(|ring| {
                for cells in ring.opened(old_head, head) {
                    for sum in &sums[cells] {
                        store_float(sum, 0.0);
                    }
                }
                let bucket = ring.grain().bucket(minute);
                if ring.held(head).contains(&bucket) {
                    let sum = &sums[ring.cell(bucket)];
                    store_float(sum, load_float(sum) + tally.sum);
                }
            });
        }
        counter.add_as_only_writer(minute, tally.count);
    }

    /// Gives the series a sum for each bucket. Every weight so far has been 1, so each is its count.
    #[cold]
    fn start_bucket_sums(&mut self, counter: Counter<'_>) {
        let memory = self.series.memory;
        let block = memory.new_block(memory.rings().cells());
        let sums = memory.block(block);
        memory.rings().for_each_ring(|ring| {
            for bucket in ring.held(counter.head()) {
                store_float(&sums[ring.cell(bucket)], counter.bucket_count(ring, bucket) as f64);
            }
        });
        self.link_bucket_sums(block);
    }

    fn link_bucket_sums(&mut self, block: u32) {
        self.set(BUCKET_SUMS, block.into());
        self.header = self.header.with_bucket_sums();
    }

    /// Copies another shard's buckets and their sums. The slot already has the counter's state.
    fn copy_counter(&mut self, original: Counter<'_>, sums: Option<&[AtomicU64]>) {
        let memory = self.series.memory;
        self.header = self.header.busy(memory.new_counter());
        let counter = self.reader().counter();
        debug_assert!(counter.is_some(), "the counter has just been allocated");
        if let Some(counter) = counter {
            counter.copy_buckets(original);
        }
        if let Some(sums) = sums {
            let block = self.copy_block(&sums[..memory.rings().cells()]);
            self.link_bucket_sums(block);
        }
    }
}

#[inline]
fn stamps_in_use(stamps: &[u32; STAMPS]) -> usize {
    stamps.iter().filter(|&&stamp| stamp != NO_STAMP).count()
}

/// The length of the block that holds the weights of this many stamps.
fn weight_block_len(stamps: usize) -> usize {
    stamps.max(2).next_power_of_two()
}
