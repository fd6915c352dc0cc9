//! Deleting the rows of erased series, dropped signals and replaced revisions.
//!
//! This runs before a checkpoint commits. That is safe because the log already says that the rows
//! are void, so no read uses them, before a crash or after.

use super::expiry::Bases;
use crate::cold::format::keys::{BASE, INSTANTS, Key, MINUTES, ROSTER, SERIES, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::table::ImmutableMemtable;
use crate::cold::tier::Maintenance;
use crate::ledger::SeriesTables;
use crate::model::{Result, Tier};
use crate::series::Layout;

impl Maintenance<'_> {
    /// Empties the tiers of the series that the generation erased.
    pub(crate) fn purge_erased(
        &self,
        old: &Meta,
        frozen: &ImmutableMemtable,
        bases: &mut Bases,
    ) -> Result<()> {
        let mut erased = Vec::new();
        for (&signal, arrivals) in &frozen.generation.signals {
            let Some(table) = frozen.tables.get(signal) else { continue };
            erased.extend(arrivals.erased.keys().map(|&entity| (&table.layout, entity)));
        }
        erased.sort_by_key(|&(layout, entity)| (layout.signal, entity));
        erased.iter().for_each(|&(layout, entity)| bases.erase(layout.signal, entity));
        for (tier, partition) in old.tier_partitions() {
            let mut run = SortedRows::default();
            for &(layout, entity) in &erased {
                for row in self.cold.scan(&partition, Key::in_tier(tier, layout, entity))? {
                    run.delete(&row?.0);
                }
            }
            run.ingest(&*self.cold.engine, &partition)?;
        }
        Ok(())
    }

    /// Deletes every row of a signal or a revision that `tables` does not have.
    pub(crate) fn purge_retired(&self, old: &Meta, tables: &SeriesTables) -> Result<()> {
        let by_signal = |start: Key, layout: &Layout| start.signal(layout.signal);
        for (tier, partition) in old.tier_partitions() {
            let owned = if tier == Tier::Daily { Key::revision } else { by_signal };
            self.keep_only(&partition, Key::EMPTY, tables, owned)?;
            self.keep_only(&partition, Key::EMPTY.signal(INSTANTS), tables, by_signal)?;
        }
        self.keep_only(STATE, Key::tagged(BASE), tables, Key::revision)?;
        for tag in [ROSTER, MINUTES] {
            self.keep_only(STATE, Key::tagged(tag), tables, by_signal)?;
        }
        self.keep_only(STATE, Key::tagged(SERIES), tables, Key::revision)
    }

    /// Of the keys under `start`, deletes those in the gaps between what the tables own. A
    /// tier's own keys end where the instants begin.
    fn keep_only(
        &self,
        partition: &str,
        start: Key,
        tables: &SeriesTables,
        owned: fn(Key, &Layout) -> Key,
    ) -> Result<()> {
        let engine = &self.cold.engine;
        let (mut gaps, mut from) = (Vec::new(), start.to_vec());
        let end = if start.is_empty() { start.signal(INSTANTS).to_vec() } else { start.end() };
        let kept = tables.iter().map(|(_, table)| owned(start, &table.layout));
        for (to, next) in kept.map(|kept| (kept.to_vec(), kept.end())).chain([(end, vec![])]) {
            if engine.scan(partition, &from, &to)?.next().is_some() {
                gaps.push((from, to));
            }
            from = next;
        }
        if gaps.is_empty() {
            return Ok(());
        }
        engine.ingest(partition, &mut |sink| {
            for (from, to) in &gaps {
                engine.scan(partition, from, to)?.try_for_each(|row| sink.delete(&row?.0))?;
            }
            Ok(())
        })
    }
}
