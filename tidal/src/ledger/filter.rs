//! A Bloom filter of the series that exist but may not be in memory, so that finding a series
//! absent does not cost a disk read.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::model::EntityId;
use crate::series::Fingerprint;

/// With six bits set for each, about one absent entity in 3,000 passes a full level.
const KEYS_PER_WORD: usize = 2;
const MIN_WORDS: usize = 64;

/// A full level cannot be rebuilt larger without its keys, so a larger one is put beside it.
/// Clones share their levels.
#[derive(Clone, Default)]
pub(super) struct BloomFilter {
    levels: Vec<Arc<Level>>,
}

struct Level {
    words: Box<[AtomicU64]>,
    keys: AtomicUsize,
}

impl Level {
    #[inline(always)]
    fn place(&self, key: Fingerprint) -> usize {
        (((key.0 >> 16) * self.words.len() as u64) >> 32) as usize
    }

    #[inline]
    fn word(&self, key: Fingerprint) -> &AtomicU64 {
        &self.words[self.place(key)]
    }
}

impl BloomFilter {
    /// Whether it holds nothing, and so every series is in memory.
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.levels.is_empty()
    }

    pub(super) fn bytes(&self) -> usize {
        self.levels.iter().map(|level| size_of_val(&*level.words)).sum()
    }

    #[inline]
    pub(super) fn may_hold(&self, key: Fingerprint) -> bool {
        let bits = key.bits();
        self.levels.iter().any(|level| level.word(key).load(Relaxed) & bits == bits)
    }

    /// [`BloomFilter::may_hold`] for up to `N` entities, with the hashing in a loop that vectorises.
    #[inline(always)]
    pub(super) fn may_hold_each<const N: usize>(&self, entities: &[EntityId]) -> [bool; N] {
        let (mut keys, mut bits, mut held) = ([Fingerprint(0); N], [0; N], [false; N]);
        for ((key, bits), &entity) in keys.iter_mut().zip(&mut bits).zip(entities) {
            *key = Fingerprint::of(entity);
            *bits = key.bits();
        }
        for level in &self.levels {
            for ((held, &key), &bits) in held.iter_mut().zip(&keys).zip(&bits).take(entities.len())
            {
                *held |= level.word(key).load(Relaxed) & bits == bits;
            }
        }
        held
    }

    /// Adds keys. Readers are sure to see them only through a directory published afterwards.
    pub(super) fn extend(&mut self, keys: &[Fingerprint]) {
        for (done, &key) in keys.iter().enumerate() {
            if self.may_hold(key) {
                continue;
            }
            let is_full =
                |last: &Arc<Level>| last.keys.load(Relaxed) >= last.words.len() * KEYS_PER_WORD;
            if self.levels.last().is_none_or(is_full) {
                let so_far = self.bytes() / size_of::<AtomicU64>();
                let len = (keys.len() - done).div_ceil(KEYS_PER_WORD).max(so_far).max(MIN_WORDS);
                let words = (0..len).map(|_| AtomicU64::new(0)).collect();
                self.levels.push(Arc::new(Level { words, keys: AtomicUsize::new(0) }));
            }
            if let Some(level) = self.levels.last() {
                level.word(key).store(level.word(key).load(Relaxed) | key.bits(), Relaxed);
                level.keys.store(level.keys.load(Relaxed) + 1, Relaxed);
            }
        }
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
            held.chunks(chunk).for_each(|keys| filter.extend(keys));
            assert!(
                held.iter().all(|key| filter.may_hold(Fingerprint::from_bytes(key.to_bytes())))
            );
            let passed = others.iter().filter(|&&key| filter.may_hold(key)).count();
            assert!(passed < most, "{passed}");
        }
    }
}
