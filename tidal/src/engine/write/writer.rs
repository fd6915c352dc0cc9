//! The one place where frames are made: admit, append, sync, apply.
//!
//! A checkpoint takes the same lock to end a segment, so it never falls between a frame's append
//! and its apply.

use std::collections::BTreeMap;

use super::apply::Applier;
use super::intake::CheckedBatch;
use super::names::Names;
use super::records::Changed;
use crate::engine::core::Engine;
use crate::ledger::SeriesTables;
use crate::model::{EntityId, Error, Result, Retention, Scope, Timestamp, Written};
use crate::schema::Catalog;
use crate::wal::{Frame, RecentIds, record};

pub(crate) struct Writer {
    recent_ids: BTreeMap<Scope, RecentIds>,
    names: Names,
    changed: Changed,
    applier: Applier,
    pub(crate) closed: bool,
}

impl Writer {
    pub(crate) fn new(recent_ids: BTreeMap<Scope, RecentIds>) -> Self {
        let (names, changed, applier) = Default::default();
        Self { recent_ids, names, changed, applier, closed: false }
    }

    /// Commits a group as one frame. A batch that is refused takes no other with it.
    pub(crate) fn commit(
        &mut self,
        core: &Engine,
        batches: Vec<CheckedBatch>,
    ) -> Result<Vec<Result<Written>>> {
        let (tables, mut frame) = (core.tiers.ledger.tables(), Frame::new());
        let mut newest = None;
        self.names.start_frame();
        self.changed.start_frame();
        let admit = |batch| self.admit(core, &tables, batch, &mut frame, &mut newest);
        let outcomes: Vec<_> = batches.into_iter().map(admit).collect();
        if newest.is_some() {
            raise_cutoffs(core, tables.catalog.retention, newest, &mut frame);
        }
        // Duplicates alone need no frame: their originals were in earlier ones.
        if !frame.payload().is_empty() {
            let changes = |each: &Written| each.new + each.inserted + each.replaced + each.deleted;
            let events = outcomes.iter().flatten().map(changes).sum();
            core.log.append(&mut frame)?;
            core.syncer.appended(&core.log, events)?;
            self.apply(core, &frame)?;
        }
        Ok(outcomes)
    }

    /// Adds a batch to the frame, or fails having changed nothing.
    fn admit(
        &mut self,
        core: &Engine,
        tables: &SeriesTables,
        mut batch: CheckedBatch,
        frame: &mut Frame,
        newest: &mut Option<Timestamp>,
    ) -> Result<Written> {
        if batch.version != tables.version
            && let Some(index) =
                batch.rows.iter().position(|&(signal, _)| tables.get(signal).is_none())
        {
            return Err(Error::invalid("its signal has been dropped").in_event(index));
        }
        let unnamed = self.names.check(&batch, tables, &core.tiers)?;
        let stored = Changed::look_up(&batch, &core.tiers.cold)?;

        let (mut hashes, mut duplicates) = (Vec::new(), Vec::new());
        let fresh = || RecentIds::new(core.tiers.cold.dedup_capacity(), 0, Vec::new());
        let recent_ids = self.recent_ids.entry(batch.scope).or_insert_with(fresh);
        for &(index, hash) in &batch.hashes {
            if recent_ids.insert(hash) { hashes.push(hash) } else { duplicates.push(index) }
        }
        let is_new = |index: usize| duplicates.binary_search(&index).is_err();
        let out = frame.records();
        unnamed
            .iter()
            .filter(|text| text.event.is_none_or(is_new))
            .for_each(|text| self.names.log(text, out));
        if !duplicates.is_empty() {
            let mut indices = 0..;
            batch.rows.retain(|_| indices.next().is_some_and(is_new));
        }
        record::put_events(out, &batch.rows, &batch.details);
        record::put_hashes(out, batch.scope, &hashes);
        batch.cursors.iter().for_each(|(name, position)| record::put_cursor(out, name, *position));
        *newest = batch.rows.iter().map(|(_, row)| row.time).max().max(*newest);
        let mut written =
            Written { new: batch.rows.len(), duplicates: duplicates.len(), ..Written::default() };
        self.changed.log(&batch, &stored, out, &mut written);
        Ok(written)
    }

    pub(crate) fn set_catalog(&mut self, core: &Engine, catalog: &Catalog) -> Result<()> {
        let mut frame = Frame::new();
        record::put_schema(frame.records(), catalog);
        raise_cutoffs(core, catalog.retention, None, &mut frame);
        self.commit_alone(core, frame)
    }

    /// Says whether there was anything to erase.
    pub(crate) fn erase(&mut self, core: &Engine, kind: &str, entity: EntityId) -> Result<bool> {
        let (tiers, mut frame) = (&core.tiers, Frame::new());
        let name = tiers.cold.name(kind, entity)?;
        let text = name.clone().unwrap_or_else(|| entity.to_string());
        if tiers.has_events(&tiers.ledger.tables(), kind, entity)?
            || tiers.views.has_groups_of(kind, &text)
        {
            record::put_erase(frame.records(), kind, entity);
        }
        if tiers.has_record(kind, entity)? {
            record::put_delete(frame.records(), kind, entity);
        }
        if name.is_some() {
            record::put_name(frame.records(), kind, entity, "");
        }
        if frame.payload().is_empty() {
            return Ok(false);
        }
        self.names.forget();
        self.commit_alone(core, frame).map(|()| true)
    }

    /// Commits a frame that is synced whatever the durability.
    fn commit_alone(&mut self, core: &Engine, mut frame: Frame) -> Result<()> {
        if self.closed {
            return Err(Error::Closed);
        }
        core.health.guard(|| {
            core.log.append(&mut frame)?;
            core.log.sync()?;
            self.apply(core, &frame)
        })
    }

    fn apply(&mut self, core: &Engine, frame: &Frame) -> Result<()> {
        let malformed =
            || Error::Halted { reason: "a frame just written could not be read".to_owned() };
        self.applier.apply(&core.tiers, frame.payload(), malformed)
    }
}

/// Logs the cutoffs if they rise. Retention counts back from the earlier of the clock and the
/// newest event, which may be in this frame.
fn raise_cutoffs(
    core: &Engine,
    retention: Retention,
    newest: Option<Timestamp>,
    frame: &mut Frame,
) {
    let now = if core.options.trusts_times { Timestamp::MAX } else { core.tiers.clock.now() };
    let recent = core.tiers.cold.recent.lock();
    let cutoffs = recent.log_totals().cutoffs;
    if retention.raise(cutoffs, now) == cutoffs {
        return;
    }
    let raised = newest
        .max(recent.log_totals().newest())
        .map(|newest| retention.raise(cutoffs, newest.min(now)));
    if let Some(raised) = raised.filter(|&raised| raised != cutoffs) {
        record::put_cutoffs(frame.records(), raised);
    }
}
