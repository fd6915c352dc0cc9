//! Working out all that a delete removes: its events, their ids, their derived events, and their
//! share of each view.

use std::collections::BTreeMap;

use super::derived::DerivedSearch;
use crate::cold::{SelectedEvents, StoreVersion};
use crate::derived::{LeftOut, SourceEvent};
use crate::engine::write::apply::StateMachine;
use crate::model::codec::Malformed;
use crate::model::{Extent, PackedEvent, Result, detail, fields};
use crate::query::{EventFilter, Executor, Matches, ViewCorrection};
use crate::schema::SignalId;
use crate::wal::Dedup;

pub(super) struct Removal {
    pub(super) events: SelectedEvents,
    pub(super) left_out: BTreeMap<SignalId, LeftOut>,
    pub(super) views: Vec<ViewCorrection>,
}

pub(super) fn select(
    state: &StateMachine,
    executor: &Executor<'_>,
    filter: &EventFilter,
    store: &StoreVersion<'_>,
    matches: &Matches,
) -> Result<Removal> {
    let cold = state.cold();
    let layouts = cold.layouts();
    let remembers_ids = !store.log_totals().hashes.is_empty();
    let mut derived = DerivedSearch::new(cold, &layouts, state.records(), store);
    let mut views = state.views().corrections();
    let mut events = SelectedEvents::default();
    let mut details = Vec::new();
    executor.visit_matches(filter, store, matches, &mut views, |row| {
        let signal = cold.sound(layouts.catalog().find(row.signal).ok_or(Malformed))?.id;
        details.clear();
        let detail = Extent::written(&mut details, |out| detail::join(row.id, row.fields, out));
        let event = PackedEvent { entity: row.entity, time: row.time, weight: row.weight, detail };
        events.add(signal, &event, &details);

        if remembers_ids {
            let id = Some(cold.sound(fields::text_of(row.id))?).filter(|id| !id.is_empty());
            // The event may have been written while the database was open with either setting.
            if let Some(hash) = Dedup::Content.hash(signal, &event, id, &details) {
                events.add_hash(hash);
            }
        }
        derived.take(SourceEvent::from(row), &mut events)
    })?;

    let left_out = derived.finish(store, &mut events)?;
    for view in &mut views {
        view.choose_groups_to_recount();
    }
    Ok(Removal { events, left_out, views })
}
