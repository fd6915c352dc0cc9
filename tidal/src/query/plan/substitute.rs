//! Answering a query from the groups of a view over the same table.
//!
//! That works when the view's filter is a part of the query's, the rest of the query's filter and
//! its keys follow from the view's keys, and the view keeps each operator that the query reads.

use super::pushdown::values_of;
use super::{FIRST_FIELD, Measure, Plan, TIME, rewrite_all};
use crate::model::{Timestamp, Value};
use crate::operators::Operator;
use crate::scalar::calendar::Periods;
use crate::scalar::{Datum, Func, Term, key};

/// Up to this many groups are looked up one by one.
const MAX_LOOKUPS: usize = 4096;

/// How a view's groups become a query's. The slots of its terms are the view's keys.
#[derive(Debug, Clone)]
pub(crate) struct Regrouping {
    pub(crate) filter: Vec<Term>,
    pub(crate) keys: Vec<Term>,
    pub(crate) measures: Vec<Origin>,
    /// The keys of the only groups that can matter, if there are few.
    pub(crate) lookups: Option<Vec<Vec<u8>>>,
}

#[derive(Debug, Clone)]
pub(crate) enum Origin {
    /// The view's measure at this position.
    Kept(usize),
    /// One that needs only each group's keys and its number of rows.
    OverKeys(Measure),
}

impl Regrouping {
    /// Whether it works nothing out from the view's keys.
    pub(crate) fn takes_keys_as_they_are(&self) -> bool {
        let reads_no_key = |origin: &Origin| match origin {
            Origin::Kept(_) => true,
            Origin::OverKeys(measure) => measure.terms().all(|term| !term.has_slot(|_| true)),
        };
        self.filter.is_empty()
            && self.keys.iter().all(|key| matches!(key, Term::Slot(_)))
            && self.measures.iter().all(reads_no_key)
    }
}

/// The conditions whose slots all stand, in `meanings`, for other slots, put over those.
fn renamed(conditions: &[Term], meanings: &[Term]) -> Vec<Term> {
    let rename = |term: &Term| match *term {
        Term::Slot(at) => meanings.get(at).filter(|other| matches!(other, Term::Slot(_))).cloned(),
        _ => None,
    };
    conditions.iter().filter_map(|condition| condition.rewrite(&rename).ok()).collect()
}

impl Plan {
    /// How a view with this plan can answer `query`, or why it cannot.
    pub(crate) fn regrouping_for(&self, query: &Plan) -> Result<Regrouping, &'static str> {
        let (Some(own), Some(wanted)) = (&self.grouping, &query.grouping) else {
            return Err("the query has no aggregates");
        };
        if self.base_table() != query.base_table() {
            return Err("it is over another table");
        }
        // Each plan numbers the fields in the order in which it met them.
        let renumber = |term: &Term| {
            let Term::Slot(slot) = *term else { return None };
            let Some(name) = slot.checked_sub(FIRST_FIELD).and_then(|at| self.fields.get(at))
            else {
                return Some(Term::Slot(slot));
            };
            let at = query.fields.iter().position(|other| other == name);
            Some(Term::Slot(FIRST_FIELD + at.unwrap_or(query.fields.len() + slot)))
        };
        let own_filter = rewrite_all(&self.filter, &renumber).unwrap_or_default();
        let own_keys = rewrite_all(&own.keys, &renumber).unwrap_or_default();
        let own_measures = Vec::from_iter(own.measures.iter().map(|each| each.rewrite(&renumber)));

        if !own_filter.iter().all(|condition| query.filter.contains(condition)) {
            return Err("its filter is not a part of the query's");
        }
        let prefixes = own.prefixes().map(|prefixes| prefixes.key);
        let mut filter = Vec::new();
        let wanted_prefixes = wanted.prefixes().map(|prefixes| &wanted.keys[prefixes.key]);
        match (prefixes, wanted_prefixes) {
            (None, None) => {}
            (Some(key), Some(term)) if own_keys[key] == *term => {}
            (Some(key), Some(term)) => {
                filter.push(shallower(key, &own_keys[key], term).ok_or("its prefixes differ")?)
            }
            _ => return Err("only one of them groups by prefixes"),
        }

        let over_keys = |term: &Term| match prefixes {
            Some(key) if term.is_call(Func::Prefixes) => Some(Term::Slot(key)),
            _ => from_keys(term, &own_keys),
        };
        let rest = query.filter.iter().filter(|condition| !own_filter.contains(condition));
        filter.extend(
            rewrite_all(rest, &over_keys).ok_or("the query filters by more than its keys")?,
        );
        let keys = rewrite_all(&wanted.keys, &over_keys)
            .ok_or("the query groups by more than its keys")?;
        let origin = |measure: &Measure| {
            let kept = own_measures.iter().position(|own| own.as_ref() == Some(measure));
            let needs_only_rows =
                measure.operator == Operator::Count || measure.operator.ignores_repeats();
            let over_keys = || measure.rewrite(&over_keys).filter(|_| needs_only_rows);
            kept.map(Origin::Kept).or_else(|| over_keys().map(Origin::OverKeys))
        };
        let measures = wanted.measures.iter().map(origin).collect::<Option<_>>();
        let measures = measures.ok_or("it lacks one of the query's aggregates")?;

