//! The cold tier's shared state, and the only code that locks it.
//!
//! One mutex covers the last checkpoint's [`Meta`] and the memtables, so the two always meet: the
//! memtables are exactly the segments after that checkpoint. It is never held across a file call.
//! Readers hold it only to take a snapshot, so no read can hold up a checkpoint.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::format::erasures::Erasures;
use super::format::keys::{FIELD, FieldKey, Key, NAME, STATE};
use super::format::meta::{LogTotals, Meta};
use super::format::outputs::RunMaker;
use super::format::record::FieldOwner;
use super::format::runs::PartitionId;
use super::format::store::StoreReader;
use super::memtable::field_names::FieldNames;
use super::memtable::set::{ImmutableMemtable, Memtables};
use super::memtable::table::MemtableSnapshot;
use super::memtable::writer::MemtableWriter;
use crate::model::codec::{Decoded, Reader};
use crate::model::{Cutoffs, Day, Error, Result, Tier, Timestamp};
use crate::schema::{Catalog, SignalId};
use crate::series::Layouts;
use crate::storage::{Bytes, Inventory, StorageEngine, StoreSnapshot};
use crate::wal::Segment;

pub(crate) struct ColdTier {
    engine: Arc<dyn StorageEngine>,
    state: Mutex<State>,
    /// Rises, under the lock, at each commit, when the state comes to rely on runs that the store has
    /// just gained.
    epoch: AtomicU64,
    /// A copy of the raw tier's cutoff, in nanoseconds, which a read can have without the lock.
    raw_cutoff: AtomicI64,
    /// The same for [`LogTotals::expiry_horizon`].
    expiry_horizon: AtomicI64,
    maintenance: Mutex<()>,
    /// Held by a [`Merger`]. It has the partitions that may hold runs which nothing lists.
    merging: Mutex<BTreeSet<PartitionId>>,
    are_merges_abandoned: AtomicBool,
    are_deletes_abandoned: AtomicBool,
    next_run: AtomicU64,
}

struct State {
    meta: Arc<Meta>,
    erasures: Arc<Erasures>,
    memtables: Memtables,
    /// How many deletes have been committed since the store was opened.
    deletes: u64,
}

/// The store and the state, as of one moment.
///
/// The store has every run that `meta` lists. Its state partition may already have the next
/// checkpoint, whose memtable is here whole.
pub(super) struct Captured<'a> {
    pub(super) store: Box<dyn StoreSnapshot + 'a>,
    pub(super) meta: Arc<Meta>,
    pub(super) erasures: Arc<Erasures>,
    pub(super) layouts: Arc<Layouts>,
    pub(super) log_totals: Arc<LogTotals>,
    /// Oldest first.
    pub(super) memtables: Vec<MemtableSnapshot>,
    pub(super) deletes: u64,
}

/// What one tier holds.
pub(crate) struct TierSize {
    pub(crate) partitions: usize,
    pub(crate) events: u64,
    pub(crate) bytes: u64,
}

/// Opening and closing.
impl ColdTier {
    /// Gives a new store its first row, so that one with none is known to be damaged.
    pub(crate) fn create(engine: &dyn StorageEngine) -> Result<()> {
        Meta::default().store(engine)
    }

    /// The row that describes a store's last checkpoint.
    pub(crate) fn checkpoint_row(engine: &dyn StorageEngine) -> Result<Bytes> {
        let row = engine.get(STATE, &Meta::KEY)?;
        row.ok_or_else(|| Error::damaged(engine.path(), "it has no checkpoint"))
    }

