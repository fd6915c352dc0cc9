//! Changing a series. The caller holds the ledger's lock.

use std::sync::atomic::Ordering::{Relaxed, Release};

use super::counter::Counter;
use super::series::{
    BUCKET_SUMS, BUSY, COUNT, ENTITY, HEADER, NEWEST, PARITY, SECOND_LINE, SEQUENCE, SLOT_WORDS,
    STAMPS, SUM, SUM_CARRY, WEIGHTED, float, stamp,
};
use super::{Series, SlotReader};
use crate::model::{EntityId, HalfLife, Minute, PackedEvent, Scores, Tally};
use crate::series::SeriesState;
use crate::sync::{AtomicU64, fence};

impl Series<'_> {
    /// Counts one event.
    #[inline(always)]
    pub(super) fn add(self, row: &PackedEvent, half_lives: &[HalfLife], parity: bool) {
        let view = self.peek();
        let (newest, mut scores) = (view.newest(), view.scores());
        HalfLife::merge(half_lives, &mut scores, newest, &[row.weight; _], row.time);
        self.change(parity, |view| {
            self.set_scores(&scores);
            self.set(NEWEST, newest.max(row.time).as_nanos() as u64);
            self.set(COUNT, view.total().count.saturating_add(1));
            view.add_to_sum(row.weight);
            view.place(row.time.minute(), row.weight);
        });
    }

    /// Makes it the series of `entity`, holding `state` and nothing else.
    pub(super) fn assign(self, entity: EntityId, state: &SeriesState, parity: bool) {
        self.change(parity, |view| {
            view.header &= SEQUENCE;
            self.set(ENTITY, entity.get());
            self.set(NEWEST, state.totals.newest.as_nanos() as u64);
            self.set(COUNT, state.totals.tally.count);
            self.set(SUM, state.totals.tally.sum.to_bits());
            self.set_scores(&state.totals.scores);
            let held: Tally = state.recent.iter().map(|&(_, tally)| tally).sum();
            if held.count > STAMPS as u64 {
                view.make_busy(&state.recent);
                return;
            }
            self.clear_second_line();
            for &(minute, tally) in &state.recent {
                // No window can part the events of one entry, so the first carries their weight.
                let (first, rest) = if tally.is_weighted() { (tally.sum, 0.0) } else { (1.0, 1.0) };
                (0..tally.count)
                    .for_each(|n| view.place(minute, if n == 0 { first } else { rest }));
            }
        });
    }

    /// Makes a new slot the same as one of another shard, but for rings that it no longer needs.
    pub(super) fn copy(self, original: Series<'_>) {
        let from = original.peek();
        let parity = from.has_parity(true);
        if from.counter().is_some_and(|counter| counter.held() <= STAMPS as u64) {
            let mut state = SeriesState::default();
            from.export(&mut state);
            return self.assign(original.entity(), &state, parity);
        }
        self.change(parity, |view| {
            (ENTITY..SLOT_WORDS).for_each(|at| self.set(at, original.word(at)));
            self.set_scores(&from.scores());
            view.header = from.header & (BUSY | WEIGHTED);
            if let Some(counter) = from.counter() {
                view.header |= u64::from(self.cells.new_counter()) << 32;
                view.counter().inspect(|copy| copy.copy_buckets(counter));
            }
            if let Some(weights) = from.weights() {
                let used = || original.stamps().iter().filter(|&&held| held != 0).count();
                let len = if from.is_busy() { self.cells.reach.cells() } else { room_for(used()) };
                let block = self.cells.new_block(len);
                copy_words(&weights[..len], self.cells.block(block));
                if from.is_busy() {
                    self.set(BUCKET_SUMS, block.into());
                } else {
                    view.header |= u64::from(block) << 32;
                }
            }
        });
    }

    #[inline(always)]
    fn change(self, parity: bool, change: impl FnOnce(&mut SlotReader<'_>)) {
        let mut view = self.peek();
        self.set(HEADER, view.header | 1);
        // A reader that sees any of the changes will also see that the header has moved.
        fence(Release);
        change(&mut view);
        let sequence = view.header.wrapping_add(2) & SEQUENCE;
        let header =
            view.header & !(SEQUENCE | PARITY) | sequence | if parity { PARITY } else { 0 };
        self.words[HEADER].store(header, Release);
    }

    #[inline]
    fn set(self, at: usize, word: u64) {
        self.words[at].store(word, Relaxed);
    }

    #[inline(always)]
    fn set_scores(self, scores: &Scores) {
        for (column, &score) in scores.iter().enumerate().take(self.cells.scores) {
            self.score_word(column).inspect(|word| set_float(word, score));
        }
    }

    fn clear_second_line(self) {
        (SECOND_LINE..SLOT_WORDS).for_each(|at| self.set(at, 0));
    }
}

