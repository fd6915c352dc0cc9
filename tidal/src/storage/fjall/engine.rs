//! [`StorageEngine`] on fjall.
//!
//! Every write is a bulk ingestion. That is many times faster than fjall's journal, and leaves the
//! journal empty, so there is nothing in it to replay or to lose.
//!
//! fjall is given no thread, so it does nothing unasked. Compaction is paced by the caller.
//!
//! Locks are taken in this order: `compacting` or a partition's `ingesting`, the commit gate, `open`, the pins.

use std::collections::BTreeMap;
use std::iter;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fjall::{AbstractTree, Database, Keyspace, SeqNo};
use lsm_tree::compaction::PullDown;
use parking_lot::{MappedRwLockReadGuard, Mutex, RwLock, RwLockReadGuard};

use super::check::{Depth, FileCheck, keyspace_ids};
use super::commit::{CommitGate, DESCRIPTORS_FOR_A_COMMIT};
use super::error::FjallContext;
use super::keyspace::{self, IngestionStart};
use super::layout::{DIRECTORY, KEYSPACES, VERSION, keyspace_path};
use super::levels::{self, LevelMerge};
use super::snapshot::{FjallSnapshot, Partition, Partitions, Pins};
use super::{directory, folders};
use crate::model::{Error, IoContext, Result};
use crate::storage::engine::{
    Bytes, Fill, Inventory, KeyValues, StorageEngine, StoreSnapshot, for_each_row,
};

/// The tables that fjall keeps open. This leaves most of a `ulimit -n` of 256 to the service.
const OPEN_FILES: usize = 96;
const TABLE_BYTES: u64 = 64 << 20;
/// Starts the name of a keyspace that is no partition. See [`FjallEngine::retire_id`].
const PLACEHOLDER: &str = "after-";

pub(crate) struct FjallEngine {
    path: PathBuf,
    /// There is none once the store is closed.
    open: RwLock<Option<Open>>,
    pins: Pins,
    gate: CommitGate,
    /// Held from the choice of a compaction until its end.
    compacting: Mutex<()>,
}

struct Open {
    partitions: Partitions,
    database: Database,
}

impl FjallEngine {
    /// Opens the store, which must hold the `expected` partitions. With none, it may be new.
    pub(crate) fn open(path: &Path, expected: &Inventory, cache_bytes: u64) -> Result<Self> {
        let check_files = |depth| {
            if expected.is_empty() {
                return Ok(());
            }
            FileCheck::of(path, expected, depth).into_result()
        };
        check_files(Depth::Footer)?;
        let open = match Open::recover(path, expected, cache_bytes) {
            Ok(open) => open,
            Err(error) => {
                // fjall does not say which file it could not read, and a full check may.
                check_files(Depth::Whole)?;
                return Err(error);
            }
        };
        Ok(Self {
            path: path.to_owned(),
            open: RwLock::new(Some(open)),
            pins: Pins::default(),
            gate: CommitGate::new(path),
            compacting: Mutex::new(()),
        })
    }

