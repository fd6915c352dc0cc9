//! The whole database as it stood between two frames. It holds up neither writes nor checkpoints.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;

use crate::cold::format::keys::{self, Key, META, NAME, RECORD, STATE};
use crate::cold::format::meta::{LogTotals, Meta};
use crate::cold::memtable::table::{ImmutableMemtable, Memtable, Notes};
use crate::cold::tier::ColdTier;
use crate::ledger::{Ledger, SeriesTables};
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::{EntityId, PackedEvent, Result, Tier, Timestamp, fields};
use crate::schema::SignalId;
use crate::storage::{Bytes, StoreSnapshot};
use crate::wal::Segment;

/// A table that can be scanned.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum BaseTable {
    Tier(Tier),
    Records,
}

/// The part of a table that a scan has to read.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Selection {
    pub(crate) base_table: BaseTable,
    pub(crate) times: RangeInclusive<Timestamp>,
    /// In order. `None` is all of them, here and below.
    pub(crate) entities: Option<Vec<EntityId>>,
    /// The signals of a tier, or the kinds of records, in order.
    pub(crate) owners: Option<Vec<String>>,
    pub(crate) needs_names: bool,
}

impl Selection {
    pub(crate) fn all_events() -> Self {
        let (base_table, times) = (BaseTable::Tier(Tier::Raw), Timestamp::MIN..=Timestamp::MAX);
        Self { base_table, times, entities: None, owners: None, needs_names: false }
    }

    pub(crate) fn takes_owner(&self, owner: &str) -> bool {
        self.owners.as_ref().is_none_or(|all| all.binary_search_by(|o| (**o).cmp(owner)).is_ok())
    }

    pub(crate) fn takes_entity(&self, entity: EntityId) -> bool {
        self.entities.as_ref().is_none_or(|entities| entities.binary_search(&entity).is_ok())
    }
}

pub(crate) struct Snapshot<'a> {
    pub(crate) cold: &'a ColdTier,
    pub(crate) selection: Selection,
    pub(crate) store: Box<dyn StoreSnapshot + 'a>,
    pub(crate) meta: Arc<Meta>,
    pub(crate) tables: Arc<SeriesTables>,
    pub(crate) log_totals: LogTotals,
    /// Oldest first.
    pub(crate) unstored: Vec<Unstored>,
    /// The names and records that the selection may need and the store may lack.
    pub(crate) notes: Notes,
}

/// What a generation held when the snapshot was taken. Its rows are only ever added to, so they
/// need no copy.
pub(crate) struct Unstored {
    pub(crate) segment: Segment,
    /// Set once the generation is no longer the active one.
    frozen: Arc<OnceLock<Arc<ImmutableMemtable>>>,
    /// The number of rows of each signal, and its erasures.
    signals: BTreeMap<SignalId, (usize, HashMap<EntityId, usize>)>,
}

impl Unstored {
    fn of(generation: &Memtable, frozen: Arc<OnceLock<Arc<ImmutableMemtable>>>) -> Self {
        let signals = generation.signals.iter();
        let signals = signals.map(|(&id, each)| (id, (each.rows.len(), each.erased.clone())));
        Self { segment: generation.segment, frozen, signals: signals.collect() }
    }

    pub(crate) fn len(&self, signal: SignalId) -> usize {
        self.signals.get(&signal).map_or(0, |&(len, _)| len)
    }

    /// How many rows there were when the entity was last erased.
    fn erased_at(&self, signal: SignalId, entity: EntityId) -> Option<usize> {
        let (_, erased) = self.signals.get(&signal).filter(|(_, erased)| !erased.is_empty())?;
        erased.get(&entity).copied()
    }
}

impl ColdTier {
    pub(crate) fn snapshot(&self, ledger: &Ledger, selection: Selection) -> Result<Snapshot<'_>> {
        let meta = self.committed.read();
        let recent = self.recent.lock();
        let store = self.engine.snapshot()?;
        let frozen = recent.frozen.iter().map(|frozen| {
            Unstored::of(&frozen.generation, Arc::new(OnceLock::from(frozen.clone())))
        });
        let unstored = frozen.chain([Unstored::of(&recent.active, recent.lease.clone())]).collect();

