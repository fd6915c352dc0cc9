//! Incremental maintenance: applying one frame of the log to the views.
//!
//! | In the frame     | Views over events                      | Views over records             |
//! |------------------|----------------------------------------|--------------------------------|
//! | an event         | add it                                 |                                |
//! | a put or delete  |                                        | add the new, take out the old  |
//! | an erasure       | drop the entity's groups, note a loss  |                                |
//! | a dropped signal | note a loss                            |                                |
//!
//! This runs before the frame is applied to anything else, while the records that it replaces and
//! the texts that it erases can still be looked up. Every lookup comes before the first change, so
//! a read that fails leaves all the views as they were.

use std::sync::Arc;

use foldhash::HashMap;

use super::entity_index::EntityKey;
use super::registry::Views;
use super::view::{RowChange, View};
use crate::cold::{BaseTable, ColdTier, RecordRow, ScannedRow};
use crate::model::codec::{Decoded, Malformed};
use crate::model::{EntityId, Result};
use crate::query::plan::slot;
use crate::schema::{Catalog, SignalId};
use crate::wal::entry::{self, LogEntry, LoggedEvent};

/// The cache of entities' texts is emptied when it has this many.
const MAX_CACHED_TEXTS: usize = 200_000;

#[derive(Default)]
pub(crate) struct Upkeep {
    /// How the entities of recent events print. Only an erasure changes that.
    cached_texts: HashMap<(SignalId, EntityId), Arc<str>>,
}

impl Upkeep {
    /// Applies the frame with this payload. `catalog` is the one that was in force before it.
    pub(crate) fn apply(
        &mut self,
        views: &Views,
        cold: &ColdTier,
        catalog: &Catalog,
        payload: &[u8],
    ) -> Result<()> {
        let views = views.all();
        if views.is_empty() {
            self.cached_texts.clear();
            return Ok(());
        }
        // A frame that cannot be read is reported, with its place, by the caller's own pass over
        // it.
        let Ok(frame) = Frame::read(payload) else { return Ok(()) };
        let is_over_records = |view: &&View| view.plan().base_table == Some(BaseTable::Records);
        let (over_records, over_events): (Vec<&View>, Vec<&View>) =
            views.iter().map(Arc::as_ref).partition(is_over_records);

        let replacements = look_up_replacements(&over_records, cold, &frame)?;
        let erasures = look_up_erasures(cold, &frame)?;
        let events = self.look_up_events(&over_events, cold, catalog, &frame)?;

        apply_to_all(&over_events, &events, cold)?;
        apply_to_all(&over_records, &record_changes(&replacements), cold)?;
        for Erasure { kind, entity } in &erasures {
            self.cached_texts.clear();
            let signals = signals_of_kind(catalog, kind);
            for view in &over_events {
                view.lose_events(&signals, Some(entity));
            }
        }
        if let Some(next_catalog) = &frame.catalog {
            let signals = dropped_signals(catalog, next_catalog);
            for view in &over_events {
                view.lose_events(&signals, None);
            }
        }
        Ok(())
    }

    /// The frame's events, as rows for these views to add.
    fn look_up_events<'a>(
        &mut self,
        views: &[&View],
        cold: &ColdTier,
        catalog: &'a Catalog,
        frame: &Frame<'a>,
    ) -> Result<Vec<RowChange<'a>>> {
        if views.is_empty() || frame.events.is_empty() {
            return Ok(Vec::new());
        }
        let needs_entity = any_reads_entity(views);
        let mut changes = Vec::with_capacity(frame.events.len());
        for event in &frame.events {
            let position = cold.sound(catalog.position_of(event.signal).ok_or(Malformed))?;
            let signal = &catalog.signals()[position].signal;
            let row =
                ScannedRow::event(signal, event.entity, event.time, event.weight, event.detail);
            let row = cold.sound(row)?;
            let entity = if needs_entity {
                Some(self.cached_text(cold, frame, event, &signal.kind)?)
            } else {
                None
            };
            changes.push(RowChange { row, sign: 1, entity });
        }
        Ok(changes)
    }

    fn cached_text(
        &mut self,
        cold: &ColdTier,
        frame: &Frame<'_>,
        event: &LoggedEvent<'_>,
        kind: &str,
    ) -> Result<Arc<str>> {
        let series = (event.signal, event.entity);
        if let Some(text) = self.cached_texts.get(&series) {
            return Ok(text.clone());
        }
        if self.cached_texts.len() >= MAX_CACHED_TEXTS {
            self.cached_texts.clear();
        }
        let text = frame.text_of(cold, KindAndId { kind, id: event.entity })?;
        self.cached_texts.insert(series, text.clone());
        Ok(text)
    }
}

fn apply_to_all(views: &[&View], changes: &[RowChange<'_>], cold: &ColdTier) -> Result<()> {
    if changes.is_empty() {
        return Ok(());
    }
    for view in views {
        cold.sound(view.apply(changes))?;
    }
    Ok(())
}

fn any_reads_entity(views: &[&View]) -> bool {
    views.iter().any(|view| view.plan().reads(slot::ENTITY))
}

fn signals_of_kind<'c>(catalog: &'c Catalog, kind: &str) -> Vec<&'c str> {
    let of_kind = catalog.plain().filter(|declared| declared.signal.kind == kind);
    of_kind.map(|declared| declared.signal.name.as_str()).collect()
}

