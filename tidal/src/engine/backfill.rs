//! Filling a new derived signal from the raw events that its sources already have.
//!
//! 1. Log a schema that has the signal, with no name yet, and take a snapshot under the same hold of
//!    the writer's lock. Each event is then either in the snapshot, or derived as it is written.
//! 2. Derive the snapshot's events, and commit them through the log, as any writer would.
//! 3. The caller logs the schema that names the signal.
//!
//! A crash before the last step leaves a signal with no name, which the next open drops.

use super::parts::Engine;
use crate::cold::{RetentionBounds, Selection, TableSnapshot};
use crate::derived::SourceEvent;
use crate::keying::{EventParts, Horizons, RecordReader, SignalDeriver};
use crate::model::{Result, Tier};
use crate::schema::{Catalog, Declared};

/// About the size of a backfill's frames. Writers wait for one at most.
const FRAME_BYTES: usize = if cfg!(test) { 200 } else { 256 << 10 };

impl Engine {
    /// Fills the derived signals that `next` has and `old` lacks, and notes in `next` from when they
    /// count. The caller holds the lock on the schema, and keeps erasures waiting.
    pub(super) fn fill_new_signals(&self, old: &Catalog, next: &mut Catalog) -> Result<()> {
        let cold = self.state.cold();
        let is_new =
            |declared: &Declared| declared.rule.is_some() && old.position_of(declared.id).is_none();
        let mut sources = Vec::new();
        for declared in next.signals().iter().filter(|declared| is_new(declared)) {
            sources.extend_from_slice(declared.signal.sources());
        }
        sources.sort_unstable();
        sources.dedup();
        let selection = Selection { owners: Some(sources), ..Selection::all_events() };

        let mut writer = self.writer.lock();
        let snapshot = cold.table_snapshot(selection)?;
        for declared in next.signals_mut().iter_mut().filter(|declared| is_new(declared)) {
            let signal = &mut declared.signal;
            let stored_sources = signal.definition.sources.iter().filter_map(|name| old.find(name));
            let bounds =
                stored_sources.map(|source| RetentionBounds::of(snapshot.log_totals(), source.id));
            let cutoff = bounds.filter_map(|bounds| bounds.lost_before(Tier::Raw)).max();
            signal.since = signal.since.max(cutoff.map(|day| day.start()));
        }
        let filling = old.filling_for(next);
        writer.set_catalog(self.write_path(), &filling)?;
        drop(writer);
        self.derive_from(&snapshot, &filling)
    }

    fn derive_from(&self, snapshot: &TableSnapshot<'_>, catalog: &Catalog) -> Result<()> {
        let cold = self.state.cold();
        let erased = cold.erased_through()?;
        let records = self.state.records();
        let mut parts = EventParts::default();
        let mut derivers = Vec::new();
        for (declared, rule) in catalog.derived().filter(|(declared, _)| declared.is_filling) {
            let deriver = SignalDeriver::for_backfill(declared, rule, records, &mut parts, &erased);
            derivers.push((declared.signal.sources(), deriver));
        }

        let horizons = Horizons::of_fill(snapshot.log_totals());
        let reader = RecordReader { cold, pending: None };
        for chunk in snapshot.feeds().into_iter().flatten() {
            self.check_open()?;
            let chunk = chunk?;
            let Some(source) = chunk.signal() else { continue };
            snapshot.visit(&chunk, |row| {
                let event = SourceEvent::from(&row);
                parts.start_event();
                for (_, deriver) in derivers.iter_mut().filter(|(of, _)| of.contains(&source.name))
                {
                    deriver.take(event, &mut parts, horizons, reader)?;
                    if deriver.made.logged_bytes() >= FRAME_BYTES {
                        self.commit_backfilled(deriver)?;
                    }
                }
                Ok(())
            })?;
        }
        derivers.iter_mut().try_for_each(|(_, deriver)| self.commit_backfilled(deriver))
    }

    fn commit_backfilled(&self, deriver: &mut SignalDeriver) -> Result<()> {
        if deriver.made.is_empty() {
            return Ok(());
        }
        self.pacer.wait_for_room(self.active_segment(), &self.health)?;
        self.writer.lock().backfill(self.write_path(), deriver.signal(), &deriver.made)?;
        self.pacer.start_checkpoint_if_due(self.active_segment());
        deriver.made.clear();
        Ok(())
    }
}
