//! What Tidal asks of a key-value store.
//!
//! The only write is a bulk ingestion of sorted rows, which is atomic for one partition. There is
//! no transaction across partitions: a checkpoint gets its atomicity from the order of its
//! ingestions.

use std::collections::BTreeMap;
use std::path::Path;

use crate::model::{Error, Result};

/// A cheaply cloned key or value.
pub(crate) type Bytes = fjall::Slice;

/// Rows in ascending order of key, as they stood when the scan began.
pub(crate) type KeyValues = Box<dyn Iterator<Item = Result<(Bytes, Bytes)>> + Send>;

/// The partitions of a store, each with the number of the folder that holds it.
pub(crate) type Inventory = BTreeMap<String, u64>;

/// The one partition whose rows are replaced, and looked up by key. Each of the others is given
/// ranges of keys that do not overlap, which are scanned, and in the end dropped whole.
pub(crate) const STATE: &str = "state";

/// Takes the rows of one [`StorageEngine::ingest`]. Keys are not empty, and strictly ascend.
pub(crate) trait Sink {
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()>;
    fn delete(&mut self, key: &[u8]) -> Result<()>;
}

/// Gives the rows of one [`StorageEngine::ingest`]. It may read the store as it does so.
pub(crate) type Fill<'a> = &'a mut dyn FnMut(&mut dyn Sink) -> Result<()>;

/// Every partition as it stood at one moment.
pub(crate) trait StoreSnapshot: Send + Sync {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>>;

    /// The rows from `first` up to, but not including, `end`.
    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues>;
}

/// A store. A partition is created by its first ingestion, and until then reads as empty.
///
/// Whatever a store shows once it is open is durable, even if a process was killed as it wrote it.
///
/// # Failures
///
/// When a call that writes fails, one of two things holds, and
/// [`check_writable`](Self::check_writable) says which:
///
/// - It succeeds. Then no row has changed, in memory or on disk, and the call can be made again.
///   An ingestion may have created its partition, with no rows.
/// - It fails. Then the call may have taken effect in part, and the check and every write fail
///   until the store is opened again. Reads go on.
///
/// A call of any kind that finds no file descriptor fails with an [`Error::Io`] that keeps the
/// operating system's code, and never with [`Error::Damaged`]. That is the first case, unless the
/// descriptors ran out in the very moment of a commit, or during a compaction.
pub(crate) trait StorageEngine: Send + Sync {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>>;

    /// The rows from `first` up to, but not including, `end`.
    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues>;

    /// Takes a snapshot, at a cost that does not grow with the store. While it is held, the space of
    /// what is replaced or dropped does not come back, and closing waits.
    fn snapshot(&self) -> Result<Box<dyn StoreSnapshot + '_>>;

    /// Writes a sorted batch of any size to one partition. It appears whole or not at all, also
    /// across a crash, and is durable when this returns. It is the only way to write.
    fn ingest(&self, partition: &str, fill: Fill<'_>) -> Result<()>;

    /// Removes the rows from `first` up to `end`, and gives their space back with no rewriting.
    /// Each ingestion must lie wholly inside that range, or wholly outside.
    fn drop_range(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<()>;

    /// Removes a partition and gives its space back.
    fn drop_partition(&self, partition: &str) -> Result<()>;

    /// Rewrites a partition without its deleted and replaced rows.
    fn compact(&self, partition: &str) -> Result<()>;

    /// Compacts as much of a partition as its ingestions have made worthwhile. Nothing is compacted
    /// unasked. Ingestions may go on meanwhile, but no other compaction of that partition.
    fn compact_if_due(&self, _partition: &str) -> Result<()> {
        Ok(())
    }

    /// Fails if a write has failed part of the way. The error then has no code of the operating
    /// system, since trying again would not help.
    fn check_writable(&self) -> Result<()> {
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

/// Runs `fill`, and hands `write` each key with its value, or with none for a tombstone.
///
/// Keys are often made from stored ones, so a key out of order is damage to the store at `path`.
pub(super) fn for_each_row(
    path: &Path,
    fill: Fill<'_>,
    write: impl FnMut(&[u8], Option<&[u8]>) -> Result<()>,
) -> Result<()> {
    fill(&mut AscendingSink { path, last_key: Vec::new(), write })
}

struct AscendingSink<'a, W> {
    path: &'a Path,
    last_key: Vec<u8>,
    write: W,
}

impl<W: FnMut(&[u8], Option<&[u8]>) -> Result<()>> AscendingSink<'_, W> {
    fn take(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<()> {
        if key <= &self.last_key[..] {
            return Err(Error::damaged(self.path, "its rows give keys that are out of order"));
        }
        key.clone_into(&mut self.last_key);
        (self.write)(key, value)
    }
}

impl<W: FnMut(&[u8], Option<&[u8]>) -> Result<()>> Sink for AscendingSink<'_, W> {
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.take(key, Some(value))
    }

    fn delete(&mut self, key: &[u8]) -> Result<()> {
        self.take(key, None)
    }
}
