//! The messages. `docs/format.md` gives their bytes, so variants and fields keep their order.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tidal::{Entity, EntityId, Timestamp, Value};

pub(crate) const VERSION: u8 = 1;
pub(crate) const HEADER: [u8; 4] = [b'T', b'D', b'L', VERSION];
/// How far an event's time may be past the stream's timestamp. Replicas must agree on it.
pub(crate) const MAX_FUTURE: Duration = Duration::from_secs(5 * 60);

/// The finaliser of SplitMix64 over a salted id, so that neither a pattern in the ids nor a hash that
/// the database takes of them lines up with the partitions.
pub(crate) fn partition_of(entity: EntityId, partitions: u16) -> u16 {
    let mut bits = entity.get() ^ u64::from_be_bytes(*b"tidal.P1");
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((bits ^ bits >> 31) % u64::from(partitions.max(1))) as u16
}

/// A message of a partition's log is these, one after another.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Entry<'a> {
    /// Gives the next number to the name of a field or a source.
    Name(&'a str),
    Event {
        /// Its place in the cluster's schema.
        signal: u32,
        #[serde(borrow)]
        entity: Who<'a>,
        time: i64,
        /// If it is not 1.
        weight: Option<f64>,
        id: Option<&'a str>,
        fields: Vec<(u32, Datum<'a>)>,
        /// A source, and the event's position in it.
        origin: Option<(u32, u64)>,
    },
    Put {
        kind: &'a str,
        entity: Who<'a>,
        fields: Vec<(u32, Datum<'a>)>,
    },
    Delete {
        kind: &'a str,
        entity: u64,
    },
    /// Alone in its message.
    Erase {
        kind: &'a str,
        entity: u64,
    },
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Who<'a> {
    Number(u64),
    Text(&'a str),
}

impl<'a> From<&'a Entity> for Who<'a> {
    fn from(entity: &'a Entity) -> Self {
        entity.text().map_or(Self::Number(entity.id().get()), Self::Text)
    }
}

impl From<Who<'_>> for Entity {
    fn from(who: Who<'_>) -> Self {
        match who {
            Who::Number(number) => number.into(),
            Who::Text(text) => text.into(),
        }
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Datum<'a> {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Text(&'a str),
    Time(i64),
}

impl<'a> Datum<'a> {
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

impl From<Datum<'_>> for Value {
    fn from(datum: Datum<'_>) -> Self {
        match datum {
            Datum::Null => Self::Null,
            Datum::Bool(truth) => truth.into(),
            Datum::Int(number) => number.into(),
            Datum::Float(number) => number.into(),
            Datum::Text(text) => text.into(),
            Datum::Time(nanos) => Timestamp::from_nanos(nanos).into(),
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
    Features { when: When, names: Vec<String>, entities: Vec<u64> },
    Top { when: When, feature: String, n: u64, conditions: Vec<String>, except: Vec<u64> },
    Progress,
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
        leaders: Vec<(String, f64)>,
        /// A condition names a field that no record of this node has had: where, and the error.
        unknown: Option<(Option<(usize, usize)>, String)>,
    },
    Progress {
        applied: u64,
        end: u64,
        skipped: u64,
        newest: Option<i64>,
    },
}

pub(crate) fn append(out: &mut Vec<u8>, item: &impl Serialize) {
    // A vector takes any bytes, and every list here knows its length.
    let _ = postcard::to_io(item, out);
}

pub(crate) fn encode(item: &impl Serialize) -> Vec<u8> {
    let mut out = Vec::from(HEADER);
    append(&mut out, item);
    out
}

/// The version that a message claims, if it is one of Tidal's.
pub(crate) fn version(message: &[u8]) -> Option<u8> {
    message.strip_prefix(&HEADER[..3])?.first().copied()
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
        (0..16_000).for_each(|number| counts[usize::from(of(number << 4))] += 1);
        assert!(counts.iter().all(|count| (900..1100).contains(count)), "{counts:?}");
    }

    #[test]
    fn reads_keep_their_bytes() {
        let (names, entities) = (vec!["a".into()], vec![300]);
        let question = Question::Features { when: When::AsOf(-1), names, entities };
        let request = encode(&Request { cluster: 7, after: 9, question });
        assert_eq!(request, b"TDL\x01\x07\x09\x00\x01\x01\x01\x01a\x01\xac\x02");
        let answer = encode(&Answer::Top { leaders: vec![("b".into(), 2.0)], unknown: None });
        assert_eq!(answer, b"TDL\x01\x03\x01\x01b\0\0\0\0\0\0\0\x40\0");
    }
}
