//! When two events are the same: hashes of an event's id, and of its content.
//!
//! An id is that of a signal and an entity, as the database has it. Content is the signal, entity, time,
//! weight and fields. A column's type follows from its other cells, and so may differ from one file
//! to the next. So a field counts for what it spells: `5`, `5.0` and `"5"` are equal.

use std::hash::{BuildHasher, RandomState};

use tidal::{EntityId, Event, StoredEvent, Timestamp, Value};
use xxhash_rust::xxh3::xxh3_128_with_seed;

use crate::scalars::times::TimeReader;
use crate::scalars::words::{may_be_null, trim, truth_value};

/// 128 bits that stand for an id or for content. They are never stored.
pub(super) type Digest = [u64; 2];

/// What is compared of a row, or of a stored event.
pub(super) struct Content<'a, F> {
    pub(super) signal: &'a str,
    pub(super) entity: EntityId,
    pub(super) time: Timestamp,
    pub(super) weight: f64,
    /// Names and values, in order of name.
    pub(super) fields: F,
}

pub(super) struct Digester {
    /// Random, so that no file can be made whose rows collide.
    seed: u64,
    bytes: Vec<u8>,
    times: TimeReader,
}

/// A field's value, without the type that its column gave it.
enum Spelled<'a> {
    Truth(bool),
    Whole(i128),
    Fraction(f64),
    Time(Timestamp),
    Text(&'a str),
}

/// Fields as an event holds them.
fn named(fields: &[(String, Value)]) -> impl Iterator<Item = (&str, &Value)> {
    fields.iter().map(|(name, value)| (name.as_str(), value))
}

impl Digester {
    pub(super) fn new() -> Self {
        let seed = RandomState::new().hash_one(0);
        Self { seed, bytes: Vec::new(), times: TimeReader::default() }
    }

    #[inline]
    pub(super) fn id(&mut self, signal: &str, entity: EntityId, id: &str) -> Digest {
        self.start(signal, entity);
        self.bytes.extend_from_slice(id.as_bytes());
        self.finish()
    }

    #[inline]
    pub(super) fn event(&mut self, event: &Event, time: Timestamp) -> Digest {
        self.content(Content {
            signal: event.signal(),
            entity: event.entity().id(),
            time,
            weight: event.given_weight(),
            fields: named(event.fields()),
        })
    }

    #[inline]
    pub(super) fn stored(&mut self, signal: &str, entity: EntityId, event: &StoredEvent) -> Digest {
        let &StoredEvent { time, weight, ref fields, .. } = event;
        self.content(Content { signal, entity, time, weight, fields: named(fields) })
    }

    #[inline]
    pub(super) fn content<'a>(
        &mut self,
        content: Content<'_, impl Iterator<Item = (&'a str, &'a Value)>>,
    ) -> Digest {
        self.start(content.signal, content.entity);
        self.bytes.extend_from_slice(&content.time.as_nanos().to_le_bytes());
        // Adding zero turns -0 into 0, which it equals.
        self.bytes.extend_from_slice(&(content.weight + 0.0).to_le_bytes());
        for (name, value) in content.fields {
            let Some(spelled) = Spelled::of(value, &self.times) else { continue };
            self.add_text(name);
            match spelled {
                Spelled::Truth(truth) => self.add(b'b', &[truth.into()]),
                Spelled::Whole(number) => self.add(b'i', &number.to_le_bytes()),
                Spelled::Fraction(number) => self.add(b'f', &number.to_le_bytes()),
                Spelled::Time(time) => self.add(b't', &time.as_nanos().to_le_bytes()),
                Spelled::Text(text) => self.add_text(text),
            }
        }
        self.finish()
    }

    fn start(&mut self, signal: &str, entity: EntityId) {
        self.bytes.clear();
        self.add_text(signal);
        self.bytes.extend_from_slice(&entity.get().to_le_bytes());
    }

    fn add(&mut self, tag: u8, bytes: &[u8]) {
        self.bytes.push(tag);
        self.bytes.extend_from_slice(bytes);
    }

    fn add_text(&mut self, text: &str) {
        self.add(b's', &(text.len() as u32).to_le_bytes());
        self.bytes.extend_from_slice(text.as_bytes());
    }

    fn finish(&self) -> Digest {
        let hash = xxh3_128_with_seed(&self.bytes, self.seed);
        [(hash >> 64) as u64, hash as u64]
    }
}