    pub(crate) fn open(engine: Arc<dyn StorageEngine>) -> Result<Self> {
        let row = Self::checkpoint_row(&*engine)?;
        let Ok(meta) = Reader::whole(&row, Meta::decode) else {
            return Err(Error::damaged(engine.path(), "its checkpoint is unreadable"));
        };
        let inventory = engine.inventory();
        let partitions = meta.partition_ids();
        for &id in &partitions {
            let name = id.name();
            if !meta.runs(id).is_empty() && !inventory.contains_key(&*name) {
                let reason = format!("the partition {name} is missing");
                return Err(Error::damaged(engine.path(), reason));
            }
        }

        let store = StoreReader::live(&*engine);
        let has_names = store.scan_prefix(STATE, Key::tagged(NAME))?.next().is_some();
        let mut memtables = Memtables::after(&meta, has_names);
        for row in store.scan_prefix(STATE, Key::tagged(FIELD))? {
            let (key, _) = row?;
            let field = store.decoded(STATE, FieldKey::decode(&key))?;
            memtables.learn_field(field.owner, field.name);
        }
        let erasures = Arc::new(Erasures::read(store)?);
        Ok(Self {
            engine,
            next_run: AtomicU64::new(meta.next_run),
            raw_cutoff: AtomicI64::new(raw_cutoff_nanos(&meta.log_totals)),
            expiry_horizon: AtomicI64::new(meta.log_totals.expiry_horizon().as_nanos()),
            state: Mutex::new(State { meta: Arc::new(meta), erasures, memtables, deletes: 0 }),
            epoch: AtomicU64::new(0),
            maintenance: Mutex::new(()),
            merging: Mutex::new(partitions.into_iter().collect()),
            are_merges_abandoned: AtomicBool::new(false),
            are_deletes_abandoned: AtomicBool::new(false),
        })
    }

    /// Waits for every snapshot to be dropped, and lets go of the store.
    pub(crate) fn close(&self) {
        self.engine.close();
    }

    /// Fails if the store can take no more writes.
    pub(crate) fn check_writable(&self) -> Result<()> {
        self.engine.check_writable()
    }
}

/// Following the log. One thread at a time calls these.
impl ColdTier {
    /// Has `write` apply one frame to the active memtable.
    pub(crate) fn write_frame<T>(&self, write: impl FnOnce(&mut MemtableWriter<'_>) -> T) -> T {
        let mut state = self.state.lock();
        let outcome = state.memtables.write(write);
        let log_totals = state.memtables.log_totals();
        self.raw_cutoff.store(raw_cutoff_nanos(log_totals), Release);
        self.expiry_horizon.store(log_totals.expiry_horizon().as_nanos(), Release);
        outcome
    }

    pub(crate) fn set_catalog(&self, catalog: Catalog) {
        let layouts = Layouts::new(catalog);
        self.state.lock().memtables.set_layouts(layouts);
    }

    /// Makes the active memtable immutable. The one before it must have been flushed.
    pub(crate) fn freeze(&self) {
        self.state.lock().memtables.freeze();
    }
}

/// What the log adds up to, as of its last frame.
impl ColdTier {
    pub(crate) fn layouts(&self) -> Arc<Layouts> {
        self.state.lock().memtables.layouts().clone()
    }

    pub(crate) fn log_totals(&self) -> Arc<LogTotals> {
        self.state.lock().memtables.log_totals().clone()
    }

    pub(crate) fn cutoffs(&self) -> Cutoffs {
        self.state.lock().memtables.log_totals().cutoffs
    }

    /// The earliest time that can be read as of. This takes no lock.
    #[inline]
    pub(crate) fn raw_cutoff(&self) -> Timestamp {
        Timestamp::from_nanos(self.raw_cutoff.load(Acquire))
    }

    /// [`LogTotals::expiry_horizon`], with no lock.
    #[inline]
    pub(crate) fn expiry_horizon(&self) -> Timestamp {
        Timestamp::from_nanos(self.expiry_horizon.load(Acquire))
    }

    pub(crate) fn field_names(&self, owner: FieldOwner) -> FieldNames {
        self.state.lock().memtables.field_names(owner)
    }

    /// The segment of the immutable memtable, if one waits to be flushed.
    pub(crate) fn segment_to_flush(&self) -> Option<Segment> {
        let state = self.state.lock();
        state.memtables.immutable().map(|immutable| immutable.memtable.segment())
    }

    pub(super) fn active_segment(&self) -> Segment {
        self.state.lock().memtables.active().segment()
    }

