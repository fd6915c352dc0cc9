//! One view.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::RwLock;

use super::entity_index::Owners;
use super::{Body, GroupMap, Track};
use crate::cold::{BaseTable, ViewId};
use crate::operators::Form;
use crate::query::group::Group;
use crate::query::plan::{Grouping, Plan};

pub(crate) struct View {
    pub(super) id: ViewId,
    pub(crate) name: String,
    /// Its query, for people to read.
    pub(crate) sql: String,
    pub(crate) plan: Arc<Plan>,
    /// That of its groups as they are kept: the plan's, and perhaps the kind as a last key.
    pub(crate) grouping: Arc<Grouping>,
    /// A frame is applied under one hold of this, so a reader sees each batch whole.
    pub(crate) body: RwLock<Body>,
    is_built: AtomicBool,
}

impl View {
    /// A view with no groups, which is yet to be built.
    pub(super) fn new(id: ViewId, name: String, sql: String, plan: Plan) -> Self {
        let mut grouping = plan.grouping.clone().unwrap_or_default();
        if form_of(&plan) == Form::Growing {
            Owners::add_kind(Arc::make_mut(&mut grouping));
        }
        let mut groups = no_groups(&grouping, form_of(&plan));
        groups.is_partial = true;
        let body = Body {
            groups,
            track: Track::BLANK,
            stored_track: None,
            erased_in_build: Some(Vec::new()),
        };
        Self {
            id,
            name,
            sql,
            plan: plan.into(),
            grouping,
            body: body.into(),
            is_built: AtomicBool::new(false),
        }
    }

    pub(crate) fn is_built(&self) -> bool {
        self.is_built.load(Acquire)
    }

    pub(crate) fn form(&self) -> Form {
        form_of(&self.plan)
    }

    pub(crate) fn no_groups(&self) -> GroupMap {
        no_groups(&self.grouping, self.form())
    }

    /// Puts the groups of its snapshot under the changes that have come since, and makes it live.
    pub(crate) fn complete(&self, mut groups: GroupMap, track: Track) {
        let body = &mut *self.body.write();
        body.erased_in_build.take().iter().flatten().for_each(|owner| groups.remove_owner(owner));
        let changes = std::mem::replace(&mut body.groups, groups);
        body.groups.merge(changes);
        body.track.merge(track);
        self.is_built.store(true, Release);
    }
}

fn form_of(plan: &Plan) -> Form {
    if plan.base_table() == Some(BaseTable::Records) { Form::Changing } else { Form::Growing }
}

fn no_groups(grouping: &Grouping, form: Form) -> GroupMap {
    GroupMap::new(
        Group::new(grouping, form),
        Owners::of(grouping).filter(|_| form == Form::Growing),
    )
}
