//! What a scan is asked for, and the rows that it gives.

use std::ops::RangeInclusive;

use crate::cold::columns::details::Wanted;
use crate::cold::format::keys::Key;
use crate::cold::format::record::RecordRow;
use crate::derived::SourceEvent;
use crate::model::codec::Decoded;
use crate::model::{EntityId, Tally, Tier, Timestamp, detail};
use crate::schema::Signal;

/// A table that is stored, as opposed to a view.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum BaseTable {
    Tier(Tier),
    Records,
}

/// The part of a table that a scan has to read.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Selection {
    pub(crate) base_table: BaseTable,
    pub(crate) times: RangeInclusive<Timestamp>,
    /// In order. `None` is all of them.
    pub(crate) entities: Option<Vec<EntityId>>,
    /// The signals of a tier, or the kinds of records, in order. `None` is all of them.
    pub(crate) owners: Option<Vec<String>>,
    /// Whether the scan will ask for the texts of entities.
    pub(crate) needs_names: bool,
    /// The fields of events that it needs. `None` is all of them, and the events' ids.
    pub(crate) fields: Option<Vec<String>>,
}

impl Selection {
    pub(crate) fn all_events() -> Self {
        Self {
            base_table: BaseTable::Tier(Tier::Raw),
            times: Timestamp::MIN..=Timestamp::MAX,
            entities: None,
            owners: None,
            needs_names: false,
            fields: None,
        }
    }

    pub(super) fn wanted(&self) -> Wanted<'_> {
        match self.fields.as_deref() {
            None => Wanted::Everything,
            Some([]) => Wanted::Nothing,
            Some(names) => Wanted::Fields(names),
        }
    }

    pub(crate) fn takes_owner(&self, owner: &str) -> bool {
        let Some(owners) = &self.owners else { return true };
        owners.binary_search_by(|other| other.as_str().cmp(owner)).is_ok()
    }

    pub(super) fn takes_entity(&self, entity: EntityId) -> bool {
        let Some(entities) = &self.entities else { return true };
        entities.binary_search(&entity).is_ok()
    }

    /// The prefixes of the selected entities' keys, among those that have a tag and then an entity.
    pub(super) fn prefixes(&self, tag: u8) -> Vec<Key> {
        let all = Key::tagged(tag);
        match &self.entities {
            Some(entities) => entities.iter().map(|&entity| all.entity(entity)).collect(),
            None => vec![all],
        }
    }
}

/// One row of any base table: an event, a bucket of a rollup, or a record.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ScannedRow<'a> {
    /// Empty for a record.
    pub(crate) signal: &'a str,
    pub(crate) kind: &'a str,
    pub(crate) entity: EntityId,
    /// A record has the latest time that there is, since it never expires.
    pub(crate) time: Timestamp,
    /// A bucket's events, or a record's updates.
    pub(crate) count: u64,
    /// An event's weight, or a bucket's sum.
    pub(crate) weight: f64,
    /// An event's id, or nothing.
    pub(crate) id: &'a [u8],
    pub(crate) fields: &'a [u8],
}

impl<'a> From<&ScannedRow<'a>> for SourceEvent<'a> {
    fn from(row: &ScannedRow<'a>) -> Self {
        let ScannedRow { signal, entity, time, weight, fields, .. } = *row;
        Self { signal, entity, time, weight, fields }
    }
}

impl<'a> ScannedRow<'a> {
    #[inline]
    pub(crate) fn event(
        signal: &'a Signal,
        entity: EntityId,
        time: Timestamp,
        weight: f64,
        detail: &'a [u8],
    ) -> Decoded<Self> {
        let detail::Parts { id, fields } = detail::split(detail)?;
        let Signal { name, kind, .. } = signal;
        Ok(Self { signal: name, kind, entity, time, count: 1, weight, id, fields })
    }

    #[inline]
    pub(super) fn bucket(
        signal: &'a Signal,
        entity: EntityId,
        start: Timestamp,
        tally: Tally,
    ) -> Self {
        Self {
            signal: &signal.name,
            kind: &signal.kind,
            entity,
            time: start,
            count: tally.count,
            weight: tally.sum,
            id: &[],
            fields: &[],
        }
    }

    pub(crate) fn record(kind: &'a str, entity: EntityId, record: RecordRow<'a>) -> Self {
        Self {
            signal: "",
            kind,
            entity,
            time: Timestamp::MAX,
            count: record.updates,
            weight: 0.0,
            id: &[],
            fields: record.fields,
        }
    }
}
