//! Finding what the database has of a batch's texts and records, without holding up other writers.
//!
//! The lookups are optimistic. The caller makes them with no lock, having noted the last frame to be
//! applied. Under its lock the writer makes again only those that a later frame may have overtaken.
//!
//! | A later frame has | So this may be wrong | Noticed by |
//! |---|---|---|
//! | Logged a text, or changed a record | That id's owner, and its record | [`Conflicts`] |
//! | Erased an entity | The same, and that its text is known | [`Conflicts`] |
//! | Written the events of a number | That the id is nobody's | The ledger |
//! | Dropped a signal | That the id is a number's | Looking again, since a collision is rare |
//!
//! A checkpoint moves rows but changes none, so it overtakes nothing.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::apply::StateMachine;
use super::checked::{
    CheckedBatch, CheckedRecord, CheckedText, Claim, ClaimedId, Current, Lookups, Owner,
    RecordState, hash_of,
};
use super::conflicts::Conflicts;
use super::known_texts::Miss;
use crate::ledger::SeriesTables;
use crate::model::{EntityRef, Result, Versions};

/// Makes all of a batch's lookups. They are void if the schema is no longer that of `tables`.
pub(crate) fn make(
    batch: &CheckedBatch,
    state: &StateMachine,
    tables: &SeriesTables,
) -> Result<Lookups> {
    let as_of = state.last_frame();
    let finder = Finder { batch, state, tables };

    let misses = state.known_texts().misses(batch);
    let mut claims = Vec::with_capacity(misses.len());
    let mut ids = Vec::new();
    let mut id_positions = HashMap::default();
    for Miss { text: position, may_have_text } in misses {
        let text = &batch.texts[position];
        let id = match id_positions.entry(batch.entity_key(text.kind, text.id())) {
            Entry::Occupied(entry) => *entry.get(),
            Entry::Vacant(entry) => {
                let owner = if may_have_text {
                    finder.owner(text)?
                } else {
                    finder.owner_without_text(text)?
                };
                ids.push(ClaimedId { text: position, owner });
                *entry.insert(ids.len() - 1)
            }
        };
        claims.push(Claim { text: position, id });
    }

    let mut records = Vec::with_capacity(batch.records.len());
    for record in &batch.records {
        records.push(finder.record(record)?);
    }
    Ok(Lookups { as_of, claims, ids, records })
}

/// Takes a batch's lookups, and makes them true of all that has been applied. The writer's lock
/// must be held.
pub(super) fn validated(
    batch: &mut CheckedBatch,
    state: &StateMachine,
    tables: &SeriesTables,
    conflicts: &Conflicts,
) -> Result<Lookups> {
    let Some(mut lookups) = batch.lookups.take() else { return make(batch, state, tables) };
    let as_of = lookups.as_of;
    if as_of == state.last_frame() {
        return Ok(*lookups);
    }
    let may_have_changed = |id| conflicts.may_have_changed(id, as_of);
    // An erased text may have been found in the cache, and then it has made no claim.
    if conflicts.has_erasure(as_of) && batch.texts.iter().any(|text| may_have_changed(text.id())) {
        return make(batch, state, tables);
    }

    let finder = Finder { batch, state, tables };
    for claimed in &mut lookups.ids {
        let text = &batch.texts[claimed.text];
        let is_in_doubt = may_have_changed(text.id())
            || claimed.owner == Owner::Number
            || (claimed.owner == Owner::Nobody && finder.has_events(text)?);
        if is_in_doubt {
            claimed.owner = finder.owner(text)?;
        }
    }
    for (record, found) in batch.records.iter().zip(&mut lookups.records) {
        if may_have_changed(record.id) {
            *found = finder.record(record)?;
        }
    }
    Ok(*lookups)
}

/// Makes single lookups for a batch.
struct Finder<'a> {
    batch: &'a CheckedBatch,
    state: &'a StateMachine,
    tables: &'a SeriesTables,
}

impl Finder<'_> {
    /// Whose the text's id is.
    fn owner(&self, text: &CheckedText) -> Result<Owner> {
        let kind = &self.batch.kinds[text.kind].name;
        let Some(logged) = self.state.cold().name(kind, text.id())? else {
            return self.owner_without_text(text);
        };
        let is_same = logged == self.batch.spelling(text);
        let digest = if is_same { text.digest } else { EntityRef::from(&*logged).digest };
        Ok(Owner::LoggedText { digest })
    }

    /// The same, for an id of which no text is logged.
    fn owner_without_text(&self, text: &CheckedText) -> Result<Owner> {
        let cold = self.state.cold();
        let kind = &self.batch.kinds[text.kind].name;
        let is_in_use = self.has_events(text)?
            || (cold.has_any_record() && cold.has_record(kind, text.id())?);
        // An id that is in use and has no text is a number's, unless a repair has lost its text.
        let is_a_number = is_in_use && !cold.has_lost_texts();
        Ok(if is_a_number { Owner::Number } else { Owner::Nobody })
    }

    /// For an id that has none, this reads the store only if a Bloom filter wrongly has it.
    fn has_events(&self, text: &CheckedText) -> Result<bool> {
        self.state.cache().has_events(self.tables, &self.batch.kinds[text.kind].name, text.id())
    }

    fn record(&self, record: &CheckedRecord) -> Result<RecordState> {
        let cold = self.state.cold();
        let kind = &self.batch.kinds[record.kind].name;
        let versions = cold.versions(kind, record.id)?;
        let is_listed = matches!(versions, Some(Versions::Listed { .. }));
        let mut only_fields = Box::default();
        let current = cold.record(kind, record.id, |stored| {
            if !is_listed {
                only_fields = stored.fields.into();
            }
            Ok(Current { updates: stored.updates, hash: hash_of(stored.fields) })
        })?;
        let mut state = RecordState { current, versions, only_fields, forgotten: None };
        match (current, versions) {
            (Some(_), None) => {
                state.versions = Some(Versions::Only { written: cold.migrated_at() })
            }
            // A sweep may or may not have dropped these yet, and a put must do the same either way.
            (None, Some(deleted)) if deleted.newest() < cold.raw_cutoff() => {
                state.versions = None;
                state.forgotten = Some(cold.times_of_versions(kind, record.id)?);
            }
            _ => {}
        }
        Ok(state)
    }
}
