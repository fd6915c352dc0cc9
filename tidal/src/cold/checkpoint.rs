//! Storing a frozen generation.
//!
//! The tiers are written first and the state partition last, in one load that carries the new
//! [`Meta`] and so commits the checkpoint. After a crash before that, the log gives back the very
//! same generation, and every step here can be done again over its own leavings.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::expiry::Bases;
use super::keys::{HASHES, Key, META, STATE};
use super::lists::List;
use super::meta::Meta;
use super::packer::Packer;
use super::run::Run;
use super::{Frozen, Turn};
use crate::model::{Day, Result, Row, Tier, Timestamp};
use crate::wal::RecentIds;

impl Turn<'_> {
    /// Stores the generation, and returns the number of events in it.
    pub(crate) fn store(
        &self,
        frozen: &Frozen,
        now: Timestamp,
        dedup_capacity: u64,
    ) -> Result<usize> {
        let (cold, generation) = (self.cold, &frozen.generation);
        // Reads that began before the freeze do not expect this generation in the store.
        let old = cold.committed.write().clone();
        let mut meta = Meta {
            checkpoint: generation.segment,
            taken_at: now,
            catalog: frozen.tables.catalog.clone(),
            standing: frozen.standing.clone(),
            ..Meta::clone(&old)
        };
        meta.series.retain(|signal, _| meta.standing.signals.contains_key(signal));

        if meta.catalog != old.catalog {
            self.purge_retired(&old, &frozen.tables)?;
        }
        let mut bases = Bases::default();
        self.purge_erased(&old, frozen, &mut bases)?;
        self.expire(&mut meta, &frozen.tables, &mut bases)?;

        let rows: Vec<Vec<Row>> =
            generation.signals.values().map(|each| each.surviving()).collect();
        let events = rows.iter().map(Vec::len).sum();
        assign_partitions(&mut meta, &rows);
        let mut packer = Packer::new(cold, frozen, &mut meta, &mut bases);
        for ((&signal, arrivals), rows) in generation.signals.iter().zip(rows) {
            if let Some(table) = frozen.tables.get(signal) {
                packer.pack_signal(table, arrivals, rows)?;
            }
        }
        let (rosters, states) = packer.load_tiers()?;

        let (mut before_meta, mut from_meta) =
            (bases.into_run(cold, frozen, &meta)?, Run::default());
        let notes = |range, run: &mut Run| {
            for (key, note) in generation.notes.range::<Vec<u8>, _>(range) {
                run.put(key, |out| out.extend_from_slice(note));
            }
        };
        notes(vec![]..vec![HASHES], &mut before_meta);
        let keep_from = RecentIds::oldest_remembered(meta.standing.hashes, dedup_capacity);
        let hashes = generation.hashes.iter().map(|hash| hash.0);
        List(Key::tagged(HASHES)).append(
            cold,
            old.standing.hashes,
            hashes,
            keep_from,
            &mut before_meta,
        )?;
        from_meta.put(&[META], |out| meta.encode(out));
        notes(vec![META]..vec![u8::MAX], &mut from_meta);
        let runs = [before_meta, from_meta, rosters, states];
        cold.engine.load(STATE, &mut |sink| runs.iter().try_for_each(|run| run.pour(sink)))?;

        let mut committed = cold.committed.write();
        *committed = Arc::new(meta);
        cold.recent.lock().frozen = None;
        Ok(events)
    }

    /// Removes the partitions that the last checkpoint does not use. One that a crash left half
    /// made goes too; its checkpoint will make it again.
    pub(crate) fn drop_unused_partitions(&self) -> Result<()> {
        let (used, engine) = (self.cold.inventory(), &self.cold.engine);
        let mut unused = engine.inventory().into_keys().filter(|name| !used.contains_key(name));
        unused.try_for_each(|name| engine.drop_partition(&name))
    }

    /// Rewrites every partition without the rows that have been deleted or replaced.
    pub(crate) fn compact(&self) -> Result<()> {
        self.cold.inventory().keys().try_for_each(|name| self.cold.engine.compact(name))
    }
}

fn assign_partitions(meta: &mut Meta, rows: &[Vec<Row>]) {
    let mut events = BTreeMap::<Day, u64>::new();
    for run in rows.iter().flat_map(|rows| rows.chunk_by(|a, b| a.time.day() == b.time.day())) {
        *events.entry(run[0].time.day()).or_default() += run.len() as u64;
    }
    for tier in Tier::ALL {
        for (&day, &events) in events.range(meta.first_written(tier)..) {
            meta.partitions[tier].assign(day, events, meta.catalog.retention.of(tier));
        }
    }
}
