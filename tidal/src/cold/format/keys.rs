//! The keys of stored rows. They are big-endian, so that they sort as their parts do.
//!
//! Those of the state partition are here: a tag, and what that tag calls for. Those of the other
//! partitions are in [`runs`](super::runs).

use std::ops::{Deref, Range};

use byteview::ByteView;

use super::record::FieldOwner;
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::{Day, EntityId, Timestamp, fields};
use crate::schema::SignalId;
pub(crate) use crate::storage::STATE;

// The tags, which are the first byte of a key in the state partition.
pub(crate) const CURSOR: u8 = b'c';
pub(crate) const ERASURE: u8 = b'e';
pub(crate) const FIELD: u8 = b'f';
pub(crate) const ERASED_THROUGH: u8 = b'g';
pub(crate) const HASHES: u8 = b'h';
pub(crate) const META: u8 = b'm';
pub(crate) const NAME: u8 = b'n';
pub(crate) const RECORD: u8 = b'o';
pub(crate) const VERSIONS: u8 = b'p';
pub(crate) const VERSION: u8 = b'q';
pub(crate) const MINUTES: u8 = b'u';
pub(crate) const VIEW: u8 = b'v';

/// Added to a day to make it positive. It then fits three bytes.
const DAY_BIAS: i64 = 1 << 23;
const DAY_BYTES: usize = 3;
const MAX_KEY_BYTES: usize = 32;

/// A view's number. One is used again only when all the rows of the last view to have it are gone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ViewId(pub(crate) u32);

/// A key, or a prefix of keys, built without allocating.
#[derive(Clone, Copy)]
pub(crate) struct Key {
    bytes: [u8; MAX_KEY_BYTES],
    len: usize,
}

impl Key {
    pub(crate) const EMPTY: Self = Self { bytes: [0; MAX_KEY_BYTES], len: 0 };

    #[inline(always)]
    pub(crate) fn tagged(tag: u8) -> Self {
        Self::EMPTY.with(&[tag])
    }

    /// The key of a view's definition, which is the prefix of its groups' keys.
    pub(crate) fn of_view(view: ViewId) -> Self {
        Self::tagged(VIEW).with(&view.0.to_be_bytes())
    }

    #[inline(always)]
    pub(crate) fn with(mut self, bytes: &[u8]) -> Self {
        self.bytes[self.len..][..bytes.len()].copy_from_slice(bytes);
        self.len += bytes.len();
        self
    }

    #[inline(always)]
    pub(crate) fn signal(self, signal: SignalId) -> Self {
        self.with(&signal.0.to_be_bytes())
    }

    #[inline(always)]
    pub(crate) fn entity(self, entity: EntityId) -> Self {
        self.with(&entity.get().to_be_bytes())
    }

    #[inline(always)]
    pub(crate) fn day(self, day: Day) -> Self {
        let bytes = (day.0 + DAY_BIAS).to_be_bytes();
        self.with(&bytes[bytes.len() - DAY_BYTES..])
    }

    /// A key after all that start with this one, and before any other that follows it.
    pub(crate) fn end(self) -> Vec<u8> {
        [&self, &[0xff; MAX_KEY_BYTES + 1][..]].concat()
    }
}

