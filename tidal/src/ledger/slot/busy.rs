//! Changing a busy series, and moving it to larger blocks as its rings come to hold more events.
//!
//! ```text
//! events in the rings   17 … 96   … 255   … 65,535   … 2^32 − 1   more
//! cells                 | 8 bits        | 16 bits  | 32 bits    | 64 bits |
//! weights, if any       | a list | a sum for each bucket                  |
//! ```
//!
//! A move fills the new block and frees the old under one hold of the slot's seqlock.

use std::sync::atomic::Ordering::Relaxed;

use super::layout::{BUSY_FORM, BusyForm, COUNTER_STATE, SUM_CARRY, store_float};
use super::read::SlotReader;
use super::update::SlotWriter;
use super::weights::{BucketSums, LIST_LEN, WeightList};
use crate::ledger::cells::Width;
use crate::ledger::counter::{Counter, PENDING};
use crate::model::{Minute, Tally};

impl<'a> SlotWriter<'a> {
    /// Gives the series a counter that holds `buckets`, which are in order of time.
    pub(super) fn make_busy(&mut self, buckets: &[(Minute, Tally)]) {
        debug_assert!(buckets.is_sorted_by_key(|&(minute, _)| minute));
        let events = buckets.iter().map(|&(_, tally)| tally).sum::<Tally>().count;
        self.set(BUSY_FORM, 0);
        self.set(SUM_CARRY, 0);
        let width = Width::holding(events);
        self.link_cells(self.series.memory.new_cells(width), width);
        let counter = self.reader().busy_counter();
        counter.load(buckets);

        // A bucket that the rings do not go back to has no place in a list.
        let oldest = counter.rings().oldest_minute(counter.head());
        let held = &buckets[buckets.partition_point(|&(minute, _)| minute < oldest)..];
        if !held.iter().any(|(_, tally)| tally.is_weighted()) {
            return;
        }
        if events <= LIST_LEN as u64 {
            self.new_weight_list(counter).load(held);
        } else {
            self.new_bucket_sums().load(counter, held);
        }
    }

    #[inline(always)]
    pub(super) fn add_to_counter(&mut self, counter: Counter<'a>, minute: Minute, weight: f64) {
        // The weight comes first, because it must see the counter as it was before the event.
        if weight != 1.0 || self.header.is_weighted() {
            self.add_weight(counter, minute, weight);
        }
        let pending = &self.series.words[COUNTER_STATE + PENDING];
        if let Some(raised) = counter.with_more_pending(pending.load(Relaxed), minute, 1) {
            pending.store(raised, Relaxed);
            return;
        }
        if counter.has_room_for(1) {
            counter.add_to_rings(minute, 1);
        } else {
            self.widen().add_to_rings(minute, 1);
        }
        pending.store(0, Relaxed);
    }

    /// Copies the blocks of another shard's series, whose slot this one is a copy of. The cells
    /// become as narrow as the events in the rings allow.
    pub(super) fn copy_busy_blocks(&mut self, original: SlotReader<'_>) {
        let counter = original.busy_counter();
        self.copy_cells(counter, Width::holding(counter.events_in_rings()).min(counter.width()));
        let Some(weights) = original.weights() else { return };
        let form = self.reader().busy_form();
        if form.has_bucket_sums() {
            let block = self.copy_weights(&weights[..counter.rings().cells()]);
            self.link_weights(form.with_bucket_sums(block));
        } else {
            let block = self.copy_weights(&weights[..LIST_LEN]);
            self.link_weights(form.with_list(block));
        }
    }

    pub(super) fn free_busy_blocks(&mut self) {
        let memory = self.series.memory;
        let form = self.reader().busy_form();
        memory.free_cells(self.header.link(), form.width());
        if self.header.is_weighted() {
            let len = if form.has_bucket_sums() { memory.rings().cells() } else { LIST_LEN };
            memory.free_weights(form.block(), len);
        }
    }

    /// Moves the counter to cells that have room for one more event.
    #[cold]
    fn widen(&mut self) -> Counter<'a> {
        let narrow = self.reader().busy_counter();
        let old_block = self.header.link();
        self.copy_cells(narrow, Width::holding(narrow.events_in_rings().saturating_add(1)));
        self.series.memory.free_cells(old_block, narrow.width());
        self.reader().busy_counter()
    }

    fn copy_cells(&mut self, original: Counter<'_>, width: Width) {
        let memory = self.series.memory;
        let block = memory.new_cells(width);
        original.copy_cells_to(memory.cells(block, width));
        self.link_cells(block, width);
    }

    fn link_cells(&mut self, block: u32, width: Width) {
        self.header = self.header.with_cells(block);
        self.set(BUSY_FORM, self.reader().busy_form().with_width(width).0);
    }

    #[inline]
    fn add_weight(&mut self, counter: Counter<'_>, minute: Minute, weight: f64) {
        if !self.reader().busy_form().has_bucket_sums() {
            if minute < counter.rings().oldest_minute(counter.head()) {
                return;
            }
            if counter.events_in_rings() < LIST_LEN as u64 {
                let list = match self.reader().weights() {
                    Some(words) => WeightList::new(words, counter),
                    None => self.start_weight_list(counter),
                };
                list.insert(counter, minute, weight);
                return;
            }
            self.start_bucket_sums(counter);
        }
        let block = self.reader().busy_form().block();
        let sums = BucketSums { words: self.series.memory.weights(block) };
        sums.add(counter.rings(), counter.head(), minute, weight);
    }

    /// Gives a list to a series whose weights have all been 1.
    #[cold]
    fn start_weight_list(&mut self, counter: Counter<'_>) -> WeightList<'a> {
        let list = self.new_weight_list(counter);
        let block = self.reader().busy_form().block();
        for word in &self.series.memory.weights(block)[..LIST_LEN] {
            store_float(word, 1.0);
        }
        list
    }

    /// Gives the series a sum for each bucket, in place of its list if it has one.
    #[cold]
    fn start_bucket_sums(&mut self, counter: Counter<'_>) {
        let list = self.reader().weights().map(|words| WeightList::new(words, counter));
        let old_block = self.reader().busy_form().block();
        self.new_bucket_sums().take_over(counter, list);
        if list.is_some() {
            self.series.memory.free_weights(old_block, LIST_LEN);
        }
    }

    /// Links a list, which may hold anything.
    fn new_weight_list(&mut self, counter: Counter<'_>) -> WeightList<'a> {
        let memory = self.series.memory;
        let block = memory.new_weights(LIST_LEN);
        self.link_weights(self.reader().busy_form().with_list(block));
        WeightList::new(memory.weights(block), counter)
    }

    /// Links bucket sums, which may hold anything.
    fn new_bucket_sums(&mut self) -> BucketSums<'a> {
        let memory = self.series.memory;
        let block = memory.new_weights(memory.rings().cells());
        self.link_weights(self.reader().busy_form().with_bucket_sums(block));
        BucketSums { words: memory.weights(block) }
    }

    fn link_weights(&mut self, form: BusyForm) {
        self.set(BUSY_FORM, form.0);
        self.header = self.header.with_busy_weights();
    }
}
