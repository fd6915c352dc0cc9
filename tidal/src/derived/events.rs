//! The events that a rule has made, on their way to a memtable, and those that it has left out.

use std::ops::{AddAssign, Range};

use foldhash::HashSet;

use super::key::{Key, MAX_PARTS};
use super::origin::Origin;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{EntityId, Extent, PackedEvent, Timestamp};

/// The events of its sources that a derived signal has left out, by cause. Those that its filter
/// refused, and those whose list was empty, are not among them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct LeftOut {
    /// Those that found no record where the definition reads one. They are in no other count. The
    /// signal has them all the same if `coalesce` gave the missing field a value.
    pub no_record: u64,
    /// Those with a key part that was null, empty or longer than 1 KiB.
    pub null_key: u64,
    /// Those whose weight was null, no number, or out of range.
    pub bad_weight: u64,
    /// Those for which the filter was null or met a value of the wrong type.
    pub null_filter: u64,
    /// Those with more than 1,024 keys.
    pub too_many_keys: u64,
}

impl LeftOut {
    fn counts(&mut self) -> [&mut u64; 5] {
        let Self { no_record, null_key, bad_weight, null_filter, too_many_keys } = self;
        [no_record, null_key, bad_weight, null_filter, too_many_keys]
    }

    pub(crate) fn without(mut self, mut part: Self) -> Self {
        for (count, less) in self.counts().into_iter().zip(part.counts()) {
            *count = count.saturating_sub(*less);
        }
        self
    }

    pub(crate) fn encode(mut self, out: &mut Vec<u8>) {
        for count in self.counts() {
            out.put_varint(*count);
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let mut left_out = Self::default();
        for count in left_out.counts() {
            *count = reader.varint()?;
        }
        Ok(left_out)
    }
}

impl AddAssign for LeftOut {
    fn add_assign(&mut self, mut other: Self) {
        for (count, more) in self.counts().into_iter().zip(other.counts()) {
            *count = count.saturating_add(*more);
        }
    }
}

/// Some events of one derived signal.
pub(crate) struct DerivedEvents {
    /// The number of parts that each key has.
    key_len: usize,
    /// Each one's entity is its key's series.
    events: Vec<PackedEvent>,
    /// The parts of each event's key, end to end. A key of one part is its series, and has none here.
    parts: Vec<EntityId>,
    /// Those of the events that have an origin.
    details: Vec<u8>,
    texts: Vec<PartText>,
    spellings: String,
    /// The position and the id of each of `texts`, so that none is kept twice.
    has_text: HashSet<(usize, EntityId)>,
    pub(crate) left_out: LeftOut,
}

/// The text of a part that is no number.
struct PartText {
    position: usize,
    id: EntityId,
    spelling: Range<usize>,
}

impl DerivedEvents {
    pub(crate) fn new(key_len: usize) -> Self {
        debug_assert!((1..=MAX_PARTS).contains(&key_len));
        Self {
            key_len,
            events: Vec::new(),
            parts: Vec::new(),
            details: Vec::new(),
            texts: Vec::new(),
            spellings: String::new(),
            has_text: HashSet::default(),
            left_out: LeftOut::default(),
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, key: &Key, time: Timestamp, weight: f64, origin: Option<Origin>) {
        debug_assert_eq!(key.parts().len(), self.key_len);
        let detail = match origin {
            Some(origin) => Extent::written(&mut self.details, |out| origin.put_detail(out)),
            None => Extent::default(),
        };
        self.events.push(PackedEvent { entity: key.series(), time, weight, detail });
        if self.key_len > 1 {
            self.parts.extend_from_slice(key.parts());
        }
    }

    #[inline]
    pub(crate) fn push_text(&mut self, position: usize, id: EntityId, text: &str) {
        if !self.has_text.insert((position, id)) {
            return;
        }
        let start = self.spellings.len();
        self.spellings.push_str(text);
        self.texts.push(PartText { position, id, spelling: start..self.spellings.len() });
    }

    /// The number of texts so far, for [`Self::truncate_texts`].
    #[inline]
    pub(crate) fn text_count(&self) -> usize {
        self.texts.len()
    }

    /// Takes back the texts of an event that turned out to have no keys.
    pub(crate) fn truncate_texts(&mut self, count: usize) {
        if let Some(first) = self.texts.get(count) {
            self.spellings.truncate(first.spelling.start);
        }
        for text in self.texts.drain(count..) {
            self.has_text.remove(&(text.position, text.id));
        }
    }

    pub(crate) fn key_len(&self) -> usize {
        self.key_len
    }

    pub(crate) fn events(&self) -> &[PackedEvent] {
        &self.events
    }

    pub(crate) fn details(&self) -> &[u8] {
        &self.details
    }

    pub(crate) fn parts(&self) -> &[EntityId] {
        &self.parts
    }

    /// The position, the id and the text of each part that is no number.
    pub(crate) fn texts(&self) -> impl Iterator<Item = (usize, EntityId, &str)> {
        let texts = self.texts.iter();
        texts.map(|text| (text.position, text.id, &self.spellings[text.spelling.clone()]))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.events.is_empty() && self.left_out == LeftOut::default()
    }

    /// About what they would take in the log.
    pub(crate) fn logged_bytes(&self) -> usize {
        const EVENT_BYTES: usize = 16;
        let of_keys = size_of_val(&self.parts[..]) + self.spellings.len();
        self.events.len() * EVENT_BYTES + self.details.len() + of_keys
    }

    /// Empties it. One huge batch must not keep its buffers for good.
    pub(crate) fn clear(&mut self) {
        const MAX_IDLE_BYTES: usize = 1 << 20;
        if self.logged_bytes() > MAX_IDLE_BYTES {
            *self = Self::new(self.key_len);
        }
        self.events.clear();
        self.parts.clear();
        self.details.clear();
        self.texts.clear();
        self.spellings.clear();
        self.has_text.clear();
        self.left_out = LeftOut::default();
    }

    /// Only a backfill logs derived events. `docs/format.md` gives the bytes.
    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.put_len(self.key_len);
        self.left_out.encode(out);
        out.put_len(self.events.len());
        let mut keys = self.parts.chunks_exact(self.key_len);
        for event in &self.events {
            for part in keys.next().unwrap_or(&[event.entity]) {
                out.put_u64(part.get());
            }
            out.put_signed(event.time.as_nanos());
            out.put_f64(event.weight);
            out.put_bytes(event.detail.of(&self.details));
        }
        out.put_len(self.texts.len());
        for (position, id, text) in self.texts() {
            out.put_len(position);
            out.put_u64(id.get());
            out.put_text(text);
        }
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let key_len: usize = reader.narrow()?;
        if !(1..=MAX_PARTS).contains(&key_len) {
            return Err(Malformed);
        }
        let mut derived = Self::new(key_len);
        derived.left_out = LeftOut::decode(reader)?;
        for _ in 0..reader.count()? {
            let (parts, _) = reader.take(key_len * size_of::<u64>())?.as_chunks();
            let key = Key::of(parts.iter().map(|&bytes| u64::from_le_bytes(bytes).into()));
            let time = Timestamp::from_nanos(reader.signed()?);
            let weight = reader.f64()?;
            derived.push(&key, time, weight, Origin::in_detail(reader.bytes()?));
        }
        for _ in 0..reader.count()? {
            let position: usize = reader.narrow()?;
            if position >= key_len {
                return Err(Malformed);
            }
            let id = reader.u64()?.into();
            derived.push_text(position, id, reader.text()?);
        }
        Ok(derived)
    }
}
