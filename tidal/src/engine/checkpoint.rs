//! When checkpoints run, and the steps around the storing itself.
//!
//! 1. End the segment and freeze its generation. Writers wait only for this.
//! 2. Store the generation. Its last load is the commit.
//! 3. Take the segment and expired partitions off the manifest, and then remove them.

use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use super::core::Engine;
use crate::cold::{Maintenance, ViewSink};
use crate::engine::files::manifest::Spare;
use crate::engine::write::apply;
use crate::model::Result;

/// Paces the background checkpoints, and the writers by them.
#[derive(Default)]
pub(crate) struct Pacer {
    stopped: Mutex<bool>,
    due: Condvar,
    has_room: Condvar,
}

impl Pacer {
    pub(crate) fn stop(&self) {
        *self.stopped.lock() = true;
        self.due.notify_all();
    }

    /// Taking the lock first means that no waiter is between its check and its sleep.
    fn wake(&self, waiters: &Condvar) {
        drop(self.stopped.lock());
        waiters.notify_all();
    }
}

impl Engine {
    /// Takes a checkpoint each time one falls due, until stopped or one fails.
    pub(crate) fn run_checkpoints(&self) {
        // On Linux this affects only the calling thread, and lets requests have the cores first.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(10);

        // Recovery may have left one half made.
        let mut outcome = self.guarded(|turn| self.store_frozen(turn));
        while outcome.is_ok() {
            let mut stopped = self.pacer.stopped.lock();
            let is_early = |stopped: &mut bool| !*stopped && !self.log_is_long();
            self.pacer.due.wait_while_for(&mut stopped, is_early, self.options.checkpoint_interval);
            if *stopped {
                return;
            }
            drop(stopped);
            outcome = self.guarded(|turn| self.checkpoint(turn));
        }
    }

    /// Takes the turn and runs a step of upkeep, whose failure stops writes.
    pub(crate) fn guarded(&self, step: impl FnOnce(&Maintenance<'_>) -> Result<()>) -> Result<()> {
        let turn = self.tiers.cold.maintenance();
        self.tiers.check_open()?;
        let outcome = self.health.guard(|| step(&turn));
        self.wake_writers();
        outcome
    }

    /// Has writers that wait for room look again, for room or for a failure.
    pub(crate) fn wake_writers(&self) {
        self.pacer.wake(&self.pacer.has_room);
    }

    fn log_is_long(&self) -> bool {
        self.log.end().offset >= self.options.checkpoint_bytes
    }

    pub(crate) fn checkpoint_if_log_is_long(&self) {
        if self.log_is_long() {
            self.pacer.wake(&self.pacer.due);
        }
    }

    /// Holds writers back while checkpoints catch up, which bounds both memory and replay.
    pub(crate) fn wait_for_room_in_log(&self) {
        let limit = self.options.checkpoint_bytes + self.options.checkpoint_bytes / 4;
        let is_full = || self.log.end().offset >= limit && self.health.failure().is_none();
        if is_full() {
            self.pacer.wake(&self.pacer.due);
            self.pacer.has_room.wait_while(&mut self.pacer.stopped.lock(), |_| is_full());
        }
    }

    /// Stores all that has been logged.
    pub(crate) fn checkpoint(&self, turn: &Maintenance<'_>) -> Result<()> {
        self.tiers.cold.check_background()?;
        self.store_frozen(turn)?;
        self.end_segment()?;
        self.store_frozen(turn)
    }

    fn end_segment(&self) -> Result<()> {
        let _writer = self.writer.lock();
        if self.log.end().offset > 0 || self.tiers.views.has_new_set() {
            // Guarded here, so that no writer can get at a segment that the manifest lacks.
            self.health.guard(|| {
                let (end, start) = (self.log.roll()?, self.log.end());
                self.update_manifest(|manifest| {
                    [end, start].into_iter().for_each(|at| manifest.vouch_for(at))
                })?;
                apply::freeze(&self.tiers, start.segment);
                Ok(())
            })?;
            self.wake_writers();
        }
        Ok(())
    }

    fn store_frozen(&self, turn: &Maintenance<'_>) -> Result<()> {
        let Some(frozen) = self.tiers.cold.recent.lock().frozen() else { return Ok(()) };
        let _span = tracing::info_span!("checkpoint", number = frozen.segment().0).entered();
        let started = Instant::now();
        let views = |sink: &mut ViewSink<'_>| self.tiers.views.store(sink);
        let events = turn.store(&frozen, &views, self.tiers.clock.now())?;
        self.release_stored(turn)?;
        tracing::info!(events, elapsed = ?started.elapsed(), "stored");
        Ok(())
    }

    /// Removes the files that the last checkpoint has made needless.
    pub(crate) fn release_stored(&self, turn: &Maintenance<'_>) -> Result<()> {
        let (cold, log) = (&self.tiers.cold, self.log.segments());
        let ((checkpoint, _), partitions) = (cold.checkpoint(), cold.inventory());
        let spare = Spare { key: log.key, partitions, checkpoint_row: cold.last_checkpoint_row() };
        spare.keep(&*log.disk, &self.path)?;
        self.update_manifest(|manifest| {
            manifest.segments.retain(|listed| listed.segment > checkpoint);
            manifest.partitions = spare.partitions;
        })?;
        log.remove_before(checkpoint.next())?;
        turn.drop_unused_partitions()
    }
}
