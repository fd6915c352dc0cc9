//! Reading the store's rows, and reporting one that does not decode as damage.

use std::path::Path;

use super::keys::Key;
use super::runs::PartitionId;
use crate::model::codec::Decoded;
use crate::model::{Error, Result};
use crate::storage::{Bytes, KeyValues, StorageEngine, StoreSnapshot};

/// Reads rows just as they are stored. Which of them count is for `read::visibility` to say.
#[derive(Clone, Copy)]
pub(crate) struct StoreReader<'a> {
    engine: &'a dyn StorageEngine,
    /// Without one, each read sees the store as it is then.
    snapshot: Option<&'a dyn StoreSnapshot>,
}

impl<'a> StoreReader<'a> {
    pub(crate) fn live(engine: &'a dyn StorageEngine) -> Self {
        Self { engine, snapshot: None }
    }

    pub(crate) fn as_of(self, snapshot: &'a dyn StoreSnapshot) -> Self {
        Self { snapshot: Some(snapshot), ..self }
    }

    pub(crate) fn get(self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        match self.snapshot {
            Some(snapshot) => snapshot.get(partition, key),
            None => self.engine.get(partition, key),
        }
    }

    /// The rows from `first` up to, but not including, `end`.
    pub(crate) fn scan(self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        match self.snapshot {
            Some(snapshot) => snapshot.scan(partition, first, end),
            None => self.engine.scan(partition, first, end),
        }
    }

    pub(crate) fn scan_prefix(self, partition: &str, prefix: Key) -> Result<KeyValues> {
        self.scan(partition, &prefix, &prefix.end())
    }

    /// Takes a failure to decode something from a partition for damage.
    #[inline]
    pub(crate) fn decoded<T>(self, partition: &str, decoded: Decoded<T>) -> Result<T> {
        decoded.map_err(|_| self.unreadable(partition))
    }

    /// The same for a partition of runs.
    #[inline]
    pub(crate) fn decoded_in<T>(self, partition: PartitionId, decoded: Decoded<T>) -> Result<T> {
        decoded.map_err(|_| self.unreadable(&partition.name()))
    }

    #[cold]
    pub(crate) fn unreadable(self, partition: &str) -> Error {
        Error::damaged(self.path(), format!("the partition {partition} has an unreadable row"))
    }

    pub(crate) fn path(self) -> &'a Path {
        self.engine.path()
    }
}
