//! Flushing the immutable memtable to the store.
//!
//! 1. Write its events as one fresh run, the entities of its new series as another, and the keys of
//!    its derived events as a third.
//! 2. Ingest the state partition: texts, records, tombstones and the like, with the [`Meta`] that
//!    lists those runs. That appears whole or not at all, and is the commit.
//!
//! Until the commit nothing reads the new runs, and the segment stays in the log. So a flush that
//! is cut short, by a crash or by a failure in this process, is simply done again.

use std::ops::RangeBounds;
use std::sync::Arc;

use super::fresh::{self, Stored};
use super::minutes;
use super::placement::assign_partitions;
use super::views::ViewSink;
use crate::cold::format::erasures::{Erasure, Erasures};
use crate::cold::format::hashes::{self, Append};
use crate::cold::format::keys::{ERASURE, HASHES, META, STATE};
use crate::cold::format::meta::Meta;
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::memtable::set::FlushInput;
use crate::cold::memtable::state_rows::Version;
use crate::cold::tier::Maintenance;
use crate::model::{Result, Timestamp};
use crate::wal::RecentIds;

/// Writes the rows of the views, as they were at the end of the memtable's segment.
type WriteViews<'a> = &'a dyn Fn(&mut ViewSink<'_>) -> Result<()>;

impl Maintenance<'_> {
    /// Stores the immutable memtable, if there is one, and returns the number of events in it.
    pub(crate) fn flush(&self, write_views: WriteViews<'_>, now: Timestamp) -> Result<u64> {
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
        meta.note_retired(&old.catalog);
        meta.raise_daily_floor();
        let events = assign_partitions(&mut meta, input);

        let Stored { runs, series, erased, minutes } = fresh::store(self.cold(), &meta, input)?;
        meta.add_runs(runs);
        meta.series = series;
        let erasures = with_more(self.cold().erasures(), &erased);
        meta.erasures = erasures.len();

        // The state partition takes its rows in order of key, and so of tag.
        let state_rows = [
            unflushed_rows(input, ..vec![ERASURE]),
            Erasure::rows(&erased),
            unflushed_rows(input, vec![ERASURE]..vec![HASHES]),
            self.hash_rows(input, &old, &meta)?,
            meta.row(),
            unflushed_rows(input, vec![META]..),
            minutes::count_rows(self.store(), &old, &meta, &minutes)?,
        ];
        self.commit_rows(&state_rows, write_views)?;
        self.finish_flush(meta, erasures);
        Ok(events)
    }

    /// Ingests rows of the state partition, which are in order, and after them those of the views.
    pub(in crate::cold) fn commit_rows(
        &self,
        state_rows: &[SortedRows],
        write_views: WriteViews<'_>,
    ) -> Result<()> {
        self.engine().ingest(STATE, &mut |sink| {
            for rows in state_rows {
                rows.write_to(sink)?;
            }
            write_views(&mut ViewSink::new(self.store(), sink))
        })
    }

    fn hash_rows(&self, input: FlushInput<'_>, old: &Meta, meta: &Meta) -> Result<SortedRows> {
        let mut rows = SortedRows::default();
        for (&scope, added) in &input.contents.hashes {
            let total = meta.log_totals.hashes_in(scope);
            let place = Append {
                after: old.log_totals.hashes_in(scope),
                keep_from: RecentIds::oldest_remembered(total, meta.dedup_capacity),
            };
            hashes::append(self.store(), scope, place, added, &mut rows)?;
        }
        Ok(rows)
    }
}

/// Snapshots share the old tombstones, so those are copied if any is added.
fn with_more(mut erasures: Arc<Erasures>, added: &[Erasure]) -> Arc<Erasures> {
    for &erasure in added {
        Arc::make_mut(&mut erasures).insert(erasure);
    }
    erasures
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
