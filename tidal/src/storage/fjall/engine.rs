//! The store on disk: a fjall keyspace for each partition.
//!
//! Every write is a bulk ingestion. That is many times faster than fjall's journal, and leaves
//! the journal empty, so there is nothing in it to replay or to lose.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use fjall::compaction::Leveled;
use fjall::config::{BlockSizePolicy, CompressionPolicy, FilterPolicy, PartitioningPolicy};
use fjall::{
    AbstractTree, CompressionType, Database, Keyspace, KeyspaceCreateOptions, PersistMode, SeqNo,
};
use parking_lot::RwLock;

use super::snapshot::{FjallSnapshot, Pins};
use crate::disk::{Disk, RealDisk};
use crate::model::{Error, IoContext, Result};
use crate::storage::engine::{SCAN_ONLY, pour};
use crate::storage::{
    Bytes, Depth, FileCheck, Fill, Inventory, KeyValues, StorageEngine, StoreSnapshot,
};

/// Leaves most of a `ulimit -n` of 256 to the service.
const OPEN_FILES: usize = 96;
const TABLE_BYTES: u64 = 64 << 20;
/// Each load adds a table, and at this many they are merged.
const MERGE_AT: u8 = 6;
/// Ingestion has no backpressure of its own, and each uncompacted table slows every read.
const MAX_UNCOMPACTED_TABLES: usize = 24;
/// Starts the name of a keyspace that is no partition. See [`FjallEngine::drop_partition`].
const PLACEHOLDER: &str = "after-";

pub(crate) struct FjallEngine {
    path: PathBuf,
    open: RwLock<Option<Open>>,
    pins: Pins,
}

struct Open {
    keyspaces: BTreeMap<String, Keyspace>,
    database: Database,
}

impl FjallEngine {
    /// Opens the store, which must hold the `expected` partitions. With none, it may be new.
    pub(crate) fn open(path: &Path, expected: &Inventory, cache_bytes: u64) -> Result<Self> {
        let check = |depth| {
            if expected.is_empty() {
                Ok(())
            } else {
                FileCheck::of(path, expected, depth).into_result()
            }
        };
        check(Depth::Footer)?;
        // fjall does not say which file it could not read.
        let failed =
            |error| check(Depth::Whole).err().unwrap_or_else(|| convert(error, "open", path));
        let builder = Database::builder(path).cache_size(cache_bytes).worker_threads(1);
        let database = builder.max_cached_files(Some(OPEN_FILES)).open().map_err(failed)?;
        let mut keyspaces = BTreeMap::new();
        for name in database.list_keyspace_names().iter().filter(|n| !n.starts_with(PLACEHOLDER)) {
            keyspaces.insert(name.to_string(), open_keyspace(&database, name).map_err(failed)?);
        }
        for (name, &id) in expected {
            if keyspaces.get(name).map(Keyspace::id) != Some(id) {
                return Err(Error::damaged(path, format!("the partition {name} is missing")));
            }
        }
        let open = RwLock::new(Some(Open { keyspaces, database }));
        Ok(Self { path: path.to_owned(), open, pins: Pins::default() })
    }

    /// Runs `read` on the partition if it exists. Closing waits for it.
    fn with<T>(&self, partition: &str, read: impl FnOnce(&Keyspace) -> T) -> Result<Option<T>> {
        Ok(self.open.read().as_ref().ok_or(Error::Closed)?.keyspaces.get(partition).map(read))
    }

    fn database(&self) -> Result<Database> {
        Ok(self.open.read().as_ref().ok_or(Error::Closed)?.database.clone())
    }

    /// A point in fjall's history that no read will look behind. A scan takes hold of its tables
    /// under the lock, so once that has been had alone, every earlier scan has done so.
    fn watermark(&self) -> Result<SeqNo> {
        let now = self.open.write().as_ref().ok_or(Error::Closed)?.database.visible_seqno();
        Ok(self.pins.oldest().map_or(now, |pinned| pinned.min(now)))
    }

