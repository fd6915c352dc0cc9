//! The life of an engine's threads: starting them, and shutting down in an order that loses nothing.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use parking_lot::Mutex;

use super::checkpoints::Priority;
use super::files::folder::Folder;
use super::parts::Engine;
use crate::model::{Error, IoContext, Result};

/// An engine with its threads. They hold only the engine, so dropping this is what stops them.
pub(crate) struct RunningEngine {
    engine: Arc<Engine>,
    /// `None` once it has been shut down.
    resources: Mutex<Option<Resources>>,
}

struct Resources {
    /// Commits the batches that nobody waits for.
    commit_thread: Option<JoinHandle<()>>,
    merge_thread: Option<JoinHandle<()>>,
    other_threads: Vec<JoinHandle<()>>,
    /// Its lock is released last of all.
    _folder: Folder,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ending {
    /// The log is stored, and leaves nothing to replay.
    Checkpoint,
    /// The log is only synced.
    Sync,
}

impl RunningEngine {
    pub(crate) fn start(engine: Engine, folder: Folder) -> Result<Self> {
        let resources = Resources {
            commit_thread: None,
            merge_thread: None,
            other_threads: Vec::new(),
            _folder: folder,
        };
        // If a thread cannot be started, dropping this stops those that were.
        let mut running = Self { engine: Arc::new(engine), resources: Mutex::new(Some(resources)) };
        if let Some(resources) = running.resources.get_mut() {
            let engine = &running.engine;
            let commit = |engine: &Engine| engine.queue.serve(|group| engine.lead(group));
            let sync = |engine: &Engine| engine.syncer.run(&engine.log);
            resources.commit_thread = Some(spawn(engine, "tidal-commit", commit)?);
            resources.other_threads.push(spawn(engine, "tidal-sync", sync)?);
            resources.other_threads.push(spawn(
                engine,
                "tidal-checkpoint",
                Engine::run_checkpoints,
            )?);
            resources.merge_thread = Some(spawn(engine, "tidal-merge", Engine::run_merges)?);
        }
        Ok(running)
    }

    #[inline]
    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Commits what is queued, takes a checkpoint and releases the folder, the last even if the
    /// others fail.
    pub(crate) fn close(&self) -> Result<()> {
        self.shut_down(Ending::Checkpoint)
    }

    fn shut_down(&self, ending: Ending) -> Result<()> {
        let engine = self.engine();
        // This is held to the end, so that a second caller does not return before the folder is free.
        let mut slot = self.resources.lock();
        let mut resources = slot.take().ok_or(Error::Closed)?;

        // Queued writes may need a checkpoint to make room, so they go first.
        engine.queue.close();
        join(resources.commit_thread.take());
        engine.state.cold().abandon_deletes();
        engine.writer.lock().close();
        engine.syncer.stop();
        engine.pacer.stop();
        if ending == Ending::Sync {
            engine.state.cold().abandon_merges();
        }
        join(resources.other_threads.drain(..));

        // Sealing the log comes first, so that a checkpoint that fails loses nothing.
        let mut outcome = seal_log(engine);
        if outcome.is_ok() && ending == Ending::Checkpoint {
            outcome = store_and_merge(engine);
        }
        engine.state.cold().abandon_merges();
        join(resources.merge_thread.take());
        engine.close_store();
        let unattended = engine.queue.report_unattended();
        outcome.and(unattended)
    }
}

impl Drop for RunningEngine {
    fn drop(&mut self) {
        match self.shut_down(Ending::Sync) {
            Ok(()) | Err(Error::Closed) => {}
            Err(error) => tracing::error!(%error, "the database was dropped in a failed state"),
        }
    }
}

/// A program that only ever opens, writes and closes gets its merges done here.
fn store_and_merge(engine: &Engine) -> Result<()> {
    // The background may be in a fold, and finishes that meanwhile.
    engine.maintain(|maintenance| engine.store_log(maintenance, Priority::Foreground))?;
    engine.merge_while_due(&mut engine.state.cold().merger())
}

/// Syncs the log, even if writes have stopped, and records its length in the manifest.
fn seal_log(engine: &Engine) -> Result<()> {
    let end = engine.log.sync()?;
    engine.maintain(|_| engine.manifest.update(|manifest| manifest.vouch_for(end)))
}

/// A panic in the thread stops writes, and is reported as their failure.
fn spawn(engine: &Arc<Engine>, name: &str, work: fn(&Engine)) -> Result<JoinHandle<()>> {
    let shared = engine.clone();
    let thread = thread::Builder::new().name(name.to_owned()).spawn(move || {
        let _recorded = shared.health.watch(|| {
            work(&shared);
            Ok(())
        });
        shared.pacer.wake_writers();
    });
    thread.context("start a thread for", engine.path())
}

fn join(threads: impl IntoIterator<Item = JoinHandle<()>>) {
    for thread in threads {
        // A thread's failure is already in the engine's health.
        let _recorded = thread.join();
    }
}
