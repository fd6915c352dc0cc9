//! One view.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::RwLock;

use super::{Body, GroupMap, Track};
use crate::aggregate::group::Group;
use crate::aggregate::operators::Form;
use crate::aggregate::plan::{ENTITY, Grouping, Plan, SIGNAL};
use crate::aggregate::scalar::{Datum, Term, key};
use crate::cold::{Stock, ViewId};
use crate::model::{Cutoffs, Tier, Timestamp, Value};

pub(crate) struct View {
    pub(super) id: ViewId,
    pub(crate) name: String,
    /// Its query, for people to read.
    pub(crate) sql: String,
    pub(crate) plan: Arc<Plan>,
    pub(crate) grouping: Arc<Grouping>,
    /// A frame is applied under one hold of this, so a reader sees each batch whole.
    pub(crate) body: RwLock<Body>,
    is_built: AtomicBool,
}

impl Track {
    /// Whether the view has just the rows that a scan would find.
    pub(crate) fn equals_scan(&self, cutoffs: Cutoffs) -> bool {
        !self.has_lost_events && self.oldest.day() >= cutoffs[Tier::Raw]
    }
}

impl View {
    /// A view with no groups, which is yet to be built.
    pub(super) fn new(id: ViewId, name: String, sql: String, plan: Plan) -> Self {
        let grouping = plan.grouping.clone().unwrap_or_default();
        let mut groups = GroupMap::new(Group::new(&grouping, form_of(&plan)));
        groups.is_partial = true;
        let track = Track { oldest: Timestamp::MAX, has_lost_events: false, skipped_rows: 0 };
        let body = RwLock::new(Body {
            groups,
            track,
            stored_track: None,
            erased_in_build: Some(Vec::new()),
        });
        Self { id, name, sql, plan: plan.into(), grouping, body, is_built: AtomicBool::new(false) }
    }

    pub(crate) fn is_built(&self) -> bool {
        self.is_built.load(Acquire)
    }

    pub(crate) fn form(&self) -> Form {
        form_of(&self.plan)
    }

    pub(crate) fn no_groups(&self) -> GroupMap {
        GroupMap::new(Group::new(&self.grouping, self.form()))
    }

    /// Puts the groups of its snapshot under the changes that have come since, and makes it live.
    pub(crate) fn complete(&self, mut groups: GroupMap, oldest: Timestamp, skipped_rows: i64) {
        let body = &mut *self.body.write();
        for (entity, signals) in body.erased_in_build.take().unwrap_or_default() {
            self.remove_groups_of(&mut groups, &entity, &signals);
        }
        let changes = std::mem::replace(&mut body.groups, groups);
        body.groups.merge(changes);
        body.track.oldest = body.track.oldest.min(oldest);
        body.track.skipped_rows += skipped_rows;
        self.is_built.store(true, Release);
    }

    /// Removes the groups that have the entity as a key, and no signal of another kind as one.
    pub(super) fn remove_groups_of(&self, groups: &mut GroupMap, entity: &str, signals: &[String]) {
        let key_of = |slot| self.grouping.keys.iter().position(|key| *key == Term::Slot(slot));
        let (Some(at), signal) = (key_of(ENTITY), key_of(SIGNAL)) else { return };
        let mut part = Vec::new();
        key::put(&Datum::text(entity), &mut part);
        if self.grouping.keys.len() == 1 {
            return groups.remove(&part);
        }
        let is_among = |value: &Value| matches!(value, Value::Text(name) if signals.contains(name));
        let is_its = |key: &[u8], group: &Group| {
            key.windows(part.len()).any(|window| window == part)
                && group.head.keys(&self.grouping, key).is_ok_and(|keys| {
                    Datum::of(&keys[at]) == Datum::text(entity)
                        && signal.is_none_or(|at| is_among(&keys[at]))
                })
        };
        let found = groups.iter().filter(|(key, group)| is_its(key, group));
        Vec::from_iter(found.map(|(key, _)| key.clone())).iter().for_each(|key| groups.remove(key));
    }
}

fn form_of(plan: &Plan) -> Form {
    if plan.stock() == Some(Stock::Records) { Form::Changing } else { Form::Growing }
}
