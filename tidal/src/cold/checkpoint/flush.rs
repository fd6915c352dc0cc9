//! Storing a frozen generation.
//!
//! The tiers are written first and the state partition last, in one load that carries the new
//! [`Meta`] and so commits the checkpoint. After a crash before that, the log gives back the very
//! same generation, and every step here can be done again over its own leavings.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::expiry::Bases;
use super::packer::{self, Packed};
use super::parallel::beside;
use super::view_rows::ViewSink;
use crate::cold::format::keys::{HASHES, META, STATE};
use crate::cold::format::lists::List;
use crate::cold::format::meta::Meta;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::table::ImmutableMemtable;
use crate::cold::tier::Maintenance;
use crate::model::{Day, Result, Tier, Timestamp};
use crate::storage::StoreSnapshot;
use crate::wal::RecentIds;

type Views<'a> = dyn Fn(&mut ViewSink<'_>) -> Result<()> + 'a;

impl<'a> Maintenance<'a> {
    /// Stores the generation, with the views as they were at its end, and returns the number of
    /// events in it.
    pub(crate) fn store(
        &self,
        frozen: &ImmutableMemtable,
        views: &Views<'_>,
        now: Timestamp,
    ) -> Result<u64> {
        let (cold, generation) = (self.cold, &frozen.generation);
        // Reads that began before the freeze do not expect this generation in the store.
        let old = cold.committed.write().clone();
        let mut meta = Meta {
            checkpoint: generation.segment,
            taken_at: now,
            catalog: frozen.tables.catalog.clone(),
            log_totals: frozen.log_totals.clone(),
            ..Meta::clone(&old)
        };
        meta.series.retain(|signal, _| meta.log_totals.signals.contains_key(signal));

        if cold.may_have_orphans.swap(false, Relaxed) || meta.catalog != old.catalog {
            self.purge_retired(&old, &frozen.tables)?;
        }
        let mut bases = Bases::default();
        self.purge_erased(&old, frozen, &mut bases)?;
        self.expire(&mut meta, &frozen.tables, &mut bases)?;

        let events = assign_partitions(&mut meta, frozen);
        let Packed { mut tiers, rosters, states } =
            packer::pack(cold, frozen, &mut meta, &mut bases)?;

        let (mut before_meta, mut from_meta) =
            (bases.into_run(cold, frozen, &meta)?, SortedRows::default());
        let notes = |range, run: &mut SortedRows| {
            for (key, note) in generation.notes.range::<Vec<u8>, _>(range) {
                run.put(key, |out| out.extend_from_slice(note));
            }
        };
        notes(vec![]..vec![HASHES], &mut before_meta);
        for (&scope, hashes) in &generation.hashes {
            let [before, total] = [&*old, &meta]
                .map(|meta| meta.log_totals.hashes.get(&scope).copied().unwrap_or_default());
            let keep_from = RecentIds::oldest_remembered(total, meta.dedup_capacity);
            let hashes = hashes.iter().map(|hash| hash.0);
            List::of_hashes(scope).append(cold, before, hashes, keep_from, &mut before_meta)?;
        }
        from_meta.put(&[META], |out| meta.encode(out));
        notes(vec![META]..vec![u8::MAX], &mut from_meta);
        let minutes = cold.timeline_rows(frozen, (&old, &meta), &mut tiers)?;
        self.ingest(tiers, &[before_meta, from_meta, rosters, states, minutes], views)?;

        let mut committed = cold.committed.write();
        *committed = Arc::new(meta);
        cold.recent.lock().frozen = None;
        Ok(events)
    }

    /// Writes the partitions on two threads, about half of the rows on each. The state partition
    /// takes effect only once all the others are durable.
    fn ingest(
        &self,
        mut tiers: Vec<(String, SortedRows)>,
        state: &[SortedRows],
        views: &Views<'_>,
    ) -> Result<()> {
        let engine = &*self.cold.engine;
        let existing = engine.inventory();
        // Opening refuses a store that lacks a partition, so one is made even with no rows.
        tiers.retain(|(partition, run)| run.len() > 0 || !existing.contains_key(partition));
        tiers.sort_by_key(|(_, run)| Reverse(run.len()));
        let mut rows = [state.iter().map(SortedRows::len).sum(), 0];
        let (own, others): (Vec<_>, Vec<_>) = tiers.into_iter().partition(|(_, run)| {
            let is_own = rows[0] < rows[1];
            rows[usize::from(!is_own)] += run.len();
            is_own
        });
        let load = |tiers: Vec<(String, SortedRows)>| {
            let load = |(name, run): (String, SortedRows)| {
                engine.ingest(&name, &mut |sink| run.pour(sink))
            };
            tiers.into_iter().try_for_each(load)
        };
        beside(
            engine.path(),
            || load(others),
            |others_loaded| {
                load(own)?;
                engine.ingest(STATE, &mut |sink| {
                    state.iter().try_for_each(|run| run.pour(sink))?;
                    views(&mut ViewSink { cold: self.cold, sink })?;
                    others_loaded().map(drop)
                })
            },
        )
    }

