//! The tombstones of erased series, for as long as any run may still hold such a series.
//!
//! A run is never changed, so an erasure is a row of the state partition that names its checkpoint.
//! It hides the series in each run from before that. Merges leave out what it hides, and once
//! every run is newer, the row is deleted.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::keys::{ERASURE, Key, STATE};
use super::store::StoreReader;
use crate::model::codec::{Decoded, Reader};
use crate::model::{EntityId, Result};
use crate::schema::SignalId;
use crate::wal::Segment;

/// The checkpoint of the last erasure of each entity.
pub(crate) type ErasedAt = HashMap<EntityId, Segment>;

#[derive(Clone, Default)]
pub(crate) struct Erasures(BTreeMap<SignalId, ErasedAt>);

/// One tombstone, in the order of their keys.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Erasure {
    pub(crate) signal: SignalId,
    pub(crate) entity: EntityId,
    pub(crate) checkpoint: Segment,
}

impl Erasure {
    pub(crate) fn key(self) -> Key {
        Key::tagged(ERASURE).signal(self.signal).entity(self.entity)
    }

    fn decode(key: &[u8], value: &[u8]) -> Decoded<Self> {
        let mut reader = Reader::new(key);
        let _tag = reader.u8()?;
        Ok(Self {
            signal: SignalId(u32::from_be_bytes(reader.array()?)),
            entity: EntityId::new(u64::from_be_bytes(reader.array()?)),
            checkpoint: Segment(Reader::whole(value, Reader::varint)?),
        })
    }
}

impl Erasures {
    pub(crate) fn read(store: StoreReader<'_>) -> Result<Self> {
        let mut erasures = Self::default();
        for row in store.scan_prefix(STATE, Key::tagged(ERASURE))? {
            let (key, value) = row?;
            erasures.insert(store.decoded(STATE, Erasure::decode(&key, &value))?);
        }
        Ok(erasures)
    }

    pub(crate) fn len(&self) -> u64 {
        self.0.values().map(|of_signal| of_signal.len() as u64).sum()
    }

    pub(crate) fn of_signal(&self, signal: SignalId) -> Option<&ErasedAt> {
        self.0.get(&signal)
    }

    pub(crate) fn insert(&mut self, erasure: Erasure) {
        self.0.entry(erasure.signal).or_default().insert(erasure.entity, erasure.checkpoint);
    }

    /// Takes out those of every checkpoint up to `last`, and returns them in order.
    pub(crate) fn remove_through(&mut self, last: Segment) -> Vec<Erasure> {
        let mut removed = Vec::new();
        for (&signal, of_signal) in &mut self.0 {
            for (entity, checkpoint) in of_signal.extract_if(|_, checkpoint| *checkpoint <= last) {
                removed.push(Erasure { signal, entity, checkpoint });
            }
        }
        self.0.retain(|_, of_signal| !of_signal.is_empty());
        removed.sort_unstable();
        removed
    }
}
