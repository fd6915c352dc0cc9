//! The cold tier's shared state, and the only code that locks it.
//!
//! One mutex covers the last checkpoint's [`Meta`] and the memtables, so the two always meet: the
//! memtables are exactly the segments after that checkpoint. It is never held across a file call.
//! Readers hold it only to take a snapshot, so no read can hold up a checkpoint.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::format::keys::{FIELD, FieldKey, Key, NAME, STATE};
use super::format::meta::{LogTotals, Meta};
use super::format::record::FieldOwner;
use super::format::store::StoreReader;
use super::memtable::field_names::FieldNames;
use super::memtable::set::{ImmutableMemtable, Memtables};
use super::memtable::table::MemtableSnapshot;
use super::memtable::writer::MemtableWriter;
use crate::model::codec::{Decoded, Reader};
use crate::model::{Cutoffs, Error, Result, Tier, Timestamp};
use crate::schema::{Catalog, SignalId};
use crate::series::Layouts;
use crate::storage::{Bytes, Inventory, StorageEngine, StoreSnapshot};
use crate::wal::Segment;

pub(crate) struct ColdTier {
    engine: Arc<dyn StorageEngine>,
    state: Mutex<State>,
    /// Rises, under the lock, whenever the state comes to rely on rows that the store has just
    /// gained: at each commit and each change of schema.
    epoch: AtomicU64,
    /// A copy of the raw tier's cutoff, in nanoseconds, which a read can have without the lock.
    raw_cutoff: AtomicI64,
    maintenance: Mutex<()>,
    /// Whether a backfill may have been abandoned, as by a crash, since rows were last purged.
    may_have_orphans: AtomicBool,
}

struct State {
    meta: Arc<Meta>,
    memtables: Memtables,
}

/// The store and the state, as of one moment.
///
/// The store has all of the checkpoint of `meta`, and may have any part of the next, whose memtable
/// is here whole.
pub(super) struct Captured<'a> {
    pub(super) store: Box<dyn StoreSnapshot + 'a>,
    pub(super) meta: Arc<Meta>,
    pub(super) layouts: Arc<Layouts>,
    pub(super) log_totals: Arc<LogTotals>,
    /// Oldest first.
    pub(super) memtables: Vec<MemtableSnapshot>,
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
        for (_, name) in meta.tier_partitions() {
            if !inventory.contains_key(&name) {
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
        Ok(Self {
            engine,
            raw_cutoff: AtomicI64::new(raw_cutoff_nanos(&meta.log_totals)),
            state: Mutex::new(State { meta: Arc::new(meta), memtables }),
            epoch: AtomicU64::new(0),
            maintenance: Mutex::new(()),
            may_have_orphans: AtomicBool::new(true),
        })
    }

    /// Waits for every snapshot to be dropped, and lets go of the store.
    pub(crate) fn close(&self) {
        self.engine.close();
    }

    /// Fails if the store can take no more writes.
    pub(crate) fn check_background(&self) -> Result<()> {
        self.engine.check_background()
    }
}

