//! The folder that a database lives in: what may be there, and who holds it.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::manifest::{MANIFEST, MANIFEST_DRAFT, SPARE};
use crate::disk::{Disk, MemoryDisk, RealDisk};
use crate::model::{Error, IoContext, Result};
use crate::storage::{FjallEngine, Inventory, MemoryEngine, StorageEngine};
use crate::wal::{LogKey, Segments};

const LOCK: &str = "tidal.lock";
const LOG: &str = "wal";
const STORE: &str = "store";
const SPILL: &str = "spill";
/// All that a database consists of.
pub(crate) const PARTS: [&str; 4] = [LOG, STORE, SPARE, MANIFEST];
/// Holds the new parts while a repair puts them in place.
pub(crate) const REPAIRED: &str = "repair.ready";
/// What a folder may hold and still count as empty.
const IGNORED: [&str; 4] = [LOCK, MANIFEST_DRAFT, "lost+found", ".DS_Store"];

/// What a folder is locked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Open,
    OpenOrCreate,
    /// It may lack its manifest.
    Inspect,
}

/// Dropping it releases the lock.
pub(crate) struct Folder {
    pub(crate) path: PathBuf,
    pub(crate) disk: Arc<dyn Disk>,
    store: Store,
}

enum Store {
    Fjall { lock: File },
    Given(Arc<dyn StorageEngine>),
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
        let may_create = purpose == Purpose::OpenOrCreate;
        let refuse = |reason: &str| {
            Err(Error::NotADatabase { path: path.to_owned(), reason: reason.to_owned() })
        };
        // The process may change its working directory while the database is open.
        let Ok(absolute) = std::path::absolute(path) else { return refuse("the path is empty") };
        let names = match RealDisk.list(path) {
            Err(error) if error.kind() == ErrorKind::NotFound && may_create => {
                create_durably(&absolute)?;
                Vec::new()
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return refuse("it does not exist");
            }
            Err(error) if error.kind() == ErrorKind::NotADirectory => {
                return refuse("it is a file, not a folder");
            }
            other => other.context("list", path)?,
        };
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        if has(REPAIRED) || !has(MANIFEST) && (has(SPARE) || has(LOG) && has(STORE)) {
            if purpose != Purpose::Inspect {
                return Err(
                    unfinished_repair(path).unwrap_or_else(|| Error::missing(path.join(MANIFEST)))
                );
            }
        } else if !has(MANIFEST) {
            match names.iter().filter(|name| !IGNORED.contains(&name.as_str())).min() {
                Some(other) => {
                    return refuse(&format!("the folder holds other files, such as {other:?}"));
                }
                None if !may_create => return refuse("the folder is empty"),
                None => {}
            }
        }

        let lock_path = path.join(LOCK);
        let lock = OpenOptions::new().write(true).create(true).truncate(false).open(&lock_path);
        let lock = lock.context("open", &lock_path)?;
        match lock.try_lock() {
            Ok(()) => {
                Ok(Self { path: absolute, disk: Arc::new(RealDisk), store: Store::Fjall { lock } })
            }
            Err(TryLockError::WouldBlock) => Err(Error::Locked { path: path.to_owned() }),
            Err(TryLockError::Error(cause)) => Err(Error::io("lock", &lock_path, cause)),
        }
    }

    /// Locks an empty folder, for a copy of the database in `source`.
    pub(crate) fn for_copy(path: &Path, source: &Path) -> Result<Self> {
        let refuse = |why: &str| {
            Err(Error::invalid(format!("{} {why}; back up to a new folder", path.display())))
        };
        let nearest = std::path::absolute(path)
            .ok()
            .and_then(|path| path.ancestors().find_map(|each| each.canonicalize().ok()));
        if nearest
            .zip(source.canonicalize().ok())
            .is_some_and(|(dest, source)| dest.starts_with(source))
        {
            return refuse("is inside the database");
        }
        let is_used = || {
            RealDisk
                .list(path)
                .is_ok_and(|names| names.iter().any(|name| !IGNORED.contains(&name.as_str())))
        };
        // The second look is under the lock.
        match (!is_used()).then(|| Self::on_disk(path, Purpose::OpenOrCreate)).transpose()? {
            Some(folder) if !is_used() => Ok(folder),
            _ => refuse("is not empty"),
        }
    }

    pub(crate) fn segments(&self, key: LogKey) -> Segments {
        Segments { disk: self.disk.clone(), folder: self.path.join(LOG), key }
    }

    pub(crate) fn store_path(&self) -> PathBuf {
        self.path.join(STORE)
    }

    /// Where queries put their temporary files, unless the database is in memory.
    pub(crate) fn spill_path(&self) -> Option<PathBuf> {
        matches!(self.store, Store::Fjall { .. }).then(|| self.path.join(SPILL))
    }

    /// Some file systems cannot make a file without a name, and a crash can then leave one.
    pub(crate) fn clear_spill(&self) -> Result<()> {
        let left = self.spill_path().filter(|path| path.exists());
        left.map_or(Ok(()), |path| fs::remove_dir_all(&path).context("clear", &path))
    }

    /// Makes empty folders for the log and the store, in place of what a crash left of them
    /// while the database was being created.
    pub(crate) fn make_room(&self) -> Result<()> {
        self.clear()?;
        self.own_folders().try_for_each(|path| create_durably(&path))
    }

    /// Removes the log, the store and the spare.
    pub(crate) fn clear(&self) -> Result<()> {
        // There is seldom one, and one that stays is written over.
        let _ = self.disk.remove(&self.path.join(SPARE));
        let mut left = self.own_folders().filter(|path| path.exists());
        left.try_for_each(|path| fs::remove_dir_all(&path).context("clear", &path))
    }

    fn own_folders(&self) -> impl Iterator<Item = PathBuf> {
        let is_on_disk = matches!(self.store, Store::Fjall { .. });
        [LOG, STORE].into_iter().filter(move |_| is_on_disk).map(|name| self.path.join(name))
    }

    pub(crate) fn open_store(
        &self,
        expected: &Inventory,
        cache_bytes: u64,
    ) -> Result<Arc<dyn StorageEngine>> {
        Ok(match &self.store {
            Store::Fjall { .. } => {
                Arc::new(FjallEngine::open(&self.store_path(), expected, cache_bytes)?)
            }
            Store::Given(engine) => engine.clone(),
        })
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

pub(crate) fn unfinished_repair(folder: &Path) -> Option<Error> {
    folder.join(REPAIRED).exists().then(|| Error::damaged(folder, "a repair of it was interrupted"))
}

/// Creates a folder and any missing parents, and syncs the folder that names each.
pub(crate) fn create_durably(path: &Path) -> Result<()> {
    let missing = path.ancestors().take_while(|folder| !folder.exists()).count();
    fs::create_dir_all(path).context("create", path)?;
    let mut parents = path.ancestors().skip(1).take(missing);
    parents.try_for_each(|parent| RealDisk.sync_folder(parent).context("sync", parent))
}