impl<'a> Spelled<'a> {
    /// `None` is a value that another file could have had as null.
    #[inline]
    fn of(value: &'a Value, times: &TimeReader) -> Option<Self> {
        match value {
            Value::Bool(truth) => Some(Self::Truth(*truth)),
            Value::Int(number) => Some(Self::Whole((*number).into())),
            Value::Float(number) => Self::of_float(*number),
            Value::Time(time) => Some(Self::Time(*time)),
            Value::Text(text) => Self::of_text(trim(text), times),
            other => {
                debug_assert_eq!(*other, Value::Null, "a new type of value would be overlooked");
                None
            }
        }
    }

    fn of_float(number: f64) -> Option<Self> {
        if number.fract() == 0.0 && number.abs() < i128::MAX as f64 {
            return Some(Self::Whole(number as i128));
        }
        (!number.is_nan()).then_some(Self::Fraction(number))
    }

    fn of_text(text: &'a str, times: &TimeReader) -> Option<Self> {
        if text.is_empty() || may_be_null(text) {
            return None;
        }
        if let Some(number) = Self::of_decimal(text) {
            return Some(number);
        }
        if let Some(truth) = truth_value(text) {
            return Some(Self::Truth(truth));
        }
        if let [b'1' | b'2', _, _, _, b'-', _, _, b'-', ..] = text.as_bytes()
            && let Ok(moment) = times.read(text)
        {
            return Some(Self::Time(moment.time));
        }
        Some(Self::Text(text))
    }

    /// `007` and `1e5` may be codes, so only a number in its plainest form is one.
    fn of_decimal(text: &str) -> Option<Self> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
        let digits = whole.strip_prefix('-').unwrap_or(whole);
        let are_digits = |text: &str| !text.is_empty() && text.bytes().all(|c| c.is_ascii_digit());
        if !are_digits(digits)
            || !are_digits(fraction)
            || matches!(digits.as_bytes(), [b'0', _, ..])
        {
            return None;
        }
        if fraction.bytes().all(|digit| digit == b'0') {
            return whole.parse().ok().map(Self::Whole);
        }
        Self::of_float(text.parse().ok()?)
    }
}

/// A Bloom filter of an import's digests, by which most stored events are passed over unsorted. One
/// that is overfull only lets more of them through.
pub(super) struct BloomFilter {
    words: Vec<u64>,
}

impl BloomFilter {
    const DIGESTS_PER_WORD: u64 = 4;
    const MAX_WORDS: u64 = 1 << 20;

    pub(super) fn for_digests(count: u64) -> Self {
        Self { words: vec![0; (count / Self::DIGESTS_PER_WORD).clamp(1, Self::MAX_WORDS) as usize] }
    }

    #[inline]
    pub(super) fn insert(&mut self, digest: Digest) {
        let (word, bits) = self.place_of(digest);
        self.words[word] |= bits;
    }

    #[inline]
    pub(super) fn may_contain(&self, digest: Digest) -> bool {
        let (word, bits) = self.place_of(digest);
        self.words[word] & bits == bits
    }

    /// All of a digest's bits are in one word, so that it costs one cache miss.
    #[inline]
    fn place_of(&self, [high, low]: Digest) -> (usize, u64) {
        let bit = |shift: u32| 1 << ((low >> shift) % 64);
        ((high % self.words.len() as u64) as usize, bit(0) | bit(6) | bit(12) | bit(18))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_equal_by_what_they_spell_whatever_their_type() {
        let noon = Timestamp::from_nanos(1_705_320_000_000_000_000);
        let classes: &[&[Value]] = &[
            &[5.into(), 5.0.into(), "5".into(), "5.00".into()],
            &[0.into(), (-0.0).into(), "-0".into()],
            &[19.9.into(), "19.90".into()],
            &[true.into(), "TRUE".into()],
            &[1.into()],
            &[noon.into(), "2024-01-15 12:00:00".into(), "2024-01-15T13:00+01:00".into()],
            &[Value::Null, "".into(), "NA".into(), f64::NAN.into()],
            &["005".into()],
            &["5e0".into()],
            &[9_007_199_254_740_993_i64.into(), "9007199254740993".into()],
            &[9_007_199_254_740_992_i64.into(), 9_007_199_254_740_992.0.into()],
            &[f64::INFINITY.into()],
            &["a".into()],
            &["A".into()],
        ];
        let mut digester = Digester::new();
        let mut seen = Vec::new();
        for (class, values) in classes.iter().enumerate() {
            for value in *values {
                let digest = digester.event(&Event::new("s", 1).field("f", value.clone()), noon);
                for &(other_class, other) in &seen {
                    assert_eq!(digest == other, class == other_class, "{value:?}, {other_class}");
                }
                seen.push((class, digest));
            }
        }
    }
}
