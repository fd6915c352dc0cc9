//! The stored form of a record.

use crate::model::codec::{Decoded, Put, Reader};

/// A record, with its fields packed.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RecordRow<'a> {
    /// How many times it has been replaced since it was inserted.
    pub(crate) updates: u64,
    pub(crate) fields: &'a [u8],
}

impl<'a> RecordRow<'a> {
    pub(in crate::cold) fn encode(self, out: &mut Vec<u8>) {
        out.put_varint(self.updates);
        out.extend_from_slice(self.fields);
    }

    pub(in crate::cold) fn decode(value: &'a [u8]) -> Decoded<Self> {
        let mut reader = Reader::new(value);
        Ok(Self { updates: reader.varint()?, fields: reader.rest() })
    }
}

/// What a field belongs to. Events and records each have their own set of field names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum FieldOwner {
    Events = 0,
    Records = 1,
}

impl FieldOwner {
    /// In the order of their stored numbers.
    pub(in crate::cold) const ALL: [Self; 2] = [Self::Events, Self::Records];
}

/// The value of the row that says that a field has had some name.
pub(crate) const FIELD_IS_KNOWN: [u8; 1] = [1];
