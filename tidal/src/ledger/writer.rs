//! The ledger, and the one way to change it.
//!
//! A [`LedgerWriter`] is the guard of the ledger's one lock. Applying events, admitting a series
//! from the cold tier, erasing and evicting all go through it, so each slot has a single writer,
//! as its seqlock needs. The lock is fair, so that a stream of writes cannot starve a load.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use multiversion::multiversion;
use parking_lot::{FairMutex, FairMutexGuard};

use super::directory::Directory;
use super::eviction::{self, Budget};
use super::leaderboard::Leaderboard;
use super::slot::Series;
use super::table::SeriesTable;
use super::tables::SeriesTables;
use crate::model::{EntityId, PackedEvent, Timestamp};
use crate::schema::{Catalog, SignalId};
use crate::series::{Fingerprint, Layout, SeriesState, SignalSummary};
use crate::sync::{ArcSwap, AtomicU64, Guard, Pages};

/// Events are applied in runs of this many, so that their cache misses overlap.
const RUN: usize = 128;
/// A busy series' counter is prefetched this many events before its turn.
const COUNTER_LOOKAHEAD: usize = 4;
/// Erased slots are swept once they are at least this many, and half of all.
const MIN_SWEEP: usize = 1024;
/// A table whose series expire is swept a shard at a time, so that writers never wait for all of it.
const EXPIRING_SHARDS: usize = 16;

pub(crate) struct Ledger {
    tables: ArcSwap<SeriesTables>,
    /// The version of the newest tables. It rises just before they are published.
    version: AtomicU64,
    budget: Option<Budget>,
    /// The clock by which series are judged recently used. It advances as memory is taken.
    tick: AtomicU64,
    writer: FairMutex<WriterState>,
}

/// What only the holder of the lock uses.
#[derive(Default)]
struct WriterState {
    /// Bytes taken since the budget was last checked.
    unchecked_bytes: usize,
    /// Slots emptied by erasure since the tables were last swept.
    erased: usize,
}

impl Ledger {
    /// A ledger of no signals, whose series may take up to `budget` bytes.
    pub(crate) fn new(budget: Option<usize>) -> Self {
        Self {
            tables: ArcSwap::default(),
            version: AtomicU64::new(0),
            budget: budget.map(Budget::new),
            tick: AtomicU64::new(0),
            writer: FairMutex::default(),
        }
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
        LedgerWriter { ledger: self, state: self.writer.lock() }
    }
}

pub(crate) struct LedgerWriter<'a> {
    ledger: &'a Ledger,
    state: FairMutexGuard<'a, WriterState>,
}

