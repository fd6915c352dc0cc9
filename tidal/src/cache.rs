//! The ledger as a read-through cache of the cold tier. Series move between the two only here.
//!
//! The cold tier always has every series whole. The ledger has some of them ready to read, and keeps
//! those up to date as events are applied. So a series can be evicted at any moment, and a write to
//! one that is not in memory need not load it.
//!
//! A series is loaded from a snapshot, with no lock held. Only then is the ledger's write lock
//! taken, to add what has been logged since and to admit the result.

use crate::cold::{Changes, ColdTier, Maintenance, Snapshot};
use crate::ledger::{Ledger, LedgerWriter, Presence, SeriesTable, SeriesTables};
use crate::model::{Day, EntityId, Result};
use crate::series::{Fingerprint, Layout, SeriesState};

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

impl Loaded {
    fn empty(entity: EntityId) -> Self {
        Self { entity, state: SeriesState::default() }
    }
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
            if self.has_state(table, entity)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The same, counting the series that have expired.
    pub(crate) fn has_history(
        self,
        tables: &SeriesTables,
        kind: &str,
        entity: EntityId,
    ) -> Result<bool> {
        for table in tables.of_kind(kind) {
            if self.has_history_in(table, entity)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether anything is stored of one series.
    pub(crate) fn has_history_in(self, table: &SeriesTable, entity: EntityId) -> Result<bool> {
        let layout = &table.layout;
        if !layout.expires() {
            return self.has_state(table, entity);
        }
        let snapshot = self.cold.snapshot_of(layout.signal)?;
        Ok(snapshot.series(layout, entity).daily(Day::MAX)?.totals(layout).tally.count > 0)
    }

    fn has_state(self, table: &SeriesTable, entity: EntityId) -> Result<bool> {
        Ok(match table.directory().presence(entity) {
            Presence::Resident(series) => series.read(|slot| slot.total().count > 0),
            Presence::Absent => false,
            Presence::Unknown => !self.load(table, entity)?.is_empty(),
        })
    }

    /// Gives back the slots of the series that have expired, and their bits in the Bloom filter.
    pub(crate) fn forget_expired(self, table: &SeriesTable) -> Result<()> {
        let horizon = self.cold.expiry_horizon();
        for shard in 0..table.directory().shard_count() {
            self.ledger.write().sweep_expired(table, shard, horizon);
        }
        if table.directory().is_complete() {
            return Ok(());
        }
        // This keeps the segment from ending.
        let _maintenance = self.cold.maintenance();
        let layout = &table.layout;
        let snapshot = self.cold.snapshot_of(layout.signal)?;
        let mut series = snapshot.summary(layout)?.fingerprints;
        let mut ledger = self.ledger.write();
        if let Some(changes) = changes_within_segment(&snapshot, layout, |_| true) {
            series.extend(changes.entities().map(Fingerprint::of));
            ledger.reset_filter(table, &series);
        }
        Ok(())
    }

    /// Loads every series of a table, or as many as the budget has room for. `may_go_on` is asked
    /// at each step, and stops the work by failing. The guard keeps the store as it is meanwhile, so
    /// that one pass over it goes with a new snapshot of the memtables at each step.
    pub(crate) fn preload(
        self,
        _maintenance: &Maintenance<'_>,
        table: &SeriesTable,
        may_go_on: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        if table.directory().is_complete() {
            return Ok(());
        }
        let layout = &table.layout;
        let store = self.cold.snapshot_of_store()?;
        let mut stored = store.stored_states(layout)?;
        // The states keep their memory from step to step.
        let mut room: Vec<Loaded> =
            (0..PRELOAD_STEP).map(|_| Loaded::empty(EntityId::new(0))).collect();
        while stored.peek().is_some() {
            may_go_on()?;
            let snapshot = self.cold.snapshot_of(layout.signal)?;
            let directory = table.directory();
            let mut len = 0;
            for _ in 0..PRELOAD_STEP {
                let Some(entity) = stored.peek() else { break };
                // A preload that was stopped comes back quickly to where it had got.
                if directory.find(entity).is_some() {
                    stored.skip(entity)?;
                    continue;
                }
                let loaded = &mut room[len];
                loaded.entity = entity;
                stored.take(entity, &mut loaded.state)?;
                snapshot.add_unflushed(layout, entity, &mut loaded.state);
                len += 1;
            }
            drop(directory);
            let step = &mut room[..len];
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
        admit_all(&mut ledger, table, &mut missing, &changes);
        // The rest had no events at all when the snapshot was taken.
        let mut new: Vec<Loaded> = changes.entities().map(Loaded::empty).collect();
        admit_all(&mut ledger, table, &mut new, &changes);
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
    debug_assert!(changes.is_some(), "a segment ended under the maintenance guard");
    changes
}

/// A series that is already in memory stays as it is.
fn admit_all(
    ledger: &mut LedgerWriter<'_>,
    table: &SeriesTable,
    loaded: &mut [Loaded],
    changes: &Changes,
) {
    for Loaded { entity, state } in loaded {
        changes.apply(&table.layout, *entity, state);
        ledger.admit(table, *entity, state);
    }
}
