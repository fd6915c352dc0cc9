//! Snapshots: a sequence number, and the partitions that there were at it.
//!
//! Each snapshot pins its sequence number. No file that a pinned number needs is deleted, and the
//! store does not close until every pin has gone.

use std::collections::BTreeMap;
use std::iter;
use std::sync::Arc;

use fjall::{Keyspace, Readable, SeqNo, Snapshot};
use parking_lot::{Condvar, Mutex, RwLock};

use super::error::FjallContext;
use super::keyspace::rows_of;
use super::tables::DisjointTables;
use crate::model::Result;
use crate::storage::engine::{Bytes, KeyValues, STATE, StoreSnapshot};

#[derive(Clone)]
pub(super) struct Partition {
    /// fjall keeps the files of a dropped keyspace for as long as it has a handle.
    pub(super) keyspace: Keyspace,
    /// Shared by the ingestions under way, so that one that fails can tell whether it is alone.
    pub(super) ingesting: Arc<RwLock<()>>,
    /// Its tables as of its last change, if they can be read with no merge.
    pub(super) tables: Option<DisjointTables>,
}

impl From<Keyspace> for Partition {
    fn from(keyspace: Keyspace) -> Self {
        let mut partition = Self { keyspace, ingesting: Arc::default(), tables: None };
        partition.note_change();
        partition
    }
}

impl Partition {
    pub(super) fn note_change(&mut self) {
        // The state's scans must agree with its lookups, which go by sequence number.
        if **self.keyspace.name() != *STATE {
            self.tables = DisjointTables::of(&self.keyspace);
        }
    }
}

/// Partitions by name. The map is copied on write, so a snapshot only has to share it.
pub(super) type Partitions = Arc<BTreeMap<String, Partition>>;

/// The sequence numbers that snapshots are reading at.
#[derive(Default)]
pub(super) struct Pins {
    held: Mutex<Vec<SeqNo>>,
    released: Condvar,
}

impl Pins {
    pub(super) fn oldest(&self) -> Option<SeqNo> {
        self.held.lock().iter().min().copied()
    }

    pub(super) fn wait_for_none(&self) {
        self.released.wait_while(&mut self.held.lock(), |held| !held.is_empty());
    }

    fn pin(&self, seqno: SeqNo) -> Pin<'_> {
        self.held.lock().push(seqno);
        Pin { pins: self, seqno }
    }
}

struct Pin<'a> {
    pins: &'a Pins,
    seqno: SeqNo,
}

impl Drop for Pin<'_> {
    fn drop(&mut self) {
        let mut held = self.pins.held.lock();
        let index = held.iter().position(|&seqno| seqno == self.seqno);
        debug_assert!(index.is_some(), "a pin is listed until it is dropped");
        if let Some(index) = index {
            held.swap_remove(index);
        }
        self.pins.released.notify_all();
    }
}

pub(super) struct FjallSnapshot<'a> {
    snapshot: Snapshot,
    partitions: Partitions,
    /// Dropped last, so that the handles have gone by the time that closing stops waiting.
    _pin: Pin<'a>,
}

impl<'a> FjallSnapshot<'a> {
    pub(super) fn new(snapshot: Snapshot, partitions: Partitions, pins: &'a Pins) -> Self {
        let pin = pins.pin(snapshot.seqno());
        Self { snapshot, partitions, _pin: pin }
    }
}

impl StoreSnapshot for FjallSnapshot<'_> {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        let Some(Partition { keyspace, tables, .. }) = self.partitions.get(partition) else {
            return Ok(None);
        };
        let Some(tables) = tables else {
            return self.snapshot.get(keyspace, key).reading(keyspace.path());
        };
        let next_key = [key, &[0]].concat();
        let row = tables.scan(keyspace, key, &next_key).next().transpose()?;
        Ok(row.map(|(_, value)| value))
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        let Some(Partition { keyspace, tables, .. }) = self.partitions.get(partition) else {
            return Ok(Box::new(iter::empty()));
        };
        Ok(match tables {
            Some(tables) => tables.scan(keyspace, first, end),
            None => rows_of(keyspace, self.snapshot.range(keyspace, first..end.max(first))),
        })
    }
}
