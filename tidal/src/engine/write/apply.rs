//! Making a logged frame take effect.
//!
//! The database is a state machine, and frames are its only input. Live writes and replay both come
//! through here, with the frame's very bytes, so recovery cannot come to a different state.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::by_signal::EventsBySignal;
use super::conflicts::FrameNumber;
use super::known_texts::KnownTexts;
use crate::cache::SeriesCache;
use crate::cold::{ColdTier, MemtableWriter, RecordRow};
use crate::derived::DerivedEvents;
use crate::keying::{Deriver, RecordCache};
use crate::ledger::{Ledger, LedgerWriter, Presence, SeriesTables};
use crate::model::codec::{Decoded, Malformed};
use crate::model::{EntityId, Error, Result, Timestamp};
use crate::query::{Upkeep, Views};
use crate::schema::{Catalog, SignalId};
use crate::series::{Layout, SignalSummary};
use crate::wal::entry::{self, LogEntry};

type Summaries = BTreeMap<SignalId, SignalSummary>;

/// All that frames change. Anyone may read the parts, and only this module changes them together.
pub(crate) struct StateMachine {
    ledger: Ledger,
    cold: ColdTier,
    views: Views,
    records: RecordCache,
    known_texts: KnownTexts,
    /// About what the active memtable's derived events would have taken in the log.
    unlogged_bytes: AtomicU64,
    /// It rises only once all of a frame can be read.
    frames_applied: AtomicU64,
}

impl StateMachine {
    /// The state as of the last checkpoint, with no series in memory.
    pub(crate) fn open(cold: ColdTier, memory_budget: Option<usize>) -> Result<Self> {
        let views = Views::restore(&cold)?;
        let state = Self {
            ledger: Ledger::new(memory_budget),
            cold,
            views,
            records: RecordCache::new(memory_budget),
            known_texts: KnownTexts::default(),
            unlogged_bytes: AtomicU64::new(0),
            frames_applied: AtomicU64::new(0),
        };
        let catalog = state.cold.layouts().catalog().clone();
        let summaries = state.summaries_for(&catalog)?;
        state.set_catalog(catalog, summaries);
        Ok(state)
    }

    #[inline]
    pub(crate) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    #[inline]
    pub(crate) fn cold(&self) -> &ColdTier {
        &self.cold
    }

    pub(crate) fn views(&self) -> &Views {
        &self.views
    }

    #[inline]
    pub(crate) fn cache(&self) -> SeriesCache<'_> {
        SeriesCache::new(&self.ledger, &self.cold)
    }

    pub(crate) fn records(&self) -> &RecordCache {
        &self.records
    }

    pub(crate) fn unlogged_bytes(&self) -> u64 {
        self.unlogged_bytes.load(Relaxed)
    }

    pub(super) fn known_texts(&self) -> &KnownTexts {
        &self.known_texts
    }

    /// Whatever is read after this call shows all of this frame, and of those before it.
    pub(super) fn last_frame(&self) -> FrameNumber {
        FrameNumber(self.frames_applied.load(Acquire))
    }

    /// Ends the memtable of one segment, and starts that of the next. No frame may be under way.
    pub(crate) fn freeze(&self) {
        self.views.freeze();
        // A load counts on the ledger's lock to keep the segment from ending while it catches up.
        let _ledger = self.ledger.write();
        self.cold.freeze();
        self.unlogged_bytes.store(0, Relaxed);
    }

    /// A signal or a revision that is new gets an empty table in the ledger, which starts from what
    /// the cold tier has of it. No other frame may be under way.
    fn summaries_for(&self, catalog: &Catalog) -> Result<Summaries> {
        let tables = self.ledger.tables();
        let mut summaries = BTreeMap::new();
        for declared in catalog.signals() {
            if tables.for_revision(declared).is_none() {
                let snapshot = self.cold.snapshot_of(declared.id)?;
                summaries.insert(declared.id, snapshot.summary(&Layout::of(declared))?);
            }
        }
        Ok(summaries)
    }

    fn set_catalog(&self, catalog: Catalog, summaries: Summaries) {
        let mut ledger = self.ledger.write();
        self.cold.set_catalog(catalog.clone());
        ledger.set_catalog(catalog, summaries);
    }
}

/// Applies frames, one at a time. It keeps its buffers from one to the next.
#[derive(Default)]
pub(crate) struct Applier {
    events: EventsBySignal,
    upkeep: Upkeep,
    deriver: Deriver,
    /// The version of the schema that the deriver is of.
    deriver_version: u64,
    /// For the schema in the next frame.
    prepared_summaries: Option<Summaries>,
}

impl Applier {
    /// Reads what the next frame's schema will need of the store. A read that fails before that frame
    /// is logged changes nothing, where one that failed after would have to stop writes.
    pub(crate) fn prepare_for(&mut self, state: &StateMachine, catalog: &Catalog) -> Result<()> {
        self.prepared_summaries = Some(state.summaries_for(catalog)?);
        Ok(())
    }

