//! What has been logged since a snapshot was taken.
//!
//! A series can enter the ledger only with every event that has been applied so far, so it must be
//! completed while no frame can be applied. Reading it all then would stall writers on the disk and
//! on the memtables' indexes. So it is read from a snapshot first, and only these changes are added
//! while writers wait.

use foldhash::HashSet;

use super::snapshot::Snapshot;
use crate::model::{EntityId, PackedEvent};
use crate::schema::SignalId;
use crate::series::{Layout, SeriesState};

/// The changes to some series of one signal.
#[derive(Default)]
pub(crate) struct Changes {
    erased: HashSet<EntityId>,
    /// The events that have survived, in order of entity.
    events: Vec<PackedEvent>,
}

impl Changes {
    /// The entities that have new events, in order.
    pub(crate) fn entities(&self) -> impl Iterator<Item = EntityId> {
        self.events.chunk_by(|a, b| a.entity == b.entity).map(|events| events[0].entity)
    }

    /// Brings a state that was read from the snapshot up to date.
    pub(crate) fn apply(&self, layout: &Layout, entity: EntityId, state: &mut SeriesState) {
        if self.erased.contains(&entity) {
            state.clear();
        }
        let first = self.events.partition_point(|event| event.entity < entity);
        let end = self.events.partition_point(|event| event.entity <= entity);
        state.add(&self.events[first..end], layout);
    }
}

impl Snapshot<'_> {
    /// The changes to the series that are `wanted`, or `None` if a new segment has begun since, or a
    /// delete has been committed.
    /// The caller keeps frames from being applied, and memtables from being frozen, meanwhile.
    pub(crate) fn changes_since(
        &self,
        signal: SignalId,
        wanted: impl Fn(EntityId) -> bool,
    ) -> Option<Changes> {
        let then = self.visibility().memtables().last()?;
        if then.segment() != self.cold().active_segment() || self.deletes != self.cold().deletes() {
            return None;
        }
        let mut changes = Changes::default();
        let contents = then.memtable().read();
        let Some(now) = contents.signals.get(&signal) else { return Some(changes) };

        let erasures = now.erasures[then.erasures(signal)..].iter().copied();
        changes.erased.extend(erasures.filter(|&entity| wanted(entity)));
        for (position, event) in now.events.iter().enumerate().skip(then.len(signal)) {
            if wanted(event.entity) && !now.tombstones.removes(event.entity, position) {
                changes.events.push(*event);
            }
        }
        changes.events.sort_by_key(|event| event.entity);
        Some(changes)
    }
}
