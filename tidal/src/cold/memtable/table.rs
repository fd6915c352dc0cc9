//! One memtable, and how readers share it with the writer.
//!
//! The writer holds the contents' lock while it applies a frame. So a reader of the active memtable
//! takes it for [`SLICE_LEN`] events or rows at a time, and does its real work with the lock released.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::contents::{Contents, Tombstones};
use super::index::EntityIndex;
use super::state_rows::Version;
use crate::cold::format::keys::Key;
use crate::model::EntityId;
use crate::schema::SignalId;
use crate::wal::Segment;

/// Tests use less, so that a few events cross the edges of slices.
pub(crate) const SLICE_LEN: usize = if cfg!(test) { 7 } else { 1024 };

pub(crate) struct Memtable {
    segment: Segment,
    contents: RwLock<Contents>,
    /// Built by the reads that need it, so writes whose series are all in memory never pay for it.
    /// Applying a frame never takes this lock.
    indexes: Mutex<BTreeMap<(SignalId, IndexedBy), EntityIndex>>,
}

/// What a signal's events are looked for by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum IndexedBy {
    Series,
    /// The first part of keys that have this many.
    FirstPart {
        key_len: usize,
    },
}

impl Memtable {
    pub(super) fn new(segment: Segment) -> Self {
        Self { segment, contents: RwLock::default(), indexes: Mutex::default() }
    }

    pub(crate) fn segment(&self) -> Segment {
        self.segment
    }

    /// Unless the memtable is immutable, writes wait while this is held.
    pub(crate) fn read(&self) -> RwLockReadGuard<'_, Contents> {
        self.contents.read()
    }

    pub(super) fn write(&self) -> RwLockWriteGuard<'_, Contents> {
        self.contents.write()
    }

    /// The positions of an entity's events among the first `len` of a signal, in order.
    fn positions_of(
        &self,
        signal: SignalId,
        by: IndexedBy,
        entity: EntityId,
        len: usize,
    ) -> Vec<usize> {
        let mut indexes = self.indexes.lock();
        let index = indexes.entry((signal, by)).or_default();
        let mut entities = Vec::new();
        while index.len() < len {
            // The ids are copied out first, since growing the index can take milliseconds.
            let slice = index.len()..len.min(index.len() + SLICE_LEN);
            let contents = self.read();
            let of_signal = &contents.signals[&signal];
            entities.extend(slice.map(|position| match by {
                IndexedBy::Series => of_signal.events[position].entity,
                IndexedBy::FirstPart { key_len } => of_signal.parts[position * key_len],
            }));
            drop(contents);
            for entity in entities.drain(..) {
                index.push(entity);
            }
        }
        index.positions(entity, len)
    }

    #[cfg(test)]
    pub(crate) fn indexed_events(&self) -> usize {
        self.indexes.lock().values().map(EntityIndex::len).sum()
    }
}

/// A memtable as it stood between two frames.
pub(crate) struct MemtableSnapshot {
    memtable: Arc<Memtable>,
    signals: BTreeMap<SignalId, Watermark>,
    /// A snapshot of one signal has no state rows.
    state_rows: Option<Version>,
}

/// How far one signal's part of a memtable had got.
struct Watermark {
    events: usize,
    erasures: usize,
    tombstones: Arc<Tombstones>,
}

impl MemtableSnapshot {
    /// A snapshot of one signal, or with `None` of them all.
    pub(super) fn new(memtable: &Arc<Memtable>, only: Option<SignalId>) -> Self {
        let contents = memtable.read();
        let wanted = match only {
            Some(signal) => contents.signals.range(signal..=signal),
            None => contents.signals.range(..),
        };
        let mut signals = BTreeMap::new();
        for (&signal, of_signal) in wanted {
            let watermark = Watermark {
                events: of_signal.events.len(),
                erasures: of_signal.erasures.len(),
                tombstones: of_signal.tombstones.clone(),
            };
            signals.insert(signal, watermark);
        }
        let state_rows = only.is_none().then(|| contents.state_rows.end_version());
        Self { memtable: memtable.clone(), signals, state_rows }
    }

    /// The memtable itself, which may have grown since.
    pub(crate) fn memtable(&self) -> &Memtable {
        &self.memtable
    }

    pub(crate) fn segment(&self) -> Segment {
        self.memtable.segment
    }

    /// The number of events that a signal had.
    pub(crate) fn len(&self, signal: SignalId) -> usize {
        self.signals.get(&signal).map_or(0, |watermark| watermark.events)
    }

    /// The number of erasures that a signal had.
    pub(crate) fn erasures(&self, signal: SignalId) -> usize {
        self.signals.get(&signal).map_or(0, |watermark| watermark.erasures)
    }

    #[inline]
    pub(crate) fn tombstones(&self, signal: SignalId) -> Option<&Tombstones> {
        self.signals.get(&signal).map(|watermark| &*watermark.tombstones)
    }

    /// Copies the state rows under a prefix, tombstones too, in place of any that `out` has.
    pub(crate) fn copy_state_rows(&self, prefix: Key, out: &mut BTreeMap<Vec<u8>, Vec<u8>>) {
        debug_assert!(self.state_rows.is_some(), "a snapshot of one signal was asked for more");
        let Some(version) = self.state_rows else { return };
        let mut next_key = Some(prefix.to_vec());
        while let Some(first) = next_key {
            let contents = self.memtable.read();
            let mut rows = contents.state_rows.range(first..prefix.end(), version);
            for (key, value) in rows.by_ref().take(SLICE_LEN) {
                if let Some(value) = value {
                    out.insert(key.to_vec(), value.to_vec());
                }
            }
            next_key = rows.next().map(|(key, _)| key.to_vec());
        }
    }

    /// The positions of an entity's events, erased ones too, in order.
    pub(crate) fn positions_of(
        &self,
        signal: SignalId,
        by: IndexedBy,
        entity: EntityId,
    ) -> Vec<usize> {
        match self.len(signal) {
            0 => Vec::new(),
            len => self.memtable.positions_of(signal, by, entity, len),
        }
    }
}
