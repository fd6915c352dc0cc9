//! The cold tier as it stood between two frames.
//!
//! A snapshot pins the store's files and notes the length of each memtable. It holds no lock, so it
//! holds up neither writes nor checkpoints, however long it is kept. Only closing waits for it.

use std::sync::Arc;

use super::retention::RetentionBounds;
use super::visibility::Visibility;
use crate::cold::format::erasures::Erasures;
use crate::cold::format::meta::{LogTotals, Meta};
use crate::cold::format::runs::PartitionId;
use crate::cold::format::store::StoreReader;
use crate::cold::tier::{Captured, ColdTier};
use crate::model::Result;
use crate::schema::SignalId;
use crate::series::Layouts;
use crate::storage::StoreSnapshot;

pub(crate) struct Snapshot<'a> {
    cold: &'a ColdTier,
    store: Box<dyn StoreSnapshot + 'a>,
    layouts: Arc<Layouts>,
    visibility: Visibility,
    /// How many deletes had been committed since the store was opened.
    pub(super) deletes: u64,
}

impl ColdTier {
    pub(crate) fn snapshot(&self) -> Result<Snapshot<'_>> {
        Ok(Snapshot::new(self, self.capture(None)?))
    }

    /// A snapshot that may be asked only of one signal. Its cost does not grow with the others.
    pub(crate) fn snapshot_of(&self, signal: SignalId) -> Result<Snapshot<'_>> {
        Ok(Snapshot::new(self, self.capture(Some(signal))?))
    }

    /// What the last checkpoint stored, without the memtables.
    pub(crate) fn snapshot_of_store(&self) -> Result<Snapshot<'_>> {
        Ok(Snapshot::new(self, self.capture_store()?))
    }

    /// The same without the fresh events either.
    pub(in crate::cold) fn snapshot_of_folded(&self) -> Result<Snapshot<'_>> {
        let mut captured = self.capture_store()?;
        if let Some(fresh) = Arc::make_mut(&mut captured.meta).runs_mut(PartitionId::Fresh) {
            fresh.clear();
        }
        Ok(Snapshot::new(self, captured))
    }

    /// The runs that `meta` lists, which the caller keeps from being dropped.
    pub(in crate::cold) fn snapshot_of_runs(
        &self,
        meta: Arc<Meta>,
        erasures: Arc<Erasures>,
    ) -> Result<Snapshot<'_>> {
        let captured = Captured { meta, erasures, ..self.capture(None)? };
        Ok(Snapshot::new(self, without_memtables(captured)))
    }

    fn capture_store(&self) -> Result<Captured<'_>> {
        self.capture(None).map(without_memtables)
    }
}

fn without_memtables(mut captured: Captured<'_>) -> Captured<'_> {
    captured.layouts = Arc::new(Layouts::new(captured.meta.catalog.clone()));
    captured.log_totals = Arc::new(captured.meta.log_totals.clone());
    captured.memtables.clear();
    captured
}

impl<'a> Snapshot<'a> {
    fn new(cold: &'a ColdTier, captured: Captured<'a>) -> Self {
        let Captured { store, meta, erasures, layouts, log_totals, memtables, deletes } = captured;
        let visibility = Visibility::new(meta, erasures, log_totals, memtables);
        Self { cold, store, layouts, visibility, deletes }
    }

    pub(in crate::cold) fn meta(&self) -> &Meta {
        self.visibility.meta()
    }

    pub(crate) fn layouts(&self) -> &Layouts {
        &self.layouts
    }

    pub(crate) fn log_totals(&self) -> &LogTotals {
        self.visibility.log_totals()
    }

    pub(crate) fn retention_bounds(&self, signal: SignalId) -> RetentionBounds {
        RetentionBounds::of(self.log_totals(), signal)
    }

    pub(in crate::cold) fn cold(&self) -> &'a ColdTier {
        self.cold
    }

    pub(in crate::cold) fn visibility(&self) -> &Visibility {
        &self.visibility
    }

    pub(in crate::cold) fn store(&self) -> StoreReader<'_> {
        self.cold.store().as_of(&*self.store)
    }
}