    /// `malformed` makes the error for a frame that cannot be decoded.
    pub(crate) fn apply(
        &mut self,
        state: &StateMachine,
        payload: &[u8],
        malformed: impl FnOnce() -> Error,
    ) -> Result<()> {
        let tables = state.ledger.tables();
        if self.deriver_version != tables.version {
            self.deriver = Deriver::new(&tables.catalog, &state.records);
            self.deriver_version = tables.version;
        }
        self.deriver.derive(&state.cold, payload)?;
        // Views change first, while the records that the frame replaces can still be read. Nothing
        // after them reads the store for events, so a failed read leaves the two in step.
        self.upkeep.apply(&state.views, &state.cold, &tables.catalog, payload)?;
        let unlogged: usize = self.deriver.made().map(|(_, made)| made.logged_bytes()).sum();
        state.unlogged_bytes.fetch_add(unlogged as u64, Relaxed);

        let mut changed_records = Vec::new();
        let mut ledger = state.ledger.write();
        let applied = state.cold.write_frame(|memtable| {
            let mut frame = FrameApplier {
                tables: &tables,
                ledger: &mut ledger,
                memtable,
                events: &mut self.events,
                new_catalog: None,
            };
            entry::read(payload, |entry| frame.apply(entry, &mut changed_records))?;
            for (signal, made) in self.deriver.made() {
                frame.add_derived(signal, made)?;
            }
            frame.finish()
        });
        drop(ledger);
        state.records.forget(&changed_records);

        let Ok(new_catalog) = applied else { return Err(malformed()) };
        if let Some(catalog) = new_catalog {
            let summaries = match self.prepared_summaries.take() {
                Some(prepared) => prepared,
                None => state.summaries_for(&catalog)?,
            };
            state.set_catalog(catalog, summaries);
        }
        state.frames_applied.fetch_add(1, Release);
        Ok(())
    }
}

/// One frame on its way into the memtable and the ledger, both of which it holds locked.
struct FrameApplier<'a, 'ledger, 'memtable> {
    tables: &'a SeriesTables,
    ledger: &'a mut LedgerWriter<'ledger>,
    memtable: &'a mut MemtableWriter<'memtable>,
    events: &'a mut EventsBySignal,
    new_catalog: Option<Catalog>,
}

impl FrameApplier<'_, '_, '_> {
    /// An erasure or a schema never shares a frame with events, so it may pass those that wait.
    /// The kind and the entity of each record that it changes are added to `changed`.
    #[inline(always)]
    fn apply<'f>(
        &mut self,
        entry: LogEntry<'f>,
        changed: &mut Vec<(&'f str, EntityId)>,
    ) -> Decoded<()> {
        match entry {
            LogEntry::Event(event) => self.events.push(event.signal, self.memtable.pack(&event)?),
            LogEntry::Hashes(scope, hashes) => self.memtable.add_hashes(scope, hashes),
            LogEntry::Name { kind, id, text } => self.memtable.set_name(kind, id, text),
            LogEntry::Cursor { name, position } => self.memtable.set_cursor(name, position),
            LogEntry::Put { kind, id, updates, fields } => {
                self.memtable.put_record(kind, id, RecordRow { updates, fields })?;
                changed.push((kind, id));
            }
            LogEntry::Delete { kind, id } => {
                self.memtable.delete_record(kind, id);
                changed.push((kind, id));
            }
            LogEntry::Versions { kind, id, versions } => {
                self.memtable.set_versions(kind, id, versions)
            }
            LogEntry::Version { kind, id, version } => {
                self.memtable.put_version(kind, id, &version)?;
                changed.push((kind, id));
            }
            LogEntry::ForgetVersions { kind, id, times } => {
                let times =
                    times.iter().map(|&bytes| Timestamp::from_nanos(i64::from_le_bytes(bytes)));
                self.memtable.forget_versions(kind, id, times);
                changed.push((kind, id));
            }
            LogEntry::Backfilled(signal, events) => self.add_derived(signal, &events)?,
            LogEntry::EraseKeys(signal, ids) => self.erase_keys(signal, ids)?,
            LogEntry::ErasedThrough { kind, id, time } => {
                self.memtable.set_erased_through(kind, id, time)
            }
            LogEntry::Today(today) => self.memtable.raise_today(today),
            LogEntry::Erase { kind, id } => self.erase(kind, id),
            LogEntry::Cutoffs(cutoffs) => self.memtable.raise_cutoffs(cutoffs),
            LogEntry::Schema(catalog) => self.new_catalog = Some(*catalog),
        }
        Ok(())
    }

    fn erase(&mut self, kind: &str, entity: EntityId) {
        for table in self.tables.of_kind(kind) {
            // An expired series is absent, and may still have its history.
            if table.layout.expires()
                || !matches!(table.directory().presence(entity), Presence::Absent)
            {
                self.memtable.erase(table.layout.signal, entity);
                self.ledger.erase(table, entity);
            }
        }
    }

    fn erase_keys(&mut self, signal: SignalId, ids: &[[u8; 8]]) -> Decoded<()> {
        let table = self.tables.get(signal).ok_or(Malformed)?;
        for id in ids.iter().map(|&bytes| EntityId::new(u64::from_le_bytes(bytes))) {
            self.memtable.erase(signal, id);
            self.ledger.erase(table, id);
        }
        Ok(())
    }

    fn add_derived(&mut self, signal: SignalId, derived: &DerivedEvents) -> Decoded<()> {
        let table =
            self.tables.get(signal).filter(|table| table.layout.key_len == derived.key_len());
        let table = table.ok_or(Malformed)?;
        self.memtable.add_derived(signal, derived);
        self.ledger.apply(table, derived.events());
        Ok(())
    }

    /// Applies the events. Returns the frame's schema, which reads the store and so is switched to
    /// once the locks have been released.
    fn finish(self) -> Decoded<Option<Catalog>> {
        self.events.drain(|signal, events| {
            let table = self.tables.get(signal).filter(|table| !table.layout.is_derived());
            let table = table.ok_or(Malformed)?;
            self.memtable.add_events(signal, events);
            self.ledger.apply(table, events);
            Ok(())
        })?;
        Ok(self.new_catalog)
    }
}
