//! The folder that a database lives in: what may be there, and who holds it.
//!
//! An advisory lock on `tidal.lock` gives one handle the folder. A [`Folder`] holds that lock, and
//! while it exists these hold:
//!
//! - The folder is a database, or is empty but for a few harmless names. Any other is refused before
//!   anything is written to it.
//! - Every name that the folder had when it was locked is durable, and so is the folder's own. A
//!   process that was killed may have renamed a manifest and not synced the folder, and whatever is
//!   built on that manifest would be lost with it at a power cut.
//!
//! A database in memory, or on a test's faulty disk, has a `Folder` too, with no lock.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::announcement::announced;
use super::manifest::{MANIFEST, MANIFEST_DRAFT, SPARE};
use crate::disk::{Disk, MemoryDisk, RealDisk};
use crate::model::{Error, IoContext, Result};
use crate::storage::{FjallEngine, Inventory, MemoryEngine, StorageEngine};
use crate::wal::{LogKey, Segments};

const LOCK: &str = "tidal.lock";
const LOG: &str = "wal";
pub(crate) const STORE: &str = "store";
const SPILL: &str = "spill";
/// All that a database consists of.
pub(crate) const PARTS: [&str; 4] = [LOG, STORE, SPARE, MANIFEST];
/// Holds the new parts while a repair puts them in place.
pub(crate) const REPAIRED: &str = "repair.ready";
/// The store that an upgrade makes, until it takes the place of the old one.
pub(crate) const UPGRADED_STORE: &str = "store.new";
/// What a folder may hold and still count as empty.
const IGNORED: [&str; 4] = [LOCK, MANIFEST_DRAFT, "lost+found", ".DS_Store"];

/// What a folder is locked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Open,
    OpenOrCreate,
    /// To be verified or repaired, so it may lack its manifest.
    Inspect,
}

/// A database's folder. Dropping it releases the lock.
pub(crate) struct Folder {
    pub(crate) path: PathBuf,
    pub(crate) disk: Arc<dyn Disk>,
    store: Store,
}

enum Store {
    Fjall { lock: File },
    Given(Arc<dyn StorageEngine>),
}

/// What the names in a folder say that it is.
enum Contents {
    Missing,
    Empty,
    Database,
    /// A database that has lost its manifest, or whose repair was interrupted.
    Incomplete,
    Foreign {
        example: String,
    },
}

impl Contents {
    fn of(path: &Path) -> Result<Self> {
        let names = match RealDisk.list(path) {
            Ok(names) => names,
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self::Missing),
            Err(error) if error.kind() == ErrorKind::NotADirectory => {
                return Err(not_a_database(path, "it is a file, not a folder"));
            }
            Err(error) => return Err(Error::io("list", path, error)),
        };
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        if has(REPAIRED) {
            return Ok(Self::Incomplete);
        }
        if has(MANIFEST) {
            return Ok(Self::Database);
        }
        if has(SPARE) || (has(LOG) && has(STORE)) {
            return Ok(Self::Incomplete);
        }
        Ok(match names.into_iter().filter(|name| !IGNORED.contains(&name.as_str())).min() {
            Some(example) => Self::Foreign { example },
            None => Self::Empty,
        })
    }

    /// Fails unless the folder at `path` is fit for the purpose.
    fn check(&self, path: &Path, purpose: Purpose) -> Result<()> {
        match self {
            Self::Database => Ok(()),
            Self::Missing | Self::Empty if purpose == Purpose::OpenOrCreate => Ok(()),
            Self::Missing => Err(not_a_database(path, "it does not exist")),
            Self::Empty => Err(not_a_database(path, "the folder is empty")),
            Self::Incomplete if purpose == Purpose::Inspect => Ok(()),
            Self::Incomplete => {
                Err(unfinished_repair(path).unwrap_or_else(|| Error::missing(path.join(MANIFEST))))
            }
            Self::Foreign { example } => {
                let reason = format!("the folder holds other files, such as {example:?}");
                Err(not_a_database(path, &reason))
            }
        }
    }
}

impl Folder {
    pub(crate) fn in_memory() -> Self {
        Self::of_parts(Arc::new(MemoryDisk::default()), Arc::new(MemoryEngine::default()))
    }

    pub(crate) fn of_parts(disk: Arc<dyn Disk>, engine: Arc<dyn StorageEngine>) -> Self {
        Self { path: engine.path().to_owned(), disk, store: Store::Given(engine) }
    }

    /// Locks the folder. One that is neither a database nor fit to become one is left untouched.
    pub(crate) fn on_disk(path: &Path, purpose: Purpose) -> Result<Self> {
        // The process may change its working directory while the database is open.
        let Ok(absolute) = std::path::absolute(path) else {
            return Err(not_a_database(path, "the path is empty"));
        };
        let contents = Contents::of(path)?;
        contents.check(path, purpose)?;
        if matches!(contents, Contents::Missing | Contents::Empty) {
            create_home(&absolute)?;
        }

        let store = Store::Fjall { lock: lock(path)? };
        let folder = Self { path: absolute, disk: Arc::new(RealDisk), store };
        RealDisk.sync_folder(&folder.path).context("sync", path)?;
        Ok(folder)
    }

