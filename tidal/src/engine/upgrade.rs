//! Bringing a database of format 1 to format 2, as it is opened.
//!
//! ```text
//! 1. store.new/ is built from store/, which is only read
//! 2. the manifest is replaced by one of format 2             the commit
//! 3. the spare is too, store/ is removed, and store.new/ takes its name
//! ```
//!
//! Until the commit the database is whole in format 1, and the release that wrote it still opens it.
//! Whatever is in `store.new/` then is thrown away. After the commit, step 3 is done again until
//! that folder has gone.

use std::cell::Cell;
use std::io::{self, ErrorKind};

use super::files::envelope::Format;
use super::files::folder::{Folder, STORE, UPGRADED_STORE, create_durably};
use super::files::manifest::{Manifest, Spare};
use super::options::{Options, UpgradeObserver};
use crate::cold::{ColdTier, Upgrade};
use crate::model::{Error, IoContext, Result};
use crate::storage::{Depth, FileCheck, FjallEngine, Inventory, StorageEngine};
use crate::wal::Scanned;

/// Makes or finishes an upgrade if one is needed, and returns the manifest as it then is.
pub(super) fn to_current_format(
    folder: &Folder,
    old: Manifest,
    log: &[Scanned],
    options: &Options,
) -> Result<Manifest> {
    if old.format == Format::CURRENT {
        finish(folder, &old, options.cache_bytes)?;
        return Ok(old);
    }
    // Every byte will be read, so damage is found now, by its file, and before anything is changed.
    let check = FileCheck::of(&folder.store_path(), &old.partitions, Depth::Whole);
    let progress = Progress::new(check.bytes, options.on_upgrade.as_ref());
    let store_bytes = check.bytes;
    check.into_result()?;

    progress.report(0);
    let upgraded = build_store(folder, &old, log, options, &progress).and_then(|partitions| {
        let manifest = Manifest::new(old.key, old.segments.clone(), partitions);
        manifest.write(&*folder.disk, &folder.path)?;
        Ok(manifest)
    });
    let manifest = upgraded.map_err(|error| give_up(folder, store_bytes, error))?;
    finish(folder, &manifest, options.cache_bytes)?;
    progress.report(Progress::DONE);
    Ok(manifest)
}

/// Step 1. Returns the new store's partitions.
fn build_store(
    folder: &Folder,
    manifest: &Manifest,
    log: &[Scanned],
    options: &Options,
    progress: &Progress<'_>,
) -> Result<Inventory> {
    let path = folder.path.join(UPGRADED_STORE);
    folder.remove_subfolder(UPGRADED_STORE)?;
    let old = folder.open_store(&manifest.partitions, options.cache_bytes)?;
    create_durably(&path)?;
    let new = FjallEngine::open(&path, &Inventory::new(), options.cache_bytes)?;
    let outcome = Upgrade::run(&*old, log, &new, &|bytes| progress.add(bytes));
    let partitions = new.inventory();
    new.close();
    old.close();
    outcome.map(|()| partitions)
}

/// Gives back the space of an upgrade that has failed before its commit.
fn give_up(folder: &Folder, store_bytes: u64, error: Error) -> Error {
    // A write of the manifest that has failed may still have replaced it, or may yet.
    let is_synced = folder.disk.sync_folder(&folder.path).is_ok();
    let manifest = Manifest::read(&*folder.disk, &folder.path);
    if !is_synced || !matches!(manifest, Ok(Some(Manifest { format: Format::One, .. }))) {
        return error;
    }
    // The next attempt removes whatever this does not.
    let _ = folder.remove_subfolder(UPGRADED_STORE);
    match error {
        Error::Io { cause, .. }
            if matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) =>
        {
            let reason = format!(
                "the disk is full; the step to format 2 needs up to {} MB free, and the database is as it was",
                store_bytes.div_ceil(1_000_000) + 1
            );
            Error::io("upgrade", &folder.path, io::Error::new(cause.kind(), reason))
        }
        other => other,
    }
}

/// Step 3, if a database of the current format still needs it.
pub(crate) fn finish(folder: &Folder, manifest: &Manifest, cache_bytes: u64) -> Result<()> {
    let new = folder.path.join(UPGRADED_STORE);
    if manifest.format != Format::CURRENT || !new.exists() {
        return Ok(());
    }
    let store = FjallEngine::open(&new, &manifest.partitions, cache_bytes)?;
    let checkpoint_row = ColdTier::checkpoint_row(&store);
    store.close();
    Spare::new(manifest.key, manifest.partitions.clone(), checkpoint_row?.to_vec())
        .keep(&*folder.disk, &folder.path)?;

    let sync = || folder.disk.sync_folder(&folder.path).context("sync", &folder.path);
    folder.remove_subfolder(STORE)?;
    sync()?;
    folder.disk.rename(&new, &folder.store_path()).context("move", &new)?;
    sync()
}

/// How much of the old store has been read, in hundredths.
struct Progress<'a> {
    /// The size of its files. Rows are larger once they are read, so this is only an estimate.
    total_bytes: u64,
    read_bytes: Cell<u64>,
    reported: Cell<u64>,
    observer: Option<&'a UpgradeObserver>,
}

impl<'a> Progress<'a> {
    const DONE: u64 = 100;

    fn new(total_bytes: u64, observer: Option<&'a UpgradeObserver>) -> Self {
        Self { total_bytes, read_bytes: Cell::new(0), reported: Cell::new(0), observer }
    }

    fn add(&self, bytes: usize) {
        /// About how much larger rows are than their files, in which keys share their starts.
        const GROWTH: u64 = 2;
        self.read_bytes.set(self.read_bytes.get() + bytes as u64);
        let percent = self.read_bytes.get() * Self::DONE / (self.total_bytes * GROWTH + 1);
        if percent > self.reported.get() && percent < Self::DONE {
            self.report(percent);
        }
    }

    fn report(&self, percent: u64) {
        self.reported.set(percent);
        if percent.is_multiple_of(10) {
            tracing::info!(percent, "upgrading to format 2");
        }
        if let Some(UpgradeObserver(observer)) = self.observer {
            observer(percent as f64 / Self::DONE as f64);
        }
    }
}
