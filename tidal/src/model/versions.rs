//! Records over time.
//!
//! Most records are put once, with no time, and hold for all time. Such a record is stored once.
//! Only when an entity is given a second version, or one with a time, is each listed apart.

use super::Timestamp;
use super::codec::{Decoded, Put, Reader};

/// What versions an entity's record has had. A record of format 1 has none of this, and is taken
/// for one that was put, with no time, at the last checkpoint before the upgrade.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Versions {
    /// It has had one put, with no time. Its fields also hold for all earlier times.
    Only { written: Timestamp },
    /// Each has a row of its own, the newest too.
    Listed { newest: Timestamp },
}

impl Versions {
    /// When the newest began.
    pub(crate) fn newest(self) -> Timestamp {
        let (Self::Only { written: time } | Self::Listed { newest: time }) = self;
        time
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.push(matches!(self, Self::Listed { .. }).into());
        out.put_signed(self.newest().as_nanos());
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let is_listed = reader.flag()?;
        let time = Timestamp::from_nanos(reader.signed()?);
        Ok(if is_listed { Self::Listed { newest: time } } else { Self::Only { written: time } })
    }
}

/// What an entity's record was from one time on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Version<Fields> {
    pub(crate) since: Timestamp,
    /// They are packed. `None` is a delete.
    pub(crate) fields: Option<Fields>,
}

impl<'a> Version<&'a [u8]> {
    /// Writes all but the time.
    pub(crate) fn encode_fields(&self, out: &mut Vec<u8>) {
        out.push(self.fields.is_some().into());
        if let Some(fields) = self.fields {
            out.put_bytes(fields);
        }
    }

    pub(crate) fn decode_fields(since: Timestamp, reader: &mut Reader<'a>) -> Decoded<Self> {
        let fields = if reader.flag()? { Some(reader.bytes()?) } else { None };
        Ok(Self { since, fields })
    }

    pub(crate) fn to_owned(&self) -> Version<Vec<u8>> {
        Version { since: self.since, fields: self.fields.map(<[u8]>::to_vec) }
    }
}
