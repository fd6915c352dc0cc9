//! The tables of all signals, and the one way to change them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use multiversion::multiversion;
use parking_lot::{FairMutex, FairMutexGuard};

use super::eviction::Budget;
use super::filter::BloomFilter;
use super::leaderboard::Leaderboard;
use super::table::Shard;
use super::{Directory, Series, SeriesTable};
use crate::model::{EntityId, PackedEvent, Result};
use crate::schema::{Catalog, Declared, SignalId};
use crate::series::{Layout, SeriesState, SignalSummary};
use crate::sync::{ArcSwap, AtomicU64, Guard, Pages};

/// Events are applied in runs of this many, so that their cache misses overlap.
const RUN: usize = 128;
const AHEAD: usize = 4;

/// A schema, with a table for each of its signals.
#[derive(Default)]
pub(crate) struct SeriesTables {
    pub(crate) catalog: Catalog,
    /// Rises with each change of schema.
    pub(crate) version: u64,
    tables: Vec<Arc<SeriesTable>>,
}

impl SeriesTables {
    #[inline]
    pub(crate) fn named(&self, signal: &str) -> Result<&Arc<SeriesTable>> {
        Ok(&self.tables[self.catalog.position(signal)?])
    }

    #[inline]
    pub(crate) fn get(&self, signal: SignalId) -> Option<&Arc<SeriesTable>> {
        self.catalog.position_of(signal).map(|at| &self.tables[at])
    }

    /// The table of the signal at a position in the catalog.
    #[inline]
    pub(crate) fn at(&self, position: usize) -> &SeriesTable {
        &self.tables[position]
    }

    /// The table of a signal, unless it is new or has a new revision.
    pub(crate) fn for_revision(&self, declared: &Declared) -> Option<&Arc<SeriesTable>> {
        self.get(declared.id).filter(|table| table.layout.revision == declared.revision)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&Declared, &Arc<SeriesTable>)> {
        self.catalog.signals().iter().zip(&self.tables)
    }

    pub(crate) fn of_kind(&self, kind: &str) -> impl Iterator<Item = &Arc<SeriesTable>> {
        self.iter()
            .filter(move |(declared, _)| declared.signal.kind == kind)
            .map(|(_, table)| table)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.tables.iter().map(|table| table.directory().bytes()).sum()
    }
}

pub(crate) struct Ledger {
    tables: ArcSwap<SeriesTables>,
    version: AtomicU64,
    pub(super) budget: Option<Budget>,
    /// The clock by which series are judged recently used.
    pub(super) tick: AtomicU64,
    desk: FairMutex<WriterState>,
}

/// What only the holder of the lock uses.
#[derive(Default)]
pub(super) struct WriterState {
    parity: bool,
    /// Bytes taken since the budget was last checked.
    pub(super) unchecked_bytes: usize,
    /// Slots emptied by erasure since the tables were last swept.
    pub(super) erased: usize,
}

impl Ledger {
    pub(crate) fn new(budget: Option<usize>) -> Self {
        let (tables, version, tick, desk) = Default::default();
        Self { tables, version, budget: budget.map(Budget::new), tick, desk }
    }

    #[inline]
    pub(crate) fn tables(&self) -> Guard<Arc<SeriesTables>> {
        self.tables.load()
    }

    /// Whether the schema is still as it was at `version`. An older one's tables miss new writes.
    #[inline]
    pub(crate) fn is_current(&self, version: u64) -> bool {
        self.version.load(SeqCst) == version
    }

    #[inline]
    pub(crate) fn has_budget(&self) -> bool {
        self.budget.is_some()
    }

    /// What to [`Series::touch`] with.
    #[inline]
    pub(crate) fn tick(&self) -> u64 {
        self.tick.load(Relaxed)
    }

    /// Waits for the right to make changes. It is never held across a sync.
    pub(crate) fn write(&self) -> LedgerWriter<'_> {
        LedgerWriter { ledger: self, desk: self.desk.lock() }
    }
}

pub(crate) struct LedgerWriter<'a> {
    pub(super) ledger: &'a Ledger,
    pub(super) desk: FairMutexGuard<'a, WriterState>,
}

