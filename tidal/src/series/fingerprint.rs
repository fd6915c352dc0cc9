//! Short hashes of entities, which seed the ledger's Bloom filter.
//!
//! The cold tier stores one for each series, so that opening a database need not read every key.
//! The hash is therefore part of the format, and cannot change.

use crate::model::EntityId;

/// 48 bits of a fixed hash of an entity's id.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fingerprint(pub(crate) u64);

impl Fingerprint {
    pub(crate) const BYTES: usize = 6;

    /// The high bits of SplitMix64's finaliser.
    #[inline]
    pub(crate) fn of(entity: EntityId) -> Self {
        let mut bits = entity.get();
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self((bits ^ bits >> 31) >> 16)
    }

    pub(crate) fn to_bytes(self) -> [u8; Self::BYTES] {
        let [a, b, c, d, e, f, _, _] = self.0.to_le_bytes();
        [a, b, c, d, e, f]
    }

    pub(crate) fn from_bytes([a, b, c, d, e, f]: [u8; Self::BYTES]) -> Self {
        Self(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }

    /// All of a key's bits are in one word, so a test is one load.
    #[inline]
    pub(crate) fn bits(self) -> u64 {
        let mixed = self.0.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (0..6).fold(0, |bits, n| bits | 1 << ((mixed >> (58 - 6 * n)) & 63))
    }
}
