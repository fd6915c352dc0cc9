//! The one place where frames are made: admit, append, sync, apply.
//!
//! There is one writer, behind a lock. A checkpoint takes the same lock to end a segment, so that
//! never falls between a frame's append and its apply.

use std::collections::BTreeMap;

use super::apply::{Applier, StateMachine};
use super::checked::{CheckedBatch, HashedEvent, Kind};
use super::conflicts::Conflicts;
use super::erasure::{Erasure, Removed};
use super::lookups;
use super::names::Names;
use super::records::RecordChanges;
use crate::cold::{ColdTier, NumberedHash};
use crate::derived::DerivedEvents;
use crate::ledger::SeriesTables;
use crate::model::{
    Clock, EntityId, EntityRef, Error, Result, Retention, Scope, Timestamp, Written,
};
use crate::schema::{Catalog, SignalId};
use crate::wal::{EventHash, Frame, Health, Log, RecentIds, Syncer, entry};

/// A frame's length is stored in 32 bits.
const MAX_FRAME_BYTES: usize = 7 << 29;
/// One huge batch must not keep its buffers for good.
const MAX_IDLE_FRAME_BYTES: usize = 1 << 20;
const MAX_IDLE_IDS: usize = 1 << 14;

/// What the writer works on.
#[derive(Clone, Copy)]
pub(crate) struct WritePath<'a> {
    pub(crate) state: &'a StateMachine,
    pub(crate) log: &'a Log,
    pub(crate) syncer: &'a Syncer,
    pub(crate) health: &'a Health,
    /// The clock that retention counts back from, unless it goes by the newest event alone.
    pub(crate) retention_clock: Option<&'a dyn Clock>,
}

/// It keeps its buffers from one frame to the next.
pub(crate) struct Writer {
    recent_ids: BTreeMap<Scope, RecentIds>,
    deduplicated: Deduplicated,
    conflicts: Conflicts,
    names: Names,
    record_changes: RecordChanges,
    /// The frame that a group's batches are being added to.
    frame: Frame,
    newest_in_frame: Option<Timestamp>,
    applier: Applier,
    is_closed: bool,
}

/// A batch's events that have ids, sorted into the new and the duplicates.
#[derive(Default)]
struct Deduplicated {
    new_hashes: Vec<EventHash>,
    /// Their positions in the batch, in order.
    duplicates: Vec<usize>,
}

impl Deduplicated {
    fn clear(&mut self) {
        self.new_hashes.clear();
        self.new_hashes.shrink_to(MAX_IDLE_IDS);
        self.duplicates.clear();
        self.duplicates.shrink_to(MAX_IDLE_IDS);
    }

    fn is_new(&self, event: usize) -> bool {
        self.duplicates.binary_search(&event).is_err()
    }
}

impl Writer {
    /// A writer that goes on from the log that has been replayed into `state`.
    pub(crate) fn new(state: &StateMachine) -> Result<Self> {
        let cold = state.cold();
        if !cold.may_have_texts() {
            state.known_texts().mark_complete();
        }
        let mut recent_ids = BTreeMap::new();
        for (&scope, &total) in &cold.log_totals().hashes {
            let ids = RecentIds::new(cold.dedup_capacity(), total, cold.hashes(scope)?);
            recent_ids.insert(scope, ids);
        }
        Ok(Self {
            recent_ids,
            deduplicated: Deduplicated::default(),
            conflicts: Conflicts::new(),
            names: Names::default(),
            record_changes: RecordChanges::default(),
            frame: Frame::new(),
            newest_in_frame: None,
            applier: Applier::default(),
            is_closed: false,
        })
    }

