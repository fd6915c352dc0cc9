//! What has been logged but not yet stored.

use std::collections::BTreeMap;
use std::mem;
use std::sync::{Arc, OnceLock};

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use super::records::{FieldNames, FieldOwner, FieldWatch, RecordRow};
use crate::cold::format::keys;
use crate::cold::format::meta::LogTotals;
use crate::ledger::SeriesTables;
use crate::model::codec::{Decoded, Put};
use crate::model::{ByTier, Cutoffs, EntityId, Extent, PackedEvent, Scope, Tier, detail};
use crate::schema::SignalId;
use crate::wal::record::LoggedEvent;
use crate::wal::{EventHash, Segment};

/// Rows of the state partition. An empty value deletes.
pub(crate) type Notes = BTreeMap<Vec<u8>, Vec<u8>>;

/// The content of one segment of the log.
#[derive(Default)]
pub(crate) struct Memtable {
    pub(crate) segment: Segment,
    pub(crate) signals: BTreeMap<SignalId, Arrivals>,
    pub(crate) details: Vec<u8>,
    /// Texts, cursors, records and the names of fields.
    pub(crate) notes: Notes,
    pub(crate) hashes: BTreeMap<Scope, Vec<EventHash>>,
}

/// One signal's part of a generation.
#[derive(Default)]
pub(crate) struct Arrivals {
    pub(crate) rows: Vec<PackedEvent>,
    /// For each erased entity, how many rows there were at its last erasure.
    pub(crate) erased: HashMap<EntityId, usize>,
    chains: Mutex<Chains>,
}

/// Links each row to the one before it of the same entity. It is brought up to date only when a
/// read needs it, so writes whose series are all in memory never pay for it.
#[derive(Default)]
struct Chains {
    last: HashMap<EntityId, u32>,
    /// An entity's first row has `u32::MAX`.
    previous: Vec<u32>,
}

impl Arrivals {
    /// The rows that no erasure has removed.
    pub(crate) fn surviving(&self) -> impl Iterator<Item = &PackedEvent> {
        let survives = |&(at, row): &(usize, &PackedEvent)| {
            self.erased.is_empty() || at >= self.first_surviving(row.entity)
        };
        self.rows.iter().enumerate().filter(survives).map(|(_, row)| row)
    }

    /// The other rows.
    pub(crate) fn removed(&self) -> impl Iterator<Item = &PackedEvent> {
        let rows = &self.rows[..self.erased.values().copied().max().unwrap_or(0)];
        let is_removed = |&(at, row): &(usize, &PackedEvent)| at < self.first_surviving(row.entity);
        rows.iter().enumerate().filter(is_removed).map(|(_, row)| row)
    }

    fn first_surviving(&self, entity: EntityId) -> usize {
        self.erased.get(&entity).copied().unwrap_or(0)
    }

    /// One entity's surviving rows, in order of arrival.
    pub(crate) fn rows_of(&self, entity: EntityId) -> Vec<PackedEvent> {
        let Chains { last, previous } = &mut *self.chains.lock();
        previous.reserve(self.rows.len() - previous.len());
        for (at, row) in self.rows.iter().enumerate().skip(previous.len()) {
            previous.push(last.insert(row.entity, at as u32).unwrap_or(u32::MAX));
        }
        let first = self.first_surviving(entity);
        let chain = std::iter::successors(last.get(&entity).copied(), |&at| {
            Some(previous[at as usize]).filter(|&at| at != u32::MAX)
        });
        let chain = chain.map(|at| at as usize).take_while(|&at| at >= first);
        let mut rows: Vec<PackedEvent> = chain.map(|at| self.rows[at]).collect();
        rows.reverse();
        rows
    }
}

/// A generation whose segment has ended, with the schema and the standing at that end.
pub(crate) struct ImmutableMemtable {
    pub(crate) generation: Memtable,
    pub(crate) tables: Arc<SeriesTables>,
    pub(crate) log_totals: LogTotals,
}

impl ImmutableMemtable {
    pub(crate) fn segment(&self) -> Segment {
        self.generation.segment
    }
}

/// The generation being written, and the one being stored.
pub(crate) struct Memtables {
    pub(crate) active: Memtable,
    /// Where a snapshot finds the active generation once it has been frozen, and even stored.
    pub(crate) lease: Arc<OnceLock<Arc<ImmutableMemtable>>>,
    pub(crate) frozen: Option<Arc<ImmutableMemtable>>,
    log_totals: LogTotals,
    /// Whether any entity may have a text. If none does, a ranking need not look for them.
    pub(crate) has_names: bool,
    /// For each carrier.
    pub(crate) fields: [FieldWatch; 2],
}

impl Memtables {
    pub(crate) fn new(segment: Segment, log_totals: LogTotals) -> Self {
        let active = Memtable { segment, ..Memtable::default() };
        Self {
            active,
            lease: Arc::default(),
            frozen: None,
            log_totals,
            has_names: false,
            fields: Default::default(),
        }
    }

