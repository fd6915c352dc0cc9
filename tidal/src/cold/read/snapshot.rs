//! The cold tier as it stood between two frames.
//!
//! A snapshot pins the store's files and notes the length of each memtable. It holds no lock, so it
//! holds up neither writes nor checkpoints, however long it is kept. Only closing waits for it.

use std::sync::Arc;

use super::retention::RetentionBounds;
use super::visibility::{PartitionDays, Visibility};
use crate::cold::format::keys::{Key, STATE, TierKey};
use crate::cold::format::meta::LogTotals;
use crate::cold::format::rows::{Body, Stored};
use crate::cold::format::store::StoreReader;
use crate::cold::tier::{Captured, ColdTier};
use crate::model::{EntityId, Result};
use crate::schema::SignalId;
use crate::series::{Layout, Layouts};
use crate::storage::{Bytes, KeyValues, StoreSnapshot};

pub(crate) struct Snapshot<'a> {
    cold: &'a ColdTier,
    store: Box<dyn StoreSnapshot + 'a>,
    layouts: Arc<Layouts>,
    visibility: Visibility,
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
    pub(in crate::cold) fn snapshot_of_store(&self) -> Result<Snapshot<'_>> {
        let mut captured = self.capture(None)?;
        captured.layouts = Arc::new(Layouts::new(captured.meta.catalog.clone()));
        captured.log_totals = Arc::new(captured.meta.log_totals.clone());
        captured.memtables.clear();
        Ok(Snapshot::new(self, captured))
    }
}

/// The series of a signal whose rows are wanted.
#[derive(Clone, Copy)]
pub(super) enum Entities {
    All,
    From(EntityId),
    One(EntityId),
}

impl<'a> Snapshot<'a> {
    fn new(cold: &'a ColdTier, captured: Captured<'a>) -> Self {
        let Captured { store, meta, layouts, log_totals, memtables } = captured;
        Self { cold, store, layouts, visibility: Visibility::new(meta, log_totals, memtables) }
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

    pub(super) fn cold(&self) -> &'a ColdTier {
        self.cold
    }

    pub(in crate::cold) fn visibility(&self) -> &Visibility {
        &self.visibility
    }

    pub(in crate::cold) fn store(&self) -> StoreReader<'_> {
        self.cold.store().as_of(&*self.store)
    }

    /// A series' stored state or base, which is empty if the series has been erased.
    pub(super) fn series_row<B: Body>(
        &self,
        tag: u8,
        layout: &Layout,
        entity: EntityId,
    ) -> Result<Stored<B>> {
        if self.visibility().is_erased(layout.signal, entity) {
            return Ok(Stored::default());
        }
        self.store().row(STATE, Key::of_series(tag, layout, entity))
    }

    /// The visible rows of some series in one partition, in order of entity and day.
    pub(super) fn tier_rows(
        &self,
        partition: &PartitionDays,
        layout: &Layout,
        entities: Entities,
    ) -> Result<TierRows<'_>> {
        let store = self.store();
        let PartitionDays { name, days } = partition;
        let signal = Key::of_signal(days.tier(), layout);
        let rows = match entities {
            Entities::All => store.scan_prefix(name, signal)?,
            Entities::From(entity) => store.scan(name, &signal.entity(entity), &signal.end())?,
            Entities::One(entity) => {
                let series = signal.entity(entity);
                store.scan(name, &series.day(days.first()), &series.day(days.last().plus(1)))?
            }
        };
        Ok(TierRows { snapshot: self, partition: partition.clone(), rows, rows_read: 0 })
    }
}

/// A stored row of one of the tiers.
pub(crate) struct TierRow {
    pub(crate) key: TierKey,
    pub(crate) value: Bytes,
}

/// The rows of one partition that [`Visibility`] shows.
pub(super) struct TierRows<'a> {
    snapshot: &'a Snapshot<'a>,
    partition: PartitionDays,
    rows: KeyValues,
    rows_read: u64,
}

impl TierRows<'_> {
    /// How many rows have been read so far, hidden ones too.
    pub(super) fn rows_read(&self) -> u64 {
        self.rows_read
    }

    #[inline]
    fn next_visible(&mut self) -> Result<Option<TierRow>> {
        let PartitionDays { name, days } = &self.partition;
        for row in &mut self.rows {
            let (key, value) = row?;
            self.rows_read += 1;
            let key = self.snapshot.store().decoded(name, TierKey::decode(days.tier(), &key))?;
            if self.snapshot.visibility().shows(&key, *days) {
                return Ok(Some(TierRow { key, value }));
            }
        }
        Ok(None)
    }
}

impl Iterator for TierRows<'_> {
    type Item = Result<TierRow>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.next_visible().transpose()
    }
}