    pub(super) fn deletes(&self) -> u64 {
        self.state.lock().deletes
    }

    pub(super) fn has_names(&self) -> bool {
        self.state.lock().memtables.has_names()
    }

    /// The newest value that the memtables have for a row of the state partition.
    pub(super) fn unflushed_state_row(&self, key: &[u8]) -> Option<Bytes> {
        self.state.lock().memtables.state_row(key)
    }

    /// The same for a range of rows, as far as the first `limit` that are no tombstones.
    pub(super) fn unflushed_state_rows(
        &self,
        keys: Range<Vec<u8>>,
        limit: usize,
        out: &mut BTreeMap<Vec<u8>, Vec<u8>>,
    ) {
        self.state.lock().memtables.state_rows(keys, limit, out);
    }

    /// How many of the active memtable's events the reads of single series have indexed.
    #[cfg(test)]
    pub(crate) fn indexed_events(&self) -> usize {
        self.state.lock().memtables.active().indexed_events()
    }
}

/// The store, as of the last checkpoint.
impl ColdTier {
    pub(crate) fn checkpoint(&self) -> Segment {
        self.meta().checkpoint
    }

    /// When the last checkpoint was taken, by the database's clock.
    pub(crate) fn checkpoint_time(&self) -> Timestamp {
        self.meta().taken_at
    }

    /// The same row as [`ColdTier::checkpoint_row`], with no read.
    pub(crate) fn last_checkpoint_row(&self) -> Vec<u8> {
        let mut row = Vec::new();
        self.meta().encode(&mut row);
        row
    }

    /// The partitions that the last checkpoint uses, of those that exist.
    pub(crate) fn inventory(&self) -> Inventory {
        let used = self.used_partitions();
        let mut inventory = self.engine.inventory();
        inventory.retain(|name, _| used.contains(name.as_str()));
        inventory
    }

    /// A job may create any of these at any moment, with its first run.
    fn used_partitions(&self) -> BTreeSet<Cow<'static, str>> {
        let of_runs = self.meta().partition_ids().into_iter().map(PartitionId::name);
        of_runs.chain([STATE.into()]).collect()
    }

    pub(crate) fn dedup_capacity(&self) -> u64 {
        self.meta().dedup_capacity
    }

    pub(crate) fn has_lost_texts(&self) -> bool {
        self.meta().has_lost_texts
    }

    /// When the records of format 1 count as written.
    pub(crate) fn migrated_at(&self) -> Timestamp {
        self.meta().migrated_at
    }

    /// What the day was at the last sweep.
    pub(crate) fn swept(&self) -> Day {
        self.meta().swept
    }

    /// Whether any day has left the daily tier.
    pub(crate) fn has_expired_rollups(&self) -> bool {
        self.meta().daily_floor > Day::MIN
    }

    pub(crate) fn stored_series(&self, signal: SignalId) -> u64 {
        self.meta().series.get(&signal).copied().unwrap_or(0)
    }

    /// The disk that all but events and rollups take up.
    pub(crate) fn state_bytes(&self) -> u64 {
        let of_series =
            [PartitionId::Entities, PartitionId::Series, PartitionId::Bases, PartitionId::Keys];
        self.engine.size(STATE)
            + of_series.map(|id| self.engine.size(&id.name())).iter().sum::<u64>()
    }

    /// Fresh events count as events of every tier that they are due in, and take up the raw tier's disk.
    pub(crate) fn tier_size(&self, tier: Tier) -> TierSize {
        let meta = self.meta();
        let partitions = &meta.partitions[tier];
        let mut ids = Vec::from_iter(partitions.list.iter().map(|each| each.id(tier)));
        if tier == Tier::Raw {
            ids.push(PartitionId::Fresh);
        }
        let bytes = ids.into_iter().map(|id| self.engine.size(&id.name())).sum();
        TierSize { partitions: partitions.list.len(), events: partitions.events(), bytes }
    }

