//! The fields of records that keys and features use, kept in memory.
//!
//! It is a read-through cache by column. A *column* has, for each entity that has been asked of it,
//! one thing of its newest versions: a field's value, or the key parts that an expression gives. So a
//! list is parsed and hashed once, and fields that nothing uses take no memory.
//!
//! A put removes its entity from each column, after the cold tier has it. A load reads the cold tier
//! with no lock, and is kept only if no put of its stripe of entities has come meanwhile.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use foldhash::{HashMap, HashSet};
use parking_lot::{Mutex, RwLock};
use prefetch_index::prefetch_index;

use crate::cold::ColdTier;
use crate::derived::{Input, Part};
use crate::model::codec::Decoded;
use crate::model::{Entity, EntityId, EntityRef, Result, Timestamp, Value, Version, fields};
use crate::scalar::Datum;

/// The versions of one entity that are kept. An older one is read from the cold tier each time.
const MAX_VERSIONS: usize = if cfg!(test) { 2 } else { 8 };
/// Past this many columns, those that nothing is using are dropped.
const MAX_COLUMNS: usize = 256;
const STRIPES: usize = 251;
/// This many entities are looked up together.
const RUN: usize = 32;
/// What all the columns may take if the database has no memory budget.
const DEFAULT_BYTES: usize = 1 << 30;
/// With one, they may take a quarter as much, besides.
const BUDGET_SHARE: usize = 4;

/// What a column keeps of each record.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Projection {
    Field(String),
    /// A key part whose inputs are all fields of the record.
    Part(Part),
}

/// One version of one record, projected.
#[derive(Clone)]
pub(crate) struct Cell {
    pub(crate) has_record: bool,
    /// That of a [`Projection::Field`].
    pub(crate) value: Value,
    /// The different parts that a [`Projection::Part`] gives, or `None` if it is null.
    pub(crate) parts: Option<Box<[Entity]>>,
}

impl Projection {
    /// `packed` is the record's fields, if there is a record.
    pub(super) fn apply(&self, packed: Option<&[u8]>) -> Decoded<Cell> {
        let field = |name: &str| {
            let found = fields::find(packed.unwrap_or_default(), name)?;
            found.map_or(Ok(Datum::Null), Datum::of_packed)
        };
        let mut cell = Cell { has_record: packed.is_some(), value: Value::Null, parts: None };
        match self {
            Self::Field(name) => cell.value = field(name)?.into_value(),
            Self::Part(Part { formula, spread }) => {
                let mut slots = Vec::new();
                for input in &formula.inputs {
                    let Input::Record { field: name, .. } = input else { continue };
                    slots.push(field(name)?);
                }
                let mut parts = Vec::new();
                let keep = |part: EntityRef<'_>| parts.push(part.to_entity());
                if spread.each(&formula.term.eval(&slots[..]), keep) {
                    parts.sort_unstable_by_key(Entity::id);
                    parts.dedup_by_key(|part| part.id());
                    cell.parts = Some(parts.into());
                }
            }
        }
        Ok(cell)
    }
}

impl Cell {
    fn heap_bytes(&self) -> usize {
        let text = if let Value::Text(text) = &self.value { text.len() } else { 0 };
        let parts = self.parts.as_deref().unwrap_or_default();
        text + size_of_val(parts)
            + parts.iter().filter_map(Entity::text).map(str::len).sum::<usize>()
    }
}

struct Span {
    since: Timestamp,
    cell: Cell,
}

/// An entity's newest versions. If they are all that it has, the last begins at the earliest time.
struct Timeline {
    newest: Span,
    /// Newest first.
    older: Box<[Span]>,
}

impl Timeline {
    #[inline]
    fn at(&self, time: Timestamp) -> Option<&Cell> {
        if self.newest.since <= time {
            return Some(&self.newest.cell);
        }
        self.older.iter().find(|span| span.since <= time).map(|span| &span.cell)
    }

    fn bytes(&self) -> usize {
        let cells = self.older.iter().chain([&self.newest]).map(|span| span.cell.heap_bytes());
        // A hash table is about half full.
        2 * size_of::<(EntityId, Self)>() + size_of_val(&*self.older) + cells.sum::<usize>()
    }
}

