//! The tombstones of series, for as long as any run may still hold what they hide.
//!
//! A run is never changed, so an erasure is a row of the state partition that names its checkpoint.
//! It hides the series in each run from before that. A delete leaves one too, for each series that it
//! has written again. Merges leave out what is hidden, and once every run is newer, the row is deleted.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::keys::{ERASURE, Key, STATE};
use super::runs::PartitionId;
use super::sorted_rows::SortedRows;
use super::store::StoreReader;
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{EntityId, Result};
use crate::schema::SignalId;
use crate::wal::Segment;

/// The tombstones of one signal's series.
pub(crate) type ErasedAt = HashMap<EntityId, Tombstone>;

#[derive(Clone, Default)]
pub(crate) struct Erasures(BTreeMap<SignalId, ErasedAt>);

/// Which runs a series is hidden in: those that are as of an earlier checkpoint.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tombstone {
    /// That of its last erasure or delete. It is for the events, the state and the rollups.
    rewritten: Segment,
    /// That of its last erasure. It is for the base, the keys and the list of series, which a delete
    /// leaves as they are.
    erased: Segment,
}

impl Tombstone {
    pub(crate) fn of_erasure(checkpoint: Segment) -> Self {
        Self { rewritten: checkpoint, erased: checkpoint }
    }

    pub(crate) fn of_rewrite(checkpoint: Segment) -> Self {
        Self { rewritten: checkpoint, erased: Segment::default() }
    }

    #[inline]
    pub(crate) fn hides(self, partition: PartitionId, run_as_of: Segment) -> bool {
        match partition {
            PartitionId::Bases | PartitionId::Keys | PartitionId::Entities => {
                self.erased > run_as_of
            }
            PartitionId::Fresh | PartitionId::Series | PartitionId::Tier(..) => {
                self.rewritten > run_as_of
            }
        }
    }

    fn encode(self, out: &mut Vec<u8>) {
        out.put_varint(self.rewritten.0);
        if self.erased != self.rewritten {
            out.put_varint(self.erased.0);
        }
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let rewritten = Segment(reader.varint()?);
        let erased = if reader.is_empty() { rewritten } else { Segment(reader.varint()?) };
        Ok(Self { rewritten, erased })
    }
}

/// A series and its tombstone, in the order of their keys.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Erasure {
    pub(crate) signal: SignalId,
    pub(crate) entity: EntityId,
    pub(crate) tombstone: Tombstone,
}

impl Erasure {
    pub(crate) fn key(self) -> Key {
        Key::tagged(ERASURE).signal(self.signal).entity(self.entity)
    }

    /// The rows of some, which are in order.
    pub(crate) fn rows(erasures: &[Self]) -> SortedRows {
        let mut rows = SortedRows::default();
        for erasure in erasures {
            rows.put(&erasure.key(), |out| erasure.tombstone.encode(out));
        }
        rows
    }

    fn decode(key: &[u8], value: &[u8]) -> Decoded<Self> {
        let mut reader = Reader::new(key);
        let _tag = reader.u8()?;
        Ok(Self {
            signal: SignalId(u32::from_be_bytes(reader.array()?)),
            entity: EntityId::new(u64::from_be_bytes(reader.array()?)),
            tombstone: Reader::whole(value, Tombstone::decode)?,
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

    /// Adds a tombstone to any older one of its series, and returns the two as one.
    pub(crate) fn insert(&mut self, erasure: Erasure) -> Erasure {
        let tombstone =
            self.0.entry(erasure.signal).or_default().entry(erasure.entity).or_default();
        tombstone.rewritten = tombstone.rewritten.max(erasure.tombstone.rewritten);
        tombstone.erased = tombstone.erased.max(erasure.tombstone.erased);
        Erasure { tombstone: *tombstone, ..erasure }
    }

    /// Takes out those of every checkpoint up to `last`, and returns them in order.
    pub(crate) fn remove_through(&mut self, last: Segment) -> Vec<Erasure> {
        let mut removed = Vec::new();
        for (&signal, of_signal) in &mut self.0 {
            for (entity, tombstone) in of_signal.extract_if(|_, each| each.rewritten <= last) {
                removed.push(Erasure { signal, entity, tombstone });
            }
        }
        self.0.retain(|_, of_signal| !of_signal.is_empty());
        removed.sort_unstable();
        removed
    }
}
