//! The steps of one delete, from its new runs to its commit.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::counts::CorrectedCounts;
use super::instants::{self, DeletedTimes};
use super::selected::SelectedEvents;
use super::series::{Rewritten, SeriesRewriter};
use super::version::StoreVersion;
use crate::cold::checkpoint::views::ViewSink;
use crate::cold::columns::details::Wanted;
use crate::cold::format::erasures::{Erasure, Tombstone};
use crate::cold::format::hashes::{self, NumberedHash};
use crate::cold::format::meta::Meta;
use crate::cold::format::outputs::{Outputs, WrittenRuns};
use crate::cold::format::runs::{PartitionId, Section};
use crate::cold::format::sorted_rows::SortedRows;
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::{Maintenance, Merger};
use crate::derived::LeftOut;
use crate::model::{Day, EntityId, Result, Scope, Tier, Timestamp};
use crate::schema::SignalId;
use crate::series::{SeriesState, SignalSummary};
use crate::wal::Segment;

/// A delete whose runs have been written, and which nothing reads yet.
pub(crate) struct Deletion<'a> {
    before: StoreVersion<'a>,
    written: WrittenRuns,
    series: BTreeMap<SignalId, Vec<Rewritten>>,
    deleted: DeletedTimes,
    forgotten: Vec<(Scope, NumberedHash)>,
    /// The last checkpoint whose events the states in `series` have.
    caught_up_to: Segment,
}

/// What the ledger and the writer must be told once a delete has been committed.
pub(crate) struct Committed {
    pub(crate) signals: Vec<(SignalId, CorrectedSeries)>,
    pub(crate) forgotten: Vec<(Scope, NumberedHash)>,
}

/// All that has changed of one signal.
pub(crate) struct CorrectedSeries {
    /// Its counts over all entities.
    pub(crate) summary: SignalSummary,
    pub(crate) states: Vec<(EntityId, SeriesState)>,
}

/// The series that a read as of an earlier time than `until` may get wrong, for want of expired buckets.
pub(crate) struct Blurred {
    pub(crate) series: u64,
    pub(crate) until: Timestamp,
}

impl<'a> Merger<'a> {
    /// The store that a delete is to look in. A checkpoint must have been taken since this guard was.
    pub(crate) fn store_version(&self) -> Result<StoreVersion<'a>> {
        StoreVersion::current(self.cold())
    }

    /// Writes the runs that will stand in for the series of the `selected` events.
    pub(crate) fn start_delete(
        &mut self,
        before: StoreVersion<'a>,
        mut selected: SelectedEvents,
    ) -> Result<Deletion<'a>> {
        selected.sort();
        let snapshot = before.snapshot()?;
        let mut deletion = Deletion {
            written: WrittenRuns::new(),
            series: BTreeMap::new(),
            deleted: DeletedTimes::new(),
            forgotten: Vec::new(),
            caught_up_to: before.meta.checkpoint,
            before,
        };
        for &scope in snapshot.log_totals().hashes.keys() {
            let found = hashes::find(snapshot.store(), scope, &selected.hashes)?;
            deletion.forgotten.extend(found.into_iter().map(|hash| (scope, hash)));
        }

        let meta = Meta { checkpoint: deletion.checkpoint(), ..snapshot.meta().clone() };
        let partitions = partitions_to_write(&meta);
        // Until the commit the runs are unlisted, and if that never comes they must be dropped.
        for &partition in &partitions {
            self.note_unlisted_runs(partition);
        }
        let pass = |outputs: &mut Outputs<'_>| deletion.write(&snapshot, &selected, outputs);
        deletion.written = self.cold().run_maker().write(&meta, &partitions, pass)?;
        Ok(deletion)
    }
}

fn partitions_to_write(meta: &Meta) -> Vec<PartitionId> {
    let mut ids = vec![PartitionId::Series];
    if meta.has_events_below_floor() {
        ids.push(PartitionId::Bases);
    }
    for tier in Tier::ALL {
        let kept = meta.partitions[tier].overlapping(meta.first_written(tier), Day::MAX);
        ids.extend(kept.map(|partition| partition.id(tier)));
    }
    ids
}

impl<'a> Deletion<'a> {
    /// The checkpoint that its tombstones and its runs are as of. So they hide the runs that it has
    /// read, and none of a later checkpoint's.
    fn checkpoint(&self) -> Segment {
        self.before.meta.checkpoint.next()
    }

    /// One pass over the touched series. Each pass finds the same, and fills other outputs.
    fn write(
        &mut self,
        snapshot: &Snapshot<'_>,
        selected: &SelectedEvents,
        outputs: &mut Outputs<'_>,
    ) -> Result<()> {
        for (_, layout) in snapshot.layouts().iter() {
            let Some(of_signal) = selected.signals.get(&layout.signal) else { continue };
            let mut rewriter = SeriesRewriter::new(snapshot, layout);
            let mut series = Vec::new();
            let mut deleted = Vec::new();
            for of_series in of_signal.chunk_by(|a, b| a.entity == b.entity) {
                snapshot.cold().check_delete_may_go_on()?;
                let entity = of_series[0].entity;
                series.push(rewriter.rewrite(entity, of_series, outputs, &mut deleted)?);
            }
            deleted.sort_unstable();
            self.series.insert(layout.signal, series);
            self.deleted.insert(layout.signal, deleted);
        }
        if outputs.has_raw_output() {
            instants::rewrite(snapshot, &self.deleted, outputs)?;
        }
        Ok(())
    }

