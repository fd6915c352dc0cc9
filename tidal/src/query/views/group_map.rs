//! The part of a view that writes change.

use std::collections::hash_map::Entry;
use std::mem;
use std::sync::Arc;

use foldhash::HashMap;

use super::entity_index::Owners;
use crate::model::{Cutoffs, Tier, Timestamp};
use crate::operators::State;
use crate::query::group::{Feeder, Group, Groups, Head};

pub(crate) type Key = Arc<[u8]>;

/// What a view has been through, which says whether it still equals a scan.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Track {
    /// No event in it is older.
    pub(crate) oldest: Timestamp,
    /// Whether it may hold events that have been erased, or whose signal has been dropped.
    pub(crate) has_lost_events: bool,
    /// Rows that its filter skipped for a wrong type.
    pub(crate) skipped_rows: i64,
    /// Keys that are null only because of a wrong type, which a scan would tell apart.
    pub(crate) wrong_keys: i64,
}

impl Track {
    pub(crate) const BLANK: Self =
        Self { oldest: Timestamp::MAX, has_lost_events: false, skipped_rows: 0, wrong_keys: 0 };

    /// That of the rows that a feeder has taken, of which the oldest has this time.
    pub(crate) fn of(feeder: &Feeder<'_>, oldest: Timestamp) -> Self {
        Self {
            oldest,
            skipped_rows: feeder.skipped_rows,
            wrong_keys: feeder.wrong_keys,
            ..Self::BLANK
        }
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.oldest = self.oldest.min(other.oldest);
        self.has_lost_events |= other.has_lost_events;
        self.skipped_rows += other.skipped_rows;
        self.wrong_keys += other.wrong_keys;
    }

    /// Whether the view has just the rows that a scan would find.
    pub(crate) fn equals_scan(&self, cutoffs: Cutoffs) -> bool {
        !self.has_lost_events && self.oldest.day() >= cutoffs[Tier::Raw]
    }
}

pub(crate) struct Body {
    pub(crate) groups: GroupMap,
    pub(crate) track: Track,
    /// The track that the last checkpoint took, if one has.
    pub(super) stored_track: Option<Track>,
    /// While the view is being built, the owners that have been erased since its snapshot.
    pub(super) erased_in_build: Option<Vec<Vec<u8>>>,
}

struct Held {
    /// Shared with readers and with a checkpoint, and copied if it must change while they last.
    group: Arc<Group>,
    is_dirty: bool,
}

pub(crate) struct GroupMap {
    held: HashMap<Key, Held>,
    blank: Group,
    owners: Option<Owners>,
    /// The keys of the groups that have changed or gone since the last checkpoint.
    dirty: Vec<Key>,
    /// Whether these are only the changes to groups that are still to be merged in. A group with
    /// no rows can then be a replacement, so it stays.
    pub(super) is_partial: bool,
}

impl Groups for GroupMap {
    #[inline]
    fn update(&mut self, key: &[u8], change: impl FnOnce(&mut Head, &mut [State])) {
        let Some(held) = self.held.get_mut(key) else {
            let mut group = self.blank.clone();
            change(&mut group.head, &mut group.states);
            return self.insert(key.into(), group, true);
        };
        let group = Arc::make_mut(&mut held.group);
        change(&mut group.head, &mut group.states);
        if group.head.rows == 0 && !self.is_partial {
            self.remove(key);
        } else if !mem::replace(&mut held.is_dirty, true) {
            self.dirty.extend(self.held.get_key_value(key).map(|(key, _)| key.clone()));
        }
    }
}

impl GroupMap {
    pub(super) fn new(blank: Group, owners: Option<Owners>) -> Self {
        Self { held: HashMap::default(), blank, owners, dirty: Vec::new(), is_partial: false }
    }

    pub(crate) fn len(&self) -> usize {
        self.held.len()
    }

    /// The group with a key, or one for each kind that has it.
    pub(crate) fn get<'a>(&'a self, key: &[u8]) -> impl Iterator<Item = (&'a Key, &'a Arc<Group>)> {
        let kinds = self.owners.iter().flat_map(|owners| &owners.kinds);
        let by_kind = kinds.map(move |kind| self.held.get_key_value(&*[key, kind].concat()));
        by_kind
            .chain([self.held.get_key_value(key)])
            .flatten()
            .map(|(key, held)| (key, &held.group))
    }

    pub(super) fn has_owner(&self, owner: &[u8]) -> bool {
        self.owners
            .as_ref()
            .is_some_and(|owners| owners.lists(owner) || self.held.contains_key(owner))
    }

    pub(super) fn remove_owner(&mut self, owner: &[u8]) {
        let keys = self.owners.as_mut().map(|owners| owners.take(owner));
        keys.iter().flatten().for_each(|key| self.remove(key));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&Key, &Arc<Group>)> {
        self.held.iter().map(|(key, held)| (key, &held.group))
    }

    pub(super) fn insert(&mut self, key: Key, group: Group, is_dirty: bool) {
        self.owners.iter_mut().for_each(|owners| owners.add(&key));
        self.dirty.extend(is_dirty.then(|| key.clone()));
        self.held.insert(key, Held { group: group.into(), is_dirty });
    }

    fn remove(&mut self, key: &[u8]) {
        if let Some((key, Held { is_dirty: false, .. })) = self.held.remove_entry(key) {
            self.dirty.push(key);
        }
    }

    /// Takes in groups of other rows. Every group of both must be dirty.
    pub(crate) fn merge(&mut self, other: Self) {
        for (key, Held { group, .. }) in other.held {
            match self.held.entry(key) {
                Entry::Vacant(entry) if group.head.rows == 0 => drop(entry),
                Entry::Vacant(entry) => {
                    self.owners.iter_mut().for_each(|owners| owners.add(entry.key()));
                    self.dirty.push(entry.key().clone());
                    entry.insert(Held { group, is_dirty: true });
                }
                Entry::Occupied(mut entry) => {
                    let own = Arc::make_mut(&mut entry.get_mut().group);
                    own.merge(Arc::unwrap_or_clone(group));
                    if own.head.rows == 0 {
                        entry.remove();
                    }
                }
            }
        }
    }

    /// Each group that has changed since this was last called, or `None` for one that has gone.
    /// A key may come more than once.
    pub(super) fn take_dirty(&mut self) -> Vec<(Key, Option<Arc<Group>>)> {
        let take = |key: Key| {
            let held = self.held.get_mut(&key).map(|held| {
                held.is_dirty = false;
                held.group.clone()
            });
            (key, held)
        };
        mem::take(&mut self.dirty).into_iter().map(take).collect()
    }
}
