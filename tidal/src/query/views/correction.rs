//! Taking deleted events out of a view.
//!
//! Counts, sums and exact quantiles can be subtracted from. An extreme, a spread, a set or a sketch
//! cannot, so a group that has one is *recounted* from the raw events that are left. That is the whole group only
//! if it finds as many rows as the view has. Otherwise some have expired or been erased, and the group
//! keeps the deleted events' share of what cannot be subtracted from.

use std::sync::Arc;

use foldhash::HashSet;

use super::entity_index::GroupKey;
use super::group_map::{DirtyGroup, GroupMap};
use super::provenance::Provenance;
use super::registry::Views;
use super::stored::write_changes;
use super::view::{View, ViewChanges};
use crate::cold::{BaseTable, ScannedRow, ViewSink};
use crate::model::codec::Decoded;
use crate::model::{Result, Timestamp};
use crate::operators::{OperatorState, Remainder};
use crate::query::group::{GroupCounts, GroupStore, Grouper, SlotFiller};
use crate::query::plan::{Plan, slot};
use crate::scalar::Datum;

/// What one delete does to one view over events.
pub(crate) struct ViewCorrection {
    view: Arc<View>,
    /// The deleted events, each added with a sign of -1.
    taken: GroupMap,
    taken_provenance: Provenance,
    to_recount: HashSet<GroupKey>,
    /// Whether any of those has rows left. If not, only the writes that come meanwhile are recounted.
    has_rows_to_recount: bool,
    recounted: GroupMap,
}

/// The groups that a view is to have once the delete has been committed.
pub(crate) struct CorrectedView {
    view: Arc<View>,
    changes: ViewChanges,
    keeps_a_share: bool,
}

impl Views {
    /// An empty correction for each view over events, in order of id. The caller holds
    /// [`Views::change`] until they have been applied.
    pub(crate) fn corrections(&self) -> Vec<ViewCorrection> {
        let mut over_events = self.built();
        over_events.retain(|view| view.plan().base_table != Some(BaseTable::Records));
        over_events.sort_by_key(|view| view.id());
        let correction = |view: Arc<View>| ViewCorrection {
            taken: view.no_groups().into_delta(),
            taken_provenance: Provenance::EMPTY,
            to_recount: HashSet::default(),
            has_rows_to_recount: false,
            recounted: view.no_groups(),
            view,
        };
        over_events.into_iter().map(correction).collect()
    }
}

impl ViewCorrection {
    pub(in crate::query) fn plan(&self) -> &Arc<Plan> {
        self.view.plan()
    }

    /// Notes a deleted event. `entity` is how its entity prints, if the view needs that.
    pub(in crate::query) fn take(&mut self, row: &ScannedRow<'_>, entity: &str) -> Decoded<()> {
        let plan = self.view.plan();
        let filler = SlotFiller::new(plan);
        let mut slots = filler.empty_slots();
        filler.fill(row, &mut slots)?;
        slots[slot::ENTITY] = Datum::text(entity);
        let mut grouper = Grouper::new(&plan.filter, self.view.kept_grouping());
        grouper.feed(&slots[..], -1, &mut self.taken);
        self.taken_provenance.merge(Provenance::of(&grouper, Timestamp::MAX));
        Ok(())
    }

    /// Finds the groups that cannot be subtracted from, once every deleted event has been taken.
    pub(crate) fn choose_groups_to_recount(&mut self) {
        for taken in self.taken.all() {
            let Some(mut group) = self.view.kept_group(&taken.key) else { continue };
            if group.take_out(&taken.group) != Remainder::Exact {
                self.has_rows_to_recount |= group.counts.rows() > 0;
                self.to_recount.insert(taken.key);
            }
        }
    }

    pub(crate) fn has_rows_to_recount(&self) -> bool {
        self.has_rows_to_recount
    }

    pub(in crate::query) fn needs_recount(&self) -> bool {
        !self.to_recount.is_empty()
    }

    /// A recount for one thread of a scan.
    pub(in crate::query) fn recount(&self) -> Recount<'_> {
        Recount {
            grouper: Grouper::new(&self.view.plan().filter, self.view.kept_grouping()),
            groups: SomeGroups { keys: &self.to_recount, groups: self.view.no_groups() },
        }
    }

    pub(in crate::query) fn add_recounted(&mut self, Recounted(groups): Recounted) {
        self.recounted.merge(groups);
    }

    /// Works out the corrected groups. No frame may be applied until [`CorrectedView::apply`].
    pub(crate) fn finish(self) -> CorrectedView {
        let mut groups = Vec::new();
        let mut keeps_a_share = false;
        for taken in self.taken.all() {
            let Some(mut group) = self.view.kept_group(&taken.key) else { continue };
            let remainder = group.take_out(&taken.group);
            let rows = group.counts.rows();
            let group = match self.recounted.get(&taken.key) {
                _ if rows <= 0 => None,
                Some(recounted) if recounted.counts.rows() == rows => Some(recounted.clone()),
                _ => {
                    keeps_a_share |= remainder == Remainder::Wrong;
                    Some(Arc::new(group))
                }
            };
            groups.push(DirtyGroup { key: taken.key, group });
        }

        let mut provenance = self.view.status().provenance;
        provenance.merge(self.taken_provenance);
        if keeps_a_share {
            provenance.note_lost_events();
        }
        let changes = ViewChanges { provenance: Some(provenance), groups };
        CorrectedView { view: self.view, changes, keeps_a_share }
    }
}

impl CorrectedView {
    /// The view's name, if it still has something of the deleted events.
    pub(crate) fn name_if_inexact(&self) -> Option<&str> {
        self.keeps_a_share.then(|| self.view.name())
    }

    pub(crate) fn store(&self, sink: &mut ViewSink<'_>) -> Result<()> {
        write_changes(&self.view, &self.changes, sink)
    }

    /// Makes the view in memory what [`CorrectedView::store`] has committed.
    pub(crate) fn apply(self) {
        self.view.adopt_stored(self.changes);
    }
}

pub(in crate::query) struct Recount<'c> {
    grouper: Grouper<'c>,
    groups: SomeGroups<'c>,
}

pub(in crate::query) struct Recounted(GroupMap);

impl Recount<'_> {
    #[inline]
    pub(in crate::query) fn push(&mut self, slots: &[Datum<'_>]) {
        self.grouper.feed(slots, 1, &mut self.groups);
    }

    pub(in crate::query) fn finish(self) -> Recounted {
        Recounted(self.groups.groups)
    }
}

/// It passes over the rows of other groups.
struct SomeGroups<'c> {
    keys: &'c HashSet<GroupKey>,
    groups: GroupMap,
}

impl GroupStore for SomeGroups<'_> {
    #[inline]
    fn update(&mut self, key: &[u8], change: impl FnOnce(&mut GroupCounts, &mut [OperatorState])) {
        if self.keys.contains(key) {
            self.groups.update(key, change);
        }
    }
}