impl LedgerWriter<'_> {
    /// Switches to a new schema. A signal or revision that is new gets an empty table, which starts
    /// from its summary. One with no summary has had no events.
    pub(crate) fn set_catalog(
        &mut self,
        catalog: Catalog,
        mut summaries: BTreeMap<SignalId, SignalSummary>,
    ) {
        let old = self.ledger.tables();
        let mut tables = Vec::new();
        for declared in catalog.signals() {
            if let Some(table) = old.for_revision(declared) {
                tables.push(table.clone());
            } else {
                let summary = summaries.remove(&declared.id).unwrap_or_default();
                tables.push(Arc::new(self.new_table(Layout::of(declared), &summary)));
            }
        }
        let version = old.version + 1;
        self.ledger.version.store(version, SeqCst);
        self.ledger.tables.store(Arc::new(SeriesTables::new(catalog, version, tables)));
    }

    fn new_table(&self, layout: Layout, summary: &SignalSummary) -> SeriesTable {
        match self.ledger.budget {
            Some(budget) => SeriesTable::new(layout, budget.shards(), Pages::Small, summary),
            None if layout.expires() => {
                SeriesTable::new(layout, EXPIRING_SHARDS, Pages::Huge, summary)
            }
            None => SeriesTable::new(layout, 1, Pages::Huge, summary),
        }
    }

    /// Counts events in the series that are in memory or new. The others are left to the cold
    /// tier, which has the events too, so this never reads the disk.
    pub(crate) fn apply(&mut self, table: &SeriesTable, events: &[PackedEvent]) {
        for run in events.chunks(RUN) {
            let bytes_before = self.ledger.has_budget().then(|| table.directory().bytes());
            let mut leaderboards = table.leaderboards.lock();
            table.counts.add(run);
            apply_run(self, table, run, &mut leaderboards);
            drop(leaderboards);
            if let Some(bytes_before) = bytes_before {
                self.note_growth(table.directory().bytes().saturating_sub(bytes_before));
            }
        }
    }

    /// The slow path, for an event whose series was guessed wrong, was not in memory or has no room.
    /// An earlier event of the same run may have created or moved it since.
    fn apply_one(&self, table: &SeriesTable, event: &PackedEvent) {
        let directory = table.directory();
        let add = |series: Series<'_>| series.add(event, &table.layout.half_lives);
        if let Some(series) = directory.find(event.entity) {
            if !series.is_out_of_room() {
                return add(series);
            }
            let finish = |full: Series<'_>| {
                full.touch(self.ledger.tick());
                add(full);
            };
            table.add_slot(&directory, event.entity, |shard, hash| {
                shard.enlarge(hash, series, finish)
            });
        } else if !directory.may_be_elsewhere(event.entity) {
            self.insert(table, &directory, event.entity, &SeriesState::default(), add);
        }
    }

    /// Puts a series in memory, unless it is there. `state` must have every event applied so far.
    pub(crate) fn admit(&mut self, table: &SeriesTable, entity: EntityId, state: &SeriesState) {
        let directory = table.directory();
        if state.is_empty() || directory.find(entity).is_some() {
            return;
        }
        let bytes = self.insert(table, &directory, entity, state, |_| ());
        // An eviction frees a shard only once nobody holds its directory.
        drop(directory);
        self.note_growth(bytes);
    }

    /// Adds a series that holds `state`, and whatever `finish` does to it before readers can find
    /// it. Returns the bytes that it took.
    fn insert(
        &self,
        table: &SeriesTable,
        directory: &Directory,
        entity: EntityId,
        state: &SeriesState,
        finish: impl FnOnce(Series<'_>),
    ) -> usize {
        table.add_slot(directory, entity, |shard, hash| {
            shard.insert(hash, shard.memory().size_for(state), |series| {
                series.assign(entity, state);
                series.touch(self.ledger.tick());
                finish(series);
            });
        })
    }

    /// Empties a series, if it is in memory. Its slot stays until a sweep or an eviction.
    pub(crate) fn erase(&mut self, table: &SeriesTable, entity: EntityId) {
        if let Some(series) = table.directory().find(entity) {
            series.assign(entity, &SeriesState::default());
            self.state.erased += 1;
        }
        for leaderboard in table.leaderboards.lock().iter_mut() {
            leaderboard.forget(entity);
        }
        self.sweep_if_due();
    }

    /// Makes a series that has lost events hold `state`, which must have every event applied so far.
    pub(crate) fn replace(&mut self, table: &SeriesTable, entity: EntityId, state: &SeriesState) {
        if state.is_empty() {
            return self.erase(table, entity);
        }
        let directory = table.directory();
        let assign = |series: Series<'_>| series.assign(entity, state);
        match directory.find(entity) {
            Some(series) if series.can_hold(state) => assign(series),
            Some(small) => {
                table
                    .add_slot(&directory, entity, |shard, hash| shard.enlarge(hash, small, assign));
            }
            None => {}
        }
        // A score rises if it loses a negative weight, so even a series that is not in memory is offered.
        for leaderboard in table.leaderboards.lock().iter_mut() {
            leaderboard.correct(entity, &state.totals, &table.layout);
        }
    }

    /// Starts a signal's counts over all entities again, after it has lost events.
    pub(crate) fn reset_counts(&mut self, table: &SeriesTable, summary: &SignalSummary) {
        table.counts.reset(summary);
    }

    /// Drops the series of one shard that had expired by `time`.
    pub(crate) fn sweep_expired(&mut self, table: &SeriesTable, shard: usize, time: Timestamp) {
        eviction::sweep_expired(table, shard, time);
    }

    /// Starts the table's Bloom filter again. `series` must have all that exist and have not expired.
    pub(crate) fn reset_filter(&mut self, table: &SeriesTable, series: &[Fingerprint]) {
        table.update_directory(|next| {
            next.mark_complete();
            next.add_elsewhere(series);
        });
    }

    /// Declares that every series of the table is in memory.
    pub(crate) fn mark_complete(&mut self, table: &SeriesTable) {
        table.update_directory(Directory::mark_complete);
    }

    /// Whether taking in more series would only push others out.
    pub(crate) fn is_full(&self) -> bool {
        let Some(budget) = self.ledger.budget else { return false };
        budget.is_nearly_used_by(self.ledger.tables().bytes())
    }

    /// Takes note of memory that has been used, and evicts if need be.
    fn note_growth(&mut self, bytes: usize) {
        let Some(budget) = self.ledger.budget else { return };
        self.state.unchecked_bytes += bytes;
        if self.state.unchecked_bytes > budget.check_interval() {
            self.state.unchecked_bytes = 0;
            self.ledger.tick.fetch_add(1, Relaxed);
            eviction::evict_to_fit(&self.ledger.tables(), budget);
        }
    }

    /// Gives back the memory of erased series, once there is enough of it.
    fn sweep_if_due(&mut self) {
        let erased = self.state.erased;
        if erased == 0 || !erased.is_multiple_of(MIN_SWEEP) {
            return;
        }
        let tables = self.ledger.tables();
        let slots: usize = tables.iter().map(|(_, table)| table.directory().len()).sum();
        if erased * 2 >= slots {
            self.state.erased = 0;
            eviction::sweep_erased(&tables);
        }
    }
}

