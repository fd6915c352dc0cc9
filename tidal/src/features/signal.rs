//! Reading the features of one series, from whichever tier that takes.
//!
//! ```text
//! in the ledger ──────────────┐
//! absent, by the Bloom filter ┼─▶ warm ─ not enough? ─▶ past
//! otherwise ─▶ load ──────────┘
//! ```

use super::measure::Measure;
use super::past::Past;
use super::warm::{InMemory, Warm};
use super::when::When;
use crate::cache::SeriesCache;
use crate::cold::RetentionBounds;
use crate::ledger::{Presence, SeriesTable, SeriesTables};
use crate::model::{EntityId, Result};
use crate::series::SeriesState;

/// A measure, and where in a row of output its value goes.
#[derive(Clone, Copy)]
pub(super) struct Column {
    pub(super) index: usize,
    pub(super) measure: Measure,
}

/// Whether a series that is read from disk should stay in memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    Keep,
    /// For a read of every series, which must not push those that requests use out of a budget.
    Discard,
}

/// One read of any number of signals.
#[derive(Clone, Copy)]
pub(crate) struct Reading<'a> {
    pub(crate) cache: SeriesCache<'a>,
    pub(crate) tables: &'a SeriesTables,
    pub(crate) admission: Admission,
    pub(crate) when: When,
}

/// One signal, as a read sees it.
#[derive(Clone, Copy)]
pub(crate) struct SignalReader<'a> {
    pub(super) cache: SeriesCache<'a>,
    pub(super) table: &'a SeriesTable,
    name: &'a str,
    admission: Admission,
}

impl<'a> SignalReader<'a> {
    /// The reader of the signal at a position in the catalog.
    #[inline]
    pub(crate) fn new(
        cache: SeriesCache<'a>,
        tables: &'a SeriesTables,
        position: usize,
        admission: Admission,
    ) -> Self {
        let name = &tables.catalog.signals()[position].signal.name;
        Self { cache, table: tables.at(position), name, admission }
    }

    pub(crate) fn value(&self, entity: EntityId, measure: Measure, when: When) -> Result<f64> {
        let mut row = [0.0];
        self.read_one(entity, &[Column { index: 0, measure }], when, &mut row)?;
        Ok(row[0])
    }

    pub(super) fn retention_bounds(&self) -> RetentionBounds {
        RetentionBounds::of(&self.cache.cold().log_totals(), self.table.layout.signal)
    }

    /// Whether states cannot answer, since some that had not expired by then may be gone.
    #[inline]
    pub(super) fn needs_history(&self, when: When) -> bool {
        when.is_before_expiry(&self.table.layout, || self.cache.cold().expiry_horizon())
    }

    /// Puts each measure of one entity in its column of `row`. All come from the series as it stood
    /// at one moment.
    pub(super) fn read_one(
        &self,
        entity: EntityId,
        columns: &[Column],
        when: When,
        row: &mut [f64],
    ) -> Result<()> {
        if self.needs_history(when) {
            return self.fill_from_cold_tier(Some(entity), columns, when, row);
        }
        let directory = self.table.directory();
        let presence = directory.presence(entity);
        let is_filled = match presence {
            Presence::Resident(series) => {
                series.touch(self.cache.ledger().tick());
                series.read(|slot| self.fill_from_memory(slot, columns, when, row))
            }
            Presence::Absent => self.fill_from_memory(&SeriesState::default(), columns, when, row),
            Presence::Unknown if self.admission == Admission::Keep => {
                let state = self.cache.load(self.table, entity)?;
                self.fill_from_memory(&state, columns, when, row)
            }
            Presence::Unknown => false,
        };
        if is_filled {
            return Ok(());
        }
        let may_exist = !matches!(presence, Presence::Absent);
        self.fill_from_cold_tier(may_exist.then_some(entity), columns, when, row)
    }

    /// Says whether memory had enough for every column.
    #[inline]
    fn fill_from_memory(
        &self,
        series: impl InMemory,
        columns: &[Column],
        when: When,
        row: &mut [f64],
    ) -> bool {
        for column in columns {
            match Warm::value(series, &self.table.layout, when, column.measure) {
                Some(value) => row[column.index] = value,
                None => return false,
            }
        }
        true
    }

    /// With no entity it fills the row of an absent series, which retention may still refuse.
    #[inline(never)]
    fn fill_from_cold_tier(
        &self,
        entity: Option<EntityId>,
        columns: &[Column],
        when: When,
        row: &mut [f64],
    ) -> Result<()> {
        let layout = &self.table.layout;
        let snapshot;
        let mut past = match entity {
            Some(entity) => {
                snapshot = self.cache.cold().snapshot_of(layout.signal)?;
                let series = snapshot.series(layout, entity);
                let bounds = series.retention_bounds();
                if when.is_before_expiry(layout, || snapshot.log_totals().expiry_horizon()) {
                    Past::without_state(layout, bounds, series, when.time())?
                } else {
                    Past::new(layout, bounds, Some(series), when)?
                }
            }
            None => Past::new(layout, self.retention_bounds(), None, when)?,
        };
        for column in columns {
            row[column.index] = past.value(self.name, column.measure)?;
        }
        Ok(())
    }
}
