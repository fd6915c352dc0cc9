//! Predicate pushdown: the times, entities, kinds and signals that a filter can take.
//!
//! Each is a superset of the truth. The whole filter is still applied to the rows that are read, so
//! a condition that is not understood here costs only time.

use super::logical::Plan;
use super::slot;
use crate::cold::{BaseTable, Selection};
use crate::model::{EntityId, Timestamp, Value};
use crate::scalar::{Datum, Func, Term, Verdict};
use crate::schema::Catalog;

impl Plan {
    /// The part of a table that a scan for this plan must read.
    pub(crate) fn selection(&self, base_table: BaseTable, catalog: &Catalog) -> Selection {
        let times = TimeRange::allowed_by_all(&self.filter);
        let owners = match base_table {
            BaseTable::Records => self.kinds(),
            BaseTable::Tier(_) => self.signals(catalog),
        };
        Selection {
            base_table,
            times: Timestamp::from_nanos(times.first)..=Timestamp::from_nanos(times.last),
            entities: self.entities(),
            owners,
            needs_names: self.reads(slot::ENTITY),
            fields: Some(self.fields.clone()),
        }
    }

    /// Whether the filter can hold for some row of this signal.
    pub(crate) fn may_take_signal(&self, signal: &str) -> bool {
        let mut row = [const { Datum::Null }; slot::FIRST_FIELD];
        row[slot::SIGNAL] = Datum::text(signal);
        self.filter.iter().all(|condition| may_hold_for_signal(condition, &row))
    }

    /// The signals that the filter may take, in order, if it rules any out.
    fn signals(&self, catalog: &Catalog) -> Option<Vec<String>> {
        let names = catalog.plain().map(|declared| &declared.signal.name);
        let mut taken: Vec<String> =
            names.filter(|name| self.may_take_signal(name)).cloned().collect();
        taken.sort_unstable();
        (taken.len() < catalog.plain().count()).then_some(taken)
    }

    /// The kinds that the filter lists, in order.
    fn kinds(&self) -> Option<Vec<String>> {
        let mut kinds: Vec<String> =
            allowed_texts(&self.filter, slot::KIND)?.map(str::to_owned).collect();
        kinds.sort_unstable();
        Some(kinds)
    }

    /// The entities that the filter lists, in order.
    fn entities(&self) -> Option<Vec<EntityId>> {
        let mut entities: Vec<EntityId> =
            allowed_texts(&self.filter, slot::ENTITY)?.map(EntityId::from).collect();
        entities.sort_unstable();
        entities.dedup();
        Some(entities)
    }
}

/// `row` has only its signal, so a condition that reads anything else is assumed to hold.
fn may_hold_for_signal(condition: &Term, row: &[Datum<'_>]) -> bool {
    match condition {
        Term::Call(Func::And, operands) => {
            operands.iter().all(|operand| may_hold_for_signal(operand, row))
        }
        Term::Call(Func::Or, operands) => {
            operands.iter().any(|operand| may_hold_for_signal(operand, row))
        }
        _ if condition.has_slot(|other| other != slot::SIGNAL) => true,
        _ => Verdict::of(std::slice::from_ref(condition), row) != Verdict::Refused,
    }
}

/// A range of nanoseconds that includes both its ends. It is empty if `first` is the greater.
#[derive(Clone, Copy)]
struct TimeRange {
    first: i64,
    last: i64,
}

impl TimeRange {
    const ALL: Self = Self { first: i64::MIN, last: i64::MAX };
    const EMPTY: Self = Self { first: i64::MAX, last: i64::MIN };

    fn intersection(self, other: Self) -> Self {
        Self { first: self.first.max(other.first), last: self.last.min(other.last) }
    }

    /// The least range that covers both.
    fn hull(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }

    fn allowed_by_all(conditions: &[Term]) -> Self {
        conditions.iter().map(Self::allowed_by).fold(Self::ALL, Self::intersection)
    }

    /// A range outside of which the condition cannot hold.
    fn allowed_by(condition: &Term) -> Self {
        if let Some(bound) = condition.time_bound(slot::TIME) {
            return if bound.is_lower {
                Self { first: bound.nanos, ..Self::ALL }
            } else {
                Self { last: bound.nanos.saturating_sub(1), ..Self::ALL }
            };
        }
        match condition {
            Term::Call(Func::And, operands) => Self::allowed_by_all(operands),
            Term::Call(Func::Or, operands) => {
                operands.iter().map(Self::allowed_by).fold(Self::EMPTY, Self::hull)
            }
            Term::In(term, values) if **term == Term::Slot(slot::TIME) => {
                values.iter().map(Self::equal_to).fold(Self::EMPTY, Self::hull)
            }
            _ => Self::ALL,
        }
    }

    fn equal_to(value: &Value) -> Self {
        match value {
            Value::Time(time) => Self { first: time.as_nanos(), last: time.as_nanos() },
            _ => Self::EMPTY,
        }
    }
}

/// If conditions that must all hold allow a slot only certain values, a list that has all of those.
pub(super) fn allowed_values(conditions: &[Term], slot: usize) -> Option<Vec<&Value>> {
    conditions.iter().filter_map(|condition| allowed_by(condition, slot)).min_by_key(Vec::len)
}

fn allowed_by(condition: &Term, slot: usize) -> Option<Vec<&Value>> {
    match condition {
        Term::In(term, values) if **term == Term::Slot(slot) => Some(values.iter().collect()),
        Term::Call(Func::IsNull, args) if *args == [Term::Slot(slot)] => Some(vec![&Value::Null]),
        Term::Call(Func::And, operands) => allowed_values(operands, slot),
        Term::Call(Func::Or, operands) => {
            let mut values = Vec::new();
            for operand in operands {
                values.extend(allowed_by(operand, slot)?);
            }
            Some(values)
        }
        _ => None,
    }
}

/// The texts among the [`allowed_values`].
fn allowed_texts(conditions: &[Term], slot: usize) -> Option<impl Iterator<Item = &str>> {
    let values = allowed_values(conditions, slot)?;
    Some(values.into_iter().filter_map(|value| match value {
        Value::Text(text) => Some(text.as_str()),
        _ => None,
    }))
}
