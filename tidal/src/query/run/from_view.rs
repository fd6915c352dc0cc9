//! Making a query's groups out of a view's, by sorting.
//!
//! Each of the view's groups that passes the filter is given the key of the query's group that it
//! belongs to. They are sorted by that key, and each run of equal keys is merged as it is read.

use std::sync::Arc;

use crate::model::{Result, Value};
use crate::operators::{Form, OperatorState, Scratch};
use crate::query::group::{Group, append_aggregates};
use crate::query::plan::{Accumulator, Grouping, Origin, Regrouping};
use crate::query::rows::{QueryStats, ValueStream};
use crate::query::views::{KeyedGroup, View, ViewSnapshot};
use crate::scalar::{Datum, Term, Verdict, key};
use crate::sort::Unreadable;

/// One of the view's groups, on its way into one of the query's.
struct Part {
    query_key: Vec<u8>,
    /// The values of the view's keys, which are the slots of the regrouping's terms.
    view_keys: Vec<Value>,
    group: Arc<Group>,
}

/// The slots of each of the query's groups, in order of key. `wanted` is the query's grouping.
pub(super) fn regroup(
    view: &View,
    snapshot: ViewSnapshot,
    regrouping: Regrouping,
    wanted: Arc<Grouping>,
    stats: &mut QueryStats,
) -> Result<ValueStream> {
    let kept = view.kept_grouping();
    let prefix_position = kept.prefixes().map(|prefixes| prefixes.position);
    stats.rows_read += snapshot.groups.len() as u64;

    let mut skipped = snapshot.provenance.skipped_rows();
    let mut parts = Vec::new();
    for KeyedGroup { key: view_key, group } in snapshot.groups {
        let view_keys = group.key_values(kept, &view_key).or_unreadable()?;
        // A row is in a group for each of its prefixes, but in only one whose prefix is empty or
        // null. What it skipped is counted there.
        let counts_skipped = match prefix_position.map(|position| &view_keys[position]) {
            Some(Value::Text(prefix)) => prefix.is_empty(),
            _ => true,
        };
        match Verdict::of(&regrouping.filter, &view_keys[..]) {
            Verdict::Taken => {
                let mut query_key = Vec::with_capacity(view_key.len());
                for term in &regrouping.keys {
                    key::put(&term.eval(&view_keys[..]), &mut query_key);
                }
                let part = Part { query_key, view_keys, group };
                if counts_skipped {
                    skipped += part.skipped_values(kept, &regrouping.origins);
                }
                parts.push(part);
            }
            Verdict::Skipped if counts_skipped => skipped += group.counts.rows(),
            Verdict::Skipped | Verdict::Refused => {}
        }
    }
    stats.skipped += skipped.max(0) as u64;

    parts.sort_unstable_by(|left, right| left.query_key.cmp(&right.query_key));
    let mut parts = parts.into_iter().peekable();
    Ok(Box::new(std::iter::from_fn(move || {
        let mut same_key = vec![parts.next()?];
        while let Some(next) = parts.next_if(|next| next.query_key == same_key[0].query_key) {
            same_key.push(next);
        }
        Some(merge_parts(&same_key, &regrouping, &wanted))
    })))
}

impl Part {
    /// How many values the query's accumulators would have skipped in this group's rows.
    fn skipped_values(&self, kept: &Grouping, origins: &[Origin]) -> i64 {
        let mut skipped = 0;
        for origin in origins {
            skipped += match origin {
                Origin::Kept(position) => self.group.counts.skipped(kept, *position),
                Origin::OverKeys(accumulator) if self.is_skipped_by(accumulator) => {
                    self.group.counts.rows()
                }
                Origin::OverKeys(_) => 0,
            };
        }
        skipped
    }

    /// An accumulator over keys takes values of any type, as a count does. So a count stands in for
    /// its state, to see whether its filter or its input goes wrong.
    fn is_skipped_by(&self, accumulator: &Accumulator) -> bool {
        let mut count = OperatorState::Count(0);
        !accumulator.add_to(&mut count, &self.view_keys[..], 1, &mut Scratch::default())
    }
}

/// The state of one of the query's accumulators.
enum MergedState<'a> {
    /// A state that needs no merging is read where it is, however large.
    Borrowed(&'a OperatorState),
    Owned(OperatorState),
}

/// The slots of the one group that these parts make. There is at least one.
fn merge_parts(parts: &[Part], regrouping: &Regrouping, wanted: &Grouping) -> Result<Vec<Value>> {
    let key_values = regrouping.keys.iter().map(|term| key_value(parts, term)).collect();
    let origins = regrouping.origins.iter().zip(&wanted.accumulators);
    let states: Vec<MergedState<'_>> =
        origins.map(|(origin, accumulator)| merged_state(parts, origin, accumulator)).collect();
    append_aggregates(wanted, key_values, |position| match &states[position] {
        MergedState::Borrowed(state) => state,
        MergedState::Owned(state) => state,
    })
}

/// The value of one of the query's keys. As in a scan, a number is a float if it is in any part.
fn key_value(parts: &[Part], term: &Term) -> Value {
    let values = parts.iter().map(|part| term.eval(&part.view_keys[..]));
    values.max_by_key(key::is_whole_float).map_or(Value::Null, Datum::into_value)
}

fn merged_state<'a>(parts: &'a [Part], origin: &Origin, wanted: &Accumulator) -> MergedState<'a> {
    match origin {
        Origin::Kept(position) => {
            let first = &parts[0].group.states[*position];
            if parts.len() == 1 {
                return MergedState::Borrowed(first);
            }
            let mut merged = first.summary(wanted.operator);
            for part in &parts[1..] {
                merged.merge(part.group.states[*position].summary(wanted.operator));
            }
            MergedState::Owned(merged)
        }
        Origin::OverKeys(over_keys) => {
            let mut state = OperatorState::new(over_keys.operator, Form::Growing);
            let mut scratch = Scratch::default();
            for part in parts {
                let rows = part.group.counts.rows();
                over_keys.add_to(&mut state, &part.view_keys[..], rows, &mut scratch);
            }
            MergedState::Owned(state)
        }
    }
}