struct Entries {
    timelines: HashMap<EntityId, Timeline>,
    bytes: usize,
    /// How many puts each stripe of entities has had.
    puts: [u64; STRIPES],
}

impl Entries {
    /// Hands `visit` the cells of the first entities, for as long as they are here. Returns the others.
    #[inline]
    fn visit_cached<'a>(
        &self,
        entities: &'a [EntityId],
        time: Timestamp,
        visit: &mut impl FnMut(&Cell),
    ) -> &'a [EntityId] {
        let mut visited = 0;
        for run in entities.chunks(RUN) {
            // A whole run is looked up before any is used, so that the cache misses overlap.
            let mut cells = [None; RUN];
            for (cell, entity) in cells.iter_mut().zip(run) {
                *cell = self.timelines.get(entity).and_then(|known| known.at(time));
                if let Some(Cell { parts: Some(parts), .. }) = cell {
                    prefetch_index(parts, 0);
                }
            }
            for cell in &cells[..run.len()] {
                let Some(cell) = cell else { return &entities[visited..] };
                visit(cell);
                visited += 1;
            }
        }
        &[]
    }
}

/// The memory that all columns share.
struct Allowance {
    limit: usize,
    used: AtomicUsize,
    columns: Mutex<Vec<Weak<RecordColumn>>>,
}

impl Allowance {
    /// Empties the largest column if they all take too much. No column's lock may be held.
    fn enforce(&self) {
        if self.used.load(Relaxed) <= self.limit {
            return;
        }
        let columns = Vec::from_iter(self.columns.lock().iter().filter_map(Weak::upgrade));
        if let Some(largest) = columns.iter().max_by_key(|column| column.entries.read().bytes) {
            let mut entries = largest.entries.write();
            self.used.fetch_sub(std::mem::take(&mut entries.bytes), Relaxed);
            let timelines = std::mem::take(&mut entries.timelines);
            // Freeing them takes a while, and readers need not wait for that.
            drop(entries);
            drop(timelines);
        }
    }
}

pub(crate) struct RecordColumn {
    pub(super) kind: String,
    pub(super) projection: Projection,
    entries: RwLock<Entries>,
    allowance: Arc<Allowance>,
}

impl RecordColumn {
    /// Hands `visit` each entity's cell as of `time`, in order.
    #[inline]
    pub(crate) fn each(
        &self,
        cold: &ColdTier,
        entities: &[EntityId],
        time: Timestamp,
        mut visit: impl FnMut(&Cell),
    ) -> Result<()> {
        let mut unread = entities;
        loop {
            let entries = self.entries.read();
            unread = entries.visit_cached(unread, time, &mut visit);
            let [missed, rest @ ..] = unread else { return Ok(()) };
            let is_cached = entries.timelines.contains_key(missed);
            let puts = entries.puts[stripe_of(*missed)];
            drop(entries);

            let newest = if is_cached { None } else { self.load(cold, *missed, time, puts)? };
            match newest {
                Some(cell) => visit(&cell),
                None => visit(&self.read_version(cold, *missed, time)?.cell),
            }
            unread = rest;
        }
    }

    /// Reads an entity's newest versions, and keeps them unless its stripe has had more than `puts`.
    /// Gives the cell at `time`, if that is among them.
    #[cold]
    fn load(
        &self,
        cold: &ColdTier,
        entity: EntityId,
        time: Timestamp,
        puts: u64,
    ) -> Result<Option<Cell>> {
        let versions = cold.versions_at(&self.kind, entity, Timestamp::MAX, MAX_VERSIONS)?;
        let mut spans = Vec::new();
        for version in &versions {
            spans.push(self.span_of(cold, version)?);
        }
        if spans.len() < MAX_VERSIONS && spans.last().is_none_or(|last| last.since > Timestamp::MIN)
        {
            spans.push(self.span_of(cold, &NO_RECORD)?);
        }
        let newest = spans.remove(0);
        let timeline = Timeline { newest, older: spans.into() };
        let cell = timeline.at(time).cloned();

        let mut entries = self.entries.write();
        if entries.puts[stripe_of(entity)] == puts && !entries.timelines.contains_key(&entity) {
            let bytes = timeline.bytes();
            self.allowance.used.fetch_add(bytes, Relaxed);
            entries.bytes += bytes;
            entries.timelines.insert(entity, timeline);
        }
        drop(entries);
        self.allowance.enforce();
        Ok(cell)
    }

