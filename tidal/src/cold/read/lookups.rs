//! Point reads of the state partition: texts, records and cursors, and what opening needs.
//!
//! These rows are replaced whole, so the newest wins, as in any LSM tree. They need no snapshot: a
//! row leaves the memtables only once the store has it.

use super::selection::{BaseTable, Selection};
use crate::cold::format::hashes;
use crate::cold::format::keys::{self, Key, STATE, VIEW, ViewId, ViewKey};
use crate::cold::format::record::RecordRow;
use crate::cold::tier::ColdTier;
use crate::model::codec::{Decoded, Reader};
use crate::model::{EntityId, Result, Scope, fields};
use crate::storage::Bytes;
use crate::wal::EventHash;

impl ColdTier {
    /// An entity's text, if it is not a number.
    pub(crate) fn name(&self, kind: &str, entity: EntityId) -> Result<Option<String>> {
        if !self.has_names() {
            return Ok(None);
        }
        let Some(value) = self.state_row(&keys::name(kind, entity))? else { return Ok(None) };
        Ok(Some(self.sound(fields::text_of(&value))?.to_owned()))
    }

    pub(crate) fn cursor(&self, name: &str) -> Result<Option<u64>> {
        let Some(value) = self.state_row(&keys::cursor(name))? else { return Ok(None) };
        self.sound(Reader::whole(&value, Reader::varint)).map(Some)
    }

    /// Runs `read` on an entity's record, if it has one.
    pub(crate) fn record<T>(
        &self,
        kind: &str,
        entity: EntityId,
        read: impl FnOnce(RecordRow<'_>) -> Decoded<T>,
    ) -> Result<Option<T>> {
        let Some(value) = self.state_row(&keys::record(kind, entity))? else { return Ok(None) };
        self.sound(RecordRow::decode(&value).and_then(read)).map(Some)
    }

    pub(crate) fn has_record(&self, kind: &str, entity: EntityId) -> Result<bool> {
        Ok(self.record(kind, entity, |_| Ok(()))?.is_some())
    }

    /// Whether any entity may have a text. This reads nothing from the store.
    pub(crate) fn may_have_texts(&self) -> bool {
        self.has_names()
    }

    /// Whether any entity has a record. This reads nothing from the store.
    pub(crate) fn has_any_record(&self) -> bool {
        self.log_totals().records > 0
    }

    /// Whether any entity of one kind has a record. Finding that none has reads them all.
    pub(crate) fn has_records_of(&self, kind: &str) -> Result<bool> {
        let selection = Selection {
            base_table: BaseTable::Records,
            owners: Some(vec![kind.to_owned()]),
            ..Selection::all_events()
        };
        let snapshot = self.table_snapshot(selection)?;
        let mut is_found = false;
        for chunk in snapshot.feeds().into_iter().flatten() {
            snapshot.visit(&chunk?, |_| {
                is_found = true;
                Ok(())
            })?;
            if is_found {
                break;
            }
        }
        Ok(is_found)
    }

    pub(super) fn state_row(&self, key: &[u8]) -> Result<Option<Bytes>> {
        match self.unflushed_state_row(key) {
            Some(tombstone) if tombstone.is_empty() => Ok(None),
            Some(value) => Ok(Some(value)),
            None => self.store().get(STATE, key),
        }
    }

    /// A scope's newest event hashes, oldest first. No write or checkpoint may be running.
    pub(crate) fn hashes(&self, scope: Scope) -> Result<Vec<EventHash>> {
        let snapshot = self.snapshot()?;
        let mut hashes = hashes::read(snapshot.store(), scope)?;
        for unflushed in snapshot.visibility().memtables() {
            hashes.extend(unflushed.memtable().read().hashes.get(&scope).into_iter().flatten());
        }
        Ok(hashes)
    }

    /// Hands each stored row of the views to `visit`, which is told whether it is a definition. A
    /// view's definition comes first, and then each of its groups.
    pub(crate) fn read_views(
        &self,
        mut visit: impl FnMut(ViewId, bool, &[u8]) -> Decoded<()>,
    ) -> Result<()> {
        for row in self.store().scan_prefix(STATE, Key::tagged(VIEW))? {
            let (key, value) = row?;
            let key = self.sound(ViewKey::decode(&key))?;
            self.sound(visit(key.view, key.is_definition, &value))?;
        }
        Ok(())
    }
}