    /// Closing waits for the guard.
    fn read(&self) -> Result<MappedRwLockReadGuard<'_, Open>> {
        RwLockReadGuard::try_map(self.open.read(), Option::as_ref).map_err(|_| Error::Closed)
    }

    fn database(&self) -> Result<Database> {
        Ok(self.read()?.database.clone())
    }

    fn partition(&self, name: &str) -> Result<Option<Partition>> {
        Ok(self.read()?.partitions.get(name).cloned())
    }

    fn change_partitions<T>(
        &self,
        change: impl FnOnce(&mut BTreeMap<String, Partition>) -> T,
    ) -> Result<T> {
        let mut open = self.open.write();
        let open = open.as_mut().ok_or(Error::Closed)?;
        Ok(change(Arc::make_mut(&mut open.partitions)))
    }

    /// A sequence number that no read will look behind.
    ///
    /// A scan takes hold of its tables under the read lock, and a snapshot its pin. So once the write
    /// lock has been had, every earlier one has done so.
    fn watermark(&self) -> Result<SeqNo> {
        let now = self.open.write().as_ref().ok_or(Error::Closed)?.database.visible_seqno();
        Ok(self.pins.oldest().map_or(now, |pinned| pinned.min(now)))
    }

    /// Does what is due after a commit of one partition.
    fn after_commit(&self, name: &str) -> Result<()> {
        self.change_partitions(|partitions| {
            if let Some(partition) = partitions.get_mut(name) {
                partition.note_change();
            }
        })?;
        if let Some(partition) = self.partition(name)? {
            folders::share_current(&self.path, [partition.keyspace.id()]);
        }
        self.remove_replaced()
    }

    /// Deletes the files that no snapshot needs any more, in every partition.
    fn remove_replaced(&self) -> Result<()> {
        let watermark = self.watermark()?;
        let partitions = self.read()?.partitions.clone();
        for partition in partitions.values() {
            keyspace::remove_replaced(&partition.keyspace, watermark)?;
        }
        Ok(())
    }

    /// fjall syncs a new keyspace's folder, but not the folder that names it.
    fn create_keyspace(&self, name: &str) -> Result<Keyspace> {
        let keyspace = keyspace::open(&self.database()?, name).doing("write to", &self.path)?;
        folders::sync(&self.path.join(KEYSPACES))?;
        folders::share_current(&self.path, [keyspace.id(), DIRECTORY]);
        Ok(keyspace)
    }

    fn find_or_create_partition(&self, name: &str) -> Result<Partition> {
        if let Some(partition) = self.partition(name)? {
            return Ok(partition);
        }
        self.gate.pass(DESCRIPTORS_FOR_A_COMMIT, || {
            let keyspace = self.create_keyspace(name)?;
            self.change_partitions(|partitions| {
                partitions.entry(name.to_owned()).or_insert(keyspace.into()).clone()
            })
        })
    }

    fn write_and_commit(&self, keyspace: &Keyspace, fill: Fill<'_>) -> Result<()> {
        let path = keyspace.path();
        // Starting makes a file, which nothing would remove if no row came.
        let mut started = None;
        for_each_row(path, fill, |key, value| {
            let ingestion = match &mut started {
                Some(ingestion) => ingestion,
                // The keyspace's own call would queue a compaction.
                none => none.insert(keyspace.tree.ingestion().doing("write to", path)?),
            };
            match value {
                Some(value) => ingestion.write(key, value).doing("write to", path),
                None => ingestion.write_tombstone(key).doing("write to", path),
            }
        })?;
        let Some(ingestion) = started else { return Ok(()) };
        self.gate.pass(DESCRIPTORS_FOR_A_COMMIT, || ingestion.finish().doing("write to", path))
    }

    /// Runs a compaction outside the gate, so that commits need not wait for it.
    fn run_compaction(
        &self,
        keyspace: &Keyspace,
        compact: impl FnOnce(SeqNo) -> lsm_tree::Result<()>,
    ) -> Result<()> {
        // It has a table of each sorted run open at once.
        let version = keyspace.tree.current_version();
        let runs: usize = version.iter_levels().map(|level| level.run_count()).sum();
        drop(version);
        self.gate.pass(DESCRIPTORS_FOR_A_COMMIT + runs, || Ok(()))?;
        let outcome = compact(self.watermark()?).doing("compact", keyspace.path());
        self.gate.poison_on_failure(outcome.and_then(|()| self.after_commit(keyspace.name())))
    }

    /// Keeps fjall from giving out the id of a partition that is being dropped.
    ///
    /// After a restart fjall counts on from the highest keyspace that has a folder. If this was the
    /// highest, an empty keyspace is made above it, and takes over from any earlier placeholder.
    fn retire_id(&self, id: u64) -> Result<()> {
        if self.inventory().values().any(|&other| other > id) {
            return Ok(());
        }
        let database = self.database()?;
        let placeholder = format!("{PLACEHOLDER}{id}");
        self.create_keyspace(&placeholder)?;
        for name in database.list_keyspace_names() {
            if name.starts_with(PLACEHOLDER) && *name != *placeholder {
                let other = keyspace::open(&database, &name).doing("prune", &self.path)?;
                if other.id() < id {
                    database.delete_keyspace(other).doing("prune", &self.path)?;
                }
            }
        }
        Ok(())
    }
}

impl Open {
    /// Opens a store whose files have been checked, or creates one.
    fn recover(path: &Path, expected: &Inventory, cache_bytes: u64) -> Result<Self> {
        let mut lowest_seqno = 0;
        if path.join(VERSION).try_exists().context("open", path)? {
            folders::sync_all(path)?;
            lowest_seqno = directory::reconcile(path, expected)?;
            // fjall's compactions make such files too, so this cannot wait until it is open.
            for id in keyspace_ids(path)? {
                folders::remove_temporaries(&keyspace_path(path, id))?;
            }
        }

        let builder = Database::builder(path)
            .cache_size(cache_bytes)
            .worker_threads_unchecked(0)
            .max_cached_files(Some(OPEN_FILES));
        let database = builder.open().doing("open", path)?;
        database.supervisor.seqno.fetch_max(lowest_seqno);
        database.supervisor.snapshot_tracker.set(lowest_seqno);
        folders::share_current(path, keyspace_ids(path)?);

        let mut partitions = BTreeMap::<String, Partition>::new();
        for name in database.list_keyspace_names() {
            if !name.starts_with(PLACEHOLDER) {
                let keyspace = keyspace::open(&database, &name).doing("open", path)?;
                partitions.insert(name.to_string(), keyspace.into());
            }
        }
        for (name, &id) in expected {
            if partitions.get(name).is_none_or(|found| found.keyspace.id() != id) {
                return Err(directory::missing_partition(path, name));
            }
        }
        Ok(Self { partitions: Arc::new(partitions), database })
    }
}