    /// Locks an empty folder, for a copy of the database in `source`.
    pub(crate) fn for_copy(path: &Path, source: &Path) -> Result<Self> {
        let refusal = |why: &str| {
            Error::invalid(format!("{} {why}; back up to a new folder", path.display()))
        };
        if is_inside(path, source) {
            return Err(refusal("is inside the database"));
        }
        // A path that cannot be listed gets its own error from `on_disk`.
        let is_used = || {
            Contents::of(path)
                .is_ok_and(|found| !matches!(found, Contents::Missing | Contents::Empty))
        };
        if is_used() {
            return Err(refusal("is not empty"));
        }
        let folder = Self::on_disk(path, Purpose::OpenOrCreate)?;
        // Another process may have used it before the lock was had.
        if is_used() {
            return Err(refusal("is not empty"));
        }
        Ok(folder)
    }

    pub(crate) fn segments(&self, key: LogKey) -> Segments {
        Segments { disk: self.disk.clone(), folder: self.path.join(LOG), key }
    }

    pub(crate) fn store_path(&self) -> PathBuf {
        self.path.join(STORE)
    }

    fn is_on_disk(&self) -> bool {
        matches!(self.store, Store::Fjall { .. })
    }

    /// Where queries put their temporary files, unless the database is in memory.
    pub(crate) fn spill_path(&self) -> Option<PathBuf> {
        self.is_on_disk().then(|| self.path.join(SPILL))
    }

    /// Some file systems cannot make a file without a name, and a crash can then leave one.
    pub(crate) fn clear_spill(&self) -> Result<()> {
        self.remove_subfolder(SPILL)
    }

    /// Makes empty folders for the log and the store, in place of what a crash left of them
    /// while the database was being created.
    pub(crate) fn make_room(&self) -> Result<()> {
        self.clear()?;
        if self.is_on_disk() {
            create_durably(&self.path.join(LOG))?;
            create_durably(&self.path.join(STORE))?;
        }
        Ok(())
    }

    /// Removes the log, the store and the spare.
    pub(crate) fn clear(&self) -> Result<()> {
        // There is seldom a spare, and one that stays is written over.
        let _ = self.disk.remove(&self.path.join(SPARE));
        self.remove_subfolder(LOG)?;
        self.remove_subfolder(STORE)
    }

    pub(crate) fn remove_subfolder(&self, name: &str) -> Result<()> {
        let path = self.path.join(name);
        if self.is_on_disk() && path.exists() {
            fs::remove_dir_all(&path).context("clear", &path)?;
        }
        Ok(())
    }

    pub(crate) fn open_store(
        &self,
        expected: &Inventory,
        cache_bytes: u64,
    ) -> Result<Arc<dyn StorageEngine>> {
        match &self.store {
            Store::Fjall { .. } => {
                Ok(Arc::new(FjallEngine::open(&self.store_path(), expected, cache_bytes)?))
            }
            Store::Given(engine) => Ok(engine.clone()),
        }
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        // Closing the file is not enough while a child that is being spawned has a copy of it.
        if let Store::Fjall { lock } = &self.store {
            let _ = lock.unlock();
        }
    }
}

fn not_a_database(path: &Path, reason: &str) -> Error {
    Error::NotADatabase { path: path.to_owned(), reason: reason.to_owned() }
}

fn lock(folder: &Path) -> Result<File> {
    let path = folder.join(LOCK);
    let file = OpenOptions::new().write(true).create(true).truncate(false).open(&path);
    let file = file.context("open", &path)?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            Err(Error::Locked { path: folder.to_owned(), server: announced(&folder.join(SPILL)) })
        }
        Err(TryLockError::Error(cause)) => Err(Error::io("lock", &path, cause)),
    }
}

/// Whether `path`, which need not exist, is `folder` or lies within it, links included.
fn is_inside(path: &Path, folder: &Path) -> bool {
    let Ok(folder) = folder.canonicalize() else { return false };
    let Ok(path) = std::path::absolute(path) else { return false };
    let nearest_that_exists = path.ancestors().find_map(|each| each.canonicalize().ok());
    nearest_that_exists.is_some_and(|nearest| nearest.starts_with(folder))
}

/// The error for a folder in which a repair has begun to move files, and has not finished.
pub(crate) fn unfinished_repair(folder: &Path) -> Option<Error> {
    folder.join(REPAIRED).exists().then(|| Error::damaged(folder, "a repair of it was interrupted"))
}

/// Creates the folder of a new database, if need be, and makes the whole path to it durable.
fn create_home(path: &Path) -> Result<()> {
    create_durably(path)?;
    // Folders that were there already may be the work of `mkdir`, or of a process that was killed,
    // and so not yet durable. They may also be another user's, or read-only, so a failure is let be.
    for ancestor in path.ancestors().skip(1) {
        let _ = RealDisk.sync_folder(ancestor);
    }
    Ok(())
}

/// Creates a folder and any missing parents, and syncs the folder that names each new one.
pub(crate) fn create_durably(path: &Path) -> Result<()> {
    let missing = path.ancestors().take_while(|folder| !folder.exists()).count();
    fs::create_dir_all(path).context("create", path)?;
    for parent in path.ancestors().skip(1).take(missing) {
        RealDisk.sync_folder(parent).context("sync", parent)?;
    }
    Ok(())
}
