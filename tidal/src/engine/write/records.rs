//! Working out what a batch does to records, so that the log holds only real changes.

use foldhash::HashMap;

use super::checked::{Change, CheckedBatch, CheckedRecord, EntityKey, RecordVersion};
use super::conflicts::Conflicts;
use crate::model::Written;
use crate::wal::entry;

/// One huge batch must not keep its table for good.
const MAX_IDLE_RECORDS: usize = 1 << 12;

/// The records that the frame being built touches, as it leaves them. No lookup can find that yet.
#[derive(Default)]
pub(super) struct RecordChanges {
    in_frame: HashMap<EntityKey, Option<RecordVersion>>,
}

impl RecordChanges {
    /// Adds the batch's real changes to the frame, and counts them. `stored` has each of its records
    /// as it was before the frame.
    pub(super) fn log(
        &mut self,
        batch: &CheckedBatch,
        stored: &[Option<RecordVersion>],
        frame: &mut Vec<u8>,
        conflicts: &mut Conflicts,
    ) -> Written {
        debug_assert_eq!(batch.records.len(), stored.len());
        let mut written = Written::default();
        for (&CheckedRecord { kind, id, change }, &stored) in batch.records.iter().zip(stored) {
            let current = self.in_frame.entry(batch.entity_key(kind, id)).or_insert(stored);
            let kind = &batch.kinds[kind].name;
            let deletes = match change {
                Change::Put { fields, hash } => {
                    let updates = match *current {
                        Some(old) if old.hash == hash => continue,
                        Some(old) => {
                            written.replaced += 1;
                            old.updates.saturating_add(1)
                        }
                        None => {
                            written.inserted += 1;
                            0
                        }
                    };
                    entry::put_fields(frame, kind, id, updates, fields.of(&batch.details));
                    conflicts.note_change(id);
                    *current = Some(RecordVersion { updates, hash });
                    continue;
                }
                Change::Delete => current.is_some(),
                Change::DeleteIfStill { hash } => current.is_some_and(|old| old.hash == hash),
            };
            if deletes {
                entry::put_delete(frame, kind, id);
                conflicts.note_change(id);
                *current = None;
                written.deleted += 1;
            }
        }
        written
    }

    pub(super) fn end_frame(&mut self) {
        self.in_frame.clear();
        self.in_frame.shrink_to(MAX_IDLE_RECORDS);
    }
}