    pub(crate) fn blurred(&self) -> Option<Blurred> {
        let times = || self.series.values().flatten().filter_map(|series| series.blurred_until);
        Some(Blurred { until: times().max()?, series: times().count() as u64 })
    }

    /// The store that the delete found, without the deleted events.
    pub(crate) fn preview(&self) -> StoreVersion<'a> {
        self.applied_to(self.before.clone()).0
    }

    /// Takes in the events that have been stored since it was last called, and returns just those.
    pub(crate) fn catch_up(&mut self) -> Result<StoreVersion<'a>> {
        let later = StoreVersion::current(self.before.cold)?.after(self.caught_up_to);
        let snapshot = later.snapshot()?;
        let mut events = Vec::new();
        for (_, layout) in snapshot.layouts().iter() {
            let mut fresh = snapshot.runs(PartitionId::Fresh, layout).merged(Wanted::Nothing)?;
            for series in self.series.get_mut(&layout.signal).into_iter().flatten() {
                fresh.advance_to(series.entity)?;
                events.clear();
                fresh.take_events(series.entity, Day::MAX, |taken, _| {
                    events.extend_from_slice(taken);
                    Ok(())
                })?;
                series.state.add(&events, layout);
                series.has_history |= !events.is_empty();
            }
        }
        self.caught_up_to = later.meta.checkpoint;
        Ok(later)
    }

    /// A version of the store with the new runs and the tombstones, and those tombstones in order.
    fn applied_to(&self, mut version: StoreVersion<'a>) -> (StoreVersion<'a>, Vec<Erasure>) {
        let checkpoint = self.checkpoint();
        let meta = Arc::make_mut(&mut version.meta);
        let erasures = Arc::make_mut(&mut version.erasures);
        let mut added = Vec::new();
        let mut hide = |signal, entity, tombstone| {
            added.push(erasures.insert(Erasure { signal, entity, tombstone }));
        };
        for (&signal, of_signal) in &self.series {
            for series in of_signal {
                if series.has_history {
                    hide(signal, series.entity, Tombstone::of_rewrite(checkpoint));
                    continue;
                }
                hide(signal, series.entity, Tombstone::of_erasure(checkpoint));
                if let Some(count) = meta.series.get_mut(&signal) {
                    *count = count.saturating_sub(series.was_listed.into());
                }
            }
        }
        for minute in instants::touched_minutes(&self.deleted) {
            hide(Section::NO_SIGNAL, minute, Tombstone::of_rewrite(checkpoint));
        }
        meta.erasures = erasures.len();
        meta.add_runs(self.written.iter().cloned());
        (version, added)
    }

    /// Commits the delete. A later checkpoint than the one that it read must have been taken and
    /// [caught up](Self::catch_up) with, and nothing logged since. `left_out` is what derived signals
    /// had left out of the deleted events, and `write_views` writes the views' corrected rows.
    pub(crate) fn commit(
        self,
        maintenance: &Maintenance<'_>,
        left_out: &BTreeMap<SignalId, LeftOut>,
        write_views: &dyn Fn(&mut ViewSink<'_>) -> Result<()>,
    ) -> Result<Committed> {
        let (after, tombstones) = self.applied_to(StoreVersion::current(self.before.cold)?);
        debug_assert!(after.meta.checkpoint >= self.checkpoint());
        debug_assert_eq!(after.meta.checkpoint, self.caught_up_to);
        let snapshot = after.snapshot()?;
        let mut meta = Meta::clone(&after.meta);
        meta.log_totals.uncount_left_out(left_out);

        let mut minute_rows = SortedRows::default();
        let mut signals = Vec::new();
        for (signal, series) in self.series {
            let (Some(layout), Some(deleted)) =
                (snapshot.layouts().get(signal), self.deleted.get(&signal))
            else {
                debug_assert!(false, "the schema has changed during a delete");
                continue;
            };
            let counts = CorrectedCounts { snapshot: &snapshot, signal, deleted };
            counts.put_rows(&mut minute_rows)?;
            counts.correct(&mut meta)?;
            let summary = counts.summary(&meta, layout)?;
            let states = series.into_iter().map(|series| (series.entity, series.state)).collect();
            signals.push((signal, CorrectedSeries { summary, states }));
        }
        drop(snapshot);

        // The state partition takes its rows in order of key, and so of tag.
        let state_rows = [
            Erasure::rows(&tombstones),
            hashes::blank_out(maintenance.store(), &self.forgotten)?,
            meta.row(),
            minute_rows,
        ];
        maintenance.commit_rows(&state_rows, write_views)?;
        maintenance.finish_delete(meta, after.erasures);
        Ok(Committed { signals, forgotten: self.forgotten })
    }
}
