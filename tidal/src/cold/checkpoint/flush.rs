//! Flushing the immutable memtable to the store.
//!
//! The store can write atomically to only one partition. So the tiers are written first and the
//! state partition last, in one bulk ingestion that carries the new [`Meta`] and is the commit.
//!
//! | Step | If it is cut short before the commit |
//! |---|---|
//! | Delete the rows of erased series and dropped signals | The log already hides them. |
//! | Copy what is kept of half-expired partitions | The copies are not in `Meta`, and are made again. |
//! | Add raw rows | Their keys name the checkpoint. Reads pass over them, and a redo writes the same keys. |
//! | Replace hourly and daily rows | Their stamps name the checkpoint. Neither a read nor a redo adds its events again. |
//! | Ingest the state partition | It appears whole or not at all. |
//!
//! The segment stays in the log until after the commit, so a redo has the very same memtable,
//! whether it follows a crash or a failure in this process.

use std::cmp::Reverse;
use std::ops::RangeBounds;
use std::thread;

use super::bases::BaseChanges;
use super::cached_states::CachedStates;
use super::minutes;
use super::output::{PartitionRows, TierOutput};
use super::packer::{Packed, Packer};
use super::parallel::Worker;
use super::placement::assign_partitions;
use super::views::ViewSink;
use crate::cold::format::keys::{HASHES, META, STATE};
use crate::cold::format::lists::{self, Append};
use crate::cold::format::meta::Meta;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::set::FlushInput;
use crate::cold::memtable::state_rows::Version;
use crate::cold::tier::Maintenance;
use crate::model::{Result, Timestamp};
use crate::series::Fingerprint;
use crate::storage::StorageEngine;
use crate::wal::RecentIds;

/// Writes the rows of the views, as they were at the end of the memtable's segment.
type WriteViews<'a> = &'a dyn Fn(&mut ViewSink<'_>) -> Result<()>;

/// The rows that a flush makes of the memtable's events.
struct EventRows {
    partitions: Vec<PartitionRows>,
    fingerprints: SortedRows,
    states: SortedRows,
    minutes: SortedRows,
}

impl Maintenance<'_> {
    /// Stores the immutable memtable, if there is one, and returns the number of events in it.
    pub(crate) fn flush(
        &self,
        cache: &dyn CachedStates,
        write_views: WriteViews<'_>,
        now: Timestamp,
    ) -> Result<u64> {
        let Some(immutable) = self.immutable_memtable() else { return Ok(0) };
        let contents = immutable.memtable.read();
        let input = FlushInput { contents: &contents, layouts: &immutable.layouts };

        let old = self.cold().meta();
        let mut meta = Meta {
            checkpoint: immutable.memtable.segment(),
            taken_at: now,
            catalog: input.layouts.catalog().clone(),
            log_totals: (*immutable.log_totals).clone(),
            ..Meta::clone(&old)
        };
        meta.series.retain(|signal, _| meta.log_totals.signals.contains_key(signal));

        if self.may_have_orphans() || meta.catalog != old.catalog {
            self.purge_retired(&old, input.layouts)?;
            self.set_may_have_orphans(false);
        }
        let mut bases = BaseChanges::default();
        self.purge_erased(&old, input, &mut bases)?;
        self.expire(&mut meta, input.layouts, &mut bases)?;
        let events = assign_partitions(&mut meta, input);
        let rows = self.pack_events(input, cache, &old, &mut meta, &mut bases)?;

        // The state partition takes its rows in order of key, and so of tag.
        let state_rows = [
            bases.into_rows(self.store(), input.layouts, &meta)?,
            unflushed_rows(input, ..vec![HASHES]),
            self.hash_rows(input, &old, &meta)?,
            meta_row(&meta),
            unflushed_rows(input, vec![META]..),
            rows.fingerprints,
            rows.states,
            rows.minutes,
        ];
        self.ingest(rows.partitions, &state_rows, write_views)?;
        self.finish_flush(meta);
        Ok(events)
    }

    /// Packs every series of the memtable, and counts the new ones in `meta`.
    fn pack_events(
        &self,
        input: FlushInput<'_>,
        cache: &dyn CachedStates,
        old: &Meta,
        meta: &mut Meta,
        bases: &mut BaseChanges,
    ) -> Result<EventRows> {
        let store = self.store();
        let mut series_counts = meta.series.clone();
        let mut tiers = TierOutput::new(meta);
        let mut fingerprints = SortedRows::default();
        let mut states = SortedRows::default();

        for (layout, of_signal) in input.signals() {
            let packer = Packer { store, cache, meta, layout, details: &input.contents.details };
            let Packed { tiers: of_tiers, states: of_states, bases: of_bases, created, removed } =
                packer.pack(of_signal)?;
            tiers.append(of_tiers);
            states.append(of_states);
            bases.absorb(layout, of_bases);

            let count = series_counts.entry(layout.signal).or_default();
            let place = Append { after: count.fingerprints, keep_from: 0 };
            let added = created.len() as u64;
            count.stored = count.stored.saturating_sub(removed).saturating_add(added);
            count.fingerprints = count.fingerprints.saturating_add(added);
            let items = created.into_iter().map(Fingerprint::to_bytes);
            lists::of_fingerprints(layout.signal).append(store, place, items, &mut fingerprints)?;
        }
        let minutes = minutes::pack(store, input, old, meta.checkpoint, &mut tiers)?;
        let partitions = tiers.into_partitions();
        meta.series = series_counts;
        Ok(EventRows { partitions, fingerprints, states, minutes })
    }

    fn hash_rows(&self, input: FlushInput<'_>, old: &Meta, meta: &Meta) -> Result<SortedRows> {
        let mut rows = SortedRows::default();
        for (&scope, hashes) in &input.contents.hashes {
            let total = meta.log_totals.hashes_in(scope);
            let place = Append {
                after: old.log_totals.hashes_in(scope),
                keep_from: RecentIds::oldest_remembered(total, meta.dedup_capacity),
            };
            let items = hashes.iter().map(|hash| hash.0);
            lists::of_hashes(scope).append(self.store(), place, items, &mut rows)?;
        }
        Ok(rows)
    }

    /// Writes the partitions on two threads, about half of the rows on each. The state partition
    /// takes effect only once all the others are durable.
    fn ingest(
        &self,
        mut partitions: Vec<PartitionRows>,
        state_rows: &[SortedRows],
        write_views: WriteViews<'_>,
    ) -> Result<()> {
        let engine = self.engine();
        let existing = engine.inventory();
        // Opening refuses a store that lacks a partition, so one is made even with no rows.
        partitions.retain(|each| !each.rows.is_empty() || !existing.contains_key(&each.name));
        let shares = Shares::of(partitions, state_rows.iter().map(SortedRows::len).sum());

        thread::scope(|scope| {
            let worker = Worker::start(scope, engine.path(), || ingest_each(engine, shares.other))?;
            let mut worker = Some(worker);
            ingest_each(engine, shares.own)?;
            engine.ingest(STATE, &mut |sink| {
                for rows in state_rows {
                    rows.write_to(sink)?;
                }
                write_views(&mut ViewSink::new(self.store(), sink))?;
                match worker.take() {
                    Some(worker) => worker.wait(),
                    None => Ok(()),
                }
            })
        })
    }
}

