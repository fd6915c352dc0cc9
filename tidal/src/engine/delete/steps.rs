//! The steps of a delete, and the locks that each holds.
//!
//! It removes the events that were written before it began. Reads go on throughout. Writers wait only
//! for its last step, which is a checkpoint of what came meanwhile, the commit, and the change to memory.

use std::collections::BTreeMap;

use super::selection::{self, Removal};
use crate::cold::{
    Blurred, Committed, CorrectedSeries, Deletion, Maintenance, Merger, StoreVersion, ViewSink,
};
use crate::derived::LeftOut;
use crate::engine::checkpoints::Priority;
use crate::engine::parts::{Engine, QueryLimits};
use crate::engine::write::writer::Writer;
use crate::model::{EntityId, Error, Result};
use crate::query::{CorrectedView, EventFilter, Executor, ViewCorrection};
use crate::schema::SignalId;

/// What a delete has done.
#[derive(Default)]
pub(crate) struct Deleted {
    pub(crate) events: u64,
    /// The events that the condition could not judge, for a value of the wrong type.
    pub(crate) skipped: u64,
    pub(crate) notes: Vec<String>,
}

/// The entities, by kind, that have lost the last event of some signal.
type Emptied = BTreeMap<String, Vec<EntityId>>;

impl Engine {
    /// The limit on time holds until the events have been found.
    pub(crate) fn delete_events(
        &self,
        filter: &EventFilter,
        limits: QueryLimits,
    ) -> Result<Deleted> {
        self.drain_queue()?;
        let _no_new_view = self.state.views().change();
        let _no_new_schema = self.changing_schema.lock();
        let _no_erasure = self.filling.lock();
        let mut merger = self.state.cold().merger();
        self.maintain(|maintenance| self.store_log(maintenance, Priority::Foreground))?;
        let before = merger.store_version()?;

        let mut deleted = Deleted::default();
        let removal = self.until_closing(limits, |executor| {
            let matches = executor.find_matches(filter, &before)?;
            deleted.events = matches.events;
            deleted.skipped = matches.skipped;
            deleted.notes = executor.notes_on_delete(filter, &before)?;
            if matches.events == 0 {
                return Ok(None);
            }
            selection::select(&self.state, executor, filter, &before, &matches).map(Some)
        })?;
        let Some(Removal { events, left_out, mut views }) = removal else { return Ok(deleted) };

        let mut deletion = self.guard_merges(|| merger.start_delete(before, events))?;
        deleted.notes.extend(deletion.blurred().map(note_of_blur));
        let with_rows_left = views.iter_mut().filter(|view| view.has_rows_to_recount());
        self.recount_views(with_rows_left, &deletion.preview())?;
        // This leaves little for the last step, however long the others have taken.
        self.maintain(|maintenance| self.store_log(maintenance, Priority::Foreground))?;
        self.recount_views(&mut views, &deletion.catch_up()?)?;

        let emptied = self.guard_merges(|| {
            let maintenance = self.state.cold().maintenance();
            self.commit_delete(&maintenance, deletion, &left_out, views, &mut deleted.notes)
        })?;
        match self.tidy_after_delete(&mut merger, &emptied) {
            // The delete is done. At worst the texts of emptied entities stay, until they are erased.
            Err(Error::Closed) => {}
            Err(error) if error.is_out_of_files() && self.failure().is_none() => {}
            outcome => outcome?,
        }
        self.pacer.ask_for_merges();
        Ok(deleted)
    }

    /// Runs a scan that ends as soon as the database begins to close, since closing waits for a delete.
    fn until_closing<T>(
        &self,
        limits: QueryLimits,
        run: impl FnOnce(&Executor<'_>) -> Result<T>,
    ) -> Result<T> {
        self.with_executor(limits, |executor| {
            let may_go_on = || {
                executor.cold.check_delete_may_go_on()?;
                (executor.may_go_on)()
            };
            run(&Executor { may_go_on: &may_go_on, ..*executor })
        })
    }

    fn recount_views<'v>(
        &self,
        views: impl IntoIterator<Item = &'v mut ViewCorrection>,
        store: &StoreVersion<'_>,
    ) -> Result<()> {
        self.until_closing(QueryLimits::default(), |executor| {
            views.into_iter().try_for_each(|view| executor.recount(view, store))
        })
    }

    /// With writers held and all that they wrote stored, the views and the ledger are just what the
    /// store says. So the corrections can be committed to the one, and then made in the others.
    fn commit_delete(
        &self,
        maintenance: &Maintenance<'_>,
        mut deletion: Deletion<'_>,
        left_out: &BTreeMap<SignalId, LeftOut>,
        mut views: Vec<ViewCorrection>,
        notes: &mut Vec<String>,
    ) -> Result<Emptied> {
        let mut writer = self.store_log_and_hold_writers(maintenance)?;
        writer.check_open()?;
        self.recount_views(&mut views, &deletion.catch_up()?)?;
        let views = Vec::from_iter(views.into_iter().map(ViewCorrection::finish));
        notes.extend(views.iter().filter_map(CorrectedView::name_if_inexact).map(note_of_view));

        let write_views =
            |sink: &mut ViewSink<'_>| views.iter().try_for_each(|view| view.store(sink));
        // A failure must stop writes before they go on, since the store may have the commit.
        let committed = self.guard_step(|| deletion.commit(maintenance, left_out, &write_views))?;
        views.into_iter().for_each(CorrectedView::apply);
        Ok(self.correct_memory(&mut writer, committed))
    }

    fn correct_memory(&self, writer: &mut Writer, committed: Committed) -> Emptied {
        for (scope, hash) in committed.forgotten {
            writer.forget_id(scope, hash);
        }
        let tables = self.state.ledger().tables();
        let mut emptied = Emptied::new();
        for (signal, CorrectedSeries { summary, states }) in committed.signals {
            let Some(position) = tables.catalog.position_of(signal) else { continue };
            let table = tables.at(position);
            let declared = &tables.catalog.signals()[position];
            self.state.ledger().write().reset_counts(table, &summary);
            for (entity, state) in states {
                self.state.ledger().write().replace(table, entity, &state);
                if state.is_empty() && declared.rule.is_none() {
                    emptied.entry(declared.signal.kind.clone()).or_default().push(entity);
                }
            }
        }
        emptied
    }

    fn tidy_after_delete(&self, merger: &mut Merger<'_>, emptied: &Emptied) -> Result<()> {
        self.guard_merges(|| {
            self.drop_replaced_runs(merger)?;
            let layouts = self.state.cold().layouts();
            for (kind, entities) in emptied {
                // A derived key can outlast all trace of its entity's own series. Once that is
                // possible, only a sweep can tell which texts are needless.
                let mut of_kind = layouts.iter().filter(|(each, _)| each.signal.kind == *kind);
                let may_expire =
                    of_kind.any(|(_, layout)| layout.expires() && !layout.is_derived());
                if !(may_expire && self.state.cold().has_expired_rollups()) {
                    self.forget_texts(merger, kind, entities)?;
                }
            }
            Ok(())
        })
    }
}

fn note_of_blur(Blurred { series, until }: Blurred) -> String {
    format!(
        "{series} series lost their newest events, and their expired ones are known only by hour or \
         day; as of a time before {until}, a window of theirs that starts before the cutoff of its \
         tier may miss some of those"
    )
}

fn note_of_view(name: &str) -> String {
    format!(
        "the view {name} has outlived some of its events and cannot be recounted, so its extremes, \
         spreads, distinct counts and sketches keep the share of the deleted ones; to be rid of \
         that, drop it and create it again"
    )
}
