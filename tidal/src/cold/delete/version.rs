//! The store as a delete finds it, as it will leave it, or as it has grown meanwhile.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::cold::columns::details::Wanted;
use crate::cold::format::erasures::Erasures;
use crate::cold::format::meta::{LogTotals, Meta};
use crate::cold::format::runs::{self, PartitionId};
use crate::cold::read::scan::TableSnapshot;
use crate::cold::read::selection::Selection;
use crate::cold::read::snapshot::Snapshot;
use crate::cold::tier::ColdTier;
use crate::model::{EntityId, PackedEvent, Result, Timestamp};
use crate::series::Layout;
use crate::wal::Segment;

/// A list of runs and the tombstones over them. It can be read for as long as the merger is held,
/// since only the merger drops runs.
#[derive(Clone)]
pub(crate) struct StoreVersion<'a> {
    pub(super) cold: &'a ColdTier,
    pub(super) meta: Arc<Meta>,
    pub(super) erasures: Arc<Erasures>,
}

impl<'a> StoreVersion<'a> {
    /// That of the last checkpoint.
    pub(super) fn current(cold: &'a ColdTier) -> Result<Self> {
        let captured = cold.capture(None)?;
        Ok(Self { cold, meta: captured.meta, erasures: captured.erasures })
    }

    /// Just the events that were stored after a checkpoint, none of which may have been folded.
    pub(super) fn after(mut self, checkpoint: Segment) -> Self {
        let meta = Arc::make_mut(&mut self.meta);
        for id in meta.partition_ids() {
            if let Some(runs) = meta.runs_mut(id) {
                runs.retain(|run| id == PartitionId::Fresh && run.as_of > checkpoint);
            }
        }
        // A scan goes by these counts to decide whether it is worth threads.
        let events = runs::total(meta.runs(PartitionId::Fresh), |run| run.events);
        for activity in meta.log_totals.signals.values_mut() {
            activity.events = activity.events.min(events);
        }
        self
    }

    pub(super) fn snapshot(&self) -> Result<Snapshot<'a>> {
        self.cold.snapshot_of_runs(self.meta.clone(), self.erasures.clone())
    }

    pub(crate) fn log_totals(&self) -> &LogTotals {
        &self.meta.log_totals
    }

    pub(crate) fn table(&self, selection: Selection) -> Result<TableSnapshot<'a>> {
        Ok(TableSnapshot::new(self.snapshot()?, selection))
    }

    /// Hands `visit` the raw events of any signal, with their details, within `times`. They are of
    /// the given series, which are in order, or else of all.
    pub(crate) fn visit_events(
        &self,
        layout: &Layout,
        series: Option<&[EntityId]>,
        times: &RangeInclusive<Timestamp>,
        mut visit: impl FnMut(&PackedEvent, &[u8]),
    ) -> Result<()> {
        let snapshot = self.snapshot()?;
        let last_day = times.end().day();
        let section = PartitionId::Fresh.section(layout);
        let mut runs =
            snapshot.raw_and_fresh(section, times.start().day()..=last_day, Wanted::Everything);
        let mut wanted = series.map(|series| series.iter().copied());
        runs.advance_to(EntityId::new(0))?;
        while let Some(entity) = wanted.as_mut().map_or(runs.peek(), Iterator::next) {
            self.cold.check_delete_may_go_on()?;
            runs.advance_to(entity)?;
            runs.take_events(entity, last_day, |events, details| {
                for event in events.iter().filter(|event| times.contains(&event.time)) {
                    visit(event, event.detail.of(details));
                }
                Ok(())
            })?;
            runs.skip(entity)?;
        }
        Ok(())
    }
}
