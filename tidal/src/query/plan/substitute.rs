//! View matching: answering a query from the groups of a view over the same table.
//!
//! A view can answer a query when all of these hold:
//!
//! - Each condition of the view's filter is also one of the query's.
//! - The query's other conditions, and its keys, can be computed from the view's keys.
//! - Each of the query's accumulators is one that the view keeps, or needs only the keys and the
//!   number of rows of each group.
//!
//! Terms are matched by equality, which binding's canonical forms make enough. Besides that, a
//! longer period follows from a shorter one, and shallower prefixes from deeper ones.

use super::grouping::{Accumulator, Grouping, rewrite_all};
use super::logical::Plan;
use super::pushdown::allowed_values;
use super::slot;
use crate::model::{Timestamp, Value};
use crate::operators::Operator;
use crate::scalar::calendar::Periods;
use crate::scalar::{Datum, Func, Term, TimeBound, key};

/// Up to this many groups are looked up one by one. Past that, all the view's groups are read.
const MAX_LOOKUPS: usize = 4096;

/// How a view's groups become a query's. The slots of its terms are the view's keys.
#[derive(Debug, Clone)]
pub(crate) struct Regrouping {
    /// What is left of the query's filter.
    pub(crate) filter: Vec<Term>,
    /// The query's keys.
    pub(crate) keys: Vec<Term>,
    /// One for each of the query's accumulators.
    pub(crate) origins: Vec<Origin>,
    /// The keys of the only groups that can matter, if there are few.
    pub(crate) lookups: Option<Vec<Vec<u8>>>,
}

/// Where the state of one of a query's accumulators comes from.
#[derive(Debug, Clone)]
pub(crate) enum Origin {
    /// From the view's accumulator at this position.
    Kept(usize),
    /// From each group's keys, given once for each of its rows.
    OverKeys(Accumulator),
}

/// Why a view cannot answer a query, as an error says it.
type Mismatch = &'static str;

impl Regrouping {
    /// Whether it only selects among the view's keys, and computes nothing from them.
    pub(crate) fn takes_keys_as_they_are(&self) -> bool {
        let reads_keys = |origin: &Origin| match origin {
            Origin::Kept(_) => false,
            Origin::OverKeys(accumulator) => {
                accumulator.terms().any(|term| term.has_slot(|_| true))
            }
        };
        self.filter.is_empty()
            && self.keys.iter().all(|key| matches!(key, Term::Slot(_)))
            && !self.origins.iter().any(reads_keys)
    }

    /// How the view with the plan `view` can answer `query`, or why it cannot.
    pub(crate) fn for_query(view: &Plan, query: &Plan) -> Result<Self, Mismatch> {
        let Some(wanted) = &query.grouping else { return Err("the query has no aggregates") };
        if view.base_table != query.base_table {
            return Err("it is over another table");
        }
        let kept = RenumberedView::new(view, query);
        if !kept.filter.iter().all(|condition| query.filter.contains(condition)) {
            return Err("its filter is not a part of the query's");
        }

        let over_keys = |term: &Term| kept.term_over_keys(term);
        let mut filter = Vec::new();
        filter.extend(kept.prefixes_condition(wanted)?);
        for condition in &query.filter {
            if !kept.filter.contains(condition) {
                let condition = condition.rewrite(&over_keys);
                filter.push(condition.map_err(|_| "the query filters by more than its keys")?);
            }
        }
        let keys = rewrite_all(&wanted.keys, &over_keys)
            .ok_or("the query groups by more than its keys")?;
        let mut origins = Vec::new();
        for accumulator in &wanted.accumulators {
            let origin = kept.origin_of(accumulator);
            origins.push(origin.ok_or("it lacks one of the query's aggregates")?);
        }

        // A `HAVING` on keys alone picks whole groups, so it narrows the lookup too.
        let mut conditions = filter.clone();
        conditions.extend(over_plain_slots(&query.having, &keys));
        let lookups = keys_to_look_up(&view.required_grouping(), &conditions);
        Ok(Self { filter, keys, origins, lookups })
    }

