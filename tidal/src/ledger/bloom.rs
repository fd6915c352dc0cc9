//! A Bloom filter of the series that exist but may not be in memory, so that finding a series
//! absent does not cost a disk read.
//!
//! It is *blocked*: all six of a key's bits are in one word, so a test is one load. And it is
//! *scalable*: a full level cannot be rebuilt larger without its keys, so another, as large as all
//! before it together, is put beside it. Keys are never removed.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::model::EntityId;
use crate::series::Fingerprint;

/// At this load, about one absent entity in 3,000 passes a level.
const KEYS_PER_WORD: usize = 2;
const MIN_WORDS: usize = 64;

/// Clones share their levels. Only the last level has room.
#[derive(Clone, Default)]
pub(super) struct BloomFilter {
    levels: Vec<Arc<Level>>,
}

impl BloomFilter {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.levels.is_empty()
    }

    pub(super) fn bytes(&self) -> usize {
        self.words() * size_of::<u64>()
    }

    fn words(&self) -> usize {
        self.levels.iter().map(|level| level.words.len()).sum()
    }

    #[inline]
    pub(super) fn may_hold(&self, key: Fingerprint) -> bool {
        let mask = key.bits();
        self.levels.iter().any(|level| level.has_bits(key, mask))
    }

    /// [`BloomFilter::may_hold`] for up to `N` entities, with the hashing in a loop that vectorises.
    #[inline(always)]
    pub(super) fn may_hold_each<const N: usize>(&self, entities: &[EntityId]) -> [bool; N] {
        let mut keys = [Fingerprint::default(); N];
        let mut masks = [0; N];
        for ((key, mask), &entity) in keys.iter_mut().zip(&mut masks).zip(entities) {
            *key = Fingerprint::of(entity);
            *mask = key.bits();
        }
        let mut answers = [false; N];
        for level in &self.levels {
            let tests = answers.iter_mut().zip(&keys).zip(&masks);
            for ((answer, &key), &mask) in tests.take(entities.len()) {
                *answer |= level.has_bits(key, mask);
            }
        }
        answers
    }

    /// Adds keys. Readers are sure to see them only through a directory published afterwards.
    pub(super) fn extend(&mut self, keys: &[Fingerprint]) {
        for (done, &key) in keys.iter().enumerate() {
            if self.may_hold(key) {
                continue;
            }
            if self.levels.last().is_none_or(|level| level.is_full()) {
                let words_needed = (keys.len() - done).div_ceil(KEYS_PER_WORD);
                let words = words_needed.max(self.words()).max(MIN_WORDS);
                self.levels.push(Arc::new(Level::new(words)));
            }
            self.levels[self.levels.len() - 1].insert(key);
        }
    }
}

struct Level {
    words: Box<[AtomicU64]>,
    keys: AtomicUsize,
}

impl Level {
    fn new(words: usize) -> Self {
        Self { words: (0..words).map(|_| AtomicU64::new(0)).collect(), keys: AtomicUsize::new(0) }
    }

    fn is_full(&self) -> bool {
        self.keys.load(Relaxed) >= self.words.len() * KEYS_PER_WORD
    }

    #[inline]
    fn word(&self, key: Fingerprint) -> &AtomicU64 {
        &self.words[key.word_among(self.words.len())]
    }

    #[inline(always)]
    fn has_bits(&self, key: Fingerprint, mask: u64) -> bool {
        self.word(key).load(Relaxed) & mask == mask
    }

    /// There is one writer, so these need not be atomic updates.
    fn insert(&self, key: Fingerprint) {
        let word = self.word(key);
        word.store(word.load(Relaxed) | key.bits(), Relaxed);
        self.keys.store(self.keys.load(Relaxed) + 1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_holds_every_key_and_passes_few_others() {
        let keys: Vec<_> = (0..200_000).map(|n| Fingerprint::of(EntityId::new(n))).collect();
        let (held, others) = keys.split_at(100_000);
        for (chunk, most) in [(held.len(), 60), (1000, 500)] {
            let mut filter = BloomFilter::default();
            for keys in held.chunks(chunk) {
                filter.extend(keys);
            }
            for key in held {
                assert!(filter.may_hold(*key));
            }
            let passed = others.iter().filter(|&&key| filter.may_hold(key)).count();
            assert!(passed < most, "{passed}");
        }
    }
}
