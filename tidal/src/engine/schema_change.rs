//! Changing the schema and the set of views, while reads and writes go on.
//!
//! Most changes of schema are one frame of the log. A new derived signal is first
//! [filled](super::backfill). One that gives a signal other half-lives or
//! longer rings needs new summaries of every series, and is made as an online index build is:
//!
//! 1. Log the new revision's number as taken, so that runs left by an attempt that failed can never
//!    be mistaken for those of a later one.
//! 2. Take a checkpoint, and backfill the revision's runs as of it.
//! 3. Log the schema that uses them. Later events are fresh or in a memtable, which every revision shares.

use std::sync::atomic::Ordering::Relaxed;

use super::checkpoints::Priority;
use super::parts::{Engine, QueryLimits};
use crate::cold::Merger;
use crate::ledger::{SeriesTable, SeriesTables};
use crate::model::Result;
use crate::query::{Name, Select};
use crate::schema::Catalog;
use crate::series::Layout;

/// A signal whose series need a new layout.
struct Revised<'a> {
    /// Its position in the new catalog.
    position: usize,
    old: &'a SeriesTable,
}

impl Engine {
    /// Has `edit` change a copy of the catalog, and switches to that. `edit` may be called twice.
    pub(crate) fn change_schema(&self, edit: impl Fn(&mut Catalog) -> Result<()>) -> Result<()> {
        let edited = |tables: &SeriesTables| {
            let mut next = tables.catalog.clone();
            next.drop_unfilled();
            edit(&mut next)?;
            Ok((next != tables.catalog).then_some(next))
        };
        // Opening with an unchanged schema must not wait for a checkpoint that is being redone.
        if self.with_tables(edited)?.is_none() {
            return Ok(());
        }
        let _changing = self.changing_schema.lock();
        self.check_open()?;
        let old = self.state.ledger().tables().clone();
        let Some(mut next) = edited(&old)? else { return Ok(()) };
        let outcome = self.fill_and_switch(&old, &mut next);
        if outcome.is_err() {
            // If this fails too, the next open does it.
            let _dropped = self.drop_unfilled_signals();
        }
        self.pacer.wake_writers();
        outcome
    }

    fn fill_and_switch(&self, old: &SeriesTables, next: &mut Catalog) -> Result<()> {
        if next.derived().any(|(declared, _)| old.get(declared.id).is_none()) {
            // This is not under the merger, since the fill's own checkpoints need merges.
            let _no_erasure = self.filling.lock();
            self.fill_new_signals(&old.catalog, next)?;
        }
        let mut merger = self.state.cold().merger();
        self.check_open()?;
        self.switch_schema(&mut merger, old, next)
    }

    /// Drops the derived signals whose filling has failed, or was cut short by a crash. No change of
    /// schema may be under way.
    pub(super) fn drop_unfilled_signals(&self) -> Result<()> {
        let mut catalog = self.state.ledger().tables().catalog.clone();
        if !catalog.signals().iter().any(|declared| declared.is_filling) {
            return Ok(());
        }
        catalog.drop_unfilled();
        self.log_catalog(&catalog)
    }

    fn switch_schema(
        &self,
        merger: &mut Merger<'_>,
        old: &SeriesTables,
        next: &mut Catalog,
    ) -> Result<()> {
        let revised = assign_revisions(old, next);
        if !revised.is_empty() {
            let mut reserved = self.state.ledger().tables().catalog.clone();
            reserved.reserve_numbers(next);
            self.log_catalog(&reserved)?;
            self.maintain(|maintenance| self.store_log(maintenance, Priority::Foreground))?;
            self.backfill_revisions(merger, &revised, next)?;
        }
        let maintenance = &self.state.cold().maintenance();
        self.log_catalog(next)?;

        // A service that had every series in memory should not find them gone.
        let tables = self.state.ledger().tables();
        for signal in &revised {
            if signal.old.directory().is_complete() {
                self.cache().preload(maintenance, tables.at(signal.position), &|| Ok(()))?;
            }
        }
        Ok(())
    }

    fn backfill_revisions(
        &self,
        merger: &mut Merger<'_>,
        revised: &[Revised<'_>],
        next: &mut Catalog,
    ) -> Result<()> {
        let mut backfill = self.guard_merges(|| merger.start_backfill())?;
        // Any signal can be refused here, so none is backfilled until all have been looked at.
        for signal in revised {
            backfill.note_gaps(&signal.old.layout, &mut next.signals_mut()[signal.position])?;
        }
        self.guard_merges(|| {
            for signal in revised {
                backfill
                    .write(&signal.old.layout, &Layout::of(&next.signals()[signal.position]))?;
            }
            backfill.commit()
        })?;
        self.guard_merges(|| self.drop_replaced_runs(merger))
    }

    fn log_catalog(&self, catalog: &Catalog) -> Result<()> {
        self.writer.lock().set_catalog(self.write_path(), catalog)
    }

    /// The log has no record of a view. Creating or dropping one ends with a checkpoint, which is
    /// what makes it durable, and so a crash leaves a view either whole or absent.
    pub(crate) fn create_view(
        &self,
        name: &Name,
        select: &Select,
        if_missing: bool,
        limits: QueryLimits,
    ) -> Result<()> {
        let _changing = self.state.views().change();
        self.with_executor(limits, |executor| {
            if if_missing && executor.has_view(name) {
                return self.store_new_set_of_views();
            }
            self.drain_queue()?;
            executor.build_view(name, select, || self.writer.lock())?;
            self.has_unstored_views.store(true, Relaxed);
            self.store_new_set_of_views()
        })
    }

    pub(crate) fn drop_view(&self, name: &Name, if_present: bool) -> Result<()> {
        let _changing = self.state.views().change();
        self.with_executor(QueryLimits::default(), |executor| {
            if if_present && !executor.has_view(name) {
                return self.store_new_set_of_views();
            }
            self.health.check()?;
            executor.remove_view(name)?;
            self.has_unstored_views.store(true, Relaxed);
            self.store_new_set_of_views()
        })
    }

    /// A statement that finds nothing to do calls this too. It may be the retry of one whose
    /// checkpoint was put off, and must not say that the change is durable before it is.
    fn store_new_set_of_views(&self) -> Result<()> {
        if self.has_unstored_views.load(Relaxed) {
            self.checkpoint()?;
            self.has_unstored_views.store(false, Relaxed);
        }
        Ok(())
    }
}

/// Gives a new revision to each signal of `next` whose layout differs from what it has.
fn assign_revisions<'a>(old: &'a SeriesTables, next: &mut Catalog) -> Vec<Revised<'a>> {
    let mut revised = Vec::new();
    for position in 0..next.signals().len() {
        let new = Layout::of(&next.signals()[position]);
        let Some(table) = old.get(new.signal) else { continue };
        if table.layout.half_lives != new.half_lives || table.layout.rings != new.rings {
            next.signals_mut()[position].revision = next.take_number();
            revised.push(Revised { position, old: table });
        }
    }
    revised
}