    /// How a view gives its own groups, to a query that names it and has this filter.
    pub(crate) fn identity(view: &Plan, outer_filter: &[Term]) -> Self {
        let grouping = view.required_grouping();
        // Which groups are on a view's page depends on all the others.
        let is_paged = view.limit.is_some() || view.offset > 0;
        let lookups = if is_paged {
            None
        } else {
            keys_to_look_up(&grouping, &over_plain_slots(outer_filter, &view.outputs))
        };
        Self {
            filter: Vec::new(),
            keys: (0..grouping.keys.len()).map(Term::Slot).collect(),
            origins: (0..grouping.accumulators.len()).map(Origin::Kept).collect(),
            lookups,
        }
    }
}

/// A view's terms, with its fields numbered as a query numbers them, so that the two compare.
struct RenumberedView {
    filter: Vec<Term>,
    keys: Vec<Term>,
    accumulators: Vec<Accumulator>,
    /// The position of the key that is `prefixes()`.
    prefixes: Option<usize>,
}

impl RenumberedView {
    fn new(view: &Plan, query: &Plan) -> Self {
        let query_slot = |view_slot: usize| {
            let field = view_slot.checked_sub(slot::FIRST_FIELD);
            let Some(name) = field.and_then(|field| view.fields.get(field)) else {
                return view_slot;
            };
            // A field that the query does not read gets a slot beyond all of the query's.
            let position = query.fields.iter().position(|other| other == name);
            slot::FIRST_FIELD + position.unwrap_or(query.fields.len() + view_slot)
        };
        let renumber = |term: &Term| term.map_slots(&query_slot);
        let renumber_all = |terms: &[Term]| terms.iter().map(renumber).collect();

        let grouping = view.required_grouping();
        let accumulators = grouping.accumulators.iter().map(|accumulator| Accumulator {
            operator: accumulator.operator,
            input: renumber(&accumulator.input),
            filter: renumber_all(&accumulator.filter),
        });
        Self {
            filter: renumber_all(&view.filter),
            keys: renumber_all(&grouping.keys),
            accumulators: accumulators.collect(),
            prefixes: grouping.prefixes().map(|prefixes| prefixes.position),
        }
    }

    /// Matches the view's `prefixes()` with the query's. If the view's go deeper, this gives the
    /// condition that leaves the query's.
    fn prefixes_condition(&self, query: &Grouping) -> Result<Option<Term>, Mismatch> {
        let wanted = query.prefixes().map(|prefixes| &query.keys[prefixes.position]);
        match (self.prefixes, wanted) {
            (None, None) => Ok(None),
            (Some(position), Some(wanted)) if self.keys[position] == *wanted => Ok(None),
            (Some(position), Some(wanted)) => {
                let condition = shallower_prefixes(position, &self.keys[position], wanted);
                condition.map(Some).ok_or("its prefixes differ")
            }
            _ => Err("only one of them groups by prefixes"),
        }
    }

    /// The term over the view's keys that equals a term over rows, where that is a key or follows
    /// from a key that is a period.
    fn term_over_keys(&self, term: &Term) -> Option<Term> {
        if let Some(position) = self.prefixes
            && term.is_call(Func::Prefixes)
        {
            return Some(Term::Slot(position));
        }
        if let Some(position) = self.keys.iter().position(|key| key == term) {
            return Some(Term::Slot(position));
        }
        let mut keys = self.keys.iter().enumerate();
        keys.find_map(|(position, key)| term_over_period(term, key, position))
    }

    fn origin_of(&self, wanted: &Accumulator) -> Option<Origin> {
        if let Some(position) = self.accumulators.iter().position(|kept| kept == wanted) {
            return Some(Origin::Kept(position));
        }
        // These take a value with a count of rows, where the others would need the rows themselves.
        if wanted.operator != Operator::Count && !wanted.operator.ignores_repeats() {
            return None;
        }
        wanted.rewrite(&|term| self.term_over_keys(term)).map(Origin::OverKeys)
    }
}

