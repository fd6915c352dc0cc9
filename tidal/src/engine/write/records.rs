//! Working out what a batch does to records, so that the log holds only real changes.
//!
//! An entity's record is its newest version. Every row that a change calls for is logged, so
//! applying one reads nothing.

use foldhash::HashMap;

use super::checked::{Change, CheckedBatch, CheckedRecord, Current, EntityKey, RecordState};
use super::conflicts::Conflicts;
use crate::model::{EntityId, Timestamp, Version, Versions, Written};
use crate::wal::entry;

/// One huge batch must not keep its table for good.
const MAX_IDLE_RECORDS: usize = 1 << 12;

/// The records that the frame being built touches, as it leaves them. No lookup can find that yet.
#[derive(Default)]
pub(super) struct RecordChanges {
    in_frame: HashMap<EntityKey, RecordState>,
}

impl RecordChanges {
    /// Adds the batch's real changes to the frame, and counts them. `stored` has each of its records
    /// as it was before the frame.
    pub(super) fn log(
        &mut self,
        batch: &CheckedBatch,
        stored: Vec<RecordState>,
        frame: &mut Vec<u8>,
        conflicts: &mut Conflicts,
    ) -> Written {
        debug_assert_eq!(batch.records.len(), stored.len());
        let mut written = Written::default();
        let Some(now) = batch.now else { return written };
        for (&CheckedRecord { kind, id, change }, stored) in batch.records.iter().zip(stored) {
            let state = self.in_frame.entry(batch.entity_key(kind, id)).or_insert(stored);
            let kind = &batch.kinds[kind].name;
            let logged_before = frame.len();
            let mut record = RecordLog { kind, id, state, frame, written: &mut written };
            match change {
                Change::Put { fields, hash, time } => {
                    record.put(fields.of(&batch.details), hash, time, now);
                }
                Change::Delete => record.delete(now),
                Change::DeleteIfStill { hash } if record.has_fields(hash) => record.delete(now),
                Change::DeleteIfStill { .. } => {}
            }
            if frame.len() > logged_before {
                conflicts.note_change(id);
            }
        }
        written
    }

    pub(super) fn end_frame(&mut self) {
        self.in_frame.clear();
        self.in_frame.shrink_to(MAX_IDLE_RECORDS);
    }
}

/// One entity's record, and the frame that its changes go in.
struct RecordLog<'a> {
    kind: &'a str,
    id: EntityId,
    state: &'a mut RecordState,
    frame: &'a mut Vec<u8>,
    written: &'a mut Written,
}

impl RecordLog<'_> {
    fn has_fields(&self, hash: u128) -> bool {
        self.state.current.is_some_and(|current| current.hash == hash)
    }

    fn newest(&self) -> Timestamp {
        self.state.versions.map_or(Timestamp::MIN, Versions::newest)
    }

    fn put(&mut self, fields: &[u8], hash: u128, time: Option<Timestamp>, now: Timestamp) {
        if let Some(times) = self.state.forgotten.take() {
            entry::put_forget_versions(self.frame, self.kind, self.id, &times);
        }
        let newest = self.newest();
        let is_same = self.has_fields(hash);
        if is_same && time.is_none_or(|time| time == newest) {
            return;
        }
        if time.is_none() && self.state.versions.is_none() {
            self.replace(fields, hash);
            self.state.only_fields = fields.into();
            self.set_versions(Versions::Only { written: now });
            return;
        }
        // A put with no time must become the record, even if the clock has been set back.
        let since = time.unwrap_or(now.max(newest));
        self.list(&Version { since, fields: Some(fields) });
        if since >= newest && !is_same {
            self.replace(fields, hash);
        } else {
            self.written.versions += 1;
        }
    }

    fn delete(&mut self, now: Timestamp) {
        if self.state.current.take().is_some() {
            self.list(&Version { since: now.max(self.newest()), fields: None });
            entry::put_delete(self.frame, self.kind, self.id);
            self.written.deleted += 1;
        }
    }

    fn replace(&mut self, fields: &[u8], hash: u128) {
        let updates = match self.state.current {
            Some(old) => {
                self.written.replaced += 1;
                old.updates.saturating_add(1)
            }
            None => {
                self.written.inserted += 1;
                0
            }
        };
        entry::put_fields(self.frame, self.kind, self.id, updates, fields);
        self.state.current = Some(Current { updates, hash });
    }

    /// Lists a version, after the entity's only one if that has had no row of its own.
    fn list(&mut self, version: &Version<&[u8]>) {
        if let Some(Versions::Only { written }) = self.state.versions {
            let fields = std::mem::take(&mut self.state.only_fields);
            let mut only = Version { since: Timestamp::MIN, fields: Some(&*fields) };
            entry::put_version(self.frame, self.kind, self.id, &only);
            if written > Timestamp::MIN {
                only.since = written;
                entry::put_version(self.frame, self.kind, self.id, &only);
            }
        }
        entry::put_version(self.frame, self.kind, self.id, version);
        self.set_versions(Versions::Listed { newest: version.since.max(self.newest()) });
    }

    fn set_versions(&mut self, versions: Versions) {
        if self.state.versions != Some(versions) {
            entry::put_versions(self.frame, self.kind, self.id, versions);
            self.state.versions = Some(versions);
        }
    }
}
