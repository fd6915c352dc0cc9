//! Making a new store out of some partitions of a damaged one, which is left as it is.
//!
//! The new store gets an empty keyspace for each partition, and so a directory of its own. The files
//! of the old keyspaces then take the place of the empty ones'.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use super::engine::FjallEngine;
use super::folders;
use super::layout::{CURRENT, TABLES, TableList, keyspace_path, list_path, table_path};
use crate::model::{IoContext, Result};
use crate::storage::engine::{Inventory, StorageEngine};

impl FjallEngine {
    /// Creates a store in the empty folder `path`, with these partitions of the one in `old`.
    pub(crate) fn assemble(
        path: &Path,
        old: &Path,
        partitions: &Inventory,
        cache_bytes: u64,
    ) -> Result<Self> {
        let empty = Self::open(path, &Inventory::new(), cache_bytes)?;
        for name in partitions.keys() {
            empty.ingest(name, &mut |_| Ok(()))?;
        }
        let inventory = empty.inventory();
        empty.close();

        debug_assert!(partitions.keys().eq(inventory.keys()));
        for (&old_id, &new_id) in partitions.values().zip(inventory.values()) {
            adopt(&keyspace_path(old, old_id), &keyspace_path(path, new_id))?;
        }
        // Opening syncs the keyspaces' folders, and the folder that names them.
        Self::open(path, &inventory, cache_bytes)
    }
}

/// Puts one keyspace's files in place of another's.
fn adopt(from: &Path, to: &Path) -> Result<()> {
    let list = TableList::read(from)?;
    let tables = to.join(TABLES);
    fs::remove_dir_all(to).context("create", &tables)?;
    fs::create_dir_all(&tables).context("create", &tables)?;

    copy(&from.join(CURRENT), &to.join(CURRENT))?;
    copy(&list_path(from, list.number), &list_path(to, list.number))?;
    for table in list.tables {
        let source = table_path(from, table.id);
        let dest = table_path(to, table.id);
        // A table never changes, so it can be shared where the file system has links.
        if fs::hard_link(&source, &dest).is_err() {
            copy(&source, &dest)?;
        }
    }
    folders::sync(&tables)
}

/// Copies a file's content, and not its mode. The sync is through the handle that wrote it: Windows
/// refuses to sync a read-only handle, and a later handle may not be told of a failed write.
fn copy(source: &Path, dest: &Path) -> Result<()> {
    let mut reader = File::open(source).present("copy", source)?;
    let mut writer = File::create_new(dest).context("create", dest)?;
    io::copy(&mut reader, &mut writer).context("copy", source)?;
    writer.sync_all().context("sync", dest)
}
