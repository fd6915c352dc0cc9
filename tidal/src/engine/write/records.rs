//! Working out what a batch does to records, so that the log holds only real changes.

use foldhash::HashMap;

use super::intake::{CheckedBatch, CheckedRecord};
use crate::cold::ColdTier;
use crate::model::{Action, EntityId, Result, Written, first_128_bits};
use crate::wal::entry;

/// Enough of a record to tell whether a put would change it.
#[derive(Clone, Copy)]
pub(super) struct Version {
    updates: u64,
    hash: u128,
}

/// The hash of a record's packed fields.
pub(crate) fn hash_of(fields: &[u8]) -> u128 {
    first_128_bits(blake3::hash(fields))
}

/// Each of the batch's records as it was before the frame. This is the step that can fail.
pub(super) fn look_up(batch: &CheckedBatch, cold: &ColdTier) -> Result<Vec<Option<Version>>> {
    let mut versions = Vec::with_capacity(batch.records.len());
    for CheckedRecord { kind, entity, .. } in &batch.records {
        versions.push(cold.record(kind, entity.id(), |record| {
            Ok(Version { updates: record.updates, hash: hash_of(record.fields) })
        })?);
    }
    Ok(versions)
}

/// The records that the frame being built touches, as it leaves them. No lookup can find that yet.
#[derive(Default)]
pub(super) struct RecordChanges {
    in_frame: HashMap<(String, EntityId), Option<Version>>,
}

impl RecordChanges {
    pub(super) fn start_frame(&mut self) {
        self.in_frame = HashMap::default();
    }

    /// Adds the batch's real changes to the frame, and counts them. `stored` is from [`look_up`].
    pub(super) fn log(
        &mut self,
        batch: &CheckedBatch,
        stored: &[Option<Version>],
        frame: &mut Vec<u8>,
        written: &mut Written,
    ) {
        for (change, &stored) in batch.records.iter().zip(stored) {
            let kind = &change.kind;
            let id = change.entity.id();
            let current = self.in_frame.entry((kind.clone(), id)).or_insert(stored);
            let deletes = match change.action {
                Action::Put => {
                    let fields = change.fields.of(&batch.details);
                    let hash = hash_of(fields);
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
                    entry::put_fields(frame, kind, id, updates, fields);
                    *current = Some(Version { updates, hash });
                    continue;
                }
                Action::Delete => current.is_some(),
                Action::DeleteIfStill(seen) => current.is_some_and(|version| version.hash == seen),
            };
            if deletes {
                entry::put_delete(frame, kind, id);
                *current = None;
                written.deleted += 1;
            }
        }
    }
}
