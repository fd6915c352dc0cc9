//! A disk and a store in memory that can fail at any call, and lose power.
//!
//! The disk keeps each folder's names twice: as the page cache has them, and as they are durably. A
//! power cut goes back to the durable ones. The store is only a model, whose every ingestion is
//! atomic and durable; real fjall meets power cuts in the `tests` crate.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use super::faulty_file::FaultyFile;
use super::switch::Switch;
use crate::api::Db;
use crate::disk::{Disk, DiskFile, FolderSync};
use crate::engine::Folder;
use crate::model::{IoContext, Result};
use crate::storage::{
    Bytes, Fill, Inventory, KeyValues, MemoryEngine, StorageEngine, StoreSnapshot,
};

#[derive(Default)]
pub struct Faulty {
    pub switch: Arc<Switch>,
    names: Mutex<Names>,
    engine: MemoryEngine,
}

type Files = BTreeMap<PathBuf, Arc<FaultyFile>>;

#[derive(Default)]
struct Names {
    cached: Files,
    durable: Files,
    /// Since the last sync of their folder.
    unsynced: Vec<Naming>,
}

/// A creation, a removal or a rename.
struct Naming {
    from: Option<PathBuf>,
    to: Option<(PathBuf, Arc<FaultyFile>)>,
}

impl Naming {
    fn apply(&self, files: &mut Files) {
        if let Some(from) = &self.from {
            files.remove(from);
        }
        files.extend(self.to.clone());
    }

    fn is_in(&self, folder: &Path) -> bool {
        self.from
            .iter()
            .chain(self.to.iter().map(|(to, _)| to))
            .any(|path| path.parent() == Some(folder))
    }
}

impl Names {
    fn change(&mut self, naming: Naming) {
        naming.apply(&mut self.cached);
        self.unsynced.push(naming);
    }
}

impl Faulty {
    pub(crate) fn folder(self: &Arc<Self>) -> Folder {
        Folder::of_parts(self.clone(), self.clone())
    }

    /// Ends a database as a kill would, with no further call.
    pub fn kill(&self, db: Db) {
        self.switch.fail_after(0);
        drop(db);
        self.switch.mend();
    }

    /// Loses all that was not synced.
    pub fn cut_power(&self) {
        self.lose(None);
    }

    /// Loses some of what was not synced: any of the names, and any part of the writes.
    pub fn scramble(&self, seed: u64) {
        self.lose(Some(Rng::with_seed(seed)));
    }

    fn lose(&self, mut random: Option<Rng>) {
        let Names { cached, durable, unsynced } = &mut *self.names.lock();
        for naming in unsynced.drain(..) {
            if random.as_mut().is_some_and(Rng::bool) {
                naming.apply(durable);
            }
        }
        cached.clone_from(durable);
        for file in cached.values() {
            file.cut_power(random.as_mut());
        }
    }

    fn file(&self, path: &Path) -> io::Result<Arc<FaultyFile>> {
        Ok(self.names.lock().cached.get(path).ok_or(io::ErrorKind::NotFound)?.clone())
    }

    fn store_read(&self, name: &'static str) -> Result<()> {
        self.switch.read(name).context("read", self.path())
    }

    fn store_call(&self, name: &'static str) -> Result<()> {
        self.switch.call(name).context("write to", self.path())
    }
}

impl Disk for Faulty {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn DiskFile>> {
        self.switch.call("open")?;
        if self.file(path).is_err() {
            let file = Arc::new(FaultyFile::new(self.switch.clone()));
            self.names.lock().change(Naming { from: None, to: Some((path.to_owned(), file)) });
        }
        Ok(self.file(path)?)
    }

    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        self.switch.read("read")?;
        Ok(self.file(path)?.read())
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        self.switch.read("list")?;
        let name = |path: &PathBuf| Some(path.strip_prefix(folder).ok()?.display().to_string());
        Ok(self.names.lock().cached.keys().filter_map(name).collect())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.switch.call("rename")?;
        let to = Some((to.to_owned(), self.file(from)?));
        self.names.lock().change(Naming { from: Some(from.to_owned()), to });
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.file(path)?;
        self.switch.call("remove")?;
        self.names.lock().change(Naming { from: Some(path.to_owned()), to: None });
        Ok(())
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.open_folder(folder)?()
    }

    fn open_folder<'a>(&'a self, folder: &'a Path) -> io::Result<FolderSync<'a>> {
        self.switch.read("open folder")?;
        Ok(Box::new(move || {
            self.switch.call("sync_folder")?;
            let Names { durable, unsynced, .. } = &mut *self.names.lock();
            for naming in unsynced.extract_if(.., |naming| naming.is_in(folder)) {
                naming.apply(durable);
            }
            Ok(())
        }))
    }
}

impl StorageEngine for Faulty {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        self.store_read("get")?;
        self.engine.get(partition, key)
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        self.store_read("scan")?;
        self.engine.scan(partition, first, end)
    }

    fn snapshot(&self) -> Result<Box<dyn StoreSnapshot + '_>> {
        Ok(Box::new(FaultySnapshot { disk: self, snapshot: self.engine.snapshot()? }))
    }

    /// It can fail before it takes effect, or after.
    fn ingest(&self, partition: &str, fill: Fill<'_>) -> Result<()> {
        let is_commit = partition == "state";
        self.store_call(if is_commit { "load state" } else { "load" })?;
        self.engine.ingest(partition, fill)?;
        self.store_call(if is_commit { "loaded state" } else { "loaded" })
    }

    fn drop_range(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<()> {
        self.store_call("drop")?;
        self.engine.drop_range(partition, first, end)
    }

    fn drop_partition(&self, partition: &str) -> Result<()> {
        self.store_call("drop")?;
        self.engine.drop_partition(partition)
    }

    fn compact(&self, partition: &str) -> Result<()> {
        self.engine.compact(partition)
    }

    fn inventory(&self) -> Inventory {
        self.engine.inventory()
    }

    fn size(&self, partition: &str) -> u64 {
        self.engine.size(partition)
    }

    fn path(&self) -> &Path {
        self.engine.path()
    }

    fn close(&self) {}
}

struct FaultySnapshot<'a> {
    disk: &'a Faulty,
    snapshot: Box<dyn StoreSnapshot + 'a>,
}

impl StoreSnapshot for FaultySnapshot<'_> {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        self.disk.store_read("get")?;
        self.snapshot.get(partition, key)
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<KeyValues> {
        self.disk.store_read("scan")?;
        self.snapshot.scan(partition, first, end)
    }
}
