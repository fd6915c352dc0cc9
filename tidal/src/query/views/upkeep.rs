//! Applying a frame to the views.
//!
//! This runs before the frame is applied to anything else, while the records that it replaces and
//! the texts that it erases can still be looked up. Every lookup comes before the first change, so a
//! read that fails leaves all the views as they were.

use std::sync::Arc;

use foldhash::HashMap;

use super::entity_index::owner;
use super::{Track, View, Views};
use crate::cold::{BaseTable, ColdTier, RecordRow, ScannedRow};
use crate::model::codec::{Decoded, Malformed};
use crate::model::{EntityId, Result, Timestamp};
use crate::query::group::{Feeder, Loader};
use crate::query::plan::ENTITY;
use crate::scalar::Datum;
use crate::schema::{Catalog, Signal, SignalId};
use crate::wal::record::{self, LogEntry, LoggedEvent};

/// The cache of entities' texts starts again past this many.
const MAX_TEXTS: usize = 200_000;

#[derive(Default)]
pub(crate) struct Upkeep {
    /// How the entities of recent events print. Only an erasure changes that.
    texts: HashMap<(SignalId, EntityId), Arc<str>>,
}

/// What a frame holds that views care about.
#[derive(Default)]
struct Frame<'a> {
    events: Vec<LoggedEvent<'a>>,
    records: Vec<(&'a str, EntityId, Option<RecordRow<'a>>)>,
    texts: HashMap<(&'a str, EntityId), &'a str>,
    erased: Vec<(&'a str, EntityId)>,
    schema: Option<Box<Catalog>>,
}

/// A row to add or to take out, and how its entity prints if any view needs that.
struct Change<'a> {
    fact: ScannedRow<'a>,
    sign: i64,
    entity: Option<Arc<str>>,
}

impl<'a> Frame<'a> {
    fn read(payload: &'a [u8]) -> Decoded<Self> {
        let mut frame = Self::default();
        record::read(payload, |record| {
            match record {
                LogEntry::Event(event) => frame.events.push(event),
                LogEntry::Put { kind, id, updates, fields } => {
                    frame.records.push((kind, id, Some(RecordRow { updates, fields })));
                }
                LogEntry::Delete { kind, id } => frame.records.push((kind, id, None)),
                LogEntry::Name { kind, id, text } if !text.is_empty() => {
                    _ = frame.texts.insert((kind, id), text)
                }
                LogEntry::Erase { kind, id } => frame.erased.push((kind, id)),
                LogEntry::Schema(catalog) => frame.schema = Some(catalog),
                LogEntry::Name { .. }
                | LogEntry::Hash(..)
                | LogEntry::Cursor { .. }
                | LogEntry::Cutoffs(_) => {}
            }
            Ok(())
        })?;
        Ok(frame)
    }

    fn text_of(&self, cold: &ColdTier, kind: &str, id: EntityId) -> Result<Arc<str>> {
        Ok(match self.texts.get(&(kind, id)) {
            Some(&text) => text.into(),
            None => cold.name(kind, id)?.unwrap_or_else(|| id.to_string()).into(),
        })
    }
}

impl Upkeep {
    pub(crate) fn apply(
        &mut self,
        views: &Views,
        cold: &ColdTier,
        catalog: &Catalog,
        payload: &[u8],
    ) -> Result<()> {
        let all = views.all();
        if all.is_empty() {
            self.texts.clear();
            return Ok(());
        }
        // A frame that cannot be read is reported by the rest of the apply, with its place.
        let Ok(frame) = Frame::read(payload) else { return Ok(()) };
        let (over_records, over_events): (Vec<&View>, _) = all
            .iter()
            .map(|view| &**view)
            .partition(|view| view.plan.base_table() == Some(BaseTable::Records));
        let replaced = look_up_records(&over_records, cold, &frame)?;
        let owner_of = |&(kind, id)| Ok((kind, owner(&frame.text_of(cold, kind, id)?, kind)));
        let erased = frame.erased.iter().map(owner_of).collect::<Result<Vec<_>>>()?;
        if !over_events.is_empty() && !frame.events.is_empty() {
            self.add_events(&over_events, cold, catalog, &frame)?;
        }
        if !replaced.is_empty() {
            let changes = Vec::from_iter(replaced.iter().flat_map(Replaced::changes));
            over_records.iter().try_for_each(|view| cold.sound(view.take(&changes)))?;
        }
        for (kind, owner) in erased {
            self.texts.clear();
            let signals = names_of(catalog, |_, signal| signal.kind == kind);
            over_events.iter().for_each(|view| view.lose_events(&signals, Some(&owner)));
        }
        if let Some(next) = &frame.schema {
            let dropped = names_of(catalog, |id, _| next.position_of(id).is_none());
            over_events.iter().for_each(|view| view.lose_events(&dropped, None));
        }
        Ok(())
    }