    /// Refuses erasures and changes of schema from here on. The queue refuses the other writes.
    pub(crate) fn close(&mut self) {
        self.is_closed = true;
    }

    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_closed { Err(Error::Closed) } else { Ok(()) }
    }

    /// Lets a deleted event be written again.
    pub(crate) fn forget_id(&mut self, scope: Scope, NumberedHash { number, hash }: NumberedHash) {
        if let Some(recent_ids) = self.recent_ids.get_mut(&scope) {
            recent_ids.forget(number, hash);
        }
    }

    /// Commits a group as one frame. A batch that is refused takes no other with it.
    pub(crate) fn commit(
        &mut self,
        path: WritePath<'_>,
        batches: &mut [CheckedBatch],
    ) -> Result<Vec<Result<Written>>> {
        // A commit that fails stops writes, so the next never meets what that one has left here.
        debug_assert!(self.frame.payload().is_empty());
        let state = path.state;
        let tables = state.ledger().tables();
        self.conflicts.start_frame(state.last_frame());
        let mut outcomes = Vec::with_capacity(batches.len());
        for batch in batches {
            outcomes.push(self.admit(state, &tables, batch));
        }
        self.names.end_frame(state.known_texts());
        self.record_changes.end_frame();

        if let Some(newest) = self.newest_in_frame.take() {
            log_cutoffs(path, tables.catalog.retention, Some(newest), &mut self.frame);
        }
        // Duplicates alone need no frame: their originals were in earlier ones.
        if !self.frame.payload().is_empty() {
            let changes = |each: &Written| {
                each.new + each.inserted + each.replaced + each.deleted + each.versions
            };
            path.log.append(&mut self.frame)?;
            path.syncer.appended(path.log, outcomes.iter().flatten().map(changes).sum())?;
            self.applier.apply(state, self.frame.payload(), unreadable_frame)?;
        }
        self.frame.clear(MAX_IDLE_FRAME_BYTES);
        Ok(outcomes)
    }

    /// Adds a batch to the frame, or fails having changed nothing.
    fn admit(
        &mut self,
        state: &StateMachine,
        tables: &SeriesTables,
        batch: &mut CheckedBatch,
    ) -> Result<Written> {
        if batch.schema_version != tables.version
            && let Some(index) =
                batch.events.iter().position(|&(signal, _)| tables.get(signal).is_none())
        {
            return Err(Error::invalid("its signal has been dropped").in_event(index));
        }
        let mut lookups = lookups::validated(batch, state, tables, &self.conflicts)?;
        // A record's first change logs its old fields twice, and a put its new ones.
        let replaced: usize = lookups.records.iter().map(|record| record.only_fields.len()).sum();
        if self.frame.payload().len() + 2 * (replaced + batch.bytes) > MAX_FRAME_BYTES {
            return Err(Error::invalid(
                "the batch replaces or deletes over 1 GiB of records; split it",
            ));
        }
        self.names.claim(batch, &mut lookups)?;

        // Nothing from here on can fail.
        self.deduplicate(batch, state.cold());
        let ids = &self.deduplicated;
        let out = self.frame.entries();
        self.names.log(batch, &mut lookups, |event| ids.is_new(event), out, &mut self.conflicts);
        if !ids.duplicates.is_empty() {
            let mut position = 0;
            batch.events.retain(|_| {
                let is_new = ids.is_new(position);
                position += 1;
                is_new
            });
        }
        // The records come first, so that the batch's own events see them.
        let of_records = self.record_changes.log(batch, lookups.records, out, &mut self.conflicts);
        entry::put_events(out, &batch.events, &batch.details);
        entry::put_hashes(out, batch.scope, &ids.new_hashes);
        for (name, position) in &batch.cursors {
            entry::put_cursor(out, name, *position);
        }
        let written =
            Written { new: batch.events.len(), duplicates: ids.duplicates.len(), ..of_records };
        self.deduplicated.clear();

        let newest = batch.events.iter().map(|(_, event)| event.time).max();
        self.newest_in_frame = self.newest_in_frame.max(newest);
        Ok(written)
    }

    /// Remembers the batch's ids, and finds those that were already remembered.
    fn deduplicate(&mut self, batch: &CheckedBatch, cold: &ColdTier) {
        let no_ids = || RecentIds::new(cold.dedup_capacity(), 0, Vec::new());
        let recent_ids = self.recent_ids.entry(batch.scope).or_insert_with(no_ids);
        for (position, &HashedEvent { event, hash }) in batch.hashes.iter().enumerate() {
            if let Some(later) = batch.hashes.get(position + RecentIds::LOOKAHEAD) {
                recent_ids.prefetch(later.hash);
            }
            if recent_ids.insert(hash) {
                self.deduplicated.new_hashes.push(hash);
            } else {
                self.deduplicated.duplicates.push(event);
            }
        }
    }

    pub(crate) fn set_catalog(&mut self, path: WritePath<'_>, catalog: &Catalog) -> Result<()> {
        self.applier.prepare_for(path.state, catalog)?;
        let mut frame = Frame::new();
        entry::put_schema(frame.entries(), catalog);
        log_cutoffs(path, catalog.retention, None, &mut frame);
        self.commit_alone(path, frame)
    }

    /// Says whether there was anything to erase.
    pub(crate) fn erase(&mut self, path: WritePath<'_>, erasure: Erasure<'_>) -> Result<bool> {
        let Erasure { kind, entity, .. } = erasure;
        let mut frame = Frame::new();
        let Removed { has_anything, text } = erasure.log(path.state, frame.entries())?;
        if !frame.payload().is_empty() {
            self.conflicts.start_frame(path.state.last_frame());
            self.note_erasure(path.state, kind, entity, text.as_deref());
            self.commit_alone(path, frame)?;
        }
        Ok(has_anything)
    }

    pub(crate) fn set_erased_through(
        &mut self,
        path: WritePath<'_>,
        kind: &str,
        entity: EntityId,
        time: Timestamp,
    ) -> Result<()> {
        let mut frame = Frame::new();
        entry::put_erased_through(frame.entries(), kind, entity, time);
        self.commit_alone(path, frame)
    }

    /// Removes the texts of those of some entities that still have no event, record or group.
    pub(crate) fn forget_texts(
        &mut self,
        path: WritePath<'_>,
        kind: &str,
        entities: &[EntityId],
    ) -> Result<()> {
        let state = path.state;
        let mut unused = Vec::new();
        for &entity in entities {
            if let Some(text) = state.cold().name(kind, entity)?
                && !state.cache().has_history(&state.ledger().tables(), kind, entity)?
                && !state.cold().has_record(kind, entity)?
                && !state.views().has_groups_of(kind, &text)
            {
                unused.push((entity, text));
            }
        }
        if unused.is_empty() {
            return Ok(());
        }
        let mut frame = Frame::new();
        self.conflicts.start_frame(state.last_frame());
        for (entity, text) in unused {
            entry::put_name(frame.entries(), kind, entity, "");
            self.note_erasure(state, kind, entity, Some(&text));
        }
        self.commit_alone(path, frame)
    }

    /// Has lookups that are under way, and later ones, find out that an entity is being removed.
    fn note_erasure(
        &mut self,
        state: &StateMachine,
        kind: &str,
        entity: EntityId,
        text: Option<&str>,
    ) {
        if let Some(text) = text {
            state.known_texts().remove(Kind::new(kind).key_of(EntityRef::from(text).digest));
        }
        self.conflicts.note_erasure(entity);
    }

    /// Commits some of a backfill's events.
    pub(crate) fn backfill(
        &mut self,
        path: WritePath<'_>,
        signal: SignalId,
        events: &DerivedEvents,
    ) -> Result<()> {
        let mut frame = Frame::new();
        entry::put_backfilled(frame.entries(), signal, events);
        self.commit_alone(path, frame)
    }

    /// Commits a frame that is synced whatever the durability.
    fn commit_alone(&mut self, path: WritePath<'_>, mut frame: Frame) -> Result<()> {
        self.check_open()?;
        path.health.guard(|| {
            path.log.append(&mut frame)?;
            path.log.sync()?;
            self.applier.apply(path.state, frame.payload(), unreadable_frame)
        })
    }
}

fn unreadable_frame() -> Error {
    Error::Halted { reason: "a frame just written could not be read".to_owned() }
}

/// Logs the day and the cutoffs if they rise. Retention counts back from the earlier of the clock and the newest
/// event, which may be in this frame. So neither an idle month nor a wrong date expires everything.
fn log_cutoffs(
    path: WritePath<'_>,
    retention: Retention,
    newest_in_frame: Option<Timestamp>,
    frame: &mut Frame,
) {
    let now = path.retention_clock.map_or(Timestamp::MAX, Clock::now);
    let log_totals = path.state.cold().log_totals();
    let cutoffs = log_totals.cutoffs;
    // Most frames end here, without a look at every signal.
    if now.day() <= log_totals.today && retention.raise(cutoffs, now) == cutoffs {
        return;
    }
    let Some(newest) = newest_in_frame.max(log_totals.newest()) else { return };
    let from = newest.min(now);
    if from.day() > log_totals.today {
        entry::put_today(frame.entries(), from.day());
    }
    let raised = retention.raise(cutoffs, from);
    if raised != cutoffs {
        entry::put_cutoffs(frame.entries(), raised);
    }
}
