//! What Tidal asks of a key-value store.

use std::collections::BTreeMap;
use std::path::Path;

use crate::model::{Error, Result};

/// A cheaply cloned key or value.
pub(crate) type Bytes = fjall::Slice;

/// Rows in ascending order of key, as they stood when the scan began.
pub(crate) type KeyValues = Box<dyn Iterator<Item = Result<(Bytes, Bytes)>> + Send>;

/// The partitions of a store, each with the number of the folder that holds it.
pub(crate) type Inventory = BTreeMap<String, u64>;

/// A partition whose name starts with this is only ever scanned, and worth compressing.
pub(crate) const SCAN_ONLY: &str = "raw-";

/// Takes the rows of one [`StorageEngine::ingest`]. Keys are not empty, and strictly ascend.
pub(crate) trait Sink {
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()>;
    fn delete(&mut self, key: &[u8]) -> Result<()>;
}

/// Gives the rows of one [`StorageEngine::ingest`]. It may read the store as it does so.
pub(crate) type Fill<'a> = &'a mut dyn FnMut(&mut dyn Sink) -> Result<()>;

/// Runs `fill`, and hands `write` each key with its value, or with none to delete it. Keys are often
/// made from stored ones, so one out of order is damage.
pub(super) fn pour(
    path: &Path,
    fill: Fill<'_>,
    write: impl FnMut(&[u8], Option<&[u8]>) -> Result<()>,
) -> Result<()> {
    fill(&mut Ascending { path, last: Vec::new(), write })
}

struct Ascending<'a, W> {
    path: &'a Path,
    last: Vec<u8>,
    write: W,
}

impl<W: FnMut(&[u8], Option<&[u8]>) -> Result<()>> Ascending<'_, W> {
    fn take(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        if key <= &self.last[..] {
            return Err(Error::damaged(self.path, "its rows give keys that are out of order"));
        }
        key.clone_into(&mut self.last);
        (self.write)(key, value)
    }
}

impl<W: FnMut(&[u8], Option<&[u8]>) -> Result<()>> Sink for Ascending<'_, W> {
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.take(key, Some(value))
    }

    fn delete(&mut self, key: &[u8]) -> Result<()> {
        self.take(key, None)
    }
}

/// Every partition as it stood at one moment.
pub(crate) trait StoreSnapshot: Send + Sync {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>>;
    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues>;
}

/// A partition that has never been loaded reads as empty.
pub(crate) trait StorageEngine: Send + Sync {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>>;

    /// The rows from `first` up to, but not including, `end`.
    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues>;

    /// While this is held, the space of what is replaced or dropped does not come back, and
    /// closing waits.
    fn snapshot(&self) -> Result<Box<dyn StoreSnapshot + '_>>;

    /// Writes a sorted batch of any size to one partition. It appears whole or not at all, also
    /// across a crash, and is durable when this returns. It is the only way to write.
    fn ingest(&self, partition: &str, fill: Fill<'_>) -> Result<()>;

    /// Removes a partition and gives its space back.
    fn drop_partition(&self, partition: &str) -> Result<()>;

    /// Rewrites a partition without its deleted and replaced rows.
    fn compact(&self, partition: &str) -> Result<()>;

    /// Fails if work that the store does by itself has.
    fn check_background(&self) -> Result<()> {
        Ok(())
    }

    fn inventory(&self) -> Inventory;

    /// The bytes that a partition takes up.
    fn size(&self, partition: &str) -> u64;

    /// Where the store is, for error messages.
    fn path(&self) -> &Path;

    /// Lets go of files and threads.
    fn close(&self);
}