    fn add_events(
        &mut self,
        views: &[&View],
        cold: &ColdTier,
        catalog: &Catalog,
        frame: &Frame<'_>,
    ) -> Result<()> {
        let needs_entity = views.iter().any(|view| view.plan.reads(ENTITY));
        let mut changes = Vec::with_capacity(frame.events.len());
        for event in &frame.events {
            let at = cold.sound(catalog.position_of(event.signal).ok_or(Malformed))?;
            let signal = &catalog.signals()[at].signal;
            let fact = cold.sound(ScannedRow::event(
                signal,
                event.entity,
                event.time,
                event.weight,
                event.detail,
            ))?;
            let entity =
                needs_entity.then(|| self.text_of(cold, frame, event, signal)).transpose()?;
            changes.push(Change { fact, sign: 1, entity });
        }
        views.iter().try_for_each(|view| cold.sound(view.take(&changes)))
    }

    fn text_of(
        &mut self,
        cold: &ColdTier,
        frame: &Frame<'_>,
        event: &LoggedEvent<'_>,
        signal: &Signal,
    ) -> Result<Arc<str>> {
        if let Some(text) = self.texts.get(&(event.signal, event.entity)) {
            return Ok(text.clone());
        } else if self.texts.len() >= MAX_TEXTS {
            self.texts.clear();
        }
        let text = frame.text_of(cold, &signal.kind, event.entity)?;
        self.texts.insert((event.signal, event.entity), text.clone());
        Ok(text)
    }
}

fn names_of(catalog: &Catalog, wanted: impl Fn(SignalId, &Signal) -> bool) -> Vec<String> {
    let signals = catalog.signals().iter().filter(|each| wanted(each.id, &each.signal));
    signals.map(|each| each.signal.name.clone()).collect()
}

/// A record that a frame changes, as it was and as it ends up.
struct Replaced<'a> {
    kind: &'a str,
    id: EntityId,
    entity: Option<Arc<str>>,
    old: Option<(u64, Vec<u8>)>,
    new: Option<RecordRow<'a>>,
}

fn look_up_records<'a>(
    views: &[&View],
    cold: &ColdTier,
    frame: &Frame<'a>,
) -> Result<Vec<Replaced<'a>>> {
    if views.is_empty() {
        return Ok(Vec::new());
    }
    let needs_entity = views.iter().any(|view| view.plan.reads(ENTITY));
    let last = HashMap::from_iter(frame.records.iter().map(|&(kind, id, row)| ((kind, id), row)));
    let look_up = |((kind, id), new)| {
        let entity = needs_entity.then(|| frame.text_of(cold, kind, id)).transpose()?;
        let old = cold.record(kind, id, |row| Ok((row.updates, row.fields.to_vec())))?;
        Ok(Replaced { kind, id, entity, old, new })
    };
    last.into_iter().map(look_up).collect()
}

impl Replaced<'_> {
    /// Adding first means that a group with one record is not removed and made again.
    fn changes(&self) -> impl Iterator<Item = Change<'_>> {
        let old =
            self.old.as_ref().map(|(updates, fields)| RecordRow { updates: *updates, fields });
        [(self.new, 1), (old, -1)].into_iter().filter_map(|(row, sign)| {
            let fact = ScannedRow::record(self.kind, self.id, row?);
            Some(Change { fact, sign, entity: self.entity.clone() })
        })
    }
}

impl View {
    fn take(&self, changes: &[Change<'_>]) -> Decoded<()> {
        let (loader, mut feeder) =
            (Loader::new(&self.plan), Feeder::new(&self.plan.filter, &self.grouping));
        let (mut row, body) = (loader.blank(), &mut *self.body.write());
        let mut oldest = Timestamp::MAX;
        for Change { fact, sign, entity } in changes {
            loader.load(fact, &mut row)?;
            row[ENTITY] = entity.as_deref().map_or(Datum::Null, Datum::text);
            if feeder.feed(&row[..], *sign, &mut body.groups) {
                oldest = oldest.min(fact.time);
            }
        }
        body.track.merge(Track::of(&feeder, oldest));
        Ok(())
    }

    /// Events of these signals have gone: all of them, or those of one entity.
    fn lose_events(&self, signals: &[String], owner: Option<&[u8]>) {
        let body = &mut *self.body.write();
        body.track.has_lost_events |=
            signals.iter().any(|signal| self.plan.may_take_signal(signal));
        if let Some(owner) = owner {
            body.groups.remove_owner(owner);
            body.erased_in_build.iter_mut().for_each(|all| all.push(owner.to_vec()));
        }
    }
}

impl Views {
    /// Whether any group is keyed by the entity. One can outlast the entity's signal.
    pub(crate) fn has_groups_of(&self, kind: &str, entity: &str) -> bool {
        let owner = owner(entity, kind);
        self.all().iter().any(|view| view.body.read().groups.has_owner(&owner))
    }
}