/// The condition on the view's key at `position` that leaves the prefixes of `wanted`, if that
/// differs from `kept` only in going less deep.
fn shallower_prefixes(position: usize, kept: &Term, wanted: &Term) -> Option<Term> {
    let [kept_path, kept_separator, Term::Const(Value::Int(kept_depth))] = kept.children() else {
        return None;
    };
    let [path, separator, Term::Const(Value::Int(depth))] = wanted.children() else { return None };
    if path != kept_path || separator != kept_separator || depth > kept_depth {
        return None;
    }
    let key_depth = Term::Call(Func::Depth, vec![Term::Slot(position), separator.clone()]);
    let is_shallow =
        Term::Call(Func::LessOrEqual, vec![key_depth, Term::Const(Value::Int(*depth))]);
    let has_no_path = Term::Call(Func::IsNull, vec![Term::Slot(position)]);
    Some(Term::Call(Func::Or, vec![is_shallow, has_no_path]))
}

/// If the key at `position` is a period, the term over its label that equals `term`. That works for
/// a longer period of the same time, and for a bound on the time that falls between two periods.
fn term_over_period(term: &Term, key: &Term, position: usize) -> Option<Term> {
    let Term::Period(key_time, kept) = key else { return None };
    let label = Term::Slot(position);

    if let Term::Period(time, wanted) = term {
        if time != key_time || wanted.zone != kept.zone || !kept.unit.divides(wanted.unit) {
            return None;
        }
        // The label is already in local time, so no zone is applied again.
        let labelled_time = Term::Call(Func::TimeLabelled, vec![label]);
        return Some(Term::Period(labelled_time.into(), Periods::in_utc(wanted.unit)));
    }

    let TimeBound { nanos, is_lower } = term.time_bound(slot::TIME)?;
    let bound = Timestamp::from_nanos(nanos);
    if **key_time != Term::Slot(slot::TIME) || !kept.starts_at(bound) {
        return None;
    }
    let comparison = if is_lower { Func::GreaterOrEqual } else { Func::Less };
    Some(Term::Call(comparison, vec![label, Term::Const(kept.label(bound).into())]))
}

/// Moves conditions down one step. Slot `n` of a condition is `definitions[n]`, and a condition is
/// kept only if each of its slots is defined as a plain slot.
fn over_plain_slots(conditions: &[Term], definitions: &[Term]) -> Vec<Term> {
    let to_plain_slot = |term: &Term| {
        let Term::Slot(slot) = *term else { return None };
        definitions.get(slot).filter(|definition| matches!(definition, Term::Slot(_))).cloned()
    };
    conditions.iter().filter_map(|condition| condition.rewrite(&to_plain_slot).ok()).collect()
}

/// The key of every group that conditions over a view's keys allow, if they allow few. That is the
/// product of the values that they allow for each key.
fn keys_to_look_up(view: &Grouping, conditions: &[Term]) -> Option<Vec<Vec<u8>>> {
    let empty_prefix = Value::from("");
    let mut lookups = vec![Vec::new()];
    for (position, key_term) in view.keys.iter().enumerate() {
        let mut values = allowed_values(conditions, position)?;
        // A time also equals each text that spells it, and those cannot be listed.
        let has_time = values.iter().any(|value| matches!(value, Value::Time(_)));
        if has_time && *key_term != Term::Slot(slot::TIME) {
            return None;
        }
        if key_term.is_call(Func::Prefixes) {
            // These two groups hold the count of what was skipped.
            values.extend([&empty_prefix, &Value::Null]);
        }
        if lookups.len() * values.len() > MAX_LOOKUPS {
            return None;
        }
        let mut extended = Vec::new();
        for start in &lookups {
            for value in &values {
                let mut lookup = start.clone();
                key::put(&Datum::of(value), &mut lookup);
                extended.push(lookup);
            }
        }
        lookups = extended;
    }
    lookups.sort_unstable();
    lookups.dedup();
    Some(lookups)
}
