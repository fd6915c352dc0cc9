//! The groups of a view: a hash map with copy-on-write values, which tracks what is dirty.
//!
//! A reader or a checkpoint takes a group by cloning its `Arc`, and then needs no lock. A write to
//! a group that is still shared copies it first.
//!
//! Every group that has changed or gone since the last checkpoint has its key in the dirty list.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use foldhash::HashMap;

use super::entity_index::{EntityIndex, EntityKey, GroupKey};
use crate::operators::OperatorState;
use crate::query::group::{Group, GroupCounts, GroupStore};

/// A group as it was when it was taken from its view.
pub(crate) struct KeyedGroup {
    pub(crate) key: GroupKey,
    pub(crate) group: Arc<Group>,
}

/// A group for a checkpoint to write.
pub(super) struct DirtyGroup {
    pub(super) key: GroupKey,
    /// `None` if it has gone.
    pub(super) group: Option<Arc<Group>>,
}

struct Tracked {
    group: Arc<Group>,
    /// Whether its key is in the dirty list.
    is_dirty: bool,
}

pub(super) struct GroupMap {
    groups: HashMap<GroupKey, Tracked>,
    /// A group of no rows, which each new one starts as.
    empty_group: Group,
    entity_index: Option<EntityIndex>,
    /// A key is here twice if its group went and came back.
    dirty: Vec<GroupKey>,
    /// Whether these are only changes, to groups that are still to be merged in. A change of no
    /// rows can be one record in place of another, so it is kept where a group of no rows is
    /// removed.
    is_delta: bool,
}

impl GroupStore for GroupMap {
    #[inline]
    fn update(&mut self, key: &[u8], change: impl FnOnce(&mut GroupCounts, &mut [OperatorState])) {
        let Some(tracked) = self.groups.get_mut(key) else {
            let mut group = self.empty_group.clone();
            change(&mut group.counts, &mut group.states);
            let key = GroupKey::from(key);
            self.dirty.push(key.clone());
            self.insert(key, Tracked { group: group.into(), is_dirty: true });
            return;
        };
        let group = Arc::make_mut(&mut tracked.group);
        change(&mut group.counts, &mut group.states);
        if group.counts.rows() == 0 && !self.is_delta {
            self.remove(key);
        } else if !tracked.is_dirty {
            tracked.is_dirty = true;
            // The list shares the map's key, which only a second lookup can give.
            if let Some((shared_key, _)) = self.groups.get_key_value(key) {
                self.dirty.push(shared_key.clone());
            }
        }
    }
}

impl GroupMap {
    pub(super) fn new(empty_group: Group, entity_index: Option<EntityIndex>) -> Self {
        Self {
            groups: HashMap::default(),
            empty_group,
            entity_index,
            dirty: Vec::new(),
            is_delta: false,
        }
    }

    /// Makes this a map of changes, to be merged into another.
    pub(super) fn into_delta(self) -> Self {
        Self { is_delta: true, ..self }
    }

    pub(super) fn len(&self) -> usize {
        self.groups.len()
    }

    pub(super) fn all(&self) -> Vec<KeyedGroup> {
        self.groups.iter().map(|(key, tracked)| tracked.share(key)).collect()
    }

    pub(super) fn get(&self, key: &[u8]) -> Option<&Arc<Group>> {
        self.groups.get(key).map(|tracked| &tracked.group)
    }

    /// Appends the group that has these visible keys. With a hidden key, there is one for each kind
    /// that has them.
    pub(super) fn look_up(&self, visible_keys: &[u8], found: &mut Vec<KeyedGroup>) {
        let mut look_up = |key: &[u8]| {
            if let Some((key, tracked)) = self.groups.get_key_value(key) {
                found.push(tracked.share(key));
            }
        };
        match &self.entity_index {
            Some(index) => {
                for kind in index.kinds() {
                    look_up(&[visible_keys, kind].concat());
                }
            }
            None => look_up(visible_keys),
        }
    }

    pub(super) fn has_entity(&self, entity: &EntityKey) -> bool {
        let Some(index) = &self.entity_index else { return false };
        index.lists(entity) || self.groups.contains_key(entity.as_group_key())
    }

    /// Removes the groups that have the entity as a key.
    pub(super) fn remove_entity(&mut self, entity: &EntityKey) {
        let Some(index) = &mut self.entity_index else { return };
        for key in index.remove(entity) {
            self.remove(&key);
        }
    }

    /// Adds a group that the last checkpoint stored.
    pub(super) fn restore(&mut self, key: GroupKey, group: Group) {
        self.insert(key, Tracked { group: group.into(), is_dirty: false });
    }

    /// Replaces or removes groups, as the store already has. None may have changed since it was stored.
    pub(super) fn adopt_stored(&mut self, stored: Vec<DirtyGroup>) {
        debug_assert!(self.dirty.is_empty());
        let mut removed = Vec::new();
        for DirtyGroup { key, group } in stored {
            if let Some(group) = group {
                self.groups.insert(key, Tracked { group, is_dirty: false });
            } else {
                self.groups.remove(&key);
                removed.push(key);
            }
        }
        if let Some(index) = &mut self.entity_index {
            index.forget_groups(&removed);
        }
    }

    fn insert(&mut self, key: GroupKey, tracked: Tracked) {
        if let Some(index) = &mut self.entity_index {
            index.add(&key);
        }
        self.groups.insert(key, tracked);
    }

    fn remove(&mut self, key: &[u8]) {
        if let Some((key, tracked)) = self.groups.remove_entry(key)
            && !tracked.is_dirty
        {
            self.dirty.push(key);
        }
    }

    /// Takes in the groups of other rows. No checkpoint may have stored any group of either map.
    pub(super) fn merge(&mut self, other: Self) {
        for (key, tracked) in other.groups {
            debug_assert!(tracked.is_dirty);
            match self.groups.entry(key) {
                Entry::Occupied(mut entry) => {
                    debug_assert!(entry.get().is_dirty);
                    let own = Arc::make_mut(&mut entry.get_mut().group);
                    own.merge(Arc::unwrap_or_clone(tracked.group));
                    if own.counts.rows() == 0 {
                        entry.remove();
                    }
                }
                // Its rows were added and taken out again.
                Entry::Vacant(_) if tracked.group.counts.rows() == 0 => {}
                Entry::Vacant(entry) => {
                    if let Some(index) = &mut self.entity_index {
                        index.add(entry.key());
                    }
                    self.dirty.push(entry.key().clone());
                    entry.insert(tracked);
                }
            }
        }
    }

    /// Each group that has changed or gone since this was last called. A key may come twice.
    pub(super) fn take_dirty(&mut self) -> Vec<DirtyGroup> {
        let keys = std::mem::take(&mut self.dirty);
        let mut dirty = Vec::with_capacity(keys.len());
        for key in keys {
            let group = match self.groups.get_mut(&key) {
                Some(tracked) => {
                    tracked.is_dirty = false;
                    Some(tracked.group.clone())
                }
                None => None,
            };
            dirty.push(DirtyGroup { key, group });
        }
        dirty
    }
}

impl Tracked {
    fn share(&self, key: &GroupKey) -> KeyedGroup {
        KeyedGroup { key: key.clone(), group: self.group.clone() }
    }
}
