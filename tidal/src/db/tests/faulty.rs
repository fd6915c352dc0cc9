//! A disk and a store in memory that can fail at any call, and lose what was not synced.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::db::folder::Folder;
use crate::model::{IoContext, Result};
use crate::storage::{Bytes, Fill, Inventory, MemoryEngine, Rows, StorageEngine};
use crate::wal::{Disk, DiskFile};

/// Counts the calls that change anything, and fails or holds them on demand.
#[derive(Default)]
pub struct Switch {
    state: Mutex<Calls>,
    changed: Condvar,
}

#[derive(Default)]
struct Calls {
    made: Vec<&'static str>,
    fail_from: Option<usize>,
    held: Option<&'static str>,
}

impl Switch {
    /// Lets this many more calls through, and fails all after them.
    pub fn fail_after(&self, calls: usize) {
        let mut state = self.state.lock();
        state.fail_from = Some(state.made.len() + calls);
    }

    pub fn mend(&self) {
        self.state.lock().fail_from = None;
    }

    pub fn has_failed(&self) -> bool {
        let state = self.state.lock();
        state.fail_from.is_some_and(|from| state.made.len() > from)
    }

    /// Makes calls of one name wait, until this is called with another or `None`.
    pub fn hold(&self, call: Option<&'static str>) {
        self.state.lock().held = call;
        self.changed.notify_all();
    }

    pub fn count(&self, call: &str) -> usize {
        self.state.lock().made.iter().filter(|made| **made == call).count()
    }

    /// Waits until this many calls of one name have begun.
    pub fn wait_for(&self, call: &str, count: usize) {
        let too_few =
            |state: &mut Calls| state.made.iter().filter(|made| **made == call).count() < count;
        let waited = self.changed.wait_while_for(
            &mut self.state.lock(),
            too_few,
            std::time::Duration::from_secs(30),
        );
        assert!(!waited.timed_out(), "no {call} number {count}");
    }

    fn call(&self, name: &'static str) -> io::Result<()> {
        let mut state = self.state.lock();
        state.made.push(name);
        self.changed.notify_all();
        self.changed.wait_while(&mut state, |state| state.held == Some(name));
        let fails = state.fail_from.is_some_and(|from| state.made.len() > from);
        if fails { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

type Names = BTreeMap<PathBuf, Arc<FaultyFile>>;

#[derive(Default)]
pub struct Faulty {
    pub switch: Arc<Switch>,
    /// As they are, and as they were at the last sync of their folder.
    names: Mutex<(Names, Names)>,
    engine: MemoryEngine,
}

pub struct FaultyFile {
    switch: Arc<Switch>,
    /// As it is, and as it was at the last sync.
    content: Mutex<(Vec<u8>, Vec<u8>)>,
    /// What the next sync will write. As in Linux, one that fails forgets this all the same.
    dirty: Mutex<Vec<Range<usize>>>,
}

impl Faulty {
    pub fn folder(self: &Arc<Self>) -> Folder {
        Folder::of_parts(self.clone(), self.clone())
    }

    pub fn cut_power(&self) {
        let (names, synced) = &mut *self.names.lock();
        names.clone_from(synced);
        for file in names.values() {
            let (content, synced) = &mut *file.content.lock();
            content.clone_from(synced);
        }
    }

    fn store_call(&self, name: &'static str) -> Result<()> {
        self.switch.call(name).context("write to", self.path())
    }
}

impl Disk for Faulty {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn DiskFile>> {
        self.switch.call("open")?;
        let new = || {
            Arc::new(FaultyFile {
                switch: self.switch.clone(),
                content: Mutex::default(),
                dirty: Mutex::default(),
            })
        };
        Ok(self.names.lock().0.entry(path.to_owned()).or_insert_with(new).clone())
    }

    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        Ok(self.names.lock().0.get(path).ok_or(io::ErrorKind::NotFound)?.content.lock().0.clone())
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let name = |path: &PathBuf| Some(path.strip_prefix(folder).ok()?.display().to_string());
        Ok(self.names.lock().0.keys().filter_map(name).collect())
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        self.switch.call("rename")?;
        let names = &mut self.names.lock().0;
        names
            .remove(from)
            .map(|file| _ = names.insert(to.to_owned(), file))
            .ok_or(io::ErrorKind::NotFound.into())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.switch.call("remove").map(|()| _ = self.names.lock().0.remove(path))
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.switch.call("sync_folder")?;
        let (names, synced) = &mut *self.names.lock();
        synced.retain(|path, _| path.parent() != Some(folder));
        synced.extend(names.clone().into_iter().filter(|(path, _)| path.parent() == Some(folder)));
        Ok(())
    }
}

impl DiskFile for FaultyFile {
    /// A write that fails leaves half of itself behind.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let outcome = self.switch.call("write");
        let bytes = if outcome.is_ok() { bytes } else { &bytes[..bytes.len() / 2] };
        let (content, end) = (&mut self.content.lock().0, offset as usize + bytes.len());
        content.resize(end.max(content.len()), 0);
        content[offset as usize..end].copy_from_slice(bytes);
        self.dirty.lock().push(offset as usize..end);
        outcome
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.switch.call("set_len").map(|()| self.content.lock().0.resize(len as usize, 0))
    }

    fn sync(&self) -> io::Result<()> {
        let dirty = std::mem::take(&mut *self.dirty.lock());
        self.switch.call("sync")?;
        let (content, synced) = &mut *self.content.lock();
        synced.resize(content.len(), 0);
        for range in dirty
            .into_iter()
            .map(|range| range.start.min(content.len())..range.end.min(content.len()))
        {
            synced[range.clone()].copy_from_slice(&content[range]);
        }
        Ok(())
    }
}

impl StorageEngine for Faulty {
    fn get(&self, partition: &str, key: &[u8]) -> Result<Option<Bytes>> {
        self.switch.state.lock().made.push("get");
        self.engine.get(partition, key)
    }

    fn scan(&self, partition: &str, first: &[u8], end: &[u8]) -> Result<Rows> {
        self.engine.scan(partition, first, end)
    }

    fn snapshot(&self) -> Result<Box<dyn crate::storage::StoreSnapshot + '_>> {
        self.engine.snapshot()
    }

    /// It can fail before it takes effect, or after.
    fn load(&self, partition: &str, fill: Fill<'_>) -> Result<()> {
        let is_commit = partition == "state";
        self.store_call(if is_commit { "load state" } else { "load" })?;
        self.engine.load(partition, fill)?;
        self.store_call(if is_commit { "loaded state" } else { "loaded" })
    }

    fn drop_partition(&self, partition: &str) -> Result<()> {
        self.store_call("drop").and_then(|()| self.engine.drop_partition(partition))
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