/// Applies up to [`RUN`] events in three passes: it finds and prefetches their slots, changes
/// them, and tells the leaderboards.
#[multiversion(targets("x86_64+avx2+bmi2+lzcnt"))]
fn apply_run(
    writer: &LedgerWriter<'_>,
    table: &SeriesTable,
    run: &[PackedEvent],
    leaderboards: &mut [Leaderboard],
) {
    debug_assert!(run.len() <= RUN);
    let directory = table.directory();
    let mut guesses = [None; RUN];
    let entities = run.iter().map(|event| event.entity);
    directory.guess_each::<RUN>(entities, true, |position, series| guesses[position] = series);

    let tick = writer.ledger.has_budget().then(|| writer.ledger.tick());
    for (position, event) in run.iter().enumerate() {
        let ahead = position + COUNTER_LOOKAHEAD;
        if let Some(later_event) = run.get(ahead)
            && let Some(later_series) = guesses[ahead]
            && let Some(counter) = later_series.peek().counter()
        {
            counter.prefetch_to_add(later_event.time.minute());
        }
        match guesses[position] {
            Some(series) if series.entity() == event.entity && !series.is_out_of_room() => {
                series.add(event, &table.layout.half_lives);
                if let Some(tick) = tick {
                    series.touch(tick);
                }
            }
            _ => {
                writer.apply_one(table, event);
                guesses[position] = None;
            }
        }
    }

    if leaderboards.is_empty() {
        return;
    }
    // A new series may have come with a new directory.
    let directory = table.directory();
    let mut found = guesses;
    for (series, event) in found.iter_mut().zip(run) {
        if series.is_none() {
            *series = directory.find(event.entity);
        }
    }
    for leaderboard in leaderboards {
        leaderboard.follow(run, &found, &table.layout);
    }
}
