//! Making a query's groups out of a view's.

use std::sync::Arc;

use crate::model::{Result, Value};
use crate::operators::{Form, Scratch, State};
use crate::query::group::Group;
use crate::query::plan::{Grouping, Origin, Regrouping};
use crate::query::rows::{Effort, Stream};
use crate::query::views::{Track, View};
use crate::scalar::{Datum, Verdict, key};
use crate::sort::Unreadable;

/// A view's groups as they were at one moment.
pub(super) struct Taken {
    groups: Vec<(Arc<[u8]>, Arc<Group>)>,
    pub(super) track: Track,
}

/// One of the view's groups on its way into one of the query's.
struct Part {
    /// The query's key.
    key: Vec<u8>,
    /// The values of the view's key.
    slots: Vec<Value>,
    group: Arc<Group>,
}

impl Taken {
    pub(super) fn from(view: &View, how: &Regrouping) -> Self {
        let body = view.body.read();
        let share = |(key, group)| (Arc::clone(key), Arc::clone(group));
        let groups = match &how.lookups {
            Some(keys) => keys.iter().flat_map(|key| body.groups.get(key)).map(share).collect(),
            None => body.groups.iter().map(share).collect(),
        };
        Self { groups, track: body.track }
    }

    /// The slots of each of the query's groups, in order of key.
    pub(super) fn regroup(
        self,
        view: &View,
        how: Regrouping,
        wanted: Arc<Grouping>,
        effort: &mut Effort,
    ) -> Result<Stream> {
        let (own, mut parts, mut skipped) = (&*view.grouping, Vec::new(), self.track.skipped_rows);
        let prefixes = own.prefixes().map(|prefixes| prefixes.key);
        effort.read += self.groups.len() as u64;
        for (key, group) in self.groups {
            let slots = group.head.keys(own, &key).or_unreadable()?;
            // Each row is in just one group whose prefix is empty or null, and is counted there.
            let counts = prefixes
                .is_none_or(|at| !matches!(&slots[at], Value::Text(text) if !text.is_empty()));
            match Verdict::of(&how.filter, &slots[..]) {
                Verdict::Taken => {}
                verdict => {
                    skipped +=
                        if counts && verdict == Verdict::Skipped { group.head.rows } else { 0 };
                    continue;
                }
            }
            for origin in how.measures.iter().filter(|_| counts) {
                skipped += match origin {
                    Origin::Kept(measure) => group.head.skipped(own, *measure),
                    Origin::OverKeys(measure)
                        if measure.add_to(
                            &mut State::Count(0),
                            &slots[..],
                            1,
                            &mut Scratch::default(),
                        ) =>
                    {
                        0
                    }
                    Origin::OverKeys(_) => group.head.rows,
                };
            }
            let mut key = Vec::with_capacity(key.len());
            how.keys.iter().for_each(|term| key::put(&term.eval(&slots[..]), &mut key));
            parts.push(Part { key, slots, group });
        }
        effort.skipped += skipped.max(0) as u64;
        parts.sort_unstable_by(|a, b| a.key.cmp(&b.key));

        let mut parts = parts.into_iter().peekable();
        Ok(Box::new(std::iter::from_fn(move || {
            let mut same = vec![parts.next()?];
            while let Some(next) = parts.next_if(|next| next.key == same[0].key) {
                same.push(next);
            }
            Some(join(&same, &how, &wanted))
        })))
    }
}

/// The slots of the one group that these parts make.
fn join(parts: &[Part], how: &Regrouping, wanted: &Grouping) -> Result<Vec<Value>> {
    let keys = how.keys.iter().map(|term| {
        let values = parts.iter().map(|part| term.eval(&part.slots[..]));
        values.max_by_key(key::loses_its_type).map_or(Value::Null, Datum::into_value)
    });
    // A state that needs no merging is read where it is, however large.
    let merged = how.measures.iter().zip(&wanted.measures).map(|(origin, measure)| match origin {
        Origin::Kept(_) if parts.len() == 1 => None,
        Origin::Kept(kept) => {
            let summaries =
                parts.iter().map(|part| part.group.states[*kept].summary(measure.operator));
            summaries.reduce(|mut all, next| {
                all.merge(next);
                all
            })
        }
        Origin::OverKeys(measure) => {
            let (mut state, mut scratch) =
                (State::new(measure.operator, Form::Growing), Scratch::default());
            for part in parts {
                measure.add_to(&mut state, &part.slots[..], part.group.head.rows, &mut scratch);
            }
            Some(state)
        }
    });
    let merged = Vec::from_iter(merged);
    wanted.read(keys.collect(), |measure| match (&merged[measure], &how.measures[measure]) {
        (Some(state), _) => state,
        (None, Origin::Kept(kept)) => &parts[0].group.states[*kept],
        (None, Origin::OverKeys(_)) => &State::Count(0),
    })
}
