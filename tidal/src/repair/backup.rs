//! Copying a database while it is in use: a checkpoint, and then a scan of a snapshot of the store.
//!
//! The copy gets an empty log. Its manifest is written last, so a copy that has one is whole.

use std::path::Path;

use crate::api::Db;
use crate::cold::StoreCopy;
use crate::engine::{Folder, recovery};
use crate::model::Result;
use crate::storage::Inventory;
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
        let engine = self.engine();
        engine.check_open()?;
        let folder = Folder::for_copy(path.as_ref(), engine.path())?;
        let outcome = write_copy(&engine.store_copy()?, &folder, engine.options().cache_bytes);
        if outcome.is_err() {
            // The first failure is what the caller needs to hear, and what is left would not open.
            let _ = folder.clear();
        }
        outcome
    }
}

fn write_copy(source: &StoreCopy<'_>, folder: &Folder, cache_bytes: u64) -> Result<()> {
    folder.make_room()?;
    let store = folder.open_store(&Inventory::new(), cache_bytes)?;
    source.write_to(&*store)?;
    recovery::start_log(folder, &*store, LogKey::random(), source.checkpoint())?;
    Ok(())
}
