//! Changing the schema of a live database.

use std::time::Duration;

use super::db::Db;
use crate::cold::{Maintenance, RetentionBounds};
use crate::engine::Engine;
use crate::ledger::SeriesTables;
use crate::model::{HalfLife, Result, Retention, limits};
use crate::schema::{Catalog, Schema};
use crate::series::Layout;

/// Each change is atomic, and durable when it returns. Reads go on meanwhile, and so do writes until
/// the log is full.
impl Db {
    /// The schema as it is now.
    pub fn schema(&self) -> Result<Schema> {
        self.core().tiers.with_tables(|tables| Ok(tables.catalog.schema()))
    }

    /// Adds the signals, half-lives and windows that are new, and lengthens retention. It removes
    /// and shortens nothing.
    ///
    /// A new half-life, or a new longest window, is filled in for every series from what is
    /// stored, which takes time in proportion to the signal's history.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use tidal::{Db, Schema, Signal};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// let view = Signal::new("view").half_lives([Duration::from_secs(600)]);
    /// db.extend_schema(&Schema::builder().signal(view).build()?)?;
    /// assert_eq!(db.schema()?.signals()[0].declared_half_lives().len(), 4);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn extend_schema(&self, schema: &Schema) -> Result<()> {
        self.core().change_schema(|catalog| catalog.extend(schema))
    }

    /// Removes a signal, with its series, raw events and rollups. The texts of its entities stay, as
    /// does its share in views. To be rid of those, erase the entities first.
    pub fn drop_signal(&self, signal: &str) -> Result<()> {
        self.drain()?;
        self.core().change_schema(|catalog| catalog.drop_signal(signal))
    }

    /// Stops keeping a score. It can still be read, as an undeclared half-life.
    pub fn drop_half_life(&self, signal: &str, half_life: Duration) -> Result<()> {
        let half_life = HalfLife::new(half_life)?;
        self.core().change_schema(|catalog| catalog.drop_half_life(signal, half_life))
    }

    /// Sets how long each tier is kept. What a shorter retention leaves out is gone at once and
    /// for good, and the call ends with the checkpoint that gives its space back.
    pub fn set_retention(&self, retention: Retention) -> Result<()> {
        retention.check()?;
        let shortens = self.schema()?.retention().longest(retention) != retention;
        self.core().change_schema(|catalog| {
            catalog.retention = retention;
            Ok(())
        })?;
        if shortens { self.checkpoint() } else { Ok(()) }
    }

    /// Extends the schema on open. A half-life that can no longer be added is left undeclared, so
    /// that a deploy which is rolled back still starts.
    pub(crate) fn adopt_schema(&self, mut schema: Schema) -> Result<()> {
        let (tiers, tables) = (&self.core().tiers, self.core().tiers.ledger.tables().clone());
        for wanted in &mut schema.signals {
            let Ok(table) = tables.named(&wanted.name) else { continue };
            let horizon =
                RetentionBounds::of(tiers.cold.recent.lock().log_totals(), table.layout.signal);
            let mut kept = table.layout.half_lives.clone();
            for half_life in wanted.declared_half_lives() {
                match horizon.require_addable(&wanted.name, half_life) {
                    _ if kept.contains(&half_life) => {}
                    Ok(()) if kept.len() < limits::HALF_LIVES => kept.push(half_life),
                    outcome => {
                        let why =
                            outcome.err().map_or("it has eight".into(), |why| why.to_string());
                        tracing::warn!(signal = wanted.name, %half_life, why, "leaving a half-life undeclared");
                    }
                }
            }
            wanted.half_lives = kept.into_iter().map(HalfLife::length).collect();
        }
        self.extend_schema(&schema)
    }
}

impl Engine {
    fn change_schema(&self, edit: impl Fn(&mut Catalog) -> Result<()>) -> Result<()> {
        let edited = |tables: &SeriesTables| {
            let mut next = tables.catalog.clone();
            edit(&mut next).map(|()| Some(next).filter(|next| *next != tables.catalog))
        };
        // Opening with an unchanged schema must not wait for a checkpoint that is being redone.
        if self.tiers.with_tables(edited)?.is_none() {
            return Ok(());
        }
        let turn = self.tiers.cold.maintenance();
        self.tiers.check_open()?;
        let old = self.tiers.ledger.tables().clone();
        let Some(mut next) = edited(&old)? else { return Ok(()) };
        let outcome = self.switch(&turn, &old, &mut next);
        self.wake_writers();
        outcome
    }

    fn switch(&self, turn: &Maintenance<'_>, old: &SeriesTables, next: &mut Catalog) -> Result<()> {
        let mut revised = Vec::new();
        for at in 0..next.signals().len() {
            let new = Layout::of(&next.signals()[at]);
            let table = old.get(new.signal);
            if let Some(table) = table
                .filter(|t| t.layout.half_lives != new.half_lives || t.layout.rings != new.rings)
            {
                next.signals_mut()[at].revision = next.take_number();
                revised.push((at, table));
            }
        }
        if !revised.is_empty() {
            // The new revisions are logged as taken first, so that rows left by an attempt that
            // failed can never be mistaken for those of a later one.
            let mut reserved = old.catalog.clone();
            reserved.reserve_numbers(next);
            self.writer.lock().set_catalog(self, &reserved)?;
            self.health.guard(|| self.checkpoint(turn))?;
        }
        for &(at, table) in &revised {
            turn.note_gaps(&table.layout, &mut next.signals_mut()[at])?;
        }
        for &(at, table) in &revised {
            self.health.guard(|| turn.backfill(&table.layout, &Layout::of(&next.signals()[at])))?;
        }
        self.writer.lock().set_catalog(self, next)?;

        // A service that had every series in memory should not find them gone.
        let (ledger, tables) = (&self.tiers.ledger, self.tiers.ledger.tables());
        let were_loaded = revised.iter().filter(|(_, table)| table.directory().is_complete());
        were_loaded
            .filter_map(|(_, table)| tables.get(table.layout.signal))
            .try_for_each(|table| turn.preload(ledger, table))
    }
}
