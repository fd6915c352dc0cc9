//! The ledger and the cold tier together, and the way from one to the other for a single series.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicI64};

use super::feature::{Measure, When};
use super::past::Past;
use crate::cold::{ColdTier, RetentionBounds};
use crate::ledger::{Ledger, Presence, SeriesTable, SeriesTables};
use crate::model::{Clock, Cutoffs, EntityId, Error, Result, Tier, Timestamp};
use crate::query::Views;
use crate::series::SeriesState;

/// All that a read needs.
pub(crate) struct Tiers {
    pub(crate) ledger: Ledger,
    pub(crate) cold: ColdTier,
    pub(crate) views: Views,
    pub(crate) clock: Box<dyn Clock>,
    /// A copy of the raw tier's cutoff, in nanoseconds, which a read can have without a lock.
    raw_cutoff: AtomicI64,
    closed: AtomicBool,
}

/// One signal, as a read sees it.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub(super) tiers: &'a Tiers,
    pub(super) signal: &'a str,
    pub(super) table: &'a SeriesTable,
    /// Whether a series that is read from disk should stay in memory.
    pub(super) admit: bool,
}

impl Tiers {
    pub(crate) fn new(ledger: Ledger, cold: ColdTier, views: Views, clock: Box<dyn Clock>) -> Self {
        let raw_cutoff =
            cold.recent.lock().log_totals().cutoffs[Tier::Raw].start().as_nanos().into();
        Self { ledger, cold, views, clock, raw_cutoff, closed: AtomicBool::new(false) }
    }

    pub(crate) fn note_cutoffs(&self, cutoffs: Cutoffs) {
        self.raw_cutoff.fetch_max(cutoffs[Tier::Raw].start().as_nanos(), Release);
    }

    /// The store waits for its snapshots without the turn, which one of their holders may ask for.
    pub(crate) fn close(&self) {
        let turn = self.cold.maintenance();
        self.closed.store(true, Release);
        drop(turn);
        self.cold.close();
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.closed.load(Acquire) { Err(Error::Closed) } else { Ok(()) }
    }

    /// The time of a read that starts now, which is the clock's unless one was `given`.
    #[inline]
    pub(crate) fn when(&self, given: Option<When>) -> Result<When> {
        self.check_open()?;
        if let Some(When::AsOf(time)) = given {
            check_as_of(Timestamp::from_nanos(self.raw_cutoff.load(Acquire)), time)?;
        }
        Ok(given.unwrap_or_else(|| When::Live(self.clock.now())))
    }

    /// Runs `read` against the schema, and again if the schema changed meanwhile.
    #[inline]
    pub(crate) fn with_tables<T>(
        &self,
        mut read: impl FnMut(&SeriesTables) -> Result<T>,
    ) -> Result<T> {
        loop {
            self.check_open()?;
            let tables = self.ledger.tables();
            let outcome = read(&tables);
            if self.ledger.is_current(tables.version) {
                return outcome;
            }
        }
    }

    /// Runs `read` against one signal.
    #[inline]
    pub(crate) fn with_source<T>(
        &self,
        signal: &str,
        mut read: impl FnMut(Source<'_>) -> Result<T>,
    ) -> Result<T> {
        self.with_tables(|tables| {
            read(Source { tiers: self, signal, table: tables.named(signal)?, admit: true })
        })
    }

    /// One feature of one entity.
    pub(crate) fn value(
        &self,
        signal: &str,
        measure: Measure,
        entity: EntityId,
        when: When,
    ) -> Result<f64> {
        let mut value = [0.0];
        self.with_source(signal, |source| {
            source.read_one(entity, &[(0, measure)], when, &mut value)
        })?;
        Ok(value[0])
    }
}

pub(super) fn check_as_of(earliest: Timestamp, time: Timestamp) -> Result<()> {
    if time >= earliest {
        return Ok(());
    }
    Err(Error::Expired { what: format!("a read as of {time}"), tier: Tier::Raw, earliest })
}

impl Source<'_> {
    pub(super) fn horizon(&self) -> RetentionBounds {
        RetentionBounds::of(self.tiers.cold.recent.lock().log_totals(), self.table.layout.signal)
    }

    /// Puts each measure of one entity in its column of `row`, whichever tier that takes.
    /// All come from the series as it stood at one moment.
    pub(super) fn read_one(
        &self,
        entity: EntityId,
        columns: &[(usize, Measure)],
        when: When,
        row: &mut [f64],
    ) -> Result<()> {
        let (Tiers { ledger, cold, .. }, layout) = (self.tiers, &self.table.layout);
        macro_rules! fill_from {
            ($series:expr) => {
                columns.iter().all(|&(column, measure)| {
                    measure
                        .of_warm($series, layout, when)
                        .map(|value| row[column] = value)
                        .is_some()
                })
            };
        }
        let directory = self.table.directory();
        let presence = directory.presence(entity);
        let is_done = match presence {
            Presence::Resident(series) => {
                series.touch(ledger.tick());
                series.read(|view| fill_from!(view))
            }
            Presence::Absent => fill_from!(&SeriesState::default()),
            Presence::Unknown if self.admit => {
                let state = cold.load(ledger, self.table, entity)?;
                fill_from!(&state)
            }
            Presence::Unknown => false,
        };
        if !is_done {
            let mut past = Past::open(self, entity, when, matches!(presence, Presence::Absent))?;
            for &(column, measure) in columns {
                row[column] = past.value(measure)?;
            }
        }
        Ok(())
    }
}
