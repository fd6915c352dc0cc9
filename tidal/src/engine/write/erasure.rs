//! Working out all that erasing one entity removes.
//!
//! The frame lists each derived series by its id, so a replay need not look for any.

use std::collections::BTreeMap;

use super::apply::StateMachine;
use crate::cold::{FieldOwner, KeySearch};
use crate::derived::{Key, id_fields};
use crate::model::{EntityId, Result};
use crate::schema::{Catalog, SignalId};
use crate::wal::{Segment, entry};

/// An entity that is being erased.
pub(crate) struct Erasure<'a> {
    pub(super) kind: &'a str,
    pub(super) entity: EntityId,
    /// For each derived signal, the series that have been found to have it as a key part.
    series: BTreeMap<SignalId, Vec<EntityId>>,
    /// The keys of the checkpoints before this one have been searched.
    unsearched: Segment,
}

/// What an erasure's frame does.
pub(super) struct Removed {
    pub(super) has_anything: bool,
    /// The entity's text, if it had one.
    pub(super) text: Option<String>,
}

impl<'a> Erasure<'a> {
    pub(crate) fn new(kind: &'a str, entity: EntityId) -> Self {
        Self { kind, entity, series: BTreeMap::new(), unsearched: Segment::default() }
    }

    /// The derived signals that can have it in their keys, each with the positions where.
    fn signals_in(&self, catalog: &Catalog) -> Vec<(SignalId, Vec<usize>)> {
        let mut signals = Vec::new();
        for (declared, rule) in catalog.derived() {
            let positions = rule.positions_of_kind(&declared.signal.kind, self.kind);
            if !positions.is_empty() {
                signals.push((declared.id, positions));
            }
        }
        signals
    }

    /// Whether [`Erasure::search_keys`] has anything to do.
    pub(crate) fn may_be_in_keys(&self, catalog: &Catalog) -> bool {
        !self.signals_in(catalog).is_empty()
    }

    /// Finds its keys of several parts, among those that no earlier call has gone through. This may
    /// read every key, so it is called before writers are held up, and then again by [`Erasure::log`].
    pub(crate) fn search_keys(&mut self, state: &StateMachine) -> Result<()> {
        let from = std::mem::replace(&mut self.unsearched, state.cold().checkpoint().next());
        let layouts = state.cold().layouts();
        for (signal, positions) in self.signals_in(layouts.catalog()) {
            let Some(layout) = layouts.get(signal).filter(|layout| layout.key_len > 1) else {
                continue;
            };
            let series = self.series.entry(signal).or_default();
            let first_part = (positions == [0]).then_some(self.entity);
            let visit = |key: Key| {
                if positions.iter().any(|&position| key.parts()[position] == self.entity) {
                    series.push(key.series());
                }
                Ok(())
            };
            let search = KeySearch { first_part, from, ..KeySearch::ALL };
            state.cold().snapshot_of(signal)?.visit_keys(layout, search, visit)?;
        }
        Ok(())
    }

    /// Writes the entries of its frame. The writer's lock must be held.
    pub(super) fn log(mut self, state: &StateMachine, out: &mut Vec<u8>) -> Result<Removed> {
        let Self { kind, entity, .. } = self;
        let start = out.len();
        let cold = state.cold();
        let name = cold.name(kind, entity)?;
        let text = name.clone().unwrap_or_else(|| entity.to_string());

        if state.cache().has_history(&state.ledger().tables(), kind, entity)?
            || state.views().has_groups_of(kind, &text)
        {
            entry::put_erase(out, kind, entity);
        }
        self.log_keys(state, out)?;
        if cold.has_record(kind, entity)? {
            entry::put_delete(out, kind, entity);
        }
        if cold.versions(kind, entity)?.is_some() {
            let times = cold.times_of_versions(kind, entity)?;
            entry::put_forget_versions(out, kind, entity, &times);
        }
        if name.is_some() {
            entry::put_name(out, kind, entity, "");
        }
        let has_anything = out.len() > start;

        // Other entities' events that name it stay, and a backfill would count them under its keys.
        let fields = id_fields(kind);
        if cold
            .field_names(FieldOwner::Events)
            .iter()
            .any(|name| fields.iter().any(|field| field == name))
            && let Some(newest) = cold.log_totals().newest()
        {
            entry::put_erased_through(out, kind, entity, newest);
        }
        Ok(Removed { has_anything, text: name })
    }

    fn log_keys(&mut self, state: &StateMachine, out: &mut Vec<u8>) -> Result<()> {
        self.search_keys(state)?;
        let tables = state.ledger().tables();
        for (signal, positions) in self.signals_in(&tables.catalog) {
            let Some(table) = tables.get(signal) else { continue };
            let layout = &table.layout;
            let mut ids = self.series.remove(&signal).unwrap_or_default();
            if layout.key_len == 1 && state.cache().has_history_in(table, self.entity)? {
                ids.push(self.entity);
            }
            let snapshot = state.cold().snapshot_of(signal)?;
            for position in positions {
                if snapshot.text_of_part(layout, position, self.entity)?.is_some() {
                    ids.push(Key::id_of_text(layout.key_len, position, self.entity));
                }
            }
            ids.sort_unstable();
            ids.dedup();
            if !ids.is_empty() {
                entry::put_erase_keys(out, signal, &ids);
            }
        }
        Ok(())
    }
}
