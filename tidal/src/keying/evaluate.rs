//! Evaluating a rule's expressions for one event, or for one candidate and its context.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::record_cache::{Cell, Projection, RecordCache, RecordColumn};
use crate::cold::ColdTier;
use crate::derived::{Formula, Input, Part, Spread, as_entity, id_fields};
use crate::model::{Context, EntityId, Result, Timestamp, Value, Version, fields};
use crate::scalar::{Datum, Slots, Term};

/// What the names of an expression stand for.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    /// `None` if the context has a null for it.
    pub(super) entity: Option<EntityId>,
    pub(super) time: Timestamp,
    /// The time as of which records are read.
    pub(super) record_time: Timestamp,
    pub(super) values: Values<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum Values<'a> {
    Event { signal: &'a str, weight: f64, fields: &'a [u8] },
    Context(&'a Context),
}

impl<'a> Row<'a> {
    /// A field, unless the row lacks it. An event's fields were checked when it was written.
    #[inline]
    fn field(&self, name: &str) -> Option<Datum<'a>> {
        match self.values {
            Values::Event { fields, .. } => {
                Datum::of_packed(fields::find(fields, name).ok()??).ok()
            }
            Values::Context(context) => context.get(name).map(Datum::of),
        }
    }

    /// Anything but the entity or a record's field.
    #[inline]
    fn value(&self, input: &Input) -> Datum<'a> {
        match (input, self.values) {
            (Input::Signal, Values::Event { signal, .. }) => Datum::text(signal),
            (Input::Weight, Values::Event { weight, .. }) => Datum::Float(weight),
            (Input::Time, Values::Event { .. }) => Datum::Time(self.time),
            (Input::Time, Values::Context(_)) => {
                self.field("time").unwrap_or(Datum::Time(self.time))
            }
            _ => input.name().and_then(|name| self.field(name)).unwrap_or(Datum::Null),
        }
    }

    /// The entity that the first of these fields to have one names.
    #[inline]
    pub(super) fn named_entity(&self, fields: &[String; 2]) -> Option<EntityId> {
        fields.iter().find_map(|name| as_entity(&self.field(name)?, |entity| entity.id()))
    }
}

/// What the frame that is being applied has logged so far, which no lookup can find yet.
#[derive(Default)]
pub(crate) struct PendingRows<'a> {
    pub(super) texts: HashMap<(&'a str, EntityId), &'a str>,
    /// In the order in which they were logged.
    versions: HashMap<(&'a str, EntityId), Vec<Version<&'a [u8]>>>,
    /// The entities whose stored versions no longer count.
    pub(super) forgotten: HashSet<(&'a str, EntityId)>,
}

impl<'a> PendingRows<'a> {
    pub(crate) fn add_version(
        &mut self,
        kind: &'a str,
        entity: EntityId,
        version: Version<&'a [u8]>,
    ) {
        self.versions.entry((kind, entity)).or_default().push(version);
    }
}

/// Where records and the texts of entities come from.
#[derive(Clone, Copy)]
pub(crate) struct RecordReader<'a> {
    pub(crate) cold: &'a ColdTier,
    pub(crate) pending: Option<&'a PendingRows<'a>>,
}

impl RecordReader<'_> {
    fn text(self, kind: &str, entity: EntityId) -> Result<String> {
        if let Some(text) = self.pending.and_then(|pending| pending.texts.get(&(kind, entity))) {
            return Ok((*text).to_owned());
        }
        Ok(self.cold.name(kind, entity)?.unwrap_or_else(|| entity.to_string()))
    }

    /// Hands `visit` a column's cell for one entity, or with `None` that of no record.
    #[inline]
    fn cell(
        self,
        column: &RecordColumn,
        entity: Option<EntityId>,
        time: Timestamp,
        mut visit: impl FnMut(&Cell),
    ) -> Result<()> {
        let Some(entity) = entity else {
            visit(&self.cold.sound(column.projection.apply(None))?);
            return Ok(());
        };
        let pending = self.pending.and_then(|rows| rows.versions.get(&(&*column.kind, entity)));
        let in_force = pending.into_iter().flatten().filter(|version| version.since <= time);
        // Of two with one time this takes the last, which is the one that holds.
        let Some(pending) = in_force.max_by_key(|version| version.since) else {
            return column.each(self.cold, &[entity], time, visit);
        };
        let stored = self.cold.versions_at(&column.kind, entity, time, 1)?;
        let is_forgotten =
            self.pending.is_some_and(|rows| rows.forgotten.contains(&(&*column.kind, entity)));
        let fields = match stored.first().filter(|_| !is_forgotten) {
            Some(stored) if stored.since > pending.since => stored.fields.as_deref(),
            _ => pending.fields,
        };
        visit(&self.cold.sound(column.projection.apply(fields))?);
        Ok(())
    }
}

/// A column, and whose record is read of it.
pub(super) struct RecordRead {
    pub(super) column: Arc<RecordColumn>,
    /// The fields that may name the record's entity. `None` is the row's own entity.
    pub(super) named_by: Option<[String; 2]>,
}

impl RecordRead {
    fn new(records: &RecordCache, own_kind: &str, kind: &str, projection: Projection) -> Self {
        let named_by = (kind != own_kind).then(|| id_fields(kind));
        Self { column: records.column(kind, projection), named_by }
    }

    #[inline]
    fn read(
        &self,
        row: &Row<'_>,
        reader: RecordReader<'_>,
        visit: impl FnMut(&Cell),
    ) -> Result<()> {
        let entity = match &self.named_by {
            Some(fields) => row.named_entity(fields),
            None => row.entity,
        };
        reader.cell(&self.column, entity, row.record_time, visit)
    }
}

