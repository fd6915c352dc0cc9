//! Short hashes of entities, and where each goes in a blocked Bloom filter.
//!
//! The ledger has such a filter in memory, and the cold tier stores one with each fresh run. All of
//! this is therefore part of the format, and cannot change.

use crate::model::EntityId;

const BITS_PER_KEY: u32 = 6;

/// 48 bits of a fixed hash of an entity's id.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Fingerprint(u64);

impl Fingerprint {
    /// The high bits of SplitMix64's finaliser.
    #[inline]
    pub(crate) fn of(entity: EntityId) -> Self {
        let mut bits = entity.get();
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self((bits ^ bits >> 31) >> 16)
    }

    /// Its word in a filter of so many: its top 32 bits, scaled to that number.
    #[inline]
    pub(crate) fn word_among(self, words: usize) -> usize {
        (((self.0 >> 16) * words as u64) >> 32) as usize
    }

    /// The bits that it sets in its word. Each is numbered by six bits from the top of a product.
    #[inline]
    pub(crate) fn bits(self) -> u64 {
        let mixed = self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let mut bits = 0;
        for n in 0..BITS_PER_KEY {
            let bit = (mixed >> (58 - 6 * n)) & 63;
            bits |= 1 << bit;
        }
        bits
    }
}
