//! The keys of stored rows. They are big-endian, so that the rows of one series lie together.

use std::ops::Deref;

use crate::cold::memtable::records::FieldOwner;
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::{Day, EntityId, Tier, fields};
use crate::schema::SignalId;
use crate::series::Layout;

/// The partition that holds all but the tiers. Loading it commits a checkpoint.
pub(crate) const STATE: &str = "state";

// The first byte of a key in that partition.
pub(crate) const BASE: u8 = b'b';
pub(crate) const CURSOR: u8 = b'c';
pub(crate) const FIELD: u8 = b'f';
pub(crate) const HASHES: u8 = b'h';
pub(crate) const META: u8 = b'm';
pub(crate) const NAME: u8 = b'n';
pub(crate) const RECORD: u8 = b'o';
pub(crate) const ROSTER: u8 = b'r';
pub(crate) const SERIES: u8 = b's';
pub(crate) const MINUTES: u8 = b'u';
pub(crate) const VIEW: u8 = b'v';

/// In a raw partition, the times of each signal's events stand as the events of this one.
pub(crate) const INSTANTS: SignalId = SignalId(u32::MAX);

/// Added to a day to make it positive. It then fits three bytes.
const DAY_BIAS: i64 = 1 << 23;

/// A key, or the start of some, built without allocating.
#[derive(Clone, Copy)]
pub(crate) struct Key {
    bytes: [u8; 32],
    len: usize,
}

impl Key {
    pub(crate) const EMPTY: Self = Self { bytes: [0; 32], len: 0 };

    #[inline(always)]
    pub(crate) fn tagged(tag: u8) -> Self {
        Self::EMPTY.with(&[tag])
    }

    /// The start of the keys of one signal in a tier.
    #[inline(always)]
    pub(crate) fn of_signal(tier: Tier, layout: &Layout) -> Self {
        match tier {
            Tier::Raw | Tier::Hourly => Self::EMPTY.signal(layout.signal),
            Tier::Daily => Self::EMPTY.revision(layout),
        }
    }

    /// The start of the keys of one series in a tier.
    #[inline(always)]
    pub(crate) fn in_tier(tier: Tier, layout: &Layout, entity: EntityId) -> Self {
        Self::of_signal(tier, layout).entity(entity)
    }

    /// The key of a series' state or base.
    #[inline(always)]
    pub(crate) fn of_series(tag: u8, layout: &Layout, entity: EntityId) -> Self {
        Self::tagged(tag).revision(layout).entity(entity)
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

    /// The signal, then its revision.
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
        self.with(&(day.0 + DAY_BIAS).to_be_bytes()[5..])
    }

    /// A length, then that many bytes, which keeps small numbers short and all in order.
    #[inline(always)]
    pub(crate) fn number(self, number: u64) -> Self {
        let skip = number.leading_zeros() as usize / 8;
        self.with(&[8 - skip as u8]).with(&number.to_be_bytes()[skip..])
    }

    /// A key after all that start with this one, and before any other that follows it.
    pub(crate) fn end(self) -> Vec<u8> {
        [&self, &[0xff; 33][..]].concat()
    }
}

impl Deref for Key {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

pub(crate) fn name(kind: &str, entity: EntityId) -> Vec<u8> {
    [&Key::tagged(NAME).entity(entity), kind.as_bytes()].concat()
}

pub(crate) fn record(kind: &str, entity: EntityId) -> Vec<u8> {
    [&Key::tagged(RECORD).entity(entity), kind.as_bytes()].concat()
}

/// Takes the key of a record apart.
pub(crate) fn kind_and_entity(key: &[u8]) -> Decoded<(&str, EntityId)> {
    let mut reader = Reader::new(key);
    let (_, entity) = (reader.u8()?, u64::from_be_bytes(reader.array()?));
    Ok((fields::text_of(reader.rest())?, EntityId::new(entity)))
}

pub(crate) fn field(carrier: FieldOwner, name: &[u8]) -> Vec<u8> {
    [&[FIELD, carrier as u8], name].concat()
}

pub(crate) fn cursor(name: &str) -> Vec<u8> {
    [&[CURSOR], name.as_bytes()].concat()
}

/// The entity that a state or base key ends with.
pub(crate) fn entity_of(key: &[u8]) -> Decoded<EntityId> {
    key.last_chunk().map(|bytes| EntityId::new(u64::from_be_bytes(*bytes))).ok_or(Malformed)
}

/// A key of one of the tiers, taken apart.
pub(crate) struct TierKey {
    pub(crate) signal: SignalId,
    pub(crate) entity: EntityId,
    pub(crate) day: Day,
    /// For raw events, the checkpoint that wrote the row.
    pub(crate) checkpoint: u64,
}

impl TierKey {
    pub(crate) fn decode(tier: Tier, key: &[u8]) -> Decoded<Self> {
        let big_endian = |bytes: &[u8]| bytes.iter().fold(0, |n, &byte| n << 8 | u64::from(byte));
        let mut reader = Reader::new(key);
        let signal = SignalId(u32::from_be_bytes(reader.array()?));
        reader.take(if tier == Tier::Daily { size_of::<u32>() } else { 0 })?;
        let entity = EntityId::new(u64::from_be_bytes(reader.array()?));
        let day = Day(big_endian(reader.take(3)?) as i64 - DAY_BIAS).checked()?;
        let checkpoint = if tier == Tier::Raw { big_endian(reader.bytes()?) } else { 0 };
        Ok(Self { signal, entity, day, checkpoint })
    }
}
