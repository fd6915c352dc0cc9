//! What one segment of the log holds, decoded.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::state_rows::StateRows;
use crate::derived::Key;
use crate::model::{EntityId, PackedEvent, Scope};
use crate::schema::SignalId;
use crate::wal::EventHash;

#[derive(Default)]
pub(crate) struct Contents {
    pub(crate) signals: BTreeMap<SignalId, SignalEvents>,
    /// The ids and fields of all the events.
    pub(crate) details: Vec<u8>,
    pub(crate) state_rows: StateRows,
    pub(crate) hashes: BTreeMap<Scope, Vec<EventHash>>,
}

impl Contents {
    /// A signal's events in order of arrival, erased ones too.
    pub(crate) fn events(&self, signal: SignalId) -> &[PackedEvent] {
        self.signals.get(&signal).map_or(&[], |of_signal| &of_signal.events)
    }
}

/// One signal's part of a memtable.
#[derive(Default)]
pub(crate) struct SignalEvents {
    /// In order of arrival. They are only ever added to.
    pub(crate) events: Vec<PackedEvent>,
    /// Shared with snapshots, and copied by the rare erasure that comes while one is held.
    pub(crate) tombstones: Arc<Tombstones>,
    /// The entity of each erasure, in order, so that those since a snapshot are quick to find.
    pub(crate) erasures: Vec<EntityId>,
    /// For a derived signal whose keys have several parts, those of each event, end to end.
    pub(crate) parts: Vec<EntityId>,
    /// The texts of a derived signal's key parts, by [`Key::id_of_text`].
    pub(crate) texts: HashMap<EntityId, PartText>,
}

pub(crate) struct PartText {
    pub(crate) position: usize,
    pub(crate) id: EntityId,
    pub(crate) text: Box<str>,
}

impl SignalEvents {
    /// The key of the event at `position`, which has `len` parts and more than one.
    #[inline]
    pub(crate) fn key(&self, len: usize, position: usize) -> Key {
        Key::of(self.parts[position * len..][..len].iter().copied())
    }

    pub(super) fn erase(&mut self, entity: EntityId) {
        Arc::make_mut(&mut self.tombstones).events_before.insert(entity, self.events.len());
        self.erasures.push(entity);
        self.texts.remove(&entity);
    }

    /// The events that no erasure has removed.
    pub(crate) fn surviving(&self) -> impl Iterator<Item = &PackedEvent> {
        let events = self.events.iter().enumerate();
        events
            .filter(|&(position, event)| !self.tombstones.removes(event.entity, position))
            .map(|(_, event)| event)
    }

    /// The other events.
    pub(crate) fn removed(&self) -> impl Iterator<Item = &PackedEvent> {
        let last_erasure = self.tombstones.events_before.values().copied().max().unwrap_or(0);
        let events = self.events[..last_erasure].iter().enumerate();
        events
            .filter(|&(position, event)| self.tombstones.removes(event.entity, position))
            .map(|(_, event)| event)
    }
}

/// The series of one signal that were erased during a segment.
#[derive(Clone, Default)]
pub(crate) struct Tombstones {
    /// How many events the signal had in this memtable at the entity's last erasure.
    events_before: HashMap<EntityId, usize>,
}

impl Tombstones {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.events_before.is_empty()
    }

    #[inline]
    pub(crate) fn contains(&self, entity: EntityId) -> bool {
        !self.is_empty() && self.events_before.contains_key(&entity)
    }

    /// Whether the entity's event at this position in the same memtable came before its erasure.
    #[inline]
    pub(crate) fn removes(&self, entity: EntityId, position: usize) -> bool {
        !self.is_empty() && self.events_before.get(&entity).is_some_and(|&len| position < len)
    }

    pub(crate) fn entities(&self) -> impl Iterator<Item = EntityId> {
        self.events_before.keys().copied()
    }
}