        // A condition on keys alone picks whole groups, so it narrows the lookup too.
        let lookups = self.lookups(&[filter.clone(), renamed(&query.having, &keys)].concat());
        Ok(Regrouping { filter, keys, measures, lookups })
    }

    /// How a view with this plan gives its own rows, to a query that filters them.
    pub(crate) fn own_regrouping(&self, outer_filter: &[Term]) -> Regrouping {
        let (keys, measures) =
            self.grouping.as_ref().map_or((0, 0), |own| (own.keys.len(), own.measures.len()));
        let is_whole = self.limit.is_none() && self.offset == 0;
        Regrouping {
            filter: Vec::new(),
            keys: (0..keys).map(Term::Slot).collect(),
            measures: (0..measures).map(Origin::Kept).collect(),
            lookups: self.lookups(&renamed(outer_filter, &self.outputs)).filter(|_| is_whole),
        }
    }

    /// Every key that conditions over the view's keys allow, if they allow few.
    fn lookups(&self, conditions: &[Term]) -> Option<Vec<Vec<u8>>> {
        let grouping = self.grouping.as_ref()?;
        let (mut keys, root) = (vec![Vec::new()], Value::from(""));
        for slot in 0..grouping.keys.len() {
            let mut values = values_of(conditions, slot)?;
            // A time also equals each text that spells it.
            if grouping.keys[slot] != Term::Slot(TIME)
                && values.iter().any(|value| matches!(value, Value::Time(_)))
            {
                return None;
            }
            if grouping.keys[slot].is_call(Func::Prefixes) {
                // These two hold the count of what was skipped.
                values.extend([&root, &Value::Null]);
            }
            if keys.len() * values.len() > MAX_LOOKUPS {
                return None;
            }
            let longer = keys.iter().flat_map(|start: &Vec<u8>| {
                values.iter().map(|value| {
                    let mut longer = start.clone();
                    key::put(&Datum::of(value), &mut longer);
                    longer
                })
            });
            keys = longer.collect();
        }
        keys.sort_unstable();
        keys.dedup();
        Some(keys)
    }
}

/// The condition on a view's prefixes that leaves those of a query that goes less deep.
fn shallower(key: usize, own: &Term, wanted: &Term) -> Option<Term> {
    let ([path, separator, Term::Const(Value::Int(own))], [same @ .., depth]) =
        (own.parts(), wanted.parts())
    else {
        return None;
    };
    let fits = same.iter().eq([path, separator])
        && matches!(depth, Term::Const(Value::Int(depth)) if depth <= own);
    let own_depth = Term::Call(Func::Depth, vec![Term::Slot(key), separator.clone()]);
    let is_shallow = Term::Call(Func::LessOrEqual, vec![own_depth, depth.clone()]);
    fits.then(|| {
        Term::Call(Func::Or, vec![is_shallow, Term::Call(Func::IsNull, vec![Term::Slot(key)])])
    })
}

/// The term over a view's keys that equals a term over rows, where the one is a key or follows
/// from a key that is a period.
fn from_keys(term: &Term, keys: &[Term]) -> Option<Term> {
    if let Some(key) = keys.iter().position(|key| key == term) {
        return Some(Term::Slot(key));
    }
    keys.iter().zip(0..).find_map(|(key, slot)| {
        let Term::Period(time, own) = key else { return None };
        match (term, term.time_bound(TIME)) {
            (Term::Period(other, wanted), _)
                if other == time && own.zone == wanted.zone && own.unit.divides(wanted.unit) =>
            {
                let labelled = Term::Call(Func::TimeLabelled, vec![Term::Slot(slot)]);
                let in_utc = Periods { unit: wanted.unit, zone: jiff::tz::TimeZone::UTC };
                Some(Term::Period(labelled.into(), in_utc))
            }
            (_, Some((bound, is_lower))) if **time == Term::Slot(TIME) => {
                let start =
                    Some(Timestamp::from_nanos(bound)).filter(|&time| own.starts_at(time))?;
                let func = if is_lower { Func::GreaterOrEqual } else { Func::Less };
                Some(Term::Call(func, vec![Term::Slot(slot), Term::Const(own.label(start).into())]))
            }
            _ => None,
        }
    })
}
