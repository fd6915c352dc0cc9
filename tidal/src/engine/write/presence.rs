//! What a write needs to know of an entity: whether it has a record, or any event.

use crate::features::Tiers;
use crate::ledger::{Presence, SeriesTables};
use crate::model::{EntityId, Result};

impl Tiers {
    pub(crate) fn has_record(&self, kind: &str, entity: EntityId) -> Result<bool> {
        Ok(self.cold.record(kind, entity, |_| Ok(()))?.is_some())
    }

    /// Whether an entity has any event of any signal of its kind.
    pub(crate) fn has_events(
        &self,
        tables: &SeriesTables,
        kind: &str,
        entity: EntityId,
    ) -> Result<bool> {
        for table in tables.of_kind(kind) {
            let exists = match table.directory().presence(entity) {
                Presence::Resident(series) => series.read(|view| view.total().count > 0),
                Presence::Absent => false,
                Presence::Unknown => !self.cold.load(&self.ledger, table, entity)?.is_empty(),
            };
            if exists {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
