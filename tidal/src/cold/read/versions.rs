//! Reading an entity's record as it was at some time, and the marks that erasures have left.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::cold::format::keys::{self, ERASED_THROUGH, Key, RecordKey, STATE, VersionKey};
use crate::cold::memtable::state_rows::take_in_rows;
use crate::cold::tier::ColdTier;
use crate::model::codec::Reader;
use crate::model::{EntityId, Result, Timestamp, Version, Versions};

/// For each kind and erased entity, the time of the newest event that there was at its erasure.
pub(crate) type ErasedThrough = HashMap<String, HashMap<EntityId, Timestamp>>;

impl ColdTier {
    /// What versions an entity has had. A record of format 1 has `None`.
    pub(crate) fn versions(&self, kind: &str, entity: EntityId) -> Result<Option<Versions>> {
        let Some(value) = self.state_row(&keys::versions(kind, entity))? else { return Ok(None) };
        self.sound(Reader::whole(&value, Versions::decode)).map(Some)
    }

    /// Up to `limit` of an entity's versions, newest first, from the one in force at `time` back.
    pub(crate) fn versions_at(
        &self,
        kind: &str,
        entity: EntityId,
        time: Timestamp,
        limit: usize,
    ) -> Result<Vec<Version<Vec<u8>>>> {
        // The record is read first. If a put comes in between, its versions are listed by then.
        let only = self.record(kind, entity, |record| Ok(record.fields.to_vec()))?;
        if !matches!(self.versions(kind, entity)?, Some(Versions::Listed { .. })) {
            let for_all_time = |fields| Version { since: Timestamp::MIN, fields: Some(fields) };
            return Ok(only.map(for_all_time).into_iter().collect());
        }
        self.listed_versions(kind, entity, time, limit)
    }

    /// When each of an entity's listed versions began.
    pub(crate) fn times_of_versions(&self, kind: &str, entity: EntityId) -> Result<Vec<Timestamp>> {
        let listed = self.listed_versions(kind, entity, Timestamp::MAX, usize::MAX)?;
        Ok(listed.iter().map(|version| version.since).collect())
    }

    /// Like [`ColdTier::versions_at`], of the listed versions alone.
    fn listed_versions(
        &self,
        kind: &str,
        entity: EntityId,
        time: Timestamp,
        limit: usize,
    ) -> Result<Vec<Version<Vec<u8>>>> {
        let range = VersionKey::from_time_back(kind, entity, time);
        let mut rows = BTreeMap::new();
        self.unflushed_state_rows(range.clone(), limit, &mut rows);
        let stored = self.store().scan(STATE, &range.start, &range.end)?;
        let mut failure = None;
        let readable = stored.map_while(|row| row.map_err(|error| failure = Some(error)).ok());
        take_in_rows(readable, limit, &mut rows);
        if let Some(error) = failure {
            return Err(error);
        }

        let mut versions = Vec::new();
        for (key, value) in rows.iter().filter(|(_, value)| !value.is_empty()).take(limit) {
            let since = self.sound(VersionKey::decode(key))?.since;
            let version = Reader::whole(value, |reader| Version::decode_fields(since, reader));
            versions.push(self.sound(version)?.to_owned());
        }
        Ok(versions)
    }

    /// The erasures that a backfill must respect. No erasure may be under way.
    pub(crate) fn erased_through(&self) -> Result<ErasedThrough> {
        let prefix = Key::tagged(ERASED_THROUGH);
        let mut rows = BTreeMap::new();
        self.unflushed_state_rows(prefix.to_vec()..prefix.end(), usize::MAX, &mut rows);
        let stored: Vec<_> = self.store().scan_prefix(STATE, prefix)?.collect::<Result<_>>()?;
        take_in_rows(stored.into_iter(), usize::MAX, &mut rows);

        let mut erased = ErasedThrough::default();
        for (key, value) in &rows {
            let RecordKey { kind, entity } = self.sound(RecordKey::decode(key))?;
            let time = Timestamp::from_nanos(self.sound(Reader::whole(value, Reader::signed))?);
            erased.entry(kind.to_owned()).or_default().insert(entity, time);
        }
        Ok(erased)
    }
}
