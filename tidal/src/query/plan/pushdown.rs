//! Narrowing what a scan reads. The whole filter is still applied to what it does read.

use super::{ENTITY, FIRST_FIELD, KIND, Plan, SIGNAL, TIME};
use crate::cold::{BaseTable, Selection};
use crate::model::{EntityId, Timestamp, Value};
use crate::scalar::{Datum, Func, Term, Verdict};
use crate::schema::Catalog;

impl Plan {
    pub(crate) fn selection(&self, base_table: BaseTable) -> Selection {
        let (first, last) = self.filter.iter().map(times).fold(ALL_TIMES, both);
        let entities = texts_of(&self.filter, ENTITY).map(|texts| {
            let mut entities = Vec::from_iter(texts.into_iter().map(EntityId::from));
            entities.sort_unstable();
            entities.dedup();
            entities
        });
        let owners = texts_of(&self.filter, KIND)
            .map(|kinds| kinds.into_iter().map(str::to_owned).collect());
        let times = Timestamp::from_nanos(first)..=Timestamp::from_nanos(last);
        Selection { base_table, times, entities, owners, needs_names: self.reads(ENTITY) }
    }

    /// The signals whose rows the filter may take, if it rules any out.
    pub(crate) fn signals(&self, catalog: &Catalog) -> Option<Vec<String>> {
        let all = catalog.signals().iter().map(|declared| &declared.signal.name);
        let mut taken = Vec::from_iter(all.filter(|name| self.may_take_signal(name)).cloned());
        taken.sort_unstable();
        (taken.len() < catalog.signals().len()).then_some(taken)
    }

    pub(crate) fn may_take_signal(&self, signal: &str) -> bool {
        let mut row = [const { Datum::Null }; FIRST_FIELD];
        row[SIGNAL] = Datum::text(signal);
        self.filter.iter().all(|term| may_hold(term, &row))
    }
}

/// Whether a condition can hold for some row with this signal.
fn may_hold(term: &Term, row: &[Datum<'_>]) -> bool {
    match term {
        Term::Call(Func::And, parts) => parts.iter().all(|part| may_hold(part, row)),
        Term::Call(Func::Or, parts) => parts.iter().any(|part| may_hold(part, row)),
        _ => {
            term.has_slot(|slot| slot != SIGNAL)
                || Verdict::of(std::slice::from_ref(term), row) != Verdict::Refused
        }
    }
}

/// The first nanosecond and the last.
type Span = (i64, i64);

const ALL_TIMES: Span = (i64::MIN, i64::MAX);
const NO_TIMES: Span = (i64::MAX, i64::MIN);

fn both(a: Span, b: Span) -> Span {
    (a.0.max(b.0), a.1.min(b.1))
}

fn either(a: Span, b: Span) -> Span {
    (a.0.min(b.0), a.1.max(b.1))
}

/// A span outside of which the condition cannot hold.
fn times(term: &Term) -> Span {
    match (term, term.time_bound(TIME)) {
        (_, Some((bound, true))) => (bound, i64::MAX),
        (_, Some((bound, false))) => (i64::MIN, bound.saturating_sub(1)),
        (Term::Call(Func::And, parts), _) => parts.iter().map(times).fold(ALL_TIMES, both),
        (Term::Call(Func::Or, parts), _) => parts.iter().map(times).fold(NO_TIMES, either),
        (Term::In(term, values), _) if **term == Term::Slot(TIME) => {
            let instant = |value: &Value| match value {
                Value::Time(time) => (time.as_nanos(), time.as_nanos()),
                _ => NO_TIMES,
            };
            values.iter().map(instant).fold(NO_TIMES, either)
        }
        _ => ALL_TIMES,
    }
}

/// If conditions that must all hold allow a slot only certain values: at least those.
pub(super) fn values_of(conditions: &[Term], slot: usize) -> Option<Vec<&Value>> {
    let allowed = conditions.iter().filter_map(|term| match term {
        Term::In(term, values) if **term == Term::Slot(slot) => Some(values.iter().collect()),
        Term::Call(Func::IsNull, args) if *args == [Term::Slot(slot)] => Some(vec![&Value::Null]),
        Term::Call(Func::And, parts) => values_of(parts, slot),
        Term::Call(Func::Or, parts) => {
            let each = parts.iter().map(|part| values_of(std::slice::from_ref(part), slot));
            each.collect::<Option<Vec<_>>>().map(|each| each.concat())
        }
        _ => None,
    });
    allowed.min_by_key(Vec::len)
}

/// The texts among those values, in order.
fn texts_of(conditions: &[Term], slot: usize) -> Option<Vec<&str>> {
    let texts = values_of(conditions, slot)?.into_iter().filter_map(|value| match value {
        Value::Text(text) => Some(text.as_str()),
        _ => None,
    });
    let mut texts = Vec::from_iter(texts);
    texts.sort_unstable();
    Some(texts)
}