        let tags =
            [(NAME, selection.needs_names), (RECORD, selection.base_table == BaseTable::Records)];
        let tags = tags.into_iter().filter(|&(_, is_needed)| is_needed);
        let prefixes: Vec<Key> =
            tags.flat_map(|(tag, _)| prefixes(Key::tagged(tag), &selection)).collect();
        let notes = recent.generations().flat_map(|generation| {
            prefixes.iter().flat_map(|key| generation.notes.range(key.to_vec()..key.end()))
        });
        let mut notes: Vec<_> = notes.map(|(key, note)| (key.clone(), note.clone())).collect();
        let (tables, log_totals) = (ledger.tables().clone(), recent.log_totals().clone());
        drop(recent);
        // The sort is stable, and of equal keys the last is kept, which is the newer.
        notes.sort_by(|a, b| a.0.cmp(&b.0));
        let (meta, notes) = (meta.clone(), notes.into_iter().collect());
        Ok(Snapshot { cold: self, selection, store, meta, tables, log_totals, unstored, notes })
    }
}

/// The starts of the keys that the selection covers, given what comes before their entity.
pub(crate) fn prefixes(start: Key, selection: &Selection) -> Vec<Key> {
    match &selection.entities {
        Some(entities) => entities.iter().map(|&entity| start.entity(entity)).collect(),
        None => vec![start],
    }
}

impl Snapshot<'_> {
    /// Leaves out of the selection what is before `time`.
    pub(crate) fn start_at(&mut self, time: Timestamp) {
        let times = &mut self.selection.times;
        *times = time.max(*times.start())..=*times.end();
    }

    /// The text of an entity of the selection, which must have asked for names.
    pub(crate) fn name(&self, kind: &str, entity: EntityId) -> Result<Option<String>> {
        let key = keys::name(kind, entity);
        let note = match self.notes.get(&key) {
            Some(note) => Some(Bytes::from(&note[..])).filter(|note| !note.is_empty()),
            None => self.store.get(STATE, &key)?,
        };
        note.map(|note| self.decoded(fields::text_of(&note).map(str::to_owned))).transpose()
    }

    pub(crate) fn decoded<T>(&self, decoded: Decoded<T>) -> Result<T> {
        self.cold.decoded("that a scan reads", decoded)
    }

    /// Whether an erasure has made void all that is stored of a series.
    pub(crate) fn is_void(&self, signal: SignalId, entity: EntityId) -> bool {
        self.unstored.iter().any(|each| each.erased_at(signal, entity).is_some())
    }

    /// The last checkpoint that the state partition has.
    pub(crate) fn stored_meta(&self) -> Result<Arc<Meta>> {
        if self.unstored.len() == 1 {
            return Ok(self.meta.clone());
        }
        let row = self.store.get(STATE, &[META])?.ok_or(Malformed);
        self.decoded(row.and_then(|row| Reader::whole(&row, Meta::decode)).map(Arc::new))
    }

    /// Hands the selected, surviving rows in a part of the `nth` generation to `visit`, each with
    /// its detail.
    pub(crate) fn unstored_rows(
        &self,
        nth: usize,
        signal: SignalId,
        part: Range<usize>,
        mut visit: impl FnMut(&PackedEvent, &[u8]),
    ) {
        let (own, later) = (&self.unstored[nth], &self.unstored[nth + 1..]);
        self.with_part(nth, signal, part.clone(), |rows, details| {
            for (row, at) in rows.iter().zip(part) {
                if self.selection.takes_entity(row.entity)
                    && own.erased_at(signal, row.entity).is_none_or(|first| at >= first)
                    && later.iter().all(|each| each.erased_at(signal, row.entity).is_none())
                {
                    visit(row, row.detail.of(details));
                }
            }
        });
    }

    /// Runs `read` on a part of the `nth` generation's rows, erased ones too, and on their details.
    /// Writers may have to wait meanwhile, so the part should be short.
    pub(crate) fn with_part(
        &self,
        nth: usize,
        signal: SignalId,
        part: Range<usize>,
        read: impl FnOnce(&[PackedEvent], &[u8]),
    ) {
        let read = |generation: &Memtable| {
            let rows = generation.signals.get(&signal).and_then(|each| each.rows.get(part));
            read(rows.unwrap_or_default(), &generation.details);
        };
        let recent = self.cold.recent.lock();
        match self.unstored[nth].frozen.get() {
            Some(frozen) => {
                drop(recent);
                read(&frozen.generation);
            }
            None => read(&recent.active),
        }
    }
}
