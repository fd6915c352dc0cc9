//! Which groups of a view over events belong to which entity, so that an erasure can take just them.
//!
//! Entities of two kinds can have one text. So a view that has `entity` as a key stores the kind as
//! a last key, and a read merges the groups that differ only in that.

use foldhash::HashMap;

use super::group_map::Key;
use crate::model::codec::Reader;
use crate::query::plan::{ENTITY, Grouping, KIND};
use crate::scalar::{Datum, Term, key};

pub(super) struct Owners {
    entity_at: usize,
    width: usize,
    /// Each kind that has been seen, as the end of a key.
    pub(super) kinds: Vec<Vec<u8>>,
    /// By entity and kind. With no other keys, those two are a group's key and need no entry.
    groups: HashMap<Vec<u8>, Vec<Key>>,
}

/// An entity and its kind, as two keys.
pub(super) fn owner(entity: &str, kind: &str) -> Vec<u8> {
    let mut owner = Vec::new();
    [entity, kind].into_iter().for_each(|text| key::put(&Datum::text(text), &mut owner));
    owner
}

impl Owners {
    /// Adds the kind to a grouping that has the entity as a key.
    pub(super) fn add_kind(grouping: &mut Grouping) {
        grouping
            .keys
            .extend(grouping.keys.contains(&Term::Slot(ENTITY)).then_some(Term::Slot(KIND)));
    }

    /// For a grouping over events, to which the kind has been added.
    pub(super) fn of(grouping: &Grouping) -> Option<Self> {
        let entity_at = grouping.keys.iter().position(|key| *key == Term::Slot(ENTITY))?;
        Some(Self {
            entity_at,
            width: grouping.keys.len(),
            kinds: Vec::new(),
            groups: HashMap::default(),
        })
    }

    pub(super) fn add(&mut self, key: &Key) {
        let mut reader = Reader::new(key);
        let parts = Vec::from_iter((0..self.width).map(|_| {
            let before = reader.clone().rest();
            let _ = key::read(&mut reader, false);
            &before[..before.len() - reader.clone().rest().len()]
        }));
        let (entity, kind) = (parts[self.entity_at], parts[self.width - 1]);
        if !self.kinds.iter().any(|known| known == kind) {
            self.kinds.push(kind.to_vec());
        }
        if self.width > 2 {
            self.groups.entry([entity, kind].concat()).or_default().push(key.clone());
        }
    }

    /// Whether an owner has groups that are not keyed by it alone.
    pub(super) fn lists(&self, owner: &[u8]) -> bool {
        self.groups.contains_key(owner)
    }

    /// Forgets an owner, and gives the keys that its groups may have.
    pub(super) fn take(&mut self, owner: &[u8]) -> Vec<Key> {
        self.groups.remove(owner).unwrap_or_else(|| vec![owner.into()])
    }
}