    /// Whether merges have fallen so far behind that checkpoints should wait for them.
    pub(crate) fn are_merges_behind(&self) -> bool {
        /// A read may have to look in each.
        const MAX_FRESH_RUNS: usize = 64;
        self.meta().runs(PartitionId::Fresh).len() >= MAX_FRESH_RUNS
    }

    /// Has the job under way, and any later one, fail with [`Error::Closed`].
    pub(crate) fn abandon_merges(&self) {
        self.are_merges_abandoned.store(true, Relaxed);
    }

    #[inline]
    pub(super) fn check_merges_may_go_on(&self) -> Result<()> {
        if self.are_merges_abandoned.load(Relaxed) { Err(Error::Closed) } else { Ok(()) }
    }

    /// The same for a delete alone. Closing finishes the merges that are due, but can commit no delete.
    pub(crate) fn abandon_deletes(&self) {
        self.are_deletes_abandoned.store(true, Relaxed);
    }

    #[inline]
    pub(crate) fn check_delete_may_go_on(&self) -> Result<()> {
        if self.are_deletes_abandoned.load(Relaxed) { Err(Error::Closed) } else { Ok(()) }
    }

    /// Takes a failure to decode something of the state partition for damage.
    pub(crate) fn sound<T>(&self, decoded: Decoded<T>) -> Result<T> {
        self.store().decoded(STATE, decoded)
    }

    pub(super) fn meta(&self) -> Arc<Meta> {
        self.state.lock().meta.clone()
    }

    pub(super) fn erasures(&self) -> Arc<Erasures> {
        self.state.lock().erasures.clone()
    }

    pub(super) fn engine(&self) -> &dyn StorageEngine {
        &*self.engine
    }

    pub(super) fn run_maker(&self) -> RunMaker<'_> {
        RunMaker { engine: &*self.engine, next_number: &self.next_run }
    }

    pub(super) fn store(&self) -> StoreReader<'_> {
        StoreReader::live(&*self.engine)
    }

    /// Captures what is needed to read one signal, or with `None` anything.
    pub(super) fn capture(&self, only: Option<SignalId>) -> Result<Captured<'_>> {
        loop {
            // The store may make a snapshot wait, so that is taken before the lock and checked after.
            let epoch = self.epoch.load(Acquire);
            let store = self.engine.snapshot()?;
            let state = self.state.lock();
            if self.epoch.load(Relaxed) == epoch {
                // The next frame would have to copy totals that were shared, for every signal.
                let log_totals = match only {
                    Some(signal) => Arc::new(state.memtables.log_totals().of_signal(signal)),
                    None => state.memtables.log_totals().clone(),
                };
                return Ok(Captured {
                    store,
                    meta: state.meta.clone(),
                    erasures: state.erasures.clone(),
                    layouts: state.memtables.layouts().clone(),
                    log_totals,
                    memtables: state.memtables.snapshots(only),
                    deletes: state.deletes,
                });
            }
        }
    }

    /// Waits for the right to replace runs. It is taken before [`ColdTier::maintenance`].
    pub(crate) fn merger(&self) -> Merger<'_> {
        Merger { cold: self, with_unlisted_runs: self.merging.lock() }
    }

    pub(crate) fn merger_if_free(&self) -> Option<Merger<'_>> {
        Some(Merger { cold: self, with_unlisted_runs: self.merging.try_lock()? })
    }

    /// Waits for the right to commit.
    pub(crate) fn maintenance(&self) -> Maintenance<'_> {
        Maintenance { cold: self, _lock: self.maintenance.lock() }
    }

    pub(crate) fn maintenance_within(&self, wait: Duration) -> Option<Maintenance<'_>> {
        Some(Maintenance { cold: self, _lock: self.maintenance.try_lock_for(wait)? })
    }
}

fn raw_cutoff_nanos(log_totals: &LogTotals) -> i64 {
    log_totals.cutoffs[Tier::Raw].start().as_nanos()
}

/// The right to replace runs, which one merge, fold or change of schema has at a time.
pub(crate) struct Merger<'a> {
    cold: &'a ColdTier,
    with_unlisted_runs: MutexGuard<'a, BTreeSet<PartitionId>>,
}