    #[cold]
    fn read_version(&self, cold: &ColdTier, entity: EntityId, time: Timestamp) -> Result<Span> {
        let versions = cold.versions_at(&self.kind, entity, time, 1)?;
        self.span_of(cold, versions.first().unwrap_or(&NO_RECORD))
    }

    fn span_of(&self, cold: &ColdTier, version: &Version<Vec<u8>>) -> Result<Span> {
        let cell = cold.sound(self.projection.apply(version.fields.as_deref()))?;
        Ok(Span { since: version.since, cell })
    }

    fn forget(&self, entity: EntityId) {
        let mut entries = self.entries.write();
        entries.puts[stripe_of(entity)] += 1;
        if let Some(timeline) = entries.timelines.remove(&entity) {
            entries.bytes -= timeline.bytes();
            self.allowance.used.fetch_sub(timeline.bytes(), Relaxed);
        }
    }
}

impl Drop for RecordColumn {
    fn drop(&mut self) {
        self.allowance.used.fetch_sub(self.entries.get_mut().bytes, Relaxed);
    }
}

/// What holds before an entity's first version.
const NO_RECORD: Version<Vec<u8>> = Version { since: Timestamp::MIN, fields: None };

fn stripe_of(entity: EntityId) -> usize {
    (entity.get() % STRIPES as u64) as usize
}

/// A database's columns.
pub(crate) struct RecordCache {
    columns: Mutex<Vec<Arc<RecordColumn>>>,
    /// The kinds that have been found to have records.
    kinds: Mutex<HashSet<String>>,
    allowance: Arc<Allowance>,
}

impl RecordCache {
    pub(crate) fn new(memory_budget: Option<usize>) -> Self {
        let limit = memory_budget.map_or(DEFAULT_BYTES, |budget| budget / BUDGET_SHARE);
        let allowance =
            Arc::new(Allowance { limit, used: AtomicUsize::new(0), columns: Mutex::default() });
        Self { columns: Mutex::default(), kinds: Mutex::default(), allowance }
    }

    /// The column of this kind and projection, which all who ask for it share.
    pub(crate) fn column(&self, kind: &str, projection: Projection) -> Arc<RecordColumn> {
        let mut columns = self.columns.lock();
        let is_same =
            |column: &&Arc<RecordColumn>| column.kind == kind && column.projection == projection;
        if let Some(column) = columns.iter().find(is_same) {
            return column.clone();
        }
        if columns.len() >= MAX_COLUMNS {
            columns.retain(|column| Arc::strong_count(column) > 1);
        }
        let entries = Entries { timelines: HashMap::default(), bytes: 0, puts: [0; STRIPES] };
        let column = Arc::new(RecordColumn {
            kind: kind.to_owned(),
            projection,
            entries: RwLock::new(entries),
            allowance: self.allowance.clone(),
        });
        columns.push(column.clone());
        *self.allowance.columns.lock() = columns.iter().map(Arc::downgrade).collect();
        column
    }

    /// Lets go of records that have changed. The cold tier must have the changes already.
    pub(crate) fn forget(&self, changed: &[(&str, EntityId)]) {
        if changed.is_empty() {
            return;
        }
        for column in self.columns.lock().iter() {
            for &(_, entity) in changed.iter().filter(|(kind, _)| *kind == column.kind) {
                column.forget(entity);
            }
        }
    }

    /// Whether any entity of this kind has had a record. Finding that none has reads them all.
    pub(crate) fn has_kind(&self, cold: &ColdTier, kind: &str) -> Result<bool> {
        if self.kinds.lock().contains(kind) {
            return Ok(true);
        }
        let is_found = cold.has_records_of(kind)?;
        if is_found {
            self.kinds.lock().insert(kind.to_owned());
        }
        Ok(is_found)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.allowance.used.load(Relaxed)
    }
}
