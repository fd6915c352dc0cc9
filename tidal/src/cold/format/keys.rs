//! The keys of stored rows. They are big-endian, so that the rows of one series lie together.
//!
//! ```text
//! raw-N      signal │ entity │ day │ checkpoint │ piece
//! hourly-N   signal │ entity │ day
//! daily-N    signal │ revision │ entity │ day
//! state      tag │ what the tag calls for
//! ```
//!
//! Rows that hold scores name the signal's revision, so that a change of half-lives can write its
//! rows beside the old ones.

use std::ops::Deref;

use byteview::ByteView;

use super::record::FieldOwner;
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::{Day, EntityId, Tier, fields};
use crate::schema::SignalId;
use crate::series::Layout;
use crate::wal::Segment;

/// The partition that holds all but the tiers. Ingesting it commits a checkpoint.
pub(crate) const STATE: &str = "state";

// The tags, which are the first byte of a key in the state partition.
pub(crate) const BASE: u8 = b'b';
pub(crate) const CURSOR: u8 = b'c';
pub(crate) const FIELD: u8 = b'f';
pub(crate) const HASHES: u8 = b'h';
pub(crate) const META: u8 = b'm';
pub(crate) const NAME: u8 = b'n';
pub(crate) const RECORD: u8 = b'o';
pub(crate) const FINGERPRINTS: u8 = b'r';
pub(crate) const SERIES: u8 = b's';
pub(crate) const MINUTES: u8 = b'u';
pub(crate) const VIEW: u8 = b'v';

/// In a raw partition, the times of each signal's events are stored as the events of this signal.
pub(crate) const INSTANTS: SignalId = SignalId(u32::MAX);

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

    /// The prefix of one signal's keys in a tier.
    #[inline(always)]
    pub(crate) fn of_signal(tier: Tier, layout: &Layout) -> Self {
        match tier {
            Tier::Raw | Tier::Hourly => Self::EMPTY.signal(layout.signal),
            Tier::Daily => Self::EMPTY.revision(layout),
        }
    }

    /// The prefix of one series' keys in a tier.
    #[inline(always)]
    pub(crate) fn in_tier(tier: Tier, layout: &Layout, entity: EntityId) -> Self {
        Self::of_signal(tier, layout).entity(entity)
    }

    /// The key of a series' state or base.
    #[inline(always)]
    pub(crate) fn of_series(tag: u8, layout: &Layout, entity: EntityId) -> Self {
        Self::tagged(tag).revision(layout).entity(entity)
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

    /// Appends the signal, then its revision.
    #[inline(always)]
    pub(crate) fn revision(self, layout: &Layout) -> Self {
        self.signal(layout.signal).with(&layout.revision.to_be_bytes())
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

    /// Appends a length and then that many bytes, which keeps small numbers short and all in order.
    #[inline(always)]
    pub(crate) fn number(self, number: u64) -> Self {
        let zero_bytes = number.leading_zeros() as usize / 8;
        self.with(&[8 - zero_bytes as u8]).with(&number.to_be_bytes()[zero_bytes..])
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

pub(crate) fn field(owner: FieldOwner, name: &[u8]) -> Vec<u8> {
    [&[FIELD, owner as u8], name].concat()
}

pub(crate) fn cursor(name: &str) -> Vec<u8> {
    [&[CURSOR], name.as_bytes()].concat()
}

/// The entity that the key of a state or a base ends with.
pub(crate) fn entity_of(key: &[u8]) -> Decoded<EntityId> {
    let bytes = key.last_chunk().ok_or(Malformed)?;
    Ok(EntityId::new(u64::from_be_bytes(*bytes)))
}

/// The key of a record, taken apart.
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

/// A key of one of the tiers, taken apart.
pub(crate) struct TierKey {
    pub(crate) signal: SignalId,
    pub(crate) entity: EntityId,
    pub(crate) day: Day,
    /// The checkpoint that wrote a raw row. A rollup's stamp is in its value.
    pub(crate) stamp: Option<Segment>,
}

impl TierKey {
    pub(crate) fn decode(tier: Tier, key: &[u8]) -> Decoded<Self> {
        let mut reader = Reader::new(key);
        let signal = SignalId(u32::from_be_bytes(reader.array()?));
        if tier == Tier::Daily {
            let _revision = reader.take(size_of::<u32>())?;
        }
        let entity = EntityId::new(u64::from_be_bytes(reader.array()?));
        let day = Day(big_endian(reader.take(DAY_BYTES)?) as i64 - DAY_BIAS).checked()?;
        let stamp = match tier {
            Tier::Raw => Some(Segment(big_endian(reader.bytes()?))),
            Tier::Hourly | Tier::Daily => None,
        };
        Ok(Self { signal, entity, day, stamp })
    }
}

fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}
