//! A secondary index from an entity to its groups in a view over events, so that an erasure can
//! take out just those.
//!
//! Entities of two kinds can have one text. So a view over events that has `entity` as a key keeps
//! the kind as a hidden last key, and a read merges the groups that differ only in that.
//!
//! ```text
//! GROUP BY signal, entity      a group's key    signal │ entity │ kind
//!                              its EntityKey    entity │ kind
//! ```

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::model::codec::{Decoded, Reader};
use crate::query::plan::{Grouping, slot};
use crate::scalar::{Datum, Term, key};

/// The key of a view's group. It is shared by the map, the index and the list of dirty groups.
pub(crate) type GroupKey = Arc<[u8]>;

/// An entity's text and its kind, encoded as two keys.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct EntityKey(Vec<u8>);

impl EntityKey {
    pub(super) fn new(entity: &str, kind: &str) -> Self {
        let mut bytes = Vec::new();
        key::put(&Datum::text(entity), &mut bytes);
        key::put(&Datum::text(kind), &mut bytes);
        Self(bytes)
    }

    /// This is also the key of the entity's one group, in a view that has no other keys.
    pub(super) fn as_group_key(&self) -> &[u8] {
        &self.0
    }
}

/// Adds the hidden key to a grouping over events, if that has the entity as a key.
pub(super) fn add_kind_key(grouping: &mut Grouping) {
    if grouping.keys.contains(&Term::Slot(slot::ENTITY)) {
        grouping.keys.push(Term::Slot(slot::KIND));
    }
}

pub(super) struct EntityIndex {
    entity_position: usize,
    /// How many keys there are, with the kind.
    key_count: usize,
    /// Each kind that has been seen, encoded as the end of a key.
    kinds: Vec<Vec<u8>>,
    /// This is empty if the entity and the kind are the only keys.
    groups: HashMap<EntityKey, Vec<GroupKey>>,
}

impl EntityIndex {
    /// An empty index for a grouping that [`add_kind_key`] has seen, if it needs one.
    pub(super) fn for_grouping(grouping: &Grouping) -> Option<Self> {
        let keys = &grouping.keys;
        let entity_position = keys.iter().position(|key| *key == Term::Slot(slot::ENTITY))?;
        debug_assert_eq!(keys.last(), Some(&Term::Slot(slot::KIND)));
        Some(Self {
            entity_position,
            key_count: keys.len(),
            kinds: Vec::new(),
            groups: HashMap::default(),
        })
    }

    pub(super) fn kinds(&self) -> &[Vec<u8>] {
        &self.kinds
    }

    /// Notes a new group.
    pub(super) fn add(&mut self, key: &GroupKey) {
        // A stored key that is damaged belongs to no entity. Reading its group reports it.
        let Ok(parts) = split_key(key, self.key_count) else { return };
        let entity = parts[self.entity_position];
        let kind = parts[self.key_count - 1];
        if !self.kinds.iter().any(|known| known == kind) {
            self.kinds.push(kind.to_vec());
        }
        let has_other_keys = self.key_count > 2;
        if has_other_keys {
            let entity = EntityKey([entity, kind].concat());
            self.groups.entry(entity).or_default().push(key.clone());
        }
    }

    /// Forgets groups that have gone.
    pub(super) fn forget_groups(&mut self, keys: &[GroupKey]) {
        let mut by_entity = HashMap::<EntityKey, HashSet<&GroupKey>>::default();
        for key in keys {
            let Ok(parts) = split_key(key, self.key_count) else { continue };
            let entity = [parts[self.entity_position], parts[self.key_count - 1]].concat();
            by_entity.entry(EntityKey(entity)).or_default().insert(key);
        }
        for (entity, gone) in by_entity {
            let Some(listed) = self.groups.get_mut(&entity) else { continue };
            listed.retain(|key| !gone.contains(key));
            if listed.is_empty() {
                self.groups.remove(&entity);
            }
        }
    }

    /// Whether the entity has groups that also have other keys.
    pub(super) fn lists(&self, entity: &EntityKey) -> bool {
        self.groups.contains_key(entity)
    }

    /// Forgets an entity, and gives the keys that its groups may have.
    pub(super) fn remove(&mut self, entity: &EntityKey) -> Vec<GroupKey> {
        self.groups.remove(entity).unwrap_or_else(|| vec![entity.as_group_key().into()])
    }
}

/// The bytes of each of the `count` values in a group's key.
fn split_key(mut rest: &[u8], count: usize) -> Decoded<Vec<&[u8]>> {
    let mut parts = Vec::with_capacity(count);
    for _ in 0..count {
        let mut reader = Reader::new(rest);
        key::read(&mut reader, false)?;
        let after = reader.rest();
        parts.push(&rest[..rest.len() - after.len()]);
        rest = after;
    }
    Ok(parts)
}
