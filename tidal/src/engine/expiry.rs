//! Giving back what expired series have outside the cold tier's runs, after each of its sweeps:
//! their slots, their bits in the Bloom filter, and the texts of their entities.

use std::collections::BTreeSet;

use super::parts::Engine;
use crate::cold::Merger;
use crate::model::{EntityId, Error, Result};

/// Writers wait while this many texts are removed.
const TEXTS_PER_FRAME: usize = 1024;

impl Engine {
    /// Only the merger drops series from the ledger as expired. So while it is held, an entity that
    /// gets an event is sure to be found there.
    pub(super) fn forget_expired(&self, merger: &Merger<'_>) -> Result<()> {
        let cold = self.state.cold();
        let tables = self.state.ledger().tables().clone();
        let mut kinds = BTreeSet::new();
        for (declared, table) in tables.iter().filter(|(_, table)| table.layout.expires()) {
            self.cache().forget_expired(table)?;
            if declared.rule.is_none() {
                kinds.insert(&declared.signal.kind);
            }
        }
        if !cold.has_expired_rollups() || !cold.may_have_texts() {
            return Ok(());
        }
        for kind in kinds {
            let unused = cold.snapshot()?.named_without_series(kind)?;
            self.forget_texts(merger, kind, &unused)?;
        }
        Ok(())
    }

    /// Removes the texts of those of some entities that have no event, record or group.
    pub(super) fn forget_texts(
        &self,
        _merger: &Merger<'_>,
        kind: &str,
        entities: &[EntityId],
    ) -> Result<()> {
        for entities in entities.chunks(TEXTS_PER_FRAME) {
            match self.writer.lock().forget_texts(self.write_path(), kind, entities) {
                // The writer closes before the last merges. A text that stays changes no answer.
                Err(Error::Closed) => break,
                outcome => outcome?,
            }
        }
        Ok(())
    }
}
