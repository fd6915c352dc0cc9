//! The handle that users hold, and the life of the threads behind it.

use std::fmt;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use crate::engine::{Engine, Folder};
use crate::model::{Error, IoContext, Result};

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
pub struct Db(Arc<Owner>);

/// The threads hold only the core, so the last handle's drop is what stops them.
struct Owner {
    core: Arc<Engine>,
    running: Mutex<Option<Running>>,
}

struct Running {
    /// In the order in which they stop.
    threads: Vec<JoinHandle<()>>,
    _folder: Folder,
}

impl Db {
    pub(crate) fn start(core: Engine, folder: Folder) -> Result<Self> {
        let core = Arc::new(core);
        let running = Mutex::new(Some(Running { threads: Vec::new(), _folder: folder }));
        let owner = Owner { core, running };
        owner.spawn("tidal-commit", |core| core.queue.serve(|group| core.commit(group)))?;
        owner.spawn("tidal-sync", |core| core.syncer.run(&core.log))?;
        owner.spawn("tidal-checkpoint", Engine::run_checkpoints)?;
        Ok(Self(Arc::new(owner)))
    }

    #[inline]
    pub(crate) fn core(&self) -> &Engine {
        &self.0.core
    }

    /// Stores all that has been written and empties the log. This happens in the background too.
    pub fn checkpoint(&self) -> Result<()> {
        self.drain()?;
        self.core().guarded(|turn| self.core().checkpoint(turn))
    }

    /// Takes a checkpoint, then rewrites the store without what has been erased, dropped or
    /// replaced. It takes time in proportion to the whole database. Reads go on meanwhile, and so
    /// do writes until the log is full.
    pub fn compact(&self) -> Result<()> {
        self.drain()?;
        self.core().guarded(|turn| self.core().checkpoint(turn).and_then(|()| turn.compact()))
    }

    /// Commits what is queued, takes a checkpoint and releases the folder, the last even if the
    /// others fail. Every handle then returns [`Error::Closed`].
    pub fn close(&self) -> Result<()> {
        self.0.shut_down(|core| core.guarded(|turn| core.checkpoint(turn)))
    }
}

impl Owner {
    fn spawn(&self, name: &str, work: fn(&Engine)) -> Result<()> {
        let core = self.core.clone();
        let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
            let _ = core.health.watch(|| {
                work(&core);
                Ok(())
            });
            core.wake_writers();
        });
        let thread = thread.context("start a thread for", &self.core.path)?;
        if let Some(running) = self.running.lock().as_mut() {
            running.threads.push(thread);
        }
        Ok(())
    }

    fn shut_down(&self, finish: impl FnOnce(&Engine) -> Result<()>) -> Result<()> {
        let (core, mut slot) = (&*self.core, self.running.lock());
        let mut running = slot.take().ok_or(Error::Closed)?;
        let mut threads = running.threads.drain(..);
        // Queued writes may need a checkpoint to make room, so they go first. A thread's failure
        // is already in `health`.
        core.queue.close();
        let _ = threads.next().map(JoinHandle::join);
        core.writer.lock().closed = true;
        core.syncer.stop();
        core.pacer.stop();
        threads.for_each(|thread| drop(thread.join()));

        // Sealing the log comes first, so that a checkpoint that fails loses nothing. It is synced
        // even if writes have stopped.
        let synced = core.log.sync();
        let sealed = synced.and_then(|end| {
            core.guarded(|_| core.update_manifest(|manifest| manifest.vouch_for(end)))
        });
        let outcome = sealed.and_then(|()| finish(core));
        core.tiers.close();
        outcome.and(core.queue.report_unattended())
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        match self.shut_down(|_| Ok(())) {
            Ok(()) | Err(Error::Closed) => {}
            Err(error) => tracing::error!(%error, "the database was dropped in a failed state"),
        }
    }
}

impl fmt::Debug for Db {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Db").field("path", &self.core().path).finish_non_exhaustive()
    }
}