impl Deref for Key {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

pub(crate) fn name(kind: &str, entity: EntityId) -> ByteView {
    ByteView::fused(&Key::tagged(NAME).entity(entity), kind.as_bytes())
}

pub(crate) fn record(kind: &str, entity: EntityId) -> ByteView {
    ByteView::fused(&Key::tagged(RECORD).entity(entity), kind.as_bytes())
}

pub(crate) fn versions(kind: &str, entity: EntityId) -> ByteView {
    ByteView::fused(&Key::tagged(VERSIONS).entity(entity), kind.as_bytes())
}

pub(crate) fn erased_through(kind: &str, entity: EntityId) -> ByteView {
    ByteView::fused(&Key::tagged(ERASED_THROUGH).entity(entity), kind.as_bytes())
}

pub(crate) fn field(owner: FieldOwner, name: &[u8]) -> Vec<u8> {
    [&[FIELD, owner as u8], name].concat()
}

pub(crate) fn cursor(name: &str) -> Vec<u8> {
    [&[CURSOR], name.as_bytes()].concat()
}

/// Takes off a key the day that [`Key::day`] appended.
pub(crate) fn read_day(reader: &mut Reader<'_>) -> Decoded<Day> {
    let [high, middle, low] = reader.array::<DAY_BYTES>()?;
    Day(i64::from(u32::from_be_bytes([0, high, middle, low])) - DAY_BIAS).checked()
}

/// The key of a record, or any other that is an entity and its kind, taken apart.
pub(crate) struct RecordKey<'a> {
    pub(crate) kind: &'a str,
    pub(crate) entity: EntityId,
}

impl<'a> RecordKey<'a> {
    pub(crate) fn decode(key: &'a [u8]) -> Decoded<Self> {
        let mut reader = Reader::new(key);
        let _tag = reader.u8()?;
        let entity = EntityId::new(u64::from_be_bytes(reader.array()?));
        Ok(Self { kind: fields::text_of(reader.rest())?, entity })
    }
}

/// The key of a record's listed version, taken apart. An entity's sort newest first.
pub(crate) struct VersionKey<'a> {
    /// All that comes before the time, which is the same for each version of one entity.
    pub(crate) owner: &'a [u8],
    pub(crate) since: Timestamp,
}

impl<'a> VersionKey<'a> {
    /// With these bits flipped, a later time sorts first.
    const DESCENDING: i64 = i64::MAX;

    pub(crate) fn encode(kind: &str, entity: EntityId, since: Timestamp) -> Vec<u8> {
        let time = (since.as_nanos() ^ Self::DESCENDING).to_be_bytes();
        [&Key::tagged(VERSION).entity(entity), kind.as_bytes(), &[0], &time].concat()
    }

    /// The keys of an entity's versions that began by `time`.
    pub(crate) fn from_time_back(kind: &str, entity: EntityId, time: Timestamp) -> Range<Vec<u8>> {
        let end = [&Key::tagged(VERSION).entity(entity), kind.as_bytes(), &[1]].concat();
        Self::encode(kind, entity, time)..end
    }

    /// The key of the row that says what versions its entity has.
    pub(crate) fn key_of_versions(&self) -> Vec<u8> {
        let entity_and_kind =
            if let [_tag, middle @ .., _zero] = self.owner { middle } else { &[] };
        [&[VERSIONS], entity_and_kind].concat()
    }

    pub(crate) fn decode(key: &'a [u8]) -> Decoded<Self> {
        let (owner, time) = key.split_last_chunk().ok_or(Malformed)?;
        Ok(Self {
            owner,
            since: Timestamp::from_nanos(i64::from_be_bytes(*time) ^ Self::DESCENDING),
        })
    }
}

/// The key of a field's name, taken apart.
pub(crate) struct FieldKey<'a> {
    pub(crate) owner: FieldOwner,
    pub(crate) name: &'a [u8],
}

impl<'a> FieldKey<'a> {
    pub(crate) fn decode(key: &'a [u8]) -> Decoded<Self> {
        let [_tag, owner, name @ ..] = key else { return Err(Malformed) };
        let owner = *FieldOwner::ALL.get(usize::from(*owner)).ok_or(Malformed)?;
        Ok(Self { owner, name })
    }
}

/// The key of a view's definition or of one of its groups, taken apart.
pub(crate) struct ViewKey {
    pub(crate) view: ViewId,
    pub(crate) is_definition: bool,
}

impl ViewKey {
    pub(crate) fn decode(key: &[u8]) -> Decoded<Self> {
        let mut reader = Reader::new(key);
        let _tag = reader.u8()?;
        let view = ViewId(u32::from_be_bytes(reader.array()?));
        Ok(Self { view, is_definition: reader.is_empty() })
    }
}
