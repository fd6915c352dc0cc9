//! The cold tier's shared state, and the lookups that are not about one series.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard, RwLock};

use crate::cold::format::keys::{self, Key, META, NAME, ROSTER, SERIES, STATE};
use crate::cold::format::lists::List;
use crate::cold::format::meta::Meta;
use crate::cold::format::rows::{self, Body, Stored};
use crate::cold::memtable::table::Memtables;
use crate::model::codec::{Decoded, Reader};
use crate::model::{EntityId, Error, Result, Scope, Tier, Timestamp, fields};
use crate::schema::{Catalog, SignalId};
use crate::series::{Fingerprint, Layout, SeriesState};
use crate::storage::{Bytes, Inventory, KeyValues, StorageEngine};
use crate::wal::{EventHash, Segment};

/// Locks are taken in this order: `turn`, the writer's, `committed`, the ledger's, `recent`.
pub(crate) struct ColdTier {
    pub(crate) engine: Arc<dyn StorageEngine>,
    /// A read of a series holds this throughout. A checkpoint takes it for an instant before it
    /// writes, and again to commit. So while a read lasts, the store gains at most the frozen
    /// generation that the read knows of, and loses no partition.
    pub(crate) committed: RwLock<Arc<Meta>>,
    pub(crate) recent: Mutex<Memtables>,
    turn: Mutex<()>,
    /// Whether a backfill may have been abandoned, as by a crash, since rows were last purged.
    pub(crate) may_have_orphans: AtomicBool,
}

/// The right to change the store. Holding it also keeps the store still.
pub(crate) struct Maintenance<'a> {
    pub(crate) cold: &'a ColdTier,
    _held: MutexGuard<'a, ()>,
}

impl Maintenance<'_> {
    pub(crate) fn set_dedup_capacity(&self, ids: u64) -> Result<()> {
        self.amend(|meta| meta.dedup_capacity = ids)
    }

    /// Changes the last checkpoint's row, and stores it if that made a difference.
    pub(crate) fn amend(&self, change: impl FnOnce(&mut Meta)) -> Result<()> {
        let mut meta = Meta::clone(&self.cold.meta());
        change(&mut meta);
        if meta != *self.cold.meta() {
            meta.store(&*self.cold.engine)?;
            *self.cold.committed.write() = Arc::new(meta);
        }
        Ok(())
    }
}

/// What one tier holds.
pub(crate) struct TierSize {
    pub(crate) partitions: usize,
    pub(crate) events: u64,
    pub(crate) bytes: u64,
}

impl ColdTier {
    /// Gives a new store its first row, so that one with none is known to be damaged.
    pub(crate) fn create(engine: &dyn StorageEngine) -> Result<()> {
        Meta::default().store(engine)
    }

    /// The row that describes a store's last checkpoint.
    pub(crate) fn checkpoint_row(engine: &dyn StorageEngine) -> Result<Bytes> {
        engine
            .get(STATE, &[META])?
            .ok_or_else(|| Error::damaged(engine.path(), "it has no checkpoint"))
    }

    pub(crate) fn open(engine: Arc<dyn StorageEngine>) -> Result<Self> {
        let damaged = |what: &str| Error::damaged(engine.path(), what);
        let row = Self::checkpoint_row(&*engine)?;
        let meta = Reader::whole(&row, Meta::decode)
            .map_err(|_| damaged("its checkpoint is unreadable"))?;
        let inventory = engine.inventory();
        if let Some((_, name)) =
            meta.tier_partitions().find(|(_, name)| !inventory.contains_key(name))
        {
            return Err(damaged(&format!("the partition {name} is missing")));
        }
        let recent = Mutex::new(Memtables::new(meta.checkpoint.next(), meta.log_totals.clone()));
        let cold = Self {
            engine,
            committed: RwLock::new(Arc::new(meta)),
            recent,
            turn: Mutex::new(()),
            may_have_orphans: AtomicBool::new(true),
        };
        cold.load_field_names()?;
        let has_names = cold.scan(STATE, Key::tagged(NAME))?.next().is_some();
        cold.recent.lock().has_names = has_names;
        Ok(cold)
    }

    pub(crate) fn close(&self) {
        self.engine.close();
    }

    pub(crate) fn check_background(&self) -> Result<()> {
        self.engine.check_background()
    }

