//! What every way of finding a top list shares: reading, filtering and naming its entities.

use std::time::{Duration, Instant};

use super::group::KeyGroup;
use super::ranking::{Among, Ranked, Scored, TopList};
use super::signal::Reading;
use crate::keying::Keys;
use crate::ledger::SeriesTable;
use crate::model::{Entity, EntityId, Result};
use crate::query::{Executor, RecordFilter};

/// Entities are read this many at a time. Tests use less, so that a few series are many.
pub(super) const STEP: usize = if cfg!(test) { 16 } else { 4096 };
/// Loading every series is worth waiting for a checkpoint, but not for a compaction or a backfill.
const PRELOAD_PATIENCE: Duration = Duration::from_millis(if cfg!(test) { 50 } else { 5000 });
/// That wait looks at the time limit this often.
const WAIT_STEP: Duration = Duration::from_millis(50);

pub(super) struct Search<'a> {
    pub(super) reading: Reading<'a>,
    pub(super) executor: &'a Executor<'a>,
    /// The feature, and then a column for each of its signals that says whether an entity is ranked:
    /// its count in the feature's window, or its age if there is none.
    pub(super) group: KeyGroup,
    pub(super) has_window: bool,
    pub(super) n: usize,
    pub(super) among: &'a Among,
    pub(super) filter: Option<RecordFilter>,
}

impl Search<'_> {
    /// Fails once the time limit has passed, or the database has been closed.
    pub(super) fn may_go_on(&self) -> Result<()> {
        (self.executor.may_go_on)()
    }

    /// Those of the feature's signals.
    pub(super) fn tables(&self) -> impl Iterator<Item = &SeriesTable> {
        self.group.signals.iter().map(|each| self.reading.tables.at(each.signal))
    }

    /// Hands `visit` each of the entities whose keys have events, with its value.
    pub(super) fn read_keys(
        &self,
        entities: &[EntityId],
        keys: Keys<'_>,
        reading: Reading<'_>,
        mut visit: impl FnMut(Scored),
    ) -> Result<()> {
        self.may_go_on()?;
        let width = 1 + self.group.signals.len();
        let mut values = vec![0.0; width * entities.len()];
        self.group.read(reading, keys, &mut values, width, &mut Vec::new())?;
        let has_events = |&value: &f64| if self.has_window { value > 0.0 } else { !value.is_nan() };
        for (&entity, row) in entities.iter().zip(values.chunks_exact(width)) {
            if row[1..].iter().any(has_events) {
                visit(Scored { entity, value: row[0] });
            }
        }
        Ok(())
    }

    /// Whether a key's `entity`, if that is one of its parts, is among those that are ranked.
    pub(super) fn admits_key(&self, key: &[EntityId]) -> bool {
        let Some(test) = &self.among.entity_test else { return true };
        let mut parts = self.group.keyed_by.parts.iter().zip(key);
        parts.all(|(part, &value)| !part.is_entity() || test(value))
    }

    pub(super) fn passes_filter(&self, entity: EntityId) -> Result<bool> {
        let Some(filter) = &self.filter else { return Ok(true) };
        self.may_go_on()?;
        filter.takes(self.reading.cache.cold(), entity)
    }

    /// Puts the leaders that it has found together with what the filter met on the way.
    pub(super) fn list_of(&self, leaders: Vec<Ranked>) -> TopList {
        let Some(filter) = &self.filter else { return TopList { leaders, ..TopList::default() } };
        TopList {
            leaders,
            skipped: filter.skipped(),
            mistyped_fields: filter.mistyped_fields(),
            notes: filter.notes(),
        }
    }

    /// The part at a position of the keys, with its text if it has one.
    pub(super) fn part_named(&self, position: usize, part: EntityId) -> Result<Entity> {
        let cold = self.reading.cache.cold();
        let keyed_by = &self.group.keyed_by;
        if keyed_by.parts[position].is_entity() {
            return Ok(cold.name(&keyed_by.kind, part)?.map_or(part.into(), Entity::from));
        }
        for table in self.tables() {
            let snapshot = cold.snapshot_of(table.layout.signal)?;
            if let Some(text) = snapshot.text_of_part(&table.layout, position, part)? {
                return Ok(text.into());
            }
        }
        Ok(part.into())
    }

    /// With no budget, one pass over the store is far quicker than a lookup for each series.
    pub(super) fn try_to_preload(&self, table: &SeriesTable) -> Result<()> {
        let cache = self.reading.cache;
        if cache.ledger().has_budget() || table.directory().is_complete() {
            return Ok(());
        }
        let started = Instant::now();
        while started.elapsed() < PRELOAD_PATIENCE {
            self.may_go_on()?;
            if let Some(maintenance) = cache.cold().maintenance_within(WAIT_STEP) {
                return cache.preload(&maintenance, table, &|| self.may_go_on());
            }
        }
        Ok(())
    }
}
