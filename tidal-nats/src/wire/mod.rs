//! The bytes of messages, and the hash that gives each entity its partition.
//!
//! ```text
//! ┌─────┬─────────┬──────┬──────┬───
//! │ TDL │ version │ item │ item │ …     each item in postcard's encoding
//! └─────┴─────────┴──────┴──────┴───
//! ```
//!
//! A log's items are [`Entry`]s. A read is one [`Request`], and its reply is one [`Answer`].
//! Postcard writes a variant as its number and a struct as its fields in order, so neither order
//! may change. `docs/format.md` gives the bytes.
//!
//! A message has the lowest version that has all its items, so that earlier releases read what they can.

mod log;
mod reads;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tidal::EntityId;

pub(crate) use self::log::{Entry, Field, Marker, Origin, WireValue};
pub(crate) use self::reads::{
    Answer, FeaturesQuestion, Given, Question, RatioTotals, Request, TopQuestion, TotalsQuestion,
    UnknownField, When,
};

pub(crate) const FIRST_VERSION: u8 = 1;
/// The newest that this release reads.
pub(crate) const VERSION: u8 = 2;
const MAGIC: [u8; 3] = *b"TDL";
pub(crate) const HEADER_BYTES: usize = MAGIC.len() + 1;
/// How far the time of an event or a put may be past the stream's timestamp. Replicas must agree on it.
pub(crate) const MAX_FUTURE: Duration = Duration::from_secs(5 * 60);

/// The finaliser of SplitMix64 over a salted id, so that neither a pattern in the ids nor a hash that
/// the database takes of them lines up with the partitions.
pub(crate) fn partition_of(entity: EntityId, partitions: u16) -> u16 {
    debug_assert!(partitions > 0);
    let mut bits = entity.get() ^ u64::from_be_bytes(*b"tidal.P1");
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((bits ^ (bits >> 31)) % u64::from(partitions)) as u16
}

/// What messages are made of.
pub(crate) trait Item {
    /// The first version that has it.
    fn version(&self) -> u8;
}

pub(crate) fn append(out: &mut Vec<u8>, item: &impl Serialize) {
    let written = postcard::to_io(item, out);
    debug_assert!(written.is_ok(), "a vector takes any bytes, and every list knows its length");
}

pub(crate) fn header(version: u8) -> [u8; HEADER_BYTES] {
    [MAGIC[0], MAGIC[1], MAGIC[2], version]
}

pub(crate) fn encode(item: &(impl Item + Serialize)) -> Vec<u8> {
    let mut out = Vec::from(header(item.version()));
    append(&mut out, item);
    out
}

/// The version that a message claims, if it is one of Tidal's.
pub(crate) fn version(message: &[u8]) -> Option<u8> {
    message.strip_prefix(&MAGIC)?.first().copied()
}

/// The items of a message, or why it has none.
pub(crate) fn decode<'a, T: Item + Deserialize<'a>>(message: &'a [u8]) -> Result<Vec<T>, String> {
    let version = version(message).ok_or("it is not a Tidal message")?;
    if !(FIRST_VERSION..=VERSION).contains(&version) {
        return Err(format!("it has version {version}, and this release reads up to {VERSION}"));
    }
    let mut rest = &message[HEADER_BYTES..];
    let mut items = Vec::new();
    while !rest.is_empty() {
        let (item, after) = postcard::take_from_bytes::<T>(rest).map_err(|error| {
            format!("it is malformed after byte {}: {error}", message.len() - rest.len())
        })?;
        // A follower of the message's own version would skip it, so all must.
        if item.version() > version {
            return Err(format!("it has an item that version {version} lacks"));
        }
        items.push(item);
        rest = after;
    }
    Ok(items)
}

pub(crate) fn decode_one<'a, T: Item + Deserialize<'a>>(message: &'a [u8]) -> Result<T, String> {
    let [item] = decode(message)?.try_into().map_err(|_| "it does not hold just one item")?;
    Ok(item)
}

#[cfg(test)]
mod tests {
    use tidal::Context;

    use super::*;

    #[test]
    fn entities_keep_their_partitions_and_spread_evenly() {
        let of = |number| partition_of(EntityId::new(number), 16);
        assert_eq!([0, 1, 42, u64::MAX].map(of), [3, 5, 12, 15]);
        let mut counts = [0; 16];
        for number in 0..16_000 {
            counts[usize::from(of(number << 4))] += 1;
        }
        assert!(counts.iter().all(|count| (900..1100).contains(count)), "{counts:?}");
    }

    #[test]
    fn reads_keep_their_bytes() {
        let question = Question::Features(FeaturesQuestion {
            when: When::AsOf(-1),
            names: vec!["a".into()],
            entities: vec![300],
        });
        let request = encode(&Request { cluster: 7, after: 9, question });
        assert_eq!(request, b"TDL\x01\x07\x09\x00\x01\x01\x01\x01a\x01\xac\x02");
        let answer = encode(&Answer::Top { leaders: vec![("b".into(), 2.0)], unknown: None });
        assert_eq!(answer, b"TDL\x01\x03\x01\x01b\0\0\0\0\0\0\0\x40\0");

        let unknown = Some(UnknownField { place: Some((1, 2)), error: "e".into() });
        let answer = encode(&Answer::Top { leaders: Vec::new(), unknown });
        assert_eq!(answer, b"TDL\x01\x03\0\x01\x01\x01\x02\x01e");
    }

    #[test]
    fn an_item_of_version_2_is_read_only_in_a_message_that_says_so() {
        let marker = encode(&Entry::Marker(Marker { number: 3, id: 300 }));
        assert_eq!(marker, b"TDL\x02\x06\x03\xac\x02");
        assert!(decode::<Entry<'_>>(&marker).is_ok());
        assert!(decode::<Entry<'_>>(b"TDL\x01\x06\x03\xac\x02").is_err());
    }

    #[test]
    fn a_context_and_totals_keep_their_bytes() {
        let context = Context::new().field("u", 2);
        let mut given = Given::new(&context).unwrap();
        given.totals.push(RatioTotals {
            feature: "r".into(),
            time: 1,
            numerator: 3,
            denominator: 4,
        });
        assert_eq!(given.context().unwrap(), context);
        let read =
            FeaturesQuestion { when: When::Live(0), names: Vec::new(), entities: Vec::new() };
        let question = Question::FeaturesGiven(read, given);
        assert_eq!(
            encode(&Request { cluster: 7, after: 9, question }),
            b"TDL\x02\x07\x09\x03\0\0\0\0\x05\x01\x01u\x02\x04\x01\x01r\x02\x03\x04"
        );
    }
}
