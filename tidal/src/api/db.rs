//! The handle that users hold.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use crate::engine::{Engine, RunningEngine, announce};
use crate::model::Result;

/// An open database. It is cheap to clone and to share between threads.
///
/// Dropping the last handle syncs the log and releases the folder, so nothing is lost, but leaves
/// the log to be replayed and any error unseen. Prefer [`Db::close`].
///
/// ```
/// use tidal::{Db, Event, Schema, Signal, Window};
///
/// let schema = Schema::builder().signal(Signal::new("view")).build()?;
/// let db = Db::builder().schema(schema).in_memory()?;
/// db.write(Event::new("view", 42))?;
/// assert_eq!(db.read_windowed_count(42, "view", Window::OneHour)?, 1);
/// db.close()?;
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Clone)]
pub struct Db(Arc<RunningEngine>);

impl Db {
    pub(super) fn new(running: RunningEngine) -> Self {
        Self(Arc::new(running))
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        self.0.engine()
    }

    /// For `tidal-http`: the folder of temporary files, which may not exist yet and which each open
    /// removes. A database in memory has none.
    #[doc(hidden)]
    pub fn spill_folder(&self) -> Option<&Path> {
        self.engine().spill_folder()
    }

    /// For `tidal-http`: has the error for a locked folder name this URL, until the file is dropped.
    #[doc(hidden)]
    pub fn announce_server(&self, url: &str) -> io::Result<Option<File>> {
        self.spill_folder().map(|spill| announce(spill, url)).transpose()
    }

    /// Stores all that has been written and empties the log. This happens in the background too. It
    /// then does any merges of the store that are due, unless the background is already at them.
    ///
    /// If the process is out of file descriptors this fails, but writes go on, and the background
    /// tries again. Any other failure stops writes, as [`Stats::failure`](crate::Stats::failure) then says.
    pub fn checkpoint(&self) -> Result<()> {
        self.engine().checkpoint()
    }

    /// Takes a checkpoint, then rewrites the store without what has been erased, dropped or
    /// replaced. It takes time in proportion to the whole database. Reads and writes go on meanwhile.
    pub fn compact(&self) -> Result<()> {
        self.engine().compact()
    }

    /// Commits what is queued, takes a checkpoint, finishes the merges that are due and releases
    /// the folder, the last even if the others fail. Every handle then returns [`Error::Closed`](crate::Error::Closed).
    pub fn close(&self) -> Result<()> {
        self.0.close()
    }
}

impl fmt::Debug for Db {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Db").field("path", &self.engine().path()).finish_non_exhaustive()
    }
}
