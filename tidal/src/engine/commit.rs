//! Taking batches to the writer, by group commit.
//!
//! Batches wait in a queue. The first of a group leads it: that thread takes the writer's lock, and
//! commits them all with one frame and one sync, unless derived signals could make too much of them.

use std::io;

use super::parts::Engine;
use super::write::checked::CheckedBatch;
use super::write::erasure::Erasure;
use super::write::intake::Intake;
use super::write::{fan_out, lookups};
use crate::model::{Batch, EntityId, Error, Event, EventColumns, Result, Timestamp, Written};

impl Engine {
    /// Waits until the events and the rest of their batch have been committed.
    pub(crate) fn commit(
        &self,
        events: impl IntoIterator<Item = Event>,
        rest: Batch,
    ) -> Result<Written> {
        let batch = self.check_batch(rest, |intake| intake.push_events(events))?;
        self.look_up_and_submit(batch)
    }

    /// The same, for a batch whose first events are the rows of `columns`.
    pub(crate) fn commit_columns(
        &self,
        columns: &EventColumns<'_>,
        events: Vec<Event>,
        rest: Batch,
    ) -> Result<Written> {
        let batch = self.check_batch(rest, |intake| {
            intake.push_columns(columns)?;
            intake.push_events(events)
        })?;
        self.look_up_and_submit(batch)
    }

    /// Queues a batch for the commit thread, or fails if the queue is full. The caller must not wait
    /// for the disk, so the batch's lookups are left to the writer.
    pub(crate) fn enqueue(&self, events: Vec<Event>, rest: Batch) -> Result<()> {
        let batch = self.check_batch(rest, |intake| intake.push_events(events))?;
        let bytes = batch.bytes();
        self.queue.try_push(batch, bytes)
    }

    /// Waits until all that is queued has been committed.
    pub(crate) fn drain_queue(&self) -> Result<()> {
        self.submit(CheckedBatch::default())?;
        Ok(())
    }

    /// Makes all earlier writes durable, and reports a queued one that was refused.
    pub(crate) fn flush(&self) -> Result<()> {
        let drained = self.drain_queue();
        self.check_open()?;
        // What was acknowledged before writes stopped is still synced, if the log can be.
        let synced = self.log.sync();
        drained?;
        synced?;
        self.queue.report_unattended()
    }

    /// Says whether there was anything to erase.
    pub(crate) fn erase(&self, kind: &str, entity: EntityId) -> Result<bool> {
        self.drain_queue()?;
        let _no_backfill = self.filling.lock();
        let mut erasure = Erasure::new(kind, entity);
        let mut _no_checkpoint = None;
        if erasure.may_be_in_keys(&self.state.ledger().tables().catalog) {
            // The first search may be long, so it holds nothing up. The second reads only what is newer.
            erasure.search_keys(&self.state)?;
            _no_checkpoint = Some(self.state.cold().maintenance());
            self.check_open()?;
            erasure.search_keys(&self.state)?;
        }
        self.writer.lock().erase(self.write_path(), erasure)
    }

    pub(crate) fn set_erased_through(
        &self,
        kind: &str,
        entity: EntityId,
        time: Timestamp,
    ) -> Result<()> {
        let _no_backfill = self.filling.lock();
        self.check_open()?;
        self.writer.lock().set_erased_through(self.write_path(), kind, entity, time)
    }

    /// The events come from `add_events`, so that they need not be collected.
    fn check_batch(
        &self,
        rest: Batch,
        add_events: impl FnOnce(&mut Intake<'_>) -> Result<()>,
    ) -> Result<CheckedBatch> {
        self.check_open()?;
        self.health.check()?;
        let tables = self.state.ledger().tables();
        let mut intake = Intake::start(&tables, &*self.clock, &self.options, rest)?;
        add_events(&mut intake)?;
        let mut batch = intake.finish();
        batch.fan_out = fan_out::bound(&batch, &self.state, &tables.catalog)?;
        Ok(batch)
    }

    fn look_up_and_submit(&self, mut batch: CheckedBatch) -> Result<Written> {
        if batch.needs_lookups() {
            let found = self.with_tables(|tables| lookups::make(&batch, &self.state, tables))?;
            batch.set_lookups(found);
        }
        self.submit(batch)
    }

    fn submit(&self, batch: CheckedBatch) -> Result<Written> {
        let bytes = batch.bytes();
        self.queue.submit(batch, bytes, |group| self.lead(group))
    }

    /// What the leader of a group does. It gives an outcome for each batch.
    pub(super) fn lead(&self, mut group: Vec<CheckedBatch>) -> Vec<Result<Written>> {
        let mut outcomes = Vec::with_capacity(group.len());
        // The batches are only lent, so that they are not freed under the writer's lock.
        let mut rest = &mut group[..];
        while let Some(batches) = rest.split_off_mut(..fan_out::batches_in_frame(rest)) {
            match self.commit_group(batches) {
                Ok(of_frame) => outcomes.extend(of_frame),
                Err(error) => outcomes.extend(vec![Err(error); batches.len()]),
            }
            self.pacer.start_checkpoint_if_due(self.active_segment());
        }
        outcomes
    }

    fn commit_group(&self, group: &mut [CheckedBatch]) -> Result<Vec<Result<Written>>> {
        self.pacer.wait_for_room(self.active_segment(), &self.health)?;
        self.health.check()?;
        match self.health.watch(|| self.writer.lock().commit(self.write_path(), group)) {
            // `Halted` says that nothing was written, which is unknown once the commit has begun.
            Err(Error::Halted { reason }) => {
                Err(Error::io("write to", self.path(), io::Error::other(reason)))
            }
            outcomes => outcomes,
        }
    }
}