/// Where one slot's value comes from.
enum Fetch {
    FromRow(Input),
    TextOfEntity { kind: String },
    Record(RecordRead),
}

/// A formula, ready to be evaluated.
pub(super) struct Expression {
    term: Term,
    fetches: Vec<Fetch>,
    needs_lookups: bool,
}

/// What evaluation keeps from one row to the next, and what it has noticed of this one.
#[derive(Default)]
pub(super) struct Evaluation {
    /// For each slot, its value if that takes a lookup.
    fetched: Vec<Value>,
    pub(super) has_missed_a_record: bool,
}

impl Expression {
    pub(super) fn new(formula: &Formula, own_kind: &str, records: &RecordCache) -> Self {
        let fetch = |input: &Input| match input {
            Input::Entity => Fetch::TextOfEntity { kind: own_kind.to_owned() },
            Input::Record { kind, field } => {
                let projection = Projection::Field(field.clone());
                Fetch::Record(RecordRead::new(records, own_kind, kind, projection))
            }
            other => Fetch::FromRow(other.clone()),
        };
        let fetches = Vec::from_iter(formula.inputs.iter().map(fetch));
        let needs_lookups = fetches.iter().any(|fetch| !matches!(fetch, Fetch::FromRow(_)));
        Self { term: formula.term.clone(), fetches, needs_lookups }
    }

    /// Runs `read` on its value.
    #[inline]
    pub(super) fn with_value<T>(
        &self,
        row: &Row<'_>,
        reader: RecordReader<'_>,
        evaluation: &mut Evaluation,
        read: impl FnOnce(&Datum<'_>) -> T,
    ) -> Result<T> {
        if self.needs_lookups {
            self.fetch(row, reader, evaluation)?;
        }
        let slots = RowSlots { fetches: &self.fetches, row, fetched: &evaluation.fetched };
        Ok(read(&self.term.eval(&slots)))
    }

    fn fetch(
        &self,
        row: &Row<'_>,
        reader: RecordReader<'_>,
        evaluation: &mut Evaluation,
    ) -> Result<()> {
        let Evaluation { fetched, has_missed_a_record } = evaluation;
        fetched.clear();
        for fetch in &self.fetches {
            match fetch {
                Fetch::FromRow(_) => fetched.push(Value::Null),
                Fetch::TextOfEntity { kind } => {
                    let text = row.entity.map(|entity| reader.text(kind, entity));
                    fetched.push(text.transpose()?.into());
                }
                Fetch::Record(record) => record.read(row, reader, |cell| {
                    *has_missed_a_record |= !cell.has_record;
                    fetched.push(cell.value.clone());
                })?,
            }
        }
        Ok(())
    }
}

struct RowSlots<'a> {
    fetches: &'a [Fetch],
    row: &'a Row<'a>,
    fetched: &'a [Value],
}

impl Slots for RowSlots<'_> {
    #[inline]
    fn slot(&self, slot: usize) -> Datum<'_> {
        match self.fetches.get(slot) {
            Some(Fetch::FromRow(input)) => self.row.value(input),
            _ => self.fetched.slot(slot),
        }
    }
}

/// A key part, in the cheapest form that gives it.
pub(super) enum PartPlan {
    /// Its id is all that is needed.
    Entity,
    /// It depends on one record alone, so the cache has it worked out.
    OfRecord(RecordRead),
    Computed {
        expression: Expression,
        spread: Spread,
    },
}

impl PartPlan {
    pub(super) fn new(part: &Part, own_kind: &str, records: &RecordCache) -> Self {
        if part.is_entity() {
            return Self::Entity;
        }
        let inputs = &part.formula.inputs;
        if let Some(Input::Record { kind, .. }) = inputs.first()
            && inputs
                .iter()
                .all(|input| matches!(input, Input::Record { kind: other, .. } if other == kind))
        {
            let projection = Projection::Part(part.clone());
            return Self::OfRecord(RecordRead::new(records, own_kind, kind, projection));
        }
        let expression = Expression::new(&part.formula, own_kind, records);
        Self::Computed { expression, spread: part.spread.clone() }
    }

    /// Adds the part's different values to `ids`, and hands `on_text` those that are texts, but for
    /// the entity's. Says false if the part is null.
    #[inline]
    pub(super) fn add_values(
        &self,
        row: &Row<'_>,
        reader: RecordReader<'_>,
        evaluation: &mut Evaluation,
        ids: &mut Vec<EntityId>,
        mut on_text: impl FnMut(EntityId, &str),
    ) -> Result<bool> {
        let start = ids.len();
        let mut add = |id, text: Option<&str>| {
            ids.push(id);
            if let Some(text) = text {
                on_text(id, text);
            }
        };
        let mut has_value = false;
        match self {
            Self::Entity => {
                ids.extend(row.entity);
                has_value = row.entity.is_some();
            }
            Self::OfRecord(record) => record.read(row, reader, |cell| {
                evaluation.has_missed_a_record |= !cell.has_record;
                has_value = cell.parts.is_some();
                for part in cell.parts.iter().flatten() {
                    add(part.id(), part.text());
                }
            })?,
            Self::Computed { expression, spread } => {
                has_value = expression.with_value(row, reader, evaluation, |value| {
                    spread.each(value, |part| add(part.id(), part.text))
                })?;
                remove_repeats(ids, start);
            }
        }
        Ok(has_value)
    }
}

/// Leaves each of the ids from `start` on once.
#[inline]
fn remove_repeats(ids: &mut Vec<EntityId>, start: usize) {
    if ids.len() - start < 2 {
        return;
    }
    ids[start..].sort_unstable();
    let mut last = start;
    for next in start + 1..ids.len() {
        if ids[next] != ids[last] {
            last += 1;
            ids[last] = ids[next];
        }
    }
    ids.truncate(last + 1);
}