/// During a change, the view's header is the one that will be stored at its end.
impl SlotReader<'_> {
    /// A busy series can take enough events for rounding to add up, so it keeps what each
    /// addition lost and puts that into the next (Kahan's method).
    #[inline]
    fn add_to_sum(self, weight: f64) {
        let (sum, carry) = (&self.series.words[SUM], &self.series.words[SUM_CARRY]);
        let before = float(sum);
        let addend = if self.is_busy() { weight + float(carry) } else { weight };
        set_float(sum, before + addend);
        if self.is_busy() {
            set_float(carry, addend - (float(sum) - before));
        }
    }

    /// Puts an event in its buckets. The newest time must already allow for it.
    #[inline(always)]
    fn place(&mut self, minute: Minute, weight: f64) {
        match self.counter() {
            Some(counter) => self.place_in_rings(counter, minute, Tally::of(weight)),
            None => self.place_in_stamps(minute, weight),
        }
    }

    #[inline]
    fn place_in_stamps(&mut self, minute: Minute, weight: f64) {
        let horizon = self.series.cells.reach.horizon(self.newest().minute());
        if minute < horizon {
            return;
        }
        // Stamps are taken in order and never cleared, so those in use always come first.
        let stamps = self.series.stamps();
        let Some(at) = stamps.iter().position(|&held| held < stamp(horizon)) else {
            let mut events: Vec<_> = self.stamped().chain([(minute, Tally::of(weight))]).collect();
            events.sort_by_key(|&(minute, _)| minute);
            if self.weights().is_some() {
                self.series.cells.free_block((self.header >> 32) as u32, STAMPS);
            }
            return self.make_busy(&events);
        };
        if weight != 1.0 || self.weights().is_some() {
            let used = stamps.iter().filter(|&&held| held != 0).count();
            self.make_room_for_weights(used, used.max(at + 1));
            self.weights().and_then(|weights| weights.get(at)).inspect(|w| set_float(w, weight));
        }
        let (word, shift) = (SECOND_LINE + at / 2, at % 2 * 32);
        let other = self.series.word(word) & !(u64::from(u32::MAX) << shift);
        self.series.set(word, other | u64::from(stamp(minute)) << shift);
    }

    fn make_room_for_weights(&mut self, used: usize, needed: usize) {
        let (cells, old) = (self.series.cells, self.weights());
        if old.is_some() && room_for(used) == room_for(needed) {
            return;
        }
        let block = cells.new_block(room_for(needed));
        for (at, word) in cells.block(block).iter().enumerate().take(used) {
            set_float(word, old.and_then(|old| old.get(at)).map_or(1.0, float));
        }
        if old.is_some() {
            cells.free_block((self.header >> 32) as u32, room_for(used));
        }
        self.header = u64::from(block) << 32 | self.header & SEQUENCE | WEIGHTED;
    }

    /// Gives the series a counter that holds `entries`, which are in order of time.
    #[cold]
    fn make_busy(&mut self, entries: &[(Minute, Tally)]) {
        let number = self.series.cells.new_counter();
        self.header = u64::from(number) << 32 | self.header & SEQUENCE | BUSY;
        self.series.clear_second_line();
        if let Some(counter) = self.counter() {
            entries.iter().for_each(|&(minute, tally)| self.place_in_rings(counter, minute, tally));
        }
    }

    #[inline]
    fn place_in_rings(&mut self, counter: Counter<'_>, minute: Minute, tally: Tally) {
        if tally.is_weighted() && self.weights().is_none() {
            self.start_bucket_sums(counter);
        }
        if let Some(sums) = self.weights() {
            let (old, head) = (counter.head(), counter.head().max(minute));
            self.series.cells.reach.for_each_ring(|ring| {
                ring.opened(old, head)
                    .into_iter()
                    .flatten()
                    .for_each(|cell| set_float(&sums[cell], 0.0));
                let bucket = ring.grain().bucket(minute);
                if ring.held(head).contains(&bucket) {
                    let sum = &sums[ring.cell(bucket)];
                    set_float(sum, float(sum) + tally.sum);
                }
            });
        }
        counter.add_alone(minute, tally.count);
    }

    /// Every weight so far has been 1, so each bucket's sum is its count.
    #[cold]
    fn start_bucket_sums(&mut self, counter: Counter<'_>) {
        let cells = self.series.cells;
        let block = cells.new_block(cells.reach.cells());
        let sums = cells.block(block);
        cells.reach.for_each_ring(|ring| {
            for bucket in ring.held(counter.head()) {
                set_float(&sums[ring.cell(bucket)], counter.bucket_count(ring, bucket) as f64);
            }
        });
        self.series.set(BUCKET_SUMS, block.into());
        self.header |= WEIGHTED;
    }
}

#[inline]
fn set_float(word: &AtomicU64, value: f64) {
    word.store(value.to_bits(), Relaxed);
}

/// The length of the block that holds the weights of this many stamps.
fn room_for(stamps: usize) -> usize {
    stamps.max(2).next_power_of_two()
}

fn copy_words(from: &[AtomicU64], to: &[AtomicU64]) {
    from.iter().zip(to).for_each(|(from, to)| to.store(from.load(Relaxed), Relaxed));
}
