//! Copying a database while it is in use.

use std::path::Path;

use crate::api::Db;
use crate::engine::{Folder, StoredCopy, recovery};
use crate::model::Result;
use crate::storage::{Inventory, StorageEngine, StoreSnapshot};
use crate::wal::LogKey;

impl Db {
    /// Makes a copy of the whole database, in a folder that must be missing or empty. The copy is a
    /// database like any other, and is durable when this returns.
    ///
    /// It is of one moment: it has every write that was acknowledged before the call, and of later
    /// batches it has all or nothing. Writes and checkpoints go on meanwhile, and [`Db::close`]
    /// waits. Every row is read, and so checked. A copy that a crash has cut short does not open.
    ///
    /// ```
    /// # use tidal::{Db, Event, Schema, Signal, Window};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// # let scratch = tempfile::tempdir().unwrap();
    /// # let path = scratch.path().join("monday.tidal");
    /// db.write(Event::new("view", 42))?;
    /// db.backup(&path)?;
    /// let copy = Db::builder().open(&path)?;
    /// assert_eq!(copy.read_windowed_count(42, "view", Window::AllTime)?, 1);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        let source = self.engine();
        source.check_open()?;
        let folder = Folder::for_copy(path.as_ref(), source.path())?;
        let StoredCopy { store: snapshot, partitions, checkpoint } = source.stored_copy()?;

        let write = || {
            folder.make_room()?;
            let engine = folder.open_store(&Inventory::new(), source.options().cache_bytes)?;
            partitions.keys().try_for_each(|name| copy(&*snapshot, name, &*engine))?;
            recovery::start_log(&folder, &*engine, LogKey::random(), checkpoint)
        };
        // The failure is what the caller needs to hear, and the leavings would not open anyway.
        write().map(drop).inspect_err(|_| _ = folder.clear())
    }
}

fn copy(from: &dyn StoreSnapshot, partition: &str, to: &dyn StorageEngine) -> Result<()> {
    // No key starts with more than four of these.
    let end = [u8::MAX; 32];
    to.ingest(partition, &mut |sink| {
        from.scan(partition, &[], &end)?
            .try_for_each(|row| row.and_then(|(key, value)| sink.put(&key, &value)))
    })
}
