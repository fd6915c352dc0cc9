//! Taking a checkpoint.
//!
//! 1. End the log's segment, and freeze its memtable. Writers wait only for this.
//! 2. Flush the memtable. Its last ingestion is the commit.
//! 3. Take the segment off the manifest, and only then remove it.
//!
//! Each step can be done again after a crash in it. So it can also be done again by this process,
//! which is how a checkpoint outlasts a moment with no file descriptors to be had. Any other failure
//! leaves it unknown what the disk holds, and stops writes until a reopen has found out.

use std::panic::resume_unwind;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use parking_lot::FairMutexGuard;

use super::parts::Engine;
use super::write::writer::Writer;
use crate::cold::{Audit, Maintenance, StoreCopy, ViewSink};
use crate::model::{Error, IoContext, Result};
use crate::wal::{Lsn, Segment};

/// How the long step of a checkpoint competes with requests for the cores.
#[derive(Clone, Copy)]
pub(super) enum Priority {
    /// Someone is waiting for it.
    Foreground,
    Background,
}

impl Engine {
    /// Takes a checkpoint, and holds the store still as that left it, or as a later one has.
    pub(crate) fn store_copy(&self) -> Result<StoreCopy<'_>> {
        self.drain_queue()?;
        self.maintain(|maintenance| {
            self.store_log(maintenance, Priority::Foreground)?;
            maintenance.store_copy()
        })
    }

    /// Takes a checkpoint, runs `mend`, and compares the tiers. Nothing else may be writing.
    pub(crate) fn audit(&self, mend: fn(&Maintenance<'_>) -> Result<()>) -> Result<Audit> {
        self.maintain(|maintenance| {
            self.store_log(maintenance, Priority::Foreground)?;
            mend(maintenance)?;
            self.remove_needless_files(maintenance)?;
            maintenance.audit()
        })
    }

    /// The background's loop: a checkpoint each time one falls due, until stopped or writes stop.
    pub(super) fn run_checkpoints(&self) {
        // A failure is recorded in the health, or with the pacer if it can be tried again.
        // Recovery may have left a checkpoint half made.
        let _recorded =
            self.maintain(|maintenance| self.finish_checkpoint(maintenance, Priority::Background));
        while self.health.failure().is_none() && self.pacer.wait_until_due(self.active_segment()) {
            if self.state.cold().are_merges_behind() {
                // Writers then wait for the log, which is the backpressure that keeps reads quick.
                drop(self.state.cold().merger());
            }
            let _recorded =
                self.maintain(|maintenance| self.store_log(maintenance, Priority::Background));
            self.pacer.ask_for_merges();
        }
    }

    /// Takes the maintenance lock, and runs a step under [`Engine::guard_step`].
    pub(super) fn maintain<'a, T>(
        &'a self,
        step: impl FnOnce(&Maintenance<'a>) -> Result<T>,
    ) -> Result<T> {
        let maintenance = self.state.cold().maintenance();
        self.check_open()?;
        self.guard_step(|| step(&maintenance))
    }

    /// Runs a step that changes the store. Its failure stops writes, unless it can be tried again.
    pub(super) fn guard_step<T>(&self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        let guarded = self.health.guard(|| match step() {
            Err(error) if self.can_be_tried_again(&error) => {
                self.pacer.postpone(&error);
                Ok(Err(error))
            }
            outcome => outcome.map(Ok),
        });
        self.pacer.wake_writers();
        guarded?
    }

    /// A file that could not be opened has not been changed. The store says if it had got further.
    fn can_be_tried_again(&self, error: &Error) -> bool {
        error.is_out_of_files()
            && self.health.failure().is_none()
            && self.state.cold().check_writable().is_ok()
    }

    /// Stores all that has been logged.
    pub(super) fn store_log(
        &self,
        maintenance: &Maintenance<'_>,
        priority: Priority,
    ) -> Result<()> {
        self.state.cold().check_writable()?;
        self.finish_checkpoint(maintenance, priority)?;
        if self.log.end().offset > 0 || self.state.views().has_new_set() {
            drop(self.end_segment()?);
            self.pacer.resume();
            self.pacer.wake_writers();
        }
        self.finish_checkpoint(maintenance, priority)?;
        self.pacer.resume();
        Ok(())
    }

    /// Takes a checkpoint, even of nothing, and keeps anything more from being logged.
    pub(super) fn store_log_and_hold_writers(
        &self,
        maintenance: &Maintenance<'_>,
    ) -> Result<FairMutexGuard<'_, Writer>> {
        self.state.cold().check_writable()?;
        self.finish_checkpoint(maintenance, Priority::Foreground)?;
        let writer = self.end_segment()?;
        // A failure must stop writes before they go on, as it would if they had not been held.
        self.guard_step(|| self.finish_checkpoint(maintenance, Priority::Foreground))?;
        Ok(writer)
    }

    /// Step 1. All that can be is done before writers are held up, which leaves them to wait for
    /// the manifest, and for a sync of what has come meanwhile under `Batched`. This runs at the caller's priority, never a lower one.
    fn end_segment(&self) -> Result<FairMutexGuard<'_, Writer>> {
        let next = self.log.prepare_next_segment()?;
        let manifest = self.manifest.prepare_update()?;
        self.log.sync()?;

        let writer = self.writer.lock();
        // A failure here must stop writes before the lock is released, since the manifest on the
        // disk may already say that this segment has ended.
        self.health.guard(|| {
            let end = self.log.sync()?;
            let start = Lsn { segment: end.segment.next(), offset: 0 };
            manifest.commit(|manifest| {
                manifest.vouch_for(end);
                manifest.vouch_for(start);
            })?;
            self.log.switch_to(next);
            self.state.freeze();
            Ok(())
        })?;
        Ok(writer)
    }

    /// Steps 2 and 3, or whatever is left of them.
    fn finish_checkpoint(&self, maintenance: &Maintenance<'_>, priority: Priority) -> Result<()> {
        if let Some(segment) = self.state.cold().segment_to_flush() {
            match priority {
                Priority::Foreground => self.flush_memtable(maintenance, segment)?,
                Priority::Background => {
                    at_low_priority(self.path(), || self.flush_memtable(maintenance, segment))?;
                }
            }
        }
        if self.has_needless_files.load(Relaxed) {
            self.remove_needless_files(maintenance)?;
        }
        Ok(())
    }

    /// Step 2.
    fn flush_memtable(&self, maintenance: &Maintenance<'_>, segment: Segment) -> Result<()> {
        let _span = tracing::info_span!("checkpoint", number = segment.0).entered();
        let started = Instant::now();
        let views = self.state.views();
        let write_views = |sink: &mut ViewSink<'_>| views.store(sink);
        let events = maintenance.flush(&write_views, self.clock.now())?;
        views.forget_frozen();
        self.pacer.resume();
        self.has_needless_files.store(true, Relaxed);
        tracing::info!(events, elapsed = ?started.elapsed(), "stored");
        Ok(())
    }

    /// Step 3, which also removes the partitions that have expired.
    pub(super) fn remove_needless_files(&self, maintenance: &Maintenance<'_>) -> Result<()> {
        let cold = self.state.cold();
        let checkpoint = cold.checkpoint();
        let partitions = cold.inventory();
        self.manifest.keep_spare(partitions.clone(), cold.last_checkpoint_row())?;
        self.manifest.update(|manifest| {
            manifest.segments.retain(|listed| listed.segment > checkpoint);
            manifest.partitions = partitions;
        })?;
        self.log.segments().remove_before(checkpoint.next())?;
        maintenance.drop_unused_partitions()?;
        self.has_needless_files.store(false, Relaxed);
        Ok(())
    }
}

/// Runs `work` on a thread that lets requests have the cores first. A thread cannot raise its
/// priority again, so the one that ends segments, with the writer's lock, is another. `folder` is
/// named in the error if no thread can be had.
fn at_low_priority(folder: &Path, work: impl FnOnce() -> Result<()> + Send) -> Result<()> {
    thread::scope(|scope| {
        let builder = thread::Builder::new().name("tidal-checkpoint".to_owned());
        let thread = builder.spawn_scoped(scope, || {
            yield_to_requests();
            work()
        });
        let thread = thread.context("start a thread for", folder)?;
        thread.join().unwrap_or_else(|panic| resume_unwind(panic))
    })
}

/// Lowers the calling thread's priority, for good.
pub(super) fn yield_to_requests() {
    // On Linux this affects only the calling thread, and those that it starts.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}
