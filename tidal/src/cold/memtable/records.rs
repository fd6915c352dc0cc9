//! The stored form of a record, and the names that fields have had.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::cold::format::keys::{self, FIELD, Key, STATE};
use crate::cold::tier::ColdTier;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{EntityId, Result, fields};

/// A record, with its fields packed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RecordRow<'a> {
    pub(crate) updates: u64,
    pub(crate) fields: &'a [u8],
}

impl<'a> RecordRow<'a> {
    pub(crate) fn encode(self) -> Vec<u8> {
        let mut value = Vec::with_capacity(self.fields.len() + 2);
        value.put_varint(self.updates);
        value.extend_from_slice(self.fields);
        value
    }

    pub(crate) fn decode(value: &'a [u8]) -> Decoded<Self> {
        let mut reader = Reader::new(value);
        Ok(Self { updates: reader.varint()?, fields: reader.rest() })
    }
}

/// What carries fields.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FieldOwner {
    Events = 0,
    Records = 1,
}

/// Every name that a field has had. It is what tells a mistyped column from a null one.
#[derive(Clone, Default)]
pub(crate) struct FieldNames(Arc<BTreeSet<Box<[u8]>>>);

impl FieldNames {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|name| fields::text_of(name).ok())
    }
}

/// Learns the names of one carrier's fields as they are written.
#[derive(Default)]
pub(crate) struct FieldWatch {
    pub(crate) names: FieldNames,
    /// The names of the last fields seen, which the next most likely share.
    last: Vec<Vec<u8>>,
}

impl FieldWatch {
    /// Hands each name that is new to `found`.
    #[inline]
    pub(crate) fn see(&mut self, packed: &[u8], mut found: impl FnMut(&[u8])) -> Decoded<()> {
        let mut at = 0;
        fields::each(packed, |name, _| {
            if self.last.get(at).is_none_or(|last| last != name) {
                self.last.resize_with(self.last.len().max(at + 1), Vec::new);
                name.clone_into(&mut self.last[at]);
                if !self.names.0.contains(name) {
                    Arc::make_mut(&mut self.names.0).insert(name.into());
                    found(name);
                }
            }
            at += 1;
            Ok(())
        })
    }
}

impl ColdTier {
    /// Runs `read` on an entity's record, if it has one.
    pub(crate) fn record<T>(
        &self,
        kind: &str,
        entity: EntityId,
        read: impl FnOnce(RecordRow<'_>) -> Decoded<T>,
    ) -> Result<Option<T>> {
        let note = self.note(&keys::record(kind, entity))?;
        note.map(|note| self.decoded(STATE, RecordRow::decode(&note).and_then(read))).transpose()
    }

    pub(crate) fn load_field_names(&self) -> Result<()> {
        let mut recent = self.recent.lock();
        for row in self.scan(STATE, Key::tagged(FIELD))? {
            let (key, _) = row?;
            let found = match &*key {
                [_, carrier, name @ ..] => {
                    recent.fields.get_mut(usize::from(*carrier)).map(|watch| (watch, name))
                }
                _ => None,
            };
            let (watch, name) = self.decoded(STATE, found.ok_or(Malformed))?;
            Arc::make_mut(&mut watch.names.0).insert(name.into());
        }
        Ok(())
    }
}