    pub(crate) fn field_names(&self, carrier: FieldOwner) -> FieldNames {
        self.fields[carrier as usize].names.clone()
    }

    pub(crate) fn log_totals(&self) -> &LogTotals {
        &self.log_totals
    }

    pub(crate) fn frozen(&self) -> Option<Arc<ImmutableMemtable>> {
        self.frozen.clone()
    }

    /// Oldest first.
    pub(crate) fn generations(&self) -> impl DoubleEndedIterator<Item = &Memtable> {
        self.frozen.iter().map(|frozen| &frozen.generation).chain([&self.active])
    }

    /// Ends the active generation. The one before it must have been stored.
    pub(crate) fn freeze(&mut self, tables: Arc<SeriesTables>) {
        let next = Memtable { segment: self.active.segment.next(), ..Memtable::default() };
        let generation = mem::replace(&mut self.active, next);
        let frozen =
            Arc::new(ImmutableMemtable { generation, tables, log_totals: self.log_totals.clone() });
        mem::take(&mut self.lease).get_or_init(|| frozen.clone());
        self.frozen = Some(frozen);
    }

    /// Keeps an event's detail, and gives back the row that refers to it.
    #[inline]
    pub(crate) fn row_for(&mut self, event: &LoggedEvent<'_>) -> Decoded<PackedEvent> {
        if !event.detail.is_empty() {
            self.see_fields(FieldOwner::Events, detail::split(event.detail)?.1)?;
        }
        let detail = Extent::copied(&mut self.active.details, event.detail);
        Ok(PackedEvent { entity: event.entity, time: event.time, weight: event.weight, detail })
    }

    fn see_fields(&mut self, carrier: FieldOwner, packed: &[u8]) -> Decoded<()> {
        let note = |name: &[u8]| _ = self.active.notes.insert(keys::field(carrier, name), vec![1]);
        self.fields[carrier as usize].see(packed, note)
    }

    pub(crate) fn put_record(
        &mut self,
        kind: &str,
        entity: EntityId,
        row: RecordRow<'_>,
    ) -> Decoded<()> {
        self.log_totals.records = self.log_totals.records.saturating_add((row.updates == 0).into());
        self.active.notes.insert(keys::record(kind, entity), row.encode());
        self.see_fields(FieldOwner::Records, row.fields)
    }

    pub(crate) fn delete_record(&mut self, kind: &str, entity: EntityId) {
        self.log_totals.records = self.log_totals.records.saturating_sub(1);
        self.active.notes.insert(keys::record(kind, entity), Vec::new());
    }

    pub(crate) fn add_rows(&mut self, signal: SignalId, rows: &[PackedEvent]) {
        self.active.signals.entry(signal).or_default().rows.extend_from_slice(rows);
        let activity = self.log_totals.signals.entry(signal).or_default();
        activity.events = activity.events.saturating_add(rows.len() as u64);
        for row in rows {
            activity.oldest = activity.oldest.min(row.time);
            activity.newest = activity.newest.max(row.time);
        }
    }

    pub(crate) fn add_hash(&mut self, scope: Scope, hash: EventHash) {
        self.active.hashes.entry(scope).or_default().push(hash);
        let total = self.log_totals.hashes.entry(scope).or_default();
        *total = total.saturating_add(1);
    }

    /// Sets an entity's text. An empty one removes it.
    pub(crate) fn set_name(&mut self, kind: &str, entity: EntityId, text: &str) {
        self.has_names = true;
        self.active.notes.insert(keys::name(kind, entity), text.into());
    }

    pub(crate) fn set_cursor(&mut self, name: &str, position: u64) {
        let mut value = Vec::new();
        value.put_varint(position);
        self.active.notes.insert(keys::cursor(name), value);
    }

    /// A repair may have raised them past what the log says.
    pub(crate) fn raise_cutoffs(&mut self, cutoffs: Cutoffs) {
        let old = self.log_totals.cutoffs;
        self.log_totals.cutoffs = ByTier(Tier::ALL.map(|tier| old[tier].max(cutoffs[tier])));
    }

    pub(crate) fn erase(&mut self, signal: SignalId, entity: EntityId) {
        let arrivals = self.active.signals.entry(signal).or_default();
        arrivals.erased.insert(entity, arrivals.rows.len());
    }

    /// Forgets the signals that `tables` does not have. Their rows stay, for snapshots to read, and
    /// are never stored.
    pub(crate) fn keep_only(&mut self, tables: &SeriesTables) {
        self.log_totals.signals.retain(|&signal, _| tables.get(signal).is_some());
    }

    /// The entities that have rows here.
    pub(crate) fn entities(&self, signal: SignalId) -> HashSet<EntityId> {
        let arrivals = self.generations().filter_map(|generation| generation.signals.get(&signal));
        arrivals.flat_map(|arrivals| &arrivals.rows).map(|row| row.entity).collect()
    }
}
