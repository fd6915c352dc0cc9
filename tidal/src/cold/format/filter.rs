//! A blocked Bloom filter of a fresh run's series. It is stored as its words, little-endian.
//!
//! A checkpoint touches few of a database's series, so most fresh runs lack any given one. The
//! filter spares a cold read the seek that would find that out.

use super::runs::Section;
use crate::model::EntityId;
use crate::model::codec::{Decoded, Malformed, Put};
use crate::series::Fingerprint;

/// A run with more series has no filter, which bounds the memory that filters take.
pub(crate) const MAX_SERIES: usize = 1 << 20;
/// At this load, about one absent series in a hundred passes.
const SERIES_PER_WORD: usize = 5;

#[derive(Debug)]
pub(crate) struct Filter {
    words: Vec<u64>,
}

impl Filter {
    /// What stands for a series. The signal is spread over all the bits by an odd multiplier.
    #[inline]
    pub(crate) fn key(section: Section, entity: EntityId) -> Fingerprint {
        let signal = u64::from(section.signal.0).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Fingerprint::of(EntityId::new(entity.get() ^ signal))
    }

    pub(crate) fn of(keys: &[Fingerprint]) -> Self {
        let mut words = vec![0; keys.len() / SERIES_PER_WORD + 1];
        let len = words.len();
        for key in keys {
            words[key.word_among(len)] |= key.bits();
        }
        Self { words }
    }

    #[inline]
    pub(crate) fn may_hold(&self, key: Fingerprint) -> bool {
        self.words[key.word_among(self.words.len())] & key.bits() == key.bits()
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        for &word in &self.words {
            out.put_u64(word);
        }
    }

    pub(crate) fn decode(value: &[u8]) -> Decoded<Self> {
        let (words, rest) = value.as_chunks();
        if words.is_empty() || !rest.is_empty() {
            return Err(Malformed);
        }
        Ok(Self { words: words.iter().copied().map(u64::from_le_bytes).collect() })
    }
}
