//! Telling which event a derived event was made of, so that deleting the one deletes the other.
//!
//! Mostly the rule says so: applied to the source event again, it gives the same keys and weight. Where
//! it may not, the derived event has the source's *origin*, a hash of it, as its id. That is so:
//!
//! - if the rule reads a record, which may since have changed;
//! - if the event is no newer than an erasure. The key may then have lost an older event of the same
//!   time and weight, whose source is still there to be deleted.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::codec::Put;
use crate::model::{EntityId, Timestamp};

const DIGITS: usize = 16;

/// An event of a derived signal's source.
#[derive(Clone, Copy)]
pub(crate) struct SourceEvent<'a> {
    pub(crate) signal: &'a str,
    pub(crate) entity: EntityId,
    pub(crate) time: Timestamp,
    pub(crate) weight: f64,
    pub(crate) fields: &'a [u8],
}

/// Events that share one differ only in their ids, which no condition can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Origin(u64);

impl Origin {
    pub(crate) fn of(event: &SourceEvent<'_>) -> Self {
        // Adding zero turns -0 into 0, which it equals.
        let weight = (event.weight + 0.0).to_bits();
        let numbers = [event.entity.get(), event.time.as_nanos() as u64, weight];
        let numbers = numbers.map(u64::to_le_bytes);
        let parts = [event.signal.as_bytes(), numbers.as_flattened(), event.fields];
        Self(parts.into_iter().fold(0, |seed, part| xxh3_64_with_seed(part, seed)))
    }

    /// Appends a derived event's detail. The id is in hexadecimal, which a block packs in 8 bytes.
    pub(crate) fn put_detail(self, out: &mut Vec<u8>) {
        out.put_len(DIGITS);
        let nibbles = (0..DIGITS).rev().map(|place| (self.0 >> (4 * place)) as usize & 15);
        out.extend(nibbles.map(|nibble| b"0123456789abcdef"[nibble]));
    }

    /// The origin of a derived event with this detail, if it has one.
    pub(crate) fn in_detail(detail: &[u8]) -> Option<Self> {
        let (_length, digits) = detail.split_first()?;
        u64::from_str_radix(str::from_utf8(digits).ok()?, 16).ok().map(Self)
    }
}