    /// Deletes the files of tables that compactions have replaced. Left to itself, fjall does so
    /// at a keyspace's next compaction, and a finished day never has one.
    fn sweep(&self) -> Result<()> {
        let watermark = self.watermark()?;
        let keyspaces = Vec::from_iter(
            self.open.read().iter().flat_map(|open| open.keyspaces.values().cloned()),
        );
        keyspaces.iter().try_for_each(|keyspace| {
            let swept =
                keyspace.tree.get_version_history_lock().maintenance(keyspace.path(), watermark);
            swept.map_err(|error| convert(error.into(), "prune", keyspace.path()))
        })
    }

    /// fjall syncs a new keyspace's folder, but not the folder that names it.
    fn create_keyspace(&self, name: &str) -> Result<Keyspace> {
        let keyspace = open_keyspace(&self.database()?, name)
            .map_err(|error| convert(error, "write to", &self.path))?;
        let parent = keyspace.path().parent().unwrap_or(&self.path);
        RealDisk.sync_folder(parent).context("sync", parent)?;
        Ok(keyspace)
    }

    fn keyspace_to_load(&self, partition: &str) -> Result<Keyspace> {
        let database = self.database()?;
        let keyspace = match self.with(partition, Keyspace::clone)? {
            Some(keyspace) => keyspace,
            None => self.create_keyspace(partition)?,
        };
        if let Some(open) = self.open.write().as_mut() {
            open.keyspaces.insert(partition.to_owned(), keyspace.clone());
        }
        self.check_background()?;
        while keyspace.l0_table_count() > MAX_UNCOMPACTED_TABLES {
            thread::sleep(Duration::from_millis(20));
            if database.active_compactions() == 0 {
                break;
            }
        }
        Ok(keyspace)
    }
}

/// Opens a keyspace. Its options are fixed when it is created.
fn open_keyspace(database: &Database, name: &str) -> fjall::Result<Keyspace> {
    database.keyspace(name, || {
        // By default nothing is compressed until it is old, which suits rows that are read one at
        // a time and replaced often.
        let options = KeyspaceCreateOptions::default()
            .compaction_strategy(Arc::new(Leveled::default().with_l0_threshold(MERGE_AT)));
        // A table's whole filter or index can be too large for the cache, and would then be read
        // again for every lookup.
        let options = options
            .filter_block_partitioning_policy(PartitioningPolicy::all(true))
            .index_block_partitioning_policy(PartitioningPolicy::all(true));
        if !name.starts_with(SCAN_ONLY) {
            return options;
        }
        options
            .data_block_compression_policy(CompressionPolicy::all(CompressionType::Lz4))
            .data_block_size_policy(BlockSizePolicy::all(16 << 10))
            .filter_policy(FilterPolicy::disabled())
    })
}

pub(super) fn convert(error: fjall::Error, action: &'static str, path: &Path) -> Error {
    match error {
        fjall::Error::Io(cause) | fjall::Error::Storage(fjall::LsmError::Io(cause)) => {
            match cause.kind() {
                ErrorKind::NotFound | ErrorKind::UnexpectedEof | ErrorKind::InvalidData
                    if action == "read" =>
                {
                    Error::damaged(path, "one of its tables is missing or cut short")
                }
                _ => Error::io(action, path, cause),
            }
        }
        fjall::Error::Storage(fjall::LsmError::ChecksumMismatch { .. }) => {
            Error::damaged(path, "a block of one of its tables fails its checksum")
        }
        fjall::Error::Locked => Error::Locked { path: path.to_owned() },
        fjall::Error::Poisoned => Error::io(
            action,
            path,
            io::Error::other(
                "a background compaction failed, as on a full disk or a damaged table",
            ),
        ),
        other => Error::damaged(path, format!("fjall reports {other:?}")),
    }
}

