//! One view: a definition that never changes, and contents behind a lock.
//!
//! A view is built online. It is registered at the moment of a snapshot, and from then on gathers
//! each write as a delta while the snapshot is scanned. At the end the two are merged:
//!
//! ```text
//! the snapshot's rows ── ViewBuilder, on each thread ──► groups ─┐
//!                                                                ├─ complete ──► the live view
//! later frames ───────── apply ────────────────────────► delta ──┘
//! ```
//!
//! Until then no query and no checkpoint sees it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::RwLock;

use super::entity_index::{EntityIndex, EntityKey, add_kind_key};
use super::group_map::{DirtyGroup, GroupMap, KeyedGroup};
use super::provenance::Provenance;
use crate::cold::{BaseTable, ScannedRow, ViewId};
use crate::model::Timestamp;
use crate::model::codec::Decoded;
use crate::operators::Form;
use crate::query::group::{Group, Grouper, SlotFiller};
use crate::query::plan::{Grouping, Plan, slot};
use crate::scalar::Datum;

pub(crate) struct View {
    id: ViewId,
    name: String,
    /// Its query, for people to read.
    sql: String,
    plan: Arc<Plan>,
    /// The plan's grouping, and perhaps the kind as a hidden last key.
    kept_grouping: Arc<Grouping>,
    form: Form,
    /// A frame's rows are applied under one hold of this, so a reader sees each batch whole.
    contents: RwLock<Contents>,
    is_built: AtomicBool,
}

struct Contents {
    groups: GroupMap,
    provenance: Provenance,
    /// The provenance that the last checkpoint took, if one has taken this view.
    stored_provenance: Option<Provenance>,
    /// While the view is being built, the entities that have been erased since its snapshot.
    erased_during_build: Option<Vec<EntityKey>>,
}

/// A row to add to a view, or to take out of it.
pub(super) struct RowChange<'a> {
    pub(super) row: ScannedRow<'a>,
    /// 1 or -1.
    pub(super) sign: i64,
    /// How the row's entity prints, if any view needs that.
    pub(super) entity: Option<Arc<str>>,
}

/// Some or all of a view's groups, as they were at one moment.
pub(crate) struct ViewSnapshot {
    pub(crate) groups: Vec<KeyedGroup>,
    pub(crate) provenance: Provenance,
}

pub(crate) struct ViewStatus {
    pub(crate) groups: usize,
    pub(crate) provenance: Provenance,
}

/// What has changed in a view since the last checkpoint.
pub(super) struct ViewChanges {
    /// `None` if the stored one still holds.
    pub(super) provenance: Option<Provenance>,
    pub(super) groups: Vec<DirtyGroup>,
}

impl View {
    /// A view with no groups, which is yet to be built.
    pub(super) fn new(id: ViewId, name: String, sql: String, plan: Plan) -> Self {
        let is_over_records = plan.base_table == Some(BaseTable::Records);
        let form = if is_over_records { Form::Changing } else { Form::Growing };
        let mut kept_grouping = plan.required_grouping();
        if !is_over_records {
            add_kind_key(Arc::make_mut(&mut kept_grouping));
        }
        let contents = Contents {
            groups: no_groups(&kept_grouping, form).into_delta(),
            provenance: Provenance::EMPTY,
            stored_provenance: None,
            erased_during_build: Some(Vec::new()),
        };
        Self {
            id,
            name,
            sql,
            plan: plan.into(),
            kept_grouping,
            form,
            contents: RwLock::new(contents),
            is_built: AtomicBool::new(false),
        }
    }