/// Following the log. One thread at a time calls these.
impl ColdTier {
    /// Has `write` apply one frame to the active memtable.
    pub(crate) fn write_frame<T>(&self, write: impl FnOnce(&mut MemtableWriter<'_>) -> T) -> T {
        let mut state = self.state.lock();
        let outcome = state.memtables.write(write);
        self.raw_cutoff.store(raw_cutoff_nanos(state.memtables.log_totals()), Release);
        outcome
    }

    pub(crate) fn set_catalog(&self, catalog: Catalog) {
        let layouts = Layouts::new(catalog);
        let mut state = self.state.lock();
        state.memtables.set_layouts(layouts);
        self.epoch.fetch_add(1, Release);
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

    pub(super) fn has_names(&self) -> bool {
        self.state.lock().memtables.has_names()
    }

    /// The newest value that the memtables have for a row of the state partition.
    pub(super) fn unflushed_state_row(&self, key: &[u8]) -> Option<Bytes> {
        self.state.lock().memtables.state_row(key)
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

    /// The partitions that the last checkpoint uses.
    pub(crate) fn inventory(&self) -> Inventory {
        let used: Vec<String> = self.meta().tier_partitions().map(|(_, name)| name).collect();
        let mut inventory = self.engine.inventory();
        inventory.retain(|name, _| name == STATE || used.contains(name));
        inventory
    }

    pub(crate) fn dedup_capacity(&self) -> u64 {
        self.meta().dedup_capacity
    }

    pub(crate) fn has_lost_texts(&self) -> bool {
        self.meta().has_lost_texts
    }

    pub(crate) fn stored_series(&self, signal: SignalId) -> u64 {
        self.meta().series.get(&signal).map_or(0, |count| count.stored)
    }

    pub(crate) fn state_bytes(&self) -> u64 {
        self.engine.size(STATE)
    }

    pub(crate) fn tier_size(&self, tier: Tier) -> TierSize {
        let meta = self.meta();
        let partitions = &meta.partitions[tier];
        let bytes = partitions.list.iter().map(|each| self.engine.size(&each.name(tier))).sum();
        TierSize { partitions: partitions.list.len(), events: partitions.events(), bytes }
    }

    /// Takes a failure to decode something of the state partition for damage.
    pub(crate) fn sound<T>(&self, decoded: Decoded<T>) -> Result<T> {
        self.store().decoded(STATE, decoded)
    }

    pub(super) fn meta(&self) -> Arc<Meta> {
        self.state.lock().meta.clone()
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
                    layouts: state.memtables.layouts().clone(),
                    log_totals,
                    memtables: state.memtables.snapshots(only),
                });
            }
        }
    }

    /// Waits for the right to change the store.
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

/// The right to change the store, which one checkpoint, compaction or backfill has at a time.
/// Holding it also keeps the store still, and the active memtable active.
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

    pub(super) fn may_have_orphans(&self) -> bool {
        self.cold.may_have_orphans.load(Relaxed)
    }

    pub(super) fn set_may_have_orphans(&self, may_have: bool) {
        self.cold.may_have_orphans.store(may_have, Relaxed);
    }

    /// Has reads take the immutable memtable's events from the store, which has committed `meta`.
    pub(super) fn finish_flush(&self, meta: Meta) {
        let meta = Arc::new(meta);
        let mut state = self.cold.state.lock();
        debug_assert_eq!(meta.checkpoint, state.meta.checkpoint.next());
        state.meta = meta;
        state.memtables.drop_immutable();
        self.cold.epoch.fetch_add(1, Release);
    }

    /// Changes the last checkpoint's row, and stores it if that made a difference.
    pub(super) fn amend(&self, change: impl FnOnce(&mut Meta)) -> Result<()> {
        let old = self.cold.meta();
        let mut meta = Meta::clone(&old);
        change(&mut meta);
        if meta != *old {
            meta.store(self.engine())?;
            self.cold.state.lock().meta = Arc::new(meta);
        }
        Ok(())
    }

    pub(crate) fn set_dedup_capacity(&self, ids: u64) -> Result<()> {
        self.amend(|meta| meta.dedup_capacity = ids)
    }

    /// Removes the partitions that the last checkpoint does not use. One that a crash left half
    /// made goes too; its checkpoint will make it again.
    pub(crate) fn drop_unused_partitions(&self) -> Result<()> {
        let used = self.cold.inventory();
        for name in self.engine().inventory().keys() {
            if !used.contains_key(name) {
                self.engine().drop_partition(name)?;
            }
        }
        Ok(())
    }

    /// The store as it is, which may be read after this guard has been dropped.
    pub(crate) fn whole_store(&self) -> Result<Box<dyn StoreSnapshot + 'a>> {
        self.engine().snapshot()
    }

    /// Rewrites every partition without the rows that have been deleted or replaced.
    pub(crate) fn compact(&self) -> Result<()> {
        for name in self.cold.inventory().keys() {
            self.engine().compact(name)?;
        }
        Ok(())
    }
}