/// The partitions that each of two threads ingests.
struct Shares {
    /// For the thread that also has the state partition.
    own: Vec<PartitionRows>,
    other: Vec<PartitionRows>,
}

impl Shares {
    /// Gives each partition, largest first, to the thread that has less to do.
    fn of(mut partitions: Vec<PartitionRows>, state_rows: usize) -> Self {
        partitions.sort_by_key(|partition| Reverse(partition.rows.len()));
        let mut shares = Self { own: Vec::new(), other: Vec::new() };
        let mut own_rows = state_rows;
        let mut other_rows = 0;
        for partition in partitions {
            if own_rows < other_rows {
                own_rows += partition.rows.len();
                shares.own.push(partition);
            } else {
                other_rows += partition.rows.len();
                shares.other.push(partition);
            }
        }
        shares
    }
}

fn ingest_each(engine: &dyn StorageEngine, partitions: Vec<PartitionRows>) -> Result<()> {
    for PartitionRows { name, rows } in partitions {
        engine.ingest(&name, &mut |sink| rows.write_to(sink))?;
    }
    Ok(())
}

/// The memtable's texts, cursors, records and field names within a range of keys.
fn unflushed_rows(input: FlushInput<'_>, keys: impl RangeBounds<Vec<u8>>) -> SortedRows {
    let mut rows = SortedRows::default();
    for (key, value) in input.contents.state_rows.range(keys, Version::NEWEST) {
        if let Some(value) = value {
            rows.put(key, |out| out.extend_from_slice(value));
        }
    }
    rows
}

fn meta_row(meta: &Meta) -> SortedRows {
    let mut rows = SortedRows::default();
    rows.put(&Meta::KEY, |out| meta.encode(out));
    rows
}
