//! The memory of recent event ids: a queue of hashes, and an index of it that never deletes.
//!
//! The hashes are kept in two generations: when the newer fills up, the older is dropped whole. So
//! at least `capacity` of them are remembered and fewer than twice that.
//!
//! ```text
//! hash number   0 … c-1 | c … 2c-1 | 2c … next-1
//!               dropped | previous | current
//! ```
//!
//! Hashes are numbered as they are logged, and hash n is in generation n / capacity. So which of
//! them are remembered follows from the log alone, and a restart changes nothing.
//!
//! The index is a hash table whose buckets are cache lines. Both generations share it, so a new hash
//! costs one cache miss, which can be prefetched. A slot holds a hash's *ticket*, which is its place
//! in the queue counted from the opening. Dropping a generation only raises the oldest ticket, and
//! that frees every slot with a lower one.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::Relaxed;

use prefetch_index::prefetch_index;

use super::EventHash;
use crate::sync::{AtomicU64, Pages, Words};

const SLOTS: usize = 7;
/// A bucket's slots, and then the newest ticket that found them full and went on to the next bucket.
const BUCKET_WORDS: usize = SLOTS + 1;
/// An index of this many buckets fills a huge page. With small ones a probe waits longer for the walk
/// of the page table than for its cache line, and a prefetch does not hide that.
const HUGE_BUCKETS: usize = 1 << 15;
/// The index doubles past this many hashes to a bucket. About one bucket in 20 then overflows.
const MAX_LOAD: usize = 4;
/// A slot keeps this many bits of its hash under the ticket, so few others are compared in full.
const TAG_BITS: u32 = 12;
const TAG_MASK: u64 = (1 << TAG_BITS) - 1;

/// The hashes of recent events.
pub(crate) struct RecentIds {
    /// The size of a generation.
    capacity: u64,
    /// The number of the next hash to be logged.
    next: u64,
    /// All that are remembered, oldest first.
    hashes: VecDeque<EventHash>,
    /// The ticket of the first of them. It starts at 1, so that a slot of zero is free.
    oldest_ticket: u64,
    /// The buckets. There are none until the first write that needs them, so that opening does not
    /// wait for them. Only the writer uses them, but a mapping comes as atomics.
    words: Words,
    /// Random and odd. The hashes are uniform, but without this a client could choose ids that
    /// share a bucket.
    multiplier: u64,
}

type Bucket = [AtomicU64; BUCKET_WORDS];

/// A bit for each slot that passes `test`. A loop with no branch is faster than a search here.
#[inline]
fn slots_where(bucket: &Bucket, test: impl Fn(u64) -> bool) -> u32 {
    let mut bits = 0;
    for (position, slot) in bucket[..SLOTS].iter().enumerate() {
        bits |= u32::from(test(slot.load(Relaxed))) << position;
    }
    bits
}

impl RecentIds {
    /// How many hashes ahead of its turn one should be [prefetched](Self::prefetch).
    pub(crate) const LOOKAHEAD: usize = 16;

    /// The number of the oldest hash that is remembered once `total` have been logged.
    pub(crate) fn oldest_remembered(total: u64, capacity: u64) -> u64 {
        let current_generation = total / capacity;
        current_generation.saturating_sub(1) * capacity
    }

    /// Starts from the newest of the `total` hashes that have been logged, oldest first.
    pub(crate) fn new(capacity: u64, total: u64, restored: Vec<EventHash>) -> Self {
        let next = total.max(restored.len() as u64);
        let mut ids = Self {
            capacity,
            next,
            hashes: restored.into(),
            oldest_ticket: 1,
            words: Words::new(0, Pages::Small),
            multiplier: RandomState::new().hash_one(0) | 1,
        };
        ids.keep_newest(next - Self::oldest_remembered(next, capacity));
        ids
    }

    /// Starts to fetch the cache line that inserting this hash will need.
    #[inline]
    pub(crate) fn prefetch(&self, hash: EventHash) {
        prefetch_index(self.buckets(), self.home_of(hash));
    }

    /// Remembers a hash, and says whether it is new.
    #[inline]
    pub(crate) fn insert(&mut self, hash: EventHash) -> bool {
        if self.hashes.len() >= self.buckets().len() * MAX_LOAD {
            self.grow();
        }
        if self.contains(hash) {
            return false;
        }
        self.index(hash, self.oldest_ticket + self.hashes.len() as u64);
        self.hashes.push_back(hash);
        self.next = self.next.wrapping_add(1);
        if self.next.is_multiple_of(self.capacity) {
            self.keep_newest(self.capacity);
        }
        true
    }

    /// Forgets the hash with this number. Its slot in the index then matches nothing.
    pub(crate) fn forget(&mut self, number: u64, hash: EventHash) {
        let oldest = self.next.wrapping_sub(self.hashes.len() as u64);
        let remembered = number.checked_sub(oldest).and_then(|at| self.hashes.get_mut(at as usize));
        if let Some(remembered) = remembered.filter(|remembered| **remembered == hash) {
            *remembered = EventHash::BLANK;
        }
    }

