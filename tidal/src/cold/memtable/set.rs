//! The active and the immutable memtable, with what the log adds up to at their end.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use super::contents::{Contents, SignalEvents};
use super::field_names::{FieldNames, FieldTracker};
use super::state_rows::{Version, take_in_rows};
use super::table::{Memtable, MemtableSnapshot};
use super::writer::MemtableWriter;
use crate::cold::format::meta::{LogTotals, Meta};
use crate::cold::format::record::FieldOwner;
use crate::schema::SignalId;
use crate::series::{Layout, Layouts};
use crate::storage::Bytes;

/// A memtable whose segment has ended, with the schema and the log's totals at that end.
#[derive(Clone)]
pub(crate) struct ImmutableMemtable {
    pub(crate) memtable: Arc<Memtable>,
    pub(crate) layouts: Arc<Layouts>,
    pub(crate) log_totals: Arc<LogTotals>,
}

/// An immutable memtable, open for a checkpoint to read.
#[derive(Clone, Copy)]
pub(crate) struct FlushInput<'a> {
    pub(crate) contents: &'a Contents,
    pub(crate) layouts: &'a Layouts,
}

impl<'a> FlushInput<'a> {
    /// The events of each signal, in order of id. Those of a dropped signal are never stored.
    pub(crate) fn signals(self) -> impl Iterator<Item = (&'a Layout, &'a SignalEvents)> {
        let signals = self.contents.signals.iter();
        signals.filter_map(move |(&signal, events)| Some((self.layouts.get(signal)?, events)))
    }
}

pub(crate) struct Memtables {
    active: Arc<Memtable>,
    immutable: Option<ImmutableMemtable>,
    layouts: Arc<Layouts>,
    /// Shared with snapshots, and copied by a write that comes while one is held.
    log_totals: Arc<LogTotals>,
    /// For each [`FieldOwner`].
    field_trackers: [FieldTracker; 2],
    /// Whether any entity may have a text. If none does, a ranking need not look for them.
    has_names: bool,
}

impl Memtables {
    /// An empty memtable for the segment that follows a checkpoint.
    pub(crate) fn after(meta: &Meta, has_names: bool) -> Self {
        Self {
            active: Arc::new(Memtable::new(meta.checkpoint.next())),
            immutable: None,
            layouts: Arc::new(Layouts::new(meta.catalog.clone())),
            log_totals: Arc::new(meta.log_totals.clone()),
            field_trackers: Default::default(),
            has_names,
        }
    }

    pub(crate) fn active(&self) -> &Memtable {
        &self.active
    }

    pub(crate) fn immutable(&self) -> Option<&ImmutableMemtable> {
        self.immutable.as_ref()
    }

    pub(crate) fn layouts(&self) -> &Arc<Layouts> {
        &self.layouts
    }

    pub(crate) fn log_totals(&self) -> &Arc<LogTotals> {
        &self.log_totals
    }

    pub(crate) fn set_log_totals(&mut self, log_totals: Arc<LogTotals>) {
        self.log_totals = log_totals;
    }

    pub(crate) fn has_names(&self) -> bool {
        self.has_names
    }

    pub(crate) fn field_names(&self, owner: FieldOwner) -> FieldNames {
        self.field_trackers[owner as usize].names()
    }

    /// Takes in the name of a field that the store already has.
    pub(crate) fn learn_field(&mut self, owner: FieldOwner, name: &[u8]) {
        self.field_trackers[owner as usize].learn(name);
    }

    fn oldest_first(&self) -> impl DoubleEndedIterator<Item = &Arc<Memtable>> {
        self.immutable.iter().map(|immutable| &immutable.memtable).chain([&self.active])
    }

    /// The newest value of a row of the state partition, which is empty if the row is deleted.
    pub(crate) fn state_row(&self, key: &[u8]) -> Option<Bytes> {
        for memtable in self.oldest_first().rev() {
            if let Some(value) = memtable.read().state_rows.newest(key) {
                return Some(value.into());
            }
        }
        None
    }

    /// Copies the newest values of some rows, tombstones too, as far as the first `limit` others.
    pub(crate) fn state_rows(
        &self,
        keys: Range<Vec<u8>>,
        limit: usize,
        out: &mut BTreeMap<Vec<u8>, Vec<u8>>,
    ) {
        for memtable in self.oldest_first().rev() {
            let contents = memtable.read();
            let rows = contents.state_rows.range(keys.clone(), Version::NEWEST);
            take_in_rows(rows.filter_map(|(key, value)| Some((key, value?))), limit, out);
        }
    }

    /// A snapshot of each memtable, oldest first, for one signal or with `None` for all.
    pub(crate) fn snapshots(&self, only: Option<SignalId>) -> Vec<MemtableSnapshot> {
        self.oldest_first().map(|memtable| MemtableSnapshot::new(memtable, only)).collect()
    }

    pub(crate) fn write<T>(&mut self, write: impl FnOnce(&mut MemtableWriter<'_>) -> T) -> T {
        write(&mut MemtableWriter {
            contents: &mut self.active.write(),
            log_totals: Arc::make_mut(&mut self.log_totals),
            field_trackers: &mut self.field_trackers,
            has_names: &mut self.has_names,
        })
    }

    /// Switches to a new schema. The events of a dropped signal stay, for snapshots to read.
    pub(crate) fn set_layouts(&mut self, layouts: Layouts) {
        let log_totals = Arc::make_mut(&mut self.log_totals);
        log_totals.signals.retain(|&signal, _| layouts.get(signal).is_some());
        log_totals.left_out.retain(|&signal, _| layouts.get(signal).is_some());
        self.layouts = Arc::new(layouts);
    }

    /// Makes the active memtable immutable, and starts that of the next segment.
    pub(crate) fn freeze(&mut self) {
        debug_assert!(self.immutable.is_none(), "the last memtable has not been flushed");
        let next = Arc::new(Memtable::new(self.active.segment().next()));
        self.immutable = Some(ImmutableMemtable {
            memtable: mem::replace(&mut self.active, next),
            layouts: self.layouts.clone(),
            log_totals: self.log_totals.clone(),
        });
    }

    /// Lets go of the immutable memtable, whose checkpoint has committed.
    pub(crate) fn drop_immutable(&mut self) {
        self.immutable = None;
    }
}