    pub(super) fn id(&self) -> ViewId {
        self.id
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn is_named(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub(crate) fn sql(&self) -> &str {
        &self.sql
    }

    pub(crate) fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// The grouping that the keys and counts of its groups follow.
    pub(crate) fn kept_grouping(&self) -> &Grouping {
        &self.kept_grouping
    }

    pub(super) fn is_built(&self) -> bool {
        self.is_built.load(Acquire)
    }
}

/// Reading.
impl View {
    pub(crate) fn status(&self) -> ViewStatus {
        let contents = self.contents.read();
        ViewStatus { groups: contents.groups.len(), provenance: contents.provenance }
    }

    /// The groups that have the given visible keys, or else all of them.
    pub(crate) fn snapshot(&self, lookups: Option<&[Vec<u8>]>) -> ViewSnapshot {
        let contents = self.contents.read();
        let mut groups = Vec::new();
        match lookups {
            Some(keys) => {
                for key in keys {
                    contents.groups.look_up(key, &mut groups);
                }
            }
            None => groups = contents.groups.all(),
        }
        ViewSnapshot { groups, provenance: contents.provenance }
    }

    /// The group that has these visible keys, merged over the kinds that have them.
    pub(crate) fn group(&self, visible_keys: &[u8]) -> Option<Arc<Group>> {
        let mut found = Vec::new();
        self.contents.read().groups.look_up(visible_keys, &mut found);
        let mut groups = found.into_iter().map(|keyed| keyed.group);
        let mut merged = groups.next()?;
        for group in groups {
            Arc::make_mut(&mut merged).merge(Arc::unwrap_or_clone(group));
        }
        Some(merged)
    }

    pub(super) fn has_groups_of(&self, entity: &EntityKey) -> bool {
        self.contents.read().groups.has_entity(entity)
    }
}

/// Following writes.
impl View {
    pub(super) fn apply(&self, changes: &[RowChange<'_>]) -> Decoded<()> {
        let filler = SlotFiller::new(&self.plan);
        let mut slots = filler.empty_slots();
        let mut grouper = Grouper::new(&self.plan.filter, &self.kept_grouping);
        let mut oldest = Timestamp::MAX;

        let mut contents = self.contents.write();
        let Contents { groups, provenance, .. } = &mut *contents;
        for RowChange { row, sign, entity } in changes {
            filler.fill(row, &mut slots)?;
            slots[slot::ENTITY] = entity.as_deref().map_or(Datum::Null, Datum::text);
            if grouper.feed(&slots[..], *sign, groups) {
                oldest = oldest.min(row.time);
            }
        }
        provenance.merge(Provenance::of(&grouper, oldest));
        Ok(())
    }

    /// Notes that events of these signals have gone: those of one erased entity, or else all. Only
    /// the groups that have that entity as a key can give their share up.
    pub(super) fn lose_events(&self, signals: &[&str], erased: Option<&EntityKey>) {
        let mut contents = self.contents.write();
        if signals.iter().any(|signal| self.plan.may_take_signal(signal)) {
            contents.provenance.note_lost_events();
        }
        let Some(entity) = erased else { return };
        contents.groups.remove_entity(entity);
        if let Some(erased_during_build) = &mut contents.erased_during_build {
            erased_during_build.push(entity.clone());
        }
    }
}

/// Deletes.
impl View {
    pub(super) fn no_groups(&self) -> GroupMap {
        no_groups(&self.kept_grouping, self.form)
    }

    /// A copy of the group that has this key, hidden part and all.
    pub(super) fn kept_group(&self, key: &[u8]) -> Option<Group> {
        let shared = self.contents.read().groups.get(key)?.clone();
        Some(Arc::unwrap_or_clone(shared))
    }

    /// Takes changes that the store already has. Nothing else may have changed since the last checkpoint.
    pub(super) fn adopt_stored(&self, changes: ViewChanges) {
        let mut contents = self.contents.write();
        contents.groups.adopt_stored(changes.groups);
        if let Some(provenance) = changes.provenance {
            contents.provenance = provenance;
            contents.stored_provenance = Some(provenance);
        }
    }
}

/// Building.
impl View {
    /// A builder for one thread of the scan.
    pub(crate) fn builder(&self) -> ViewBuilder<'_> {
        ViewBuilder {
            grouper: Grouper::new(&self.plan.filter, &self.kept_grouping),
            groups: no_groups(&self.kept_grouping, self.form),
            oldest: Timestamp::MAX,
        }
    }

    /// Merges what the builders have scanned with the changes since, and makes the view live.
    pub(crate) fn complete(&self, builders: Vec<ViewBuilder<'_>>) {
        debug_assert!(!self.is_built());
        let mut builders = builders.into_iter();
        let first = builders.next().unwrap_or_else(|| self.builder());
        let mut provenance = first.provenance();
        let mut scanned = first.groups;
        for builder in builders {
            provenance.merge(builder.provenance());
            scanned.merge(builder.groups);
        }

        let mut contents = self.contents.write();
        for entity in contents.erased_during_build.take().into_iter().flatten() {
            scanned.remove_entity(&entity);
        }
        let delta = std::mem::replace(&mut contents.groups, scanned);
        contents.groups.merge(delta);
        contents.provenance.merge(provenance);
        self.is_built.store(true, Release);
    }
}

/// Checkpoints.
impl View {
    /// Whether it has been built, and no checkpoint has taken it yet.
    pub(super) fn is_new(&self) -> bool {
        self.is_built() && self.contents.read().stored_provenance.is_none()
    }

    /// What has changed since this was last called.
    pub(super) fn take_changes(&self) -> ViewChanges {
        debug_assert!(self.is_built());
        let mut contents = self.contents.write();
        let current = Some(contents.provenance);
        let provenance = if contents.stored_provenance == current { None } else { current };
        contents.stored_provenance = current;
        ViewChanges { provenance, groups: contents.groups.take_dirty() }
    }

    /// Makes a new view live as a checkpoint stored it. Its groups are to follow.
    pub(super) fn restore(&mut self, provenance: Provenance) {
        self.complete(Vec::new());
        let contents = self.contents.get_mut();
        contents.provenance = provenance;
        contents.stored_provenance = Some(provenance);
    }

    pub(super) fn restore_group(&mut self, key: &[u8], encoded: &[u8]) -> Decoded<()> {
        let group = Group::decode(&self.kept_grouping, self.form, encoded)?;
        self.contents.get_mut().groups.restore(key.into(), group);
        Ok(())
    }
}

fn no_groups(grouping: &Grouping, form: Form) -> GroupMap {
    // Erasing a record takes it out like any other change, so only events need the index.
    let index = if form == Form::Growing { EntityIndex::for_grouping(grouping) } else { None };
    GroupMap::new(Group::new(grouping, form), index)
}

/// The groups of the rows that one thread has scanned for a new view.
pub(crate) struct ViewBuilder<'v> {
    grouper: Grouper<'v>,
    groups: GroupMap,
    oldest: Timestamp,
}

impl ViewBuilder<'_> {
    #[inline]
    pub(crate) fn push(&mut self, time: Timestamp, slots: &[Datum<'_>]) {
        if self.grouper.feed(slots, 1, &mut self.groups) {
            self.oldest = self.oldest.min(time);
        }
    }

    fn provenance(&self) -> Provenance {
        Provenance::of(&self.grouper, self.oldest)
    }
}
