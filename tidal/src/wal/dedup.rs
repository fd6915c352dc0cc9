//! Deduplication: knowing an event that has been written before.
//!
//! An event that can have duplicates is reduced to a 128-bit hash, which is logged beside it. The
//! recent hashes are kept in two generations: when the newer fills up, the older is dropped whole.
//! So at least `capacity` of them are remembered and fewer than twice that, with no order to keep.
//!
//! ```text
//! hash number   0 … c-1 | c … 2c-1 | 2c … next-1
//!               dropped | previous | current
//! ```
//!
//! Hashes are numbered as they are logged, and hash n is in generation n / capacity. So which of
//! them are remembered follows from the log alone, and a restart changes nothing.

use std::mem;

use foldhash::HashSet;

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
        let mut hasher = blake3::Hasher::new();
        hasher.update(&signal.0.to_le_bytes());
        hasher.update(&event.entity.get().to_le_bytes());
        if let Some(id) = id {
            hasher.update(b"i");
            hasher.update(id.as_bytes());
        } else {
            // Adding zero turns -0 into 0, which it equals.
            let weight = event.weight + 0.0;
            hasher.update(b"c");
            hasher.update(&event.time.as_nanos().to_le_bytes());
            hasher.update(&weight.to_le_bytes());
            hasher.update(event.detail.of(details));
        }
        Some(EventHash(first_128_bits(hasher.finalize()).to_le_bytes()))
    }
}

/// The hashes of recent events.
pub(crate) struct RecentIds {
    /// The size of a generation.
    capacity: u64,
    /// The number of the next hash to be indexed.
    next: u64,
    current: HashSet<EventHash>,
    previous: HashSet<EventHash>,
    /// Hashes found on open. Indexing waits for the first write that needs it.
    restored: Vec<EventHash>,
}

impl RecentIds {
    /// The number of the oldest hash that is remembered once `total` have been logged.
    pub(crate) fn oldest_remembered(total: u64, capacity: u64) -> u64 {
        let current_generation = total / capacity;
        current_generation.saturating_sub(1) * capacity
    }

    /// Starts from the newest of the `total` hashes that have been logged, oldest first.
    pub(crate) fn new(capacity: u64, total: u64, restored: Vec<EventHash>) -> Self {
        let next = total.saturating_sub(restored.len() as u64);
        Self { capacity, next, current: HashSet::default(), previous: HashSet::default(), restored }
    }

    /// Remembers a hash, and says whether it is new.
    pub(crate) fn insert(&mut self, hash: EventHash) -> bool {
        for restored in mem::take(&mut self.restored) {
            self.push(restored);
        }
        let is_new = !self.current.contains(&hash) && !self.previous.contains(&hash);
        if is_new {
            self.push(hash);
        }
        is_new
    }

    fn push(&mut self, hash: EventHash) {
        self.current.insert(hash);
        self.next = self.next.wrapping_add(1);
        if self.next.is_multiple_of(self.capacity) {
            mem::swap(&mut self.current, &mut self.previous);
            self.current.clear();
        }
    }
}