impl StorageEngine for FjallEngine {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        let open = self.read()?;
        let Some(Partition { keyspace, .. }) = open.partitions.get(partition) else {
            return Ok(None);
        };
        keyspace.get(key).reading(keyspace.path())
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        let open = self.read()?;
        let Some(Partition { keyspace, tables, .. }) = open.partitions.get(partition) else {
            return Ok(Box::new(iter::empty()));
        };
        Ok(match tables {
            Some(tables) => tables.scan(keyspace, first, end),
            None => keyspace::rows_of(keyspace, keyspace.range(first..end.max(first))),
        })
    }

    fn snapshot(&self) -> Result<Box<dyn StoreSnapshot + '_>> {
        let open = self.read()?;
        let snapshot = open.database.snapshot();
        Ok(Box::new(FjallSnapshot::new(snapshot, open.partitions.clone(), &self.pins)))
    }

    fn ingest(&self, partition: &str, fill: Fill<'_>) -> Result<()> {
        self.check_writable()?;
        let Partition { keyspace, ingesting, .. } = self.find_or_create_partition(partition)?;
        if levels::is_overdue(&keyspace) {
            self.compact_if_due(partition)?;
        }

        let shared = ingesting.read();
        let start = IngestionStart::of(&keyspace);
        let outcome = self.write_and_commit(&keyspace, fill);
        drop(shared);
        if let Err(error) = outcome {
            // After a commit that failed part of the way, the list on disk may name these tables.
            if let Some(_alone) = ingesting.try_write()
                && self.gate.check().is_ok()
            {
                start.remove_abandoned(&keyspace);
            }
            return Err(error);
        }
        self.gate.poison_on_failure(self.after_commit(partition))
    }

    fn drop_range(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<()> {
        let Some(Partition { keyspace, .. }) = self.partition(partition)? else { return Ok(()) };
        self.gate.pass(DESCRIPTORS_FOR_A_COMMIT, || {
            keyspace.tree.drop_range(first..end).doing("prune", keyspace.path())?;
            self.after_commit(partition)
        })
    }

    fn drop_partition(&self, partition: &str) -> Result<()> {
        let Some(Partition { keyspace, tables, .. }) = self.partition(partition)? else {
            return Ok(());
        };
        self.gate.pass(DESCRIPTORS_FOR_A_COMMIT, || {
            self.change_partitions(|partitions| partitions.remove(partition))?;
            // Opening queues a compaction of each keyspace, whose handle keeps its folder until the
            // store is closed. So it is emptied first. Snapshots hold the tables themselves.
            if tables.is_some() {
                keyspace.tree.drop_range::<&[u8], _>(..).doing("prune", keyspace.path())?;
                keyspace::remove_replaced(&keyspace, SeqNo::MAX)?;
            }
            self.retire_id(keyspace.id())?;
            self.database()?.delete_keyspace(keyspace).doing("prune", &self.path)?;
            // The partition has gone, and the next drop or open removes what this does not.
            if let Err(error) = directory::prune(&self.path) {
                tracing::warn!(%error, "leaving replaced files in the store");
            }
            folders::share_current(&self.path, [DIRECTORY]);
            Ok(())
        })
    }

    fn compact(&self, partition: &str) -> Result<()> {
        let Some(Partition { keyspace, .. }) = self.partition(partition)? else { return Ok(()) };
        let _compacting = self.compacting.lock();
        self.run_compaction(&keyspace, |watermark| {
            keyspace.tree.major_compact(TABLE_BYTES, watermark)
        })
    }

    fn compact_if_due(&self, partition: &str) -> Result<()> {
        let Some(Partition { keyspace, .. }) = self.partition(partition)? else { return Ok(()) };
        let _compacting = self.compacting.lock();
        while let Some(LevelMerge { from, into }) = levels::merge_due(&keyspace) {
            self.run_compaction(&keyspace, |watermark| {
                keyspace.tree.compact(Arc::new(PullDown(from, into)), watermark)
            })?;
        }
        Ok(())
    }

    fn check_writable(&self) -> Result<()> {
        self.gate.check()
    }

    fn inventory(&self) -> Inventory {
        let mut inventory = Inventory::new();
        if let Ok(open) = self.read() {
            for (name, partition) in open.partitions.iter() {
                inventory.insert(name.clone(), partition.keyspace.id());
            }
        }
        inventory
    }

    fn size(&self, partition: &str) -> u64 {
        let Ok(open) = self.read() else { return 0 };
        open.partitions.get(partition).map_or(0, |partition| partition.keyspace.disk_space())
    }

    fn path(&self) -> &Path {
        &self.path
    }

    fn close(&self) {
        // The next open removes whatever this fails to.
        let _ = self.remove_replaced();
        let Some(open) = self.open.write().take() else { return };
        self.pins.wait_for_none();
        drop(open);
    }
}
