//! Working out what a batch does to records, so that the log holds only real changes.

use foldhash::HashMap;

use super::intake::{CheckedBatch, CheckedRecord};
use crate::cold::ColdTier;
use crate::model::{Action, EntityId, Result, Written, first_128_bits};
use crate::wal::record;

/// A record's updates, and the hash of its fields.
type Version = (u64, u128);

pub(crate) fn hash_of(fields: &[u8]) -> u128 {
    first_128_bits(blake3::hash(fields))
}

/// The records that the frame being built changes, which no lookup can find yet.
#[derive(Default)]
pub(crate) struct Changed(HashMap<(String, EntityId), Option<Version>>);

impl Changed {
    pub(crate) fn start_frame(&mut self) {
        self.0 = HashMap::default();
    }

    /// Each of the batch's records as it was before the frame. This is the step that can fail.
    pub(crate) fn look_up(batch: &CheckedBatch, cold: &ColdTier) -> Result<Vec<Option<Version>>> {
        let version = |each: &CheckedRecord| {
            cold.record(&each.kind, each.entity.id(), |row| Ok((row.updates, hash_of(row.fields))))
        };
        batch.records.iter().map(version).collect()
    }

    pub(crate) fn log(
        &mut self,
        batch: &CheckedBatch,
        stored: &[Option<Version>],
        out: &mut Vec<u8>,
        written: &mut Written,
    ) {
        for (CheckedRecord { kind, entity, action, fields }, &stored) in
            batch.records.iter().zip(stored)
        {
            let (id, fields) = (entity.id(), fields.of(&batch.details));
            let current = self.0.entry((kind.clone(), id)).or_insert(stored);
            match (*action, *current) {
                (Action::Put, old) => {
                    let hash = hash_of(fields);
                    if old.is_none_or(|(_, old)| old != hash) {
                        let updates = old.map_or(0, |(updates, _)| updates.saturating_add(1));
                        record::put_fields(out, kind, id, updates, fields);
                        *current = Some((updates, hash));
                        *if old.is_some() {
                            &mut written.replaced
                        } else {
                            &mut written.inserted
                        } += 1;
                    }
                }
                (_, None) => {}
                (Action::DeleteIfStill(seen), Some((_, hash))) if seen != hash => {}
                (Action::Delete | Action::DeleteIfStill(_), Some(_)) => {
                    record::put_delete(out, kind, id);
                    *current = None;
                    written.deleted += 1;
                }
            }
        }
    }
}