    fn keep_newest(&mut self, count: u64) {
        let dropped = (self.hashes.len() as u64).saturating_sub(count);
        self.hashes.drain(..dropped as usize);
        self.oldest_ticket += dropped;
    }

    #[inline]
    fn buckets(&self) -> &[Bucket] {
        let (buckets, _) = self.words.as_chunks();
        buckets
    }

    /// The first bucket to try, which is the top of a product scaled to the number of buckets.
    #[inline]
    fn home_of(&self, hash: EventHash) -> usize {
        let mixed = (u128::from_le_bytes(hash.0) as u64).wrapping_mul(self.multiplier);
        ((u128::from(mixed) * self.buckets().len() as u128) >> 64) as usize
    }

    #[inline]
    fn bucket_after(&self, position: usize) -> usize {
        if position + 1 == self.buckets().len() { 0 } else { position + 1 }
    }

    #[inline]
    fn contains(&self, hash: EventHash) -> bool {
        let tag = tag_of(hash);
        let mut position = self.home_of(hash);
        for _ in 0..self.buckets().len() {
            let bucket = &self.buckets()[position];
            let mut matches = slots_where(bucket, |slot| slot & TAG_MASK == tag);
            while matches != 0 {
                let ticket = bucket[matches.trailing_zeros() as usize].load(Relaxed) >> TAG_BITS;
                if self.hash_with(ticket) == Some(hash) {
                    return true;
                }
                matches &= matches - 1;
            }
            if bucket[SLOTS].load(Relaxed) < self.oldest_ticket {
                break;
            }
            position = self.bucket_after(position);
        }
        false
    }

    /// `None` if it has been dropped.
    fn hash_with(&self, ticket: u64) -> Option<EventHash> {
        let position = ticket.checked_sub(self.oldest_ticket)?;
        self.hashes.get(position as usize).copied()
    }

    /// Takes the first free slot. There is one, since [`MAX_LOAD`] is less than [`SLOTS`].
    #[inline]
    fn index(&mut self, hash: EventHash, ticket: u64) {
        debug_assert!(ticket.leading_zeros() >= TAG_BITS, "no process logs 2^52 hashes");
        let oldest_ticket = self.oldest_ticket;
        let mut position = self.home_of(hash);
        loop {
            let bucket = &self.buckets()[position];
            let free = slots_where(bucket, |slot| slot >> TAG_BITS < oldest_ticket);
            if free != 0 {
                let slot = ticket << TAG_BITS | tag_of(hash);
                bucket[free.trailing_zeros() as usize].store(slot, Relaxed);
                return;
            }
            bucket[SLOTS].store(ticket, Relaxed);
            position = self.bucket_after(position);
        }
    }

    /// Builds the index again, with room for at least one more hash.
    #[cold]
    fn grow(&mut self) {
        let buckets = (self.hashes.len() / MAX_LOAD + 1).next_power_of_two();
        let pages = if buckets >= HUGE_BUCKETS { Pages::Huge } else { Pages::Small };
        self.words = Words::new(buckets * BUCKET_WORDS, pages);
        let mut has_met_a_blank = false;
        for position in 0..self.hashes.len() {
            if let Some(&later) = self.hashes.get(position + Self::LOOKAHEAD) {
                self.prefetch(later);
            }
            // Blanks all have one bucket, and would overflow it, so only the first is indexed.
            let is_blank = self.hashes[position] == EventHash::BLANK;
            if !(is_blank && has_met_a_blank) {
                self.index(self.hashes[position], self.oldest_ticket + position as u64);
            }
            has_met_a_blank |= is_blank;
        }
    }
}

/// Bits of the half of the hash that does not choose its bucket.
#[inline]
fn tag_of(hash: EventHash) -> u64 {
    (u128::from_le_bytes(hash.0) >> 64) as u64 & TAG_MASK
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Hashes of few homes and few tags, so that buckets overflow and tags match by chance.
    fn crowded_hash(number: u64, homes: u64) -> EventHash {
        let high = number << TAG_BITS | (number % 3);
        EventHash((u128::from(high) << 64 | u128::from(number % homes)).to_le_bytes())
    }

    #[test]
    fn it_agrees_with_a_list_of_all_that_was_logged_however_buckets_overflow() {
        let mut random = fastrand::Rng::with_seed(1);
        for (capacity, homes) in [(1, 1), (7, 1), (40, 3), (150, 20), (150, u64::MAX)] {
            let mut ids = RecentIds::new(capacity, 0, Vec::new());
            let mut logged = Vec::new();
            for step in 0..5000 {
                let total = logged.len() as u64;
                if step % 1700 == 1699 {
                    ids = RecentIds::new(capacity, total, logged.clone());
                }
                let hash = crowded_hash(random.u64(..4 * capacity), homes);
                let oldest = RecentIds::oldest_remembered(total, capacity) as usize;
                let is_new = !logged[oldest..].contains(&hash);
                ids.prefetch(hash);
                assert_eq!(ids.insert(hash), is_new, "step {step} with capacity {capacity}");
                if is_new {
                    logged.push(hash);
                }
            }
        }
    }
}
