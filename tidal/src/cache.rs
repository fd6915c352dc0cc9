//! The ledger as a read-through cache of the cold tier. Series move between the two only here.
//!
//! The cold tier always has every series whole. The ledger has some of them ready to read, and keeps
//! those up to date as events are applied. So a series can be evicted at any moment, and a write to
//! one that is not in memory need not load it.
//!
//! A series is loaded from a snapshot, with no lock held. Only then is the ledger's write lock
//! taken, to add what has been logged since and to admit the result.

use crate::cold::{CachedStates, Changes, ColdTier, Maintenance, Snapshot};
use crate::ledger::{Ledger, LedgerWriter, Presence, SeriesTable, SeriesTables};
use crate::model::{EntityId, Result};
use crate::series::{Layout, SeriesState};
use crate::wal::Segment;

/// A preload gives writers the ledger's lock back after this many series.
const PRELOAD_STEP: usize = 512;

#[derive(Clone, Copy)]
pub(crate) struct SeriesCache<'a> {
    ledger: &'a Ledger,
    cold: &'a ColdTier,
}

/// A series as a snapshot has it.
struct Loaded {
    entity: EntityId,
    state: SeriesState,
}

impl<'a> SeriesCache<'a> {
    #[inline]
    pub(crate) fn new(ledger: &'a Ledger, cold: &'a ColdTier) -> Self {
        Self { ledger, cold }
    }

    #[inline]
    pub(crate) fn ledger(self) -> &'a Ledger {
        self.ledger
    }

    #[inline]
    pub(crate) fn cold(self) -> &'a ColdTier {
        self.cold
    }

    /// Reads a series from the cold tier, and puts it in the ledger if it exists.
    pub(crate) fn load(self, table: &SeriesTable, entity: EntityId) -> Result<SeriesState> {
        let layout = &table.layout;
        let snapshot = self.cold.snapshot_of(layout.signal)?;
        let mut state = snapshot.series(layout, entity).state()?;

        let mut ledger = self.ledger.write();
        // If a segment has just ended the state is still right for this read, and the next admits it.
        if let Some(changes) = snapshot.changes_since(layout.signal, |other| other == entity) {
            changes.apply(layout, entity, &mut state);
            ledger.admit(table, entity, &state);
        }
        Ok(state)
    }

    /// Whether an entity has any event of any signal of its kind.
    pub(crate) fn has_events(
        self,
        tables: &SeriesTables,
        kind: &str,
        entity: EntityId,
    ) -> Result<bool> {
        for table in tables.of_kind(kind) {
            let exists = match table.directory().presence(entity) {
                Presence::Resident(series) => series.read(|slot| slot.total().count > 0),
                Presence::Absent => false,
                Presence::Unknown => !self.load(table, entity)?.is_empty(),
            };
            if exists {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Loads every series of a table, or as many as the budget has room for. `may_go_on` is asked
    /// at each step, and stops the work by failing.
    pub(crate) fn preload(
        self,
        maintenance: &Maintenance<'_>,
        table: &SeriesTable,
        may_go_on: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        if table.directory().is_complete() {
            return Ok(());
        }
        let layout = &table.layout;
        let mut stored = maintenance.stored_series(layout)?.peekable();
        while stored.peek().is_some() {
            may_go_on()?;
            let snapshot = self.cold.snapshot_of(layout.signal)?;
            let directory = table.directory();
            let mut step = Vec::with_capacity(PRELOAD_STEP);
            for series in stored.by_ref().take(PRELOAD_STEP) {
                let series = series?;
                let entity = series.entity;
                // A preload that was stopped comes back quickly to where it had got.
                if directory.find(entity).is_none() {
                    step.push(Loaded { entity, state: snapshot.state_of(layout, &series)? });
                }
            }
            drop(directory);
            let (Some(first), Some(last)) = (step.first(), step.last()) else { continue };
            let entities = first.entity..=last.entity;

            let mut ledger = self.ledger.write();
            if ledger.is_full() {
                return Ok(());
            }
            let changes =
                changes_within_segment(&snapshot, layout, |each| entities.contains(&each));
            let Some(changes) = changes else { return Ok(()) };
            admit_all(&mut ledger, table, step, &changes);
        }
        // Under a budget any series may be evicted again, so the table is never known to be complete.
        if self.ledger.has_budget() { Ok(()) } else { self.complete(table) }
    }

    /// Once every stored series is in memory, loads those that have never been stored, and declares
    /// that the table has them all. Writes skip such a series when the Bloom filter wrongly has it.
    fn complete(self, table: &SeriesTable) -> Result<()> {
        let layout = &table.layout;
        let is_missing = |entity| table.directory().find(entity).is_none();
        let snapshot = self.cold.snapshot_of(layout.signal)?;
        let mut missing = Vec::new();
        for entity in snapshot.unflushed_entities(layout.signal) {
            if is_missing(entity) {
                missing.push(Loaded { entity, state: snapshot.series(layout, entity).state()? });
            }
        }

        let mut ledger = self.ledger.write();
        let Some(changes) = changes_within_segment(&snapshot, layout, is_missing) else {
            return Ok(());
        };
        admit_all(&mut ledger, table, missing, &changes);
        // The rest had no events at all when the snapshot was taken.
        let new = changes.entities().map(|entity| Loaded { entity, state: SeriesState::default() });
        admit_all(&mut ledger, table, new, &changes);
        ledger.mark_complete(table);
        Ok(())
    }
}

/// The changes since a snapshot, for a caller whose maintenance guard keeps the segment from ending.
fn changes_within_segment(
    snapshot: &Snapshot<'_>,
    layout: &Layout,
    wanted: impl Fn(EntityId) -> bool,
) -> Option<Changes> {
    let changes = snapshot.changes_since(layout.signal, wanted);
    debug_assert!(changes.is_some(), "a segment ended during a preload");
    changes
}

/// A series that is already in memory stays as it is.
fn admit_all(
    ledger: &mut LedgerWriter<'_>,
    table: &SeriesTable,
    loaded: impl IntoIterator<Item = Loaded>,
    changes: &Changes,
) {
    for Loaded { entity, mut state } in loaded {
        changes.apply(&table.layout, entity, &mut state);
        ledger.admit(table, entity, &state);
    }
}

/// The ledger lends no states, so a checkpoint works each out from the store.
impl CachedStates for SeriesCache<'_> {
    fn export_each(
        &self,
        _layout: &Layout,
        _segment: Segment,
        entities: &[EntityId],
        visit: &mut dyn FnMut(usize, Option<&SeriesState>),
    ) {
        for position in 0..entities.len() {
            visit(position, None);
        }
    }
}
