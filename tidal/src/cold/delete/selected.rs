//! The events that a delete has selected. Each takes 16 bytes, however large it is.

use std::collections::BTreeMap;
use std::hash::Hash;

use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::model::{EntityId, PackedEvent};
use crate::schema::SignalId;
use crate::wal::EventHash;

#[derive(Default)]
pub(crate) struct SelectedEvents {
    pub(super) signals: BTreeMap<SignalId, Vec<Selected>>,
    /// The hashes by which their duplicates would be known.
    pub(super) hashes: HashSet<EventHash>,
}

#[derive(Clone, Copy)]
pub(super) struct Selected {
    pub(super) entity: EntityId,
    pub(super) digest: u64,
}

impl SelectedEvents {
    /// Selects one stored event that equals this, if there is any.
    pub(crate) fn add(&mut self, signal: SignalId, event: &PackedEvent, detail: &[u8]) {
        let selected = Selected { entity: event.entity, digest: digest(event, detail) };
        self.signals.entry(signal).or_default().push(selected);
    }

    pub(crate) fn add_hash(&mut self, hash: EventHash) {
        self.hashes.insert(hash);
    }

    pub(super) fn sort(&mut self) {
        for events in self.signals.values_mut() {
            events.sort_unstable_by_key(|event| event.entity);
        }
    }
}

/// What tells an event from the others of its series.
#[inline]
pub(super) fn digest(event: &PackedEvent, detail: &[u8]) -> u64 {
    // Adding zero turns -0 into 0, which it equals.
    let weight = (event.weight + 0.0).to_bits();
    let numbers = [event.time.as_nanos() as u64, weight].map(u64::to_le_bytes);
    xxh3_64_with_seed(detail, xxh3_64_with_seed(numbers.as_flattened(), 0))
}

/// Things to be ticked off, each as many times as it was given.
pub(super) struct Multiset<T>(HashMap<T, u64>);

impl<T: Hash + Eq> Multiset<T> {
    pub(super) fn of(items: impl IntoIterator<Item = T>) -> Self {
        let mut counts = HashMap::default();
        for item in items {
            *counts.entry(item).or_default() += 1;
        }
        Self(counts)
    }

    /// Takes one out, and says whether there was any.
    #[inline]
    pub(super) fn take(&mut self, item: &T) -> bool {
        match self.0.get_mut(item) {
            Some(count) if *count > 0 => {
                *count -= 1;
                true
            }
            _ => false,
        }
    }
}