pub(super) fn rows_of(keyspace: &Keyspace, rows: fjall::Iter) -> KeyValues {
    let path = keyspace.path().to_owned();
    Box::new(rows.map(move |row| row.into_inner().map_err(|error| convert(error, "read", &path))))
}

impl StorageEngine for FjallEngine {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        let get = |keyspace: &Keyspace| {
            keyspace.get(key).map_err(|error| convert(error, "read", keyspace.path()))
        };
        self.with(partition, get)?.unwrap_or(Ok(None))
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        let scan = |keyspace: &Keyspace| rows_of(keyspace, keyspace.range(first..end.max(first)));
        Ok(self.with(partition, scan)?.unwrap_or_else(|| Box::new(std::iter::empty())))
    }

    fn snapshot(&self) -> Result<Box<dyn StoreSnapshot + '_>> {
        let open = self.open.read();
        let Open { keyspaces, database } = open.as_ref().ok_or(Error::Closed)?;
        Ok(Box::new(FjallSnapshot::new(database.snapshot(), keyspaces.clone(), &self.pins)))
    }

    fn ingest(&self, partition: &str, fill: Fill<'_>) -> Result<()> {
        let keyspace = self.keyspace_to_load(partition)?;
        let failed = |error| convert(error, "write to", keyspace.path());
        let mut ingestion = keyspace.start_ingestion().map_err(failed)?;
        pour(keyspace.path(), fill, |key, value| match value {
            Some(value) => ingestion.write(key, value).map_err(failed),
            None => ingestion.write_tombstone(key).map_err(failed),
        })?;
        ingestion.finish().map_err(failed)?;
        self.sweep()
    }

    fn drop_partition(&self, partition: &str) -> Result<()> {
        let keyspace = self.open.write().as_mut().and_then(|o| o.keyspaces.remove(partition));
        let Some(keyspace) = keyspace else { return Ok(()) };
        let (database, failed) = (self.database()?, |error| convert(error, "prune", &self.path));
        // After a restart fjall gives out the highest id again if its keyspace is gone, and the
        // old one's deletion can then win over the new one. An empty keyspace holds the place.
        if self.inventory().values().all(|&id| id < keyspace.id()) {
            let names = database.list_keyspace_names();
            let holder = format!("{PLACEHOLDER}{}", keyspace.id());
            self.create_keyspace(&holder)?;
            for old in
                names.iter().filter(|name| name.starts_with(PLACEHOLDER) && ***name != holder)
            {
                let old = open_keyspace(&database, old).map_err(failed)?;
                if old.id() < keyspace.id() {
                    database.delete_keyspace(old).map_err(failed)?;
                }
            }
        }
        database.delete_keyspace(keyspace).map_err(failed)?;
        super::directory::prune(&self.path)
    }

    fn compact(&self, partition: &str) -> Result<()> {
        let Some(keyspace) = self.with(partition, Keyspace::clone)? else { return Ok(()) };
        let compacted = keyspace.tree.major_compact(TABLE_BYTES, self.watermark()?);
        compacted.map_err(|error| convert(error.into(), "compact", keyspace.path()))?;
        self.sweep()
    }

    fn check_background(&self) -> Result<()> {
        // Asking for a persist is how fjall tells of a compaction that has failed.
        self.database()?
            .persist(PersistMode::Buffer)
            .map_err(|error| convert(error, "write to", &self.path))
    }

    fn inventory(&self) -> Inventory {
        let open = self.open.read();
        let keyspaces = open.iter().flat_map(|open| &open.keyspaces);
        keyspaces.map(|(name, keyspace)| (name.clone(), keyspace.id())).collect()
    }

    fn size(&self, partition: &str) -> u64 {
        self.with(partition, Keyspace::disk_space).ok().flatten().unwrap_or(0)
    }

    fn path(&self) -> &Path {
        &self.path
    }

    fn close(&self) {
        // Opening removes whatever this fails to.
        let _ = self.sweep();
        let open = self.open.write().take();
        self.pins.wait_for_none();
        drop(open);
    }
}