impl LedgerWriter<'_> {
    /// Marks the changes from here on as belonging to a segment of this parity.
    pub(crate) fn set_parity(&mut self, parity: bool) {
        self.desk.parity = parity;
    }

    /// Switches to a new schema. A signal or revision that is new gets an empty table, which starts
    /// from its summary. One with no summary has had no events.
    pub(crate) fn set_catalog(
        &mut self,
        catalog: Catalog,
        mut summaries: BTreeMap<SignalId, SignalSummary>,
    ) {
        let old = self.ledger.tables();
        let (shards, pages) = match self.ledger.budget {
            Some(budget) => (budget.shards, Pages::Small),
            None => (1, Pages::Huge),
        };
        let mut tables = Vec::new();
        for declared in catalog.signals() {
            tables.push(match old.for_revision(declared) {
                Some(table) => table.clone(),
                None => {
                    let summary = summaries.remove(&declared.id).unwrap_or_default();
                    Arc::new(SeriesTable::new(Layout::of(declared), shards, pages, &summary))
                }
            });
        }
        let version = old.version + 1;
        self.ledger.version.store(version, SeqCst);
        self.ledger.tables.store(Arc::new(SeriesTables { catalog, version, tables }));
    }

    /// Counts events in the series that are in memory or new. The others are left to the cold
    /// tier, which has the events too, so a write never waits for a disk read.
    pub(crate) fn apply(&mut self, table: &SeriesTable, rows: &[PackedEvent]) {
        for run in rows.chunks(RUN) {
            let before = self.ledger.budget.map(|_| table.directory().bytes());
            let mut leaderboards = table.leaderboards.lock();
            table.counts.add(run);
            apply_run(self, table, run, &mut leaderboards);
            drop(leaderboards);
            if let Some(before) = before {
                self.grown(table.directory().bytes().saturating_sub(before));
            }
        }
    }

    fn apply_unguessed(&self, table: &SeriesTable, row: &PackedEvent) {
        let (directory, parity) = (table.directory(), self.desk.parity);
        let add = |series: Series<'_>| series.add(row, &table.layout.half_lives, parity);
        match directory.find(row.entity) {
            Some(series) => add(series),
            None if directory.may_be_elsewhere(row.entity) => {}
            None => _ = self.insert(table, &directory, row.entity, &SeriesState::default(), add),
        }
    }

    /// Puts a series in memory, unless it is there. `state` must have every event applied so far.
    pub(crate) fn admit(&mut self, table: &SeriesTable, entity: EntityId, state: &SeriesState) {
        let directory = table.directory();
        if !state.is_empty() && directory.find(entity).is_none() {
            let bytes = self.insert(table, &directory, entity, state, |_| ());
            drop(directory);
            self.grown(bytes);
        }
    }

    /// Returns the bytes that the series took.
    fn insert(
        &self,
        table: &SeriesTable,
        directory: &Directory,
        entity: EntityId,
        state: &SeriesState,
        finish: impl FnOnce(Series<'_>),
    ) -> usize {
        let hash = directory.hash(entity);
        let current = directory.shard(hash);
        let before = current.map_or(0, Shard::bytes);
        let grown;
        let shard = match current {
            Some(shard) if shard.index.has_room_for(shard.cells.len() + 1) => shard,
            _ => {
                grown = current.map_or_else(
                    || Shard::new(table, 1),
                    |full| full.regrown(directory, table.pages),
                );
                table
                    .revise(|next| next.shards[directory.shard_number(hash)] = Some(grown.clone()));
                &grown
            }
        };
        let slot = shard.cells.push(|series| {
            series.assign(entity, state, self.desk.parity);
            series.touch(self.ledger.tick());
            finish(series);
        });
        shard.index.entries().insert(hash, slot);
        shard.bytes() - before
    }

    /// Empties a series, if it is in memory.
    pub(crate) fn erase(&mut self, table: &SeriesTable, entity: EntityId) {
        if let Some(series) = table.directory().find(entity) {
            series.assign(entity, &SeriesState::default(), self.desk.parity);
            self.desk.erased += 1;
        }
        table.leaderboards.lock().iter_mut().for_each(|board| board.forget(entity));
        self.sweep_if_due();
    }

    /// Declares that every series of the table is in memory.
    pub(crate) fn mark_complete(&mut self, table: &SeriesTable) {
        table.revise(|directory| directory.filter = BloomFilter::default());
    }
}

#[multiversion(targets("x86_64+avx2+bmi2+lzcnt"))]
fn apply_run(
    scribe: &LedgerWriter<'_>,
    table: &SeriesTable,
    run: &[PackedEvent],
    leaderboards: &mut [Leaderboard],
) {
    let (directory, mut guesses) = (table.directory(), [None; RUN]);
    directory.guess_each::<RUN>(run.iter().map(|row| row.entity), true, |at, series| {
        guesses[at] = series
    });
    let (parity, tick) = (scribe.desk.parity, scribe.ledger.budget.map(|_| scribe.ledger.tick()));
    for (at, row) in run.iter().enumerate() {
        // A busy series' counter is fetched a few events ahead, while these are worked on.
        let ahead =
            run.get(at + AHEAD).and_then(|row| Some((row, guesses[at + AHEAD]?.peek().counter()?)));
        if let Some((row, counter)) = ahead {
            counter.prefetch_to_add(row.time.minute());
        }
        match guesses[at].filter(|series| series.entity() == row.entity) {
            Some(series) => {
                series.add(row, &table.layout.half_lives, parity);
                tick.inspect(|&tick| series.touch(tick));
            }
            None => {
                scribe.apply_unguessed(table, row);
                guesses[at] = None;
            }
        }
    }
    if !leaderboards.is_empty() {
        // A new series may have come with a new directory.
        let directory = table.directory();
        let mut found = guesses;
        for (series, row) in found.iter_mut().zip(run) {
            *series = series.or_else(|| directory.find(row.entity));
        }
        leaderboards.iter_mut().for_each(|board| board.follow(run, &found, &table.layout));
    }
}