    pub(crate) fn maintenance(&self) -> Maintenance<'_> {
        Maintenance { cold: self, _held: self.turn.lock() }
    }

    pub(crate) fn maintenance_within(&self, wait: Duration) -> Option<Maintenance<'_>> {
        Some(Maintenance { cold: self, _held: self.turn.try_lock_for(wait)? })
    }

    pub(crate) fn meta(&self) -> Arc<Meta> {
        self.committed.read().clone()
    }

    /// The last checkpoint, and when it was taken.
    pub(crate) fn checkpoint(&self) -> (Segment, Timestamp) {
        let meta = self.meta();
        (meta.checkpoint, meta.taken_at)
    }

    /// The same row as [`ColdTier::checkpoint_row`], with no read.
    pub(crate) fn last_checkpoint_row(&self) -> Vec<u8> {
        let mut row = Vec::new();
        self.meta().encode(&mut row);
        row
    }

    /// The schema as of the last checkpoint.
    pub(crate) fn catalog(&self) -> Catalog {
        self.meta().catalog.clone()
    }

    /// The partitions that the last checkpoint uses.
    pub(crate) fn inventory(&self) -> Inventory {
        let (meta, mut inventory) = (self.meta(), self.engine.inventory());
        inventory
            .retain(|name, _| name == STATE || meta.tier_partitions().any(|(_, n)| n == *name));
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

    pub(crate) fn name(&self, kind: &str, entity: EntityId) -> Result<Option<String>> {
        if !self.recent.lock().has_names {
            return Ok(None);
        }
        let note = self.note(&keys::name(kind, entity))?;
        note.map(|note| self.sound(fields::text_of(&note)).map(str::to_owned)).transpose()
    }

    pub(crate) fn cursor(&self, name: &str) -> Result<Option<u64>> {
        let note = self.note(&keys::cursor(name))?;
        note.map(|note| self.decoded(STATE, Reader::whole(&note, Reader::varint))).transpose()
    }

    pub(crate) fn note(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let recent = self.recent.lock();
        if let Some(note) =
            recent.generations().rev().find_map(|generation| generation.notes.get(key))
        {
            return Ok((!note.is_empty()).then(|| note[..].into()));
        }
        drop(recent);
        self.engine.get(STATE, key)
    }

    /// A scope's newest event hashes, oldest first. No checkpoint may be running.
    pub(crate) fn hashes(&self, scope: Scope) -> Result<Vec<EventHash>> {
        let mut hashes = List::of_hashes(scope).read(self, EventHash)?;
        let recent = self.recent.lock();
        hashes.extend(recent.generations().filter_map(|each| each.hashes.get(&scope)).flatten());
        Ok(hashes)
    }

    /// Every series of a signal, stored or recent, and perhaps some that have been erased.
    pub(crate) fn roster(&self, signal: SignalId, recent: &Memtables) -> Result<Vec<Fingerprint>> {
        let mut roster =
            List(Key::tagged(ROSTER).signal(signal)).read(self, Fingerprint::from_bytes)?;
        roster.extend(recent.entities(signal).into_iter().map(Fingerprint::of));
        Ok(roster)
    }

    /// The entities of a signal's series, in order, and perhaps some that have been erased.
    pub(crate) fn entities(&self, layout: &Layout) -> Result<Vec<EntityId>> {
        // In this order, one that moves from memory to the store in between is still seen.
        let mut entities = Vec::from_iter(self.recent.lock().entities(layout.signal));
        for row in self.scan(STATE, Key::tagged(SERIES).revision(layout))? {
            entities.push(self.decoded(STATE, keys::entity_of(&row?.0))?);
        }
        entities.sort_unstable();
        entities.dedup();
        Ok(entities)
    }

    /// The stored state of each series of a signal, in order of entity.
    pub(crate) fn states(
        &self,
        layout: &Layout,
    ) -> Result<impl Iterator<Item = Result<(EntityId, Stored<SeriesState>)>>> {
        Ok(self.scan(STATE, Key::tagged(SERIES).revision(layout))?.map(|row| {
            let (key, value) = row?;
            self.decoded(STATE, keys::entity_of(&key).and_then(|e| Ok((e, rows::decode(&value)?))))
        }))
    }

    /// The rows whose keys start with `prefix`.
    pub(crate) fn scan(&self, partition: &str, prefix: Key) -> Result<KeyValues> {
        self.engine.scan(partition, &prefix, &prefix.end())
    }

    /// A row, or the empty one if there is none.
    pub(crate) fn row<B: Body>(&self, partition: &str, key: Key) -> Result<Stored<B>> {
        match self.engine.get(partition, &key)? {
            Some(value) => self.decoded(partition, rows::decode(&value)),
            None => Ok(Stored::default()),
        }
    }

    /// Takes a failure to decode something of the state partition for damage.
    pub(crate) fn sound<T>(&self, decoded: Decoded<T>) -> Result<T> {
        self.decoded(STATE, decoded)
    }

    pub(crate) fn decoded<T>(&self, partition: &str, decoded: Decoded<T>) -> Result<T> {
        decoded.map_err(|_| self.malformed(partition))
    }

    fn malformed(&self, partition: &str) -> Error {
        Error::damaged(
            self.engine.path(),
            format!("the partition {partition} has an unreadable row"),
        )
    }
}