fn dropped_signals<'c>(before: &'c Catalog, after: &Catalog) -> Vec<&'c str> {
    let dropped = before.plain().filter(|declared| after.position_of(declared.id).is_none());
    dropped.map(|declared| declared.signal.name.as_str()).collect()
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct KindAndId<'a> {
    kind: &'a str,
    id: EntityId,
}

/// A put, or with no `record` a delete.
struct RecordWrite<'a> {
    entity: KindAndId<'a>,
    record: Option<RecordRow<'a>>,
}

/// What a frame holds that matters to views.
#[derive(Default)]
struct Frame<'a> {
    events: Vec<LoggedEvent<'a>>,
    record_writes: Vec<RecordWrite<'a>>,
    /// The texts of the entities that it is the first to name.
    texts: HashMap<KindAndId<'a>, &'a str>,
    erased: Vec<KindAndId<'a>>,
    /// The catalog after it, if it changes the schema.
    catalog: Option<Box<Catalog>>,
}

impl<'a> Frame<'a> {
    fn read(payload: &'a [u8]) -> Decoded<Self> {
        let mut frame = Self::default();
        entry::read(payload, |entry| {
            frame.add(entry);
            Ok(())
        })?;
        Ok(frame)
    }

    #[inline]
    fn add(&mut self, entry: LogEntry<'a>) {
        match entry {
            LogEntry::Event(event) => self.events.push(event),
            LogEntry::Put { kind, id, updates, fields } => {
                let record = Some(RecordRow { updates, fields });
                self.record_writes.push(RecordWrite { entity: KindAndId { kind, id }, record });
            }
            LogEntry::Delete { kind, id } => {
                let entity = KindAndId { kind, id };
                self.record_writes.push(RecordWrite { entity, record: None });
            }
            LogEntry::Name { kind, id, text } if !text.is_empty() => {
                self.texts.insert(KindAndId { kind, id }, text);
            }
            LogEntry::Erase { kind, id } => self.erased.push(KindAndId { kind, id }),
            LogEntry::Schema(catalog) => self.catalog = Some(catalog),
            LogEntry::Name { .. }
            | LogEntry::Hashes(..)
            | LogEntry::Cursor { .. }
            | LogEntry::Cutoffs(_)
            | LogEntry::Today(_)
            | LogEntry::Versions { .. }
            | LogEntry::Version { .. }
            | LogEntry::ForgetVersions { .. }
            | LogEntry::Backfilled(..)
            | LogEntry::EraseKeys(..)
            | LogEntry::ErasedThrough { .. } => {}
        }
    }

    /// How an entity prints: as its text, from this frame or an earlier one, or else as its id.
    fn text_of(&self, cold: &ColdTier, entity: KindAndId<'_>) -> Result<Arc<str>> {
        if let Some(&text) = self.texts.get(&entity) {
            return Ok(text.into());
        }
        let stored = cold.name(entity.kind, entity.id)?;
        Ok(stored.unwrap_or_else(|| entity.id.to_string()).into())
    }
}

struct Erasure<'a> {
    kind: &'a str,
    entity: EntityKey,
}

fn look_up_erasures<'a>(cold: &ColdTier, frame: &Frame<'a>) -> Result<Vec<Erasure<'a>>> {
    let mut erasures = Vec::new();
    for &erased in &frame.erased {
        let text = frame.text_of(cold, erased)?;
        erasures.push(Erasure { kind: erased.kind, entity: EntityKey::new(&text, erased.kind) });
    }
    Ok(erasures)
}

/// A record that a frame changes, as it was before the frame and as it ends up.
struct Replacement<'a> {
    entity: KindAndId<'a>,
    /// How the entity prints, if any view needs that.
    text: Option<Arc<str>>,
    old: Option<OldRecord>,
    new: Option<RecordRow<'a>>,
}

/// A [`RecordRow`] that owns its fields.
struct OldRecord {
    updates: u64,
    fields: Vec<u8>,
}

fn look_up_replacements<'a>(
    views: &[&View],
    cold: &ColdTier,
    frame: &Frame<'a>,
) -> Result<Vec<Replacement<'a>>> {
    if views.is_empty() {
        return Ok(Vec::new());
    }
    let needs_entity = any_reads_entity(views);
    // Only the last write to each record in the frame matters.
    let last_writes: HashMap<KindAndId<'a>, Option<RecordRow<'a>>> =
        frame.record_writes.iter().map(|write| (write.entity, write.record)).collect();
    let mut replacements = Vec::with_capacity(last_writes.len());
    for (entity, new) in last_writes {
        let text = if needs_entity { Some(frame.text_of(cold, entity)?) } else { None };
        let old = cold.record(entity.kind, entity.id, |record| {
            Ok(OldRecord { updates: record.updates, fields: record.fields.to_vec() })
        })?;
        replacements.push(Replacement { entity, text, old, new });
    }
    Ok(replacements)
}

fn record_changes<'a>(replacements: &'a [Replacement<'_>]) -> Vec<RowChange<'a>> {
    let mut changes = Vec::with_capacity(2 * replacements.len());
    for Replacement { entity, text, old, new } in replacements {
        let change = |record, sign| RowChange {
            row: ScannedRow::record(entity.kind, entity.id, record),
            sign,
            entity: text.clone(),
        };
        // Adding first means that a group of one record is not removed and made again.
        if let Some(new) = new {
            changes.push(change(*new, 1));
        }
        if let Some(OldRecord { updates, fields }) = old {
            changes.push(change(RecordRow { updates: *updates, fields }, -1));
        }
    }
    changes
}
