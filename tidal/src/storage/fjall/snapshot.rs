//! Holding fjall still for a long read.

use std::collections::BTreeMap;

use fjall::{Keyspace, Readable, SeqNo, Snapshot};
use parking_lot::{Condvar, Mutex};

use super::engine::{convert, rows_of};
use crate::model::Result;
use crate::storage::{Bytes, KeyValues, StoreSnapshot};

/// The points in fjall's history that snapshots are reading.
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
}

struct Pin<'a>(&'a Pins, SeqNo);

impl Drop for Pin<'_> {
    fn drop(&mut self) {
        let mut held = self.0.held.lock();
        if let Some(at) = held.iter().position(|&other| other == self.1) {
            held.swap_remove(at);
        }
        self.0.released.notify_all();
    }
}

pub(super) struct FjallSnapshot<'a> {
    snapshot: Snapshot,
    /// fjall keeps the files of a dropped keyspace for as long as it has a handle.
    keyspaces: BTreeMap<String, Keyspace>,
    /// Last, so that the handles have gone by the time that closing stops waiting.
    _pin: Pin<'a>,
}

impl<'a> FjallSnapshot<'a> {
    pub(super) fn new(
        snapshot: Snapshot,
        keyspaces: BTreeMap<String, Keyspace>,
        pins: &'a Pins,
    ) -> Self {
        pins.held.lock().push(snapshot.seqno());
        Self { _pin: Pin(pins, snapshot.seqno()), snapshot, keyspaces }
    }
}

impl StoreSnapshot for FjallSnapshot<'_> {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        let Some(keyspace) = self.keyspaces.get(partition) else { return Ok(None) };
        self.snapshot.get(keyspace, key).map_err(|error| convert(error, "read", keyspace.path()))
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        Ok(match self.keyspaces.get(partition) {
            Some(keyspace) => {
                rows_of(keyspace, self.snapshot.range(keyspace, first..end.max(first)))
            }
            None => Box::new(std::iter::empty()),
        })
    }
}
