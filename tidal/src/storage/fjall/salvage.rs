//! Making a new store out of some partitions of a damaged one, which is left as it is.

use std::fs::{self, File};
use std::path::Path;

use super::check::{TableList, keyspace_path};
use crate::disk::{Disk, RealDisk};
use crate::model::{IoContext, Result};
use crate::storage::{FjallEngine, Inventory, StorageEngine};

impl FjallEngine {
    /// Creates a store in the empty folder `path`, with these partitions of the one in `old`.
    pub(crate) fn assemble(
        path: &Path,
        old: &Path,
        partitions: &Inventory,
        cache_bytes: u64,
    ) -> Result<Self> {
        let empty = Self::open(path, &Inventory::new(), cache_bytes)?;
        partitions.keys().try_for_each(|name| empty.ingest(name, &mut |_| Ok(())))?;
        let inventory = empty.inventory();
        empty.close();
        for (&from, &to) in partitions.values().zip(inventory.values()) {
            adopt(&keyspace_path(old, from), &keyspace_path(path, to))?;
        }
        Self::open(path, &inventory, cache_bytes)
    }
}

/// Puts one keyspace's files in place of another's. Tables never change, so they can be shared.
fn adopt(from: &Path, to: &Path) -> Result<()> {
    let (list, tables) = (TableList::read(from)?, to.join("tables"));
    fs::remove_dir_all(to).and_then(|()| fs::create_dir_all(&tables)).context("create", &tables)?;
    let copy = |source: &Path, dest: &Path| {
        fs::copy(source, dest).and_then(|_| File::open(dest)?.sync_all())
    };
    for source in [from.join("current"), list.path] {
        copy(&source, &to.join(source.file_name().unwrap_or_default())).present("copy", &source)?;
    }
    for (source, _) in list.tables {
        let dest = tables.join(source.file_name().unwrap_or_default());
        fs::hard_link(&source, &dest).or_else(|_| copy(&source, &dest)).present("copy", &source)?;
    }
    tables
        .ancestors()
        .take(3)
        .try_for_each(|folder| RealDisk.sync_folder(folder).context("sync", folder))
}
