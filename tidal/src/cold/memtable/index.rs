//! Finds one entity's events among those of a signal, by chaining each to the one before it.

use foldhash::HashMap;

use crate::model::EntityId;

/// Stands before an entity's first event.
const NONE: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct EntityIndex {
    /// The position of each entity's last event.
    last: HashMap<EntityId, u32>,
    /// For each event, the position of the one before it of the same entity.
    previous: Vec<u32>,
}

impl EntityIndex {
    /// The number of events that it covers.
    pub(super) fn len(&self) -> usize {
        self.previous.len()
    }

    /// Takes in the next event.
    pub(super) fn push(&mut self, entity: EntityId) {
        debug_assert!(self.len() < NONE as usize, "the limits on the log keep a memtable small");
        let previous = self.last.insert(entity, self.len() as u32);
        self.previous.push(previous.unwrap_or(NONE));
    }

    /// The positions of an entity's events among the first `len`, in order.
    pub(super) fn positions(&self, entity: EntityId, len: usize) -> Vec<usize> {
        let mut positions = Vec::new();
        let mut next = self.last.get(&entity).copied().unwrap_or(NONE);
        while next != NONE {
            let position = next as usize;
            if position < len {
                positions.push(position);
            }
            next = self.previous[position];
        }
        positions.reverse();
        positions
    }
}