    /// Removes the partitions that the last checkpoint does not use. One that a crash left half
    /// made goes too; its checkpoint will make it again.
    pub(crate) fn drop_unused_partitions(&self) -> Result<()> {
        let (used, engine) = (self.cold.inventory(), &self.cold.engine);
        let mut unused = engine.inventory().into_keys().filter(|name| !used.contains_key(name));
        unused.try_for_each(|name| engine.drop_partition(&name))
    }

    /// The store as the last checkpoint left it, which may be read after the turn has ended.
    pub(crate) fn whole_store(&self) -> Result<Box<dyn StoreSnapshot + 'a>> {
        self.cold.engine.snapshot()
    }

    /// Rewrites every partition without the rows that have been deleted or replaced.
    pub(crate) fn compact(&self) -> Result<()> {
        self.cold.inventory().keys().try_for_each(|name| self.cold.engine.compact(name))
    }
}

/// Gives each day of the generation a partition in each tier. Returns the number of events. A redo
/// must choose the same, so nothing but the log may decide.
fn assign_partitions(meta: &mut Meta, frozen: &ImmutableMemtable) -> u64 {
    let (mut events, mut run) = (BTreeMap::<Day, u64>::new(), None);
    let signals = frozen.generation.signals.iter();
    let kept = signals.filter(|&(&signal, _)| frozen.tables.get(signal).is_some());
    // An erased event still has its time stored, in the raw tier alone.
    let days = kept.clone().flat_map(|(_, arrivals)| arrivals.removed()).map(|row| row.time.day());
    for &day in BTreeSet::from_iter(days).range(meta.first_written(Tier::Raw)..) {
        meta.partitions[Tier::Raw].assign(day, 0, meta.catalog.retention.of(Tier::Raw));
    }
    let rows = kept.flat_map(|(_, arrivals)| arrivals.surviving());
    // Most events follow one of the same day, so runs are counted before the map is touched.
    for day in rows.map(|row| Some(row.time.day())).chain([None]) {
        match &mut run {
            Some((same, count)) if Some(*same) == day => *count += 1,
            _ => {
                run = {
                    run.inspect(|&(ended, count)| *events.entry(ended).or_default() += count);
                    day.map(|day| (day, 1))
                }
            }
        }
    }
    for tier in Tier::ALL {
        for (&day, &events) in events.range(meta.first_written(tier)..) {
            meta.partitions[tier].assign(day, events, meta.catalog.retention.of(tier));
        }
    }
    events.values().sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cold::Memtables;
    use crate::ledger::{Ledger, SignalCounts};
    use crate::model::{Extent, Keep, PackedEvent, Retention};
    use crate::schema::{Catalog, Schema, Signal};
    use crate::series::Layout;

    /// Replay may know less than the ledger did of which series exist, and erase some that do not.
    #[test]
    fn an_erasure_that_removes_nothing_moves_no_day() {
        let (ledger, mut catalog) = (Ledger::new(None), Catalog::default());
        let schema = Schema::builder().signal(Signal::new("a")).signal(Signal::new("b"));
        let schema = schema.retention(Retention::FOREVER.keep(Tier::Raw, Keep::Days(24)));
        catalog.extend(&schema.build().unwrap()).unwrap();
        let nothing = |layout: &Layout| {
            Ok((Vec::new(), SignalCounts::new(layout.rings, 0, Timestamp::MIN, &[])))
        };
        ledger.write().set_catalog(catalog.clone(), nothing).unwrap();

        let [live, replayed] = [false, true].map(|erases| {
            let mut meta = Meta { catalog: catalog.clone(), ..Meta::default() };
            meta.partitions[Tier::Raw].assign(Day(5), 1, Keep::Days(24));
            let mut recent = Memtables::new(meta.checkpoint.next(), meta.log_totals.clone());
            for (declared, day) in catalog.signals().iter().zip([7, 3]) {
                let (entity, time) = (1.into(), Day(day).start());
                recent.add_rows(
                    declared.id,
                    &[PackedEvent { entity, time, weight: 1.0, detail: Extent::default() }],
                );
            }
            if erases {
                recent.erase(catalog.signals()[0].id, 2.into());
            }
            recent.freeze(ledger.tables().clone());
            assign_partitions(&mut meta, &recent.frozen().unwrap());
            meta.partitions[Tier::Raw].list.clone()
        });
        assert_eq!((live.len(), &live), (2, &replayed));
    }
}