impl<'a> Merger<'a> {
    pub(super) fn cold(&self) -> &'a ColdTier {
        self.cold
    }

    /// Whether a job, or a crash, may have left runs or partitions that nothing lists.
    pub(crate) fn has_needless_files(&self) -> bool {
        !self.with_unlisted_runs.is_empty()
    }

    pub(super) fn next_with_unlisted_runs(&self) -> Option<PartitionId> {
        self.with_unlisted_runs.first().copied()
    }

    pub(super) fn note_unlisted_runs(&mut self, partition: PartitionId) {
        self.with_unlisted_runs.insert(partition);
    }

    pub(super) fn forget_unlisted_runs(&mut self, partition: PartitionId) {
        self.with_unlisted_runs.remove(&partition);
    }
}

/// The right to commit, which a checkpoint has throughout and a merge at its end. Holding it also
/// keeps the store's contents as they are, and the active memtable active.
pub(crate) struct Maintenance<'a> {
    cold: &'a ColdTier,
    _lock: MutexGuard<'a, ()>,
}

impl<'a> Maintenance<'a> {
    pub(super) fn cold(&self) -> &'a ColdTier {
        self.cold
    }

    pub(super) fn engine(&self) -> &'a dyn StorageEngine {
        &*self.cold.engine
    }

    pub(super) fn store(&self) -> StoreReader<'a> {
        self.cold.store()
    }

    pub(super) fn immutable_memtable(&self) -> Option<ImmutableMemtable> {
        self.cold.state.lock().memtables.immutable().cloned()
    }

    /// Has reads take the immutable memtable's events from the store, which has committed `meta`.
    pub(super) fn finish_flush(&self, meta: Meta, erasures: Arc<Erasures>) {
        let meta = Arc::new(meta);
        let mut state = self.cold.state.lock();
        debug_assert_eq!(meta.checkpoint, state.meta.checkpoint.next());
        state.meta = meta;
        state.erasures = erasures;
        state.memtables.drop_immutable();
        self.cold.epoch.fetch_add(1, Release);
    }

    /// Has reads use another row for the same checkpoint, which the store has committed.
    pub(super) fn publish(&self, meta: Meta, erasures: Arc<Erasures>) {
        let meta = Arc::new(meta);
        let mut state = self.cold.state.lock();
        debug_assert_eq!(meta.checkpoint, state.meta.checkpoint);
        state.meta = meta;
        state.erasures = erasures;
        self.cold.epoch.fetch_add(1, Release);
    }

    /// The same for a delete, which changes what the log adds up to. The memtables must be empty.
    pub(super) fn finish_delete(&self, meta: Meta, erasures: Arc<Erasures>) {
        let log_totals = Arc::new(meta.log_totals.clone());
        let meta = Arc::new(meta);
        let mut state = self.cold.state.lock();
        debug_assert_eq!(**state.memtables.log_totals(), state.meta.log_totals);
        state.memtables.set_log_totals(log_totals);
        state.meta = meta;
        state.erasures = erasures;
        state.deletes += 1;
        self.cold.epoch.fetch_add(1, Release);
    }

    /// Changes the last checkpoint's row, and stores it if that made a difference.
    pub(super) fn amend(&self, change: impl FnOnce(&mut Meta)) -> Result<()> {
        let old = self.cold.meta();
        let mut meta = Meta::clone(&old);
        change(&mut meta);
        if meta != *old {
            meta.store(self.engine())?;
            self.publish(meta, self.cold.erasures());
        }
        Ok(())
    }

    pub(crate) fn set_dedup_capacity(&self, ids: u64) -> Result<()> {
        self.amend(|meta| meta.dedup_capacity = ids)
    }

    /// Removes the partitions that the last checkpoint does not use.
    pub(crate) fn drop_unused_partitions(&self) -> Result<()> {
        let used = self.cold.used_partitions();
        for name in self.engine().inventory().keys() {
            if !used.contains(name.as_str()) {
                self.engine().drop_partition(name)?;
            }
        }
        Ok(())
    }
}
