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

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tidal::{Entity, EntityId, Timestamp, Value};

pub(crate) const VERSION: u8 = 1;
const MAGIC: [u8; 3] = *b"TDL";
pub(crate) const HEADER: [u8; 4] = [MAGIC[0], MAGIC[1], MAGIC[2], VERSION];
/// How far an event's time may be past the stream's timestamp. Replicas must agree on it.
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

/// A message of a partition's log is these, one after another.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Entry<'a> {
    /// Gives the next number to the name of a field or a source.
    Name(&'a str),
    Event {
        /// The signal's number in the cluster's config.
        signal: u32,
        #[serde(borrow)]
        entity: WireEntity<'a>,
        time: i64,
        /// A weight of 1 is left out.
        weight: Option<f64>,
        id: Option<&'a str>,
        fields: Vec<Field<'a>>,
        origin: Option<Origin>,
    },
    Put {
        kind: &'a str,
        entity: WireEntity<'a>,
        fields: Vec<Field<'a>>,
    },
    Delete {
        kind: &'a str,
        entity: u64,
    },
    /// An erasure is alone in its message.
    Erase {
        kind: &'a str,
        entity: u64,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Field<'a> {
    /// The number of an [`Entry::Name`].
    pub(crate) name: u32,
    #[serde(borrow)]
    pub(crate) value: WireValue<'a>,
}

/// Where an event is in a source, such as its row in a file.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// The number of an [`Entry::Name`].
    pub(crate) source: u32,
    pub(crate) position: u64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum WireEntity<'a> {
    Number(u64),
    Text(&'a str),
}

impl<'a> From<&'a Entity> for WireEntity<'a> {
    fn from(entity: &'a Entity) -> Self {
        match entity.text() {
            Some(text) => Self::Text(text),
            None => Self::Number(entity.id().get()),
        }
    }
}

impl From<WireEntity<'_>> for Entity {
    fn from(entity: WireEntity<'_>) -> Self {
        match entity {
            WireEntity::Number(number) => number.into(),
            WireEntity::Text(text) => text.into(),
        }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum WireValue<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(&'a str),
    Time(i64),
}

impl<'a> WireValue<'a> {
    /// `None` for a type that this version has no form for.
    pub(crate) fn of(value: &'a Value) -> Option<Self> {
        Some(match value {
            Value::Null => Self::Null,
            Value::Bool(truth) => Self::Bool(*truth),
            Value::Int(number) => Self::Int(*number),
            Value::Float(number) => Self::Float(*number),
            Value::Text(text) => Self::Text(text),
            Value::Time(time) => Self::Time(time.as_nanos()),
            _ => return None,
        })
    }
}

impl From<WireValue<'_>> for Value {
    fn from(value: WireValue<'_>) -> Self {
        match value {
            WireValue::Null => Self::Null,
            WireValue::Bool(truth) => truth.into(),
            WireValue::Int(number) => number.into(),
            WireValue::Float(number) => number.into(),
            WireValue::Text(text) => text.into(),
            WireValue::Time(nanos) => Timestamp::from_nanos(nanos).into(),
        }
    }
}

/// A read of one partition.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Request {
    /// The cluster's id, so that a node of an earlier cluster of the same name does not answer.
    pub(crate) cluster: u64,
    /// The node must have applied this sequence.
    pub(crate) after: u64,
    pub(crate) question: Question,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Question {
    Features(FeaturesQuestion),
    Top(TopQuestion),
    Progress,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct FeaturesQuestion {
    pub(crate) when: When,
    pub(crate) names: Vec<String>,
    pub(crate) entities: Vec<u64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct TopQuestion {
    pub(crate) when: When,
    pub(crate) feature: String,
    pub(crate) n: u64,
    pub(crate) conditions: Vec<String>,
    pub(crate) except: Vec<u64>,
}

/// The asker's time, so that every partition answers for the same one.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum When {
    Live(i64),
    AsOf(i64),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Answer {
    /// No node would answer it.
    Refused(String),
    /// This node cannot answer now, and another may.
    Retry(String),
    Features {
        values: Vec<f64>,
        approximate: Vec<String>,
    },
    Top {
        /// Each entity with its value.
        leaders: Vec<(String, f64)>,
        unknown: Option<UnknownField>,
    },
    Progress {
        applied: u64,
        end: u64,
        skipped: u64,
        newest: Option<i64>,
    },
}

/// A condition names a field that no record of the answering node has had.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct UnknownField {
    /// The place that [`tidal::Error::InvalidQuery`] gives.
    pub(crate) place: Option<(usize, usize)>,
    pub(crate) error: String,
}

pub(crate) fn append(out: &mut Vec<u8>, item: &impl Serialize) {
    let written = postcard::to_io(item, out);
    debug_assert!(written.is_ok(), "a vector takes any bytes, and every list knows its length");
}

pub(crate) fn encode(item: &impl Serialize) -> Vec<u8> {
    let mut out = Vec::from(HEADER);
    append(&mut out, item);
    out
}

/// The version that a message claims, if it is one of Tidal's.
pub(crate) fn version(message: &[u8]) -> Option<u8> {
    message.strip_prefix(&MAGIC)?.first().copied()
}

/// The items of a message, or why it has none.
pub(crate) fn decode<'a, T: Deserialize<'a>>(message: &'a [u8]) -> Result<Vec<T>, String> {
    let mut rest = message.strip_prefix(&HEADER).ok_or_else(|| match version(message) {
        Some(version) => format!("it has version {version}, and this release reads {VERSION}"),
        None => "it is not a Tidal message".to_owned(),
    })?;
    let mut items = Vec::new();
    while !rest.is_empty() {
        let (item, after) = postcard::take_from_bytes(rest).map_err(|error| {
            format!("it is malformed after byte {}: {error}", message.len() - rest.len())
        })?;
        items.push(item);
        rest = after;
    }
    Ok(items)
}

pub(crate) fn decode_one<'a, T: Deserialize<'a>>(message: &'a [u8]) -> Result<T, String> {
    let [item] = decode(message)?.try_into().map_err(|_| "it does not hold just one item")?;
    Ok(item)
}

#[cfg(test)]
mod tests {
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
}
