//! Short hashes of entities, which seed the ledger's Bloom filter.
//!
//! The cold tier stores one for each series, so that opening a database need not read every key.
//! The hash is therefore part of the format, and cannot change.

use crate::model::EntityId;

/// 48 bits of a fixed hash of an entity's id.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Fingerprint(u64);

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

    #[inline]
    pub(crate) fn get(self) -> u64 {
        self.0
    }
}
