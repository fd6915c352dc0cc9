//! Deduplication: knowing an event that has been written before.
//!
//! An event that can have duplicates is reduced to a 128-bit hash, which is logged beside it.
//! [`RecentIds`](super::RecentIds) remembers the hashes.

use crate::model::{PackedEvent, first_128_bits};
use crate::schema::SignalId;

/// Which events count as the same.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dedup {
    /// Those that share signal, entity and id. Events with no id all count.
    #[default]
    Id,
    /// Also those with no id that are equal in signal, entity, time, weight and fields.
    Content,
}

/// 128 bits of BLAKE3 that stand for an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct EventHash(pub(crate) [u8; 16]);

impl EventHash {
    /// What stands in the place of a deleted event's hash.
    pub(crate) const BLANK: Self = Self([0; 16]);
}

impl Dedup {
    /// The hash that the event shares with its duplicates, if it can have any.
    #[inline]
    pub(crate) fn hash(
        self,
        signal: SignalId,
        event: &PackedEvent,
        id: Option<&str>,
        details: &[u8],
    ) -> Option<EventHash> {
        if id.is_none() && self == Self::Id {
            return None;
        }
        let signal = signal.0.to_le_bytes();
        let entity = event.entity.get().to_le_bytes();
        let hash = if let Some(id) = id {
            hash_joined([&signal, &entity, b"i", id.as_bytes()])
        } else {
            let time = event.time.as_nanos().to_le_bytes();
            // Adding zero turns -0 into 0, which it equals.
            let weight = (event.weight + 0.0).to_le_bytes();
            hash_joined([&signal, &entity, b"c", &time, &weight, event.detail.of(details)])
        };
        Some(EventHash(first_128_bits(hash).to_le_bytes()))
    }
}

/// The hash of the parts, end to end. Short ones are joined on the stack, because one call costs
/// much less than setting up a [`blake3::Hasher`] and feeding it each.
#[inline]
fn hash_joined<const N: usize>(parts: [&[u8]; N]) -> blake3::Hash {
    let mut joined = [0; 192];
    if parts.iter().map(|part| part.len()).sum::<usize>() > joined.len() {
        let mut hasher = blake3::Hasher::new();
        for part in parts {
            hasher.update(part);
        }
        return hasher.finalize();
    }
    let mut len = 0;
    for part in parts {
        joined[len..][..part.len()].copy_from_slice(part);
        len += part.len();
    }
    blake3::hash(&joined[..len])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Extent, Timestamp};

    #[test]
    fn an_event_of_any_length_hashes_as_the_format_page_says() {
        let expected = |parts: &[&[u8]]| {
            let bytes = [&[3, 0, 0, 0, 9, 0, 0, 0, 0, 0, 0, 0], &parts.concat()[..]].concat();
            Some(EventHash(first_128_bits(blake3::hash(&bytes)).to_le_bytes()))
        };
        for len in 1..300 {
            let text = "x".repeat(len);
            let mut details = Vec::new();
            let detail = Extent::copied(&mut details, text.as_bytes());
            let time = Timestamp::from_nanos(5);
            let event = PackedEvent { entity: 9.into(), time, weight: -0.0, detail };
            let hash = |id| Dedup::Content.hash(SignalId(3), &event, id, &details);
            assert_eq!(hash(Some(&text)), expected(&[b"i", text.as_bytes()]));
            assert_eq!(hash(None), expected(&[b"c", &5_i64.to_le_bytes(), &[0; 8], &details]));
        }
    }
}
