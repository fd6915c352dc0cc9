//! The log entries that make up a frame's payload.
//!
//! Each is a type byte and its content, which `docs/format.md` lists. Events are most of the log,
//! so they are written in runs, and each leaves out what it shares with the one before:
//!
//! ```text
//! | flags | signal, if it differs | entity | time, from the last | weight, if not 1 | detail, if any |
//! ```
//!
//! A write is applied by reading back the payload that was logged, so writes and replay cannot
//! disagree about what an entry means.

use super::EventHash;
use crate::derived::DerivedEvents;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Cutoffs, Day, EntityId, PackedEvent, Scope, Timestamp, Version, Versions};
use crate::schema::{Catalog, SignalId};

// The type bytes.
const EVENTS: u8 = 1;
const HASHES: u8 = 2;
const NAME: u8 = 3;
const CURSOR: u8 = 4;
const SCHEMA_OF_FORMAT_1: u8 = 5;
const CUTOFFS: u8 = 6;
const ERASE: u8 = 7;
const PUT: u8 = 8;
const DELETE: u8 = 9;
const SCHEMA: u8 = 10;
const TODAY: u8 = 11;
const VERSIONS: u8 = 12;
const VERSION: u8 = 13;
const FORGET_VERSIONS: u8 = 14;
const BACKFILLED: u8 = 15;
const ERASE_KEYS: u8 = 16;
const ERASED_THROUGH: u8 = 17;

// The flags, which say what an event carries besides its entity and time.
const HAS_SIGNAL: u8 = 1;
const HAS_WEIGHT: u8 = 2;
const HAS_DETAIL: u8 = 4;

/// One change to the database. A run of events is read as an entry for each.
pub(crate) enum LogEntry<'a> {
    Event(LoggedEvent<'a>),
    /// The bytes of each [`EventHash`] by which a duplicate of an event in this frame would be known.
    Hashes(Scope, &'a [[u8; 16]]),
    /// The text of an entity that had not been seen. An empty one removes it.
    Name {
        kind: &'a str,
        id: EntityId,
        text: &'a str,
    },
    /// How far a source has been read.
    Cursor {
        name: &'a str,
        position: u64,
    },
    /// The whole schema, as it is from here on.
    Schema(Box<Catalog>),
    /// The first day that each tier keeps from here on.
    Cutoffs(Cutoffs),
    /// Removes an entity's series. Its record and its text go by entries of their own.
    Erase {
        kind: &'a str,
        id: EntityId,
    },
    /// An entity's new fields. If `updates` is 0, it had no record.
    Put {
        kind: &'a str,
        id: EntityId,
        updates: u64,
        fields: &'a [u8],
    },
    /// Removes a record that exists.
    Delete {
        kind: &'a str,
        id: EntityId,
    },
    /// The day that retention and expiry count back from.
    Today(Day),
    /// What versions an entity's record has from here on. [`Versions::Only`] follows its put.
    Versions {
        kind: &'a str,
        id: EntityId,
        versions: Versions,
    },
    /// One listed version of a record, in place of any other of its time.
    Version {
        kind: &'a str,
        id: EntityId,
        version: Version<&'a [u8]>,
    },
    /// Removes all that an entity has of versions. These are the times of the listed ones.
    ForgetVersions {
        kind: &'a str,
        id: EntityId,
        times: &'a [[u8; 8]],
    },
    /// Events that a derived signal gets from those that were written before it was declared.
    Backfilled(SignalId, Box<DerivedEvents>),
    /// Removes series, and texts of key parts, from a derived signal.
    EraseKeys(SignalId, &'a [[u8; 8]]),
    /// Keeps backfills from counting events up to this time under the entity's keys.
    ErasedThrough {
        kind: &'a str,
        id: EntityId,
        time: Timestamp,
    },
}

pub(crate) struct LoggedEvent<'a> {
    pub(crate) signal: SignalId,
    pub(crate) entity: EntityId,
    pub(crate) time: Timestamp,
    pub(crate) weight: f64,
    pub(crate) detail: &'a [u8],
}

/// Appends a run of events, unless there are none. `details` is the buffer that they point into.
pub(crate) fn put_events(out: &mut Vec<u8>, events: &[(SignalId, PackedEvent)], details: &[u8]) {
    const USUAL_EVENT_BYTES: usize = 16;
    if events.is_empty() {
        return;
    }
    out.reserve(events.len() * USUAL_EVENT_BYTES + details.len());
    out.push(EVENTS);
    out.put_len(events.len());
    let mut last_signal = SignalId(0);
    let mut last_nanos = 0_i64;
    for &(signal, event) in events {
        let flag_if = |flag: u8, is_set: bool| if is_set { flag } else { 0 };
        let flags = flag_if(HAS_SIGNAL, signal != last_signal)
            | flag_if(HAS_WEIGHT, event.weight != 1.0)
            | flag_if(HAS_DETAIL, event.detail.len() > 0);
        out.push(flags);
        if flags & HAS_SIGNAL != 0 {
            out.put_varint(signal.0.into());
        }
        out.put_u64(event.entity.get());
        out.put_signed(event.time.as_nanos().wrapping_sub(last_nanos));
        if flags & HAS_WEIGHT != 0 {
            out.put_f64(event.weight);
        }
        if flags & HAS_DETAIL != 0 {
            out.put_bytes(event.detail.of(details));
        }
        last_signal = signal;
        last_nanos = event.time.as_nanos();
    }
}

/// Appends a run of hashes, unless there are none.
pub(crate) fn put_hashes(out: &mut Vec<u8>, scope: Scope, hashes: &[EventHash]) {
    if hashes.is_empty() {
        return;
    }
    out.push(HASHES);
    out.put_varint(scope.0.into());
    out.put_len(hashes.len());
    out.reserve(size_of_val(hashes));
    for hash in hashes {
        out.extend_from_slice(&hash.0);
    }
}

pub(crate) fn put_name(out: &mut Vec<u8>, kind: &str, id: EntityId, text: &str) {
    put_start(out, NAME, kind, id);
    out.put_text(text);
}

pub(crate) fn put_cursor(out: &mut Vec<u8>, name: &str, position: u64) {
    out.push(CURSOR);
    out.put_text(name);
    out.put_varint(position);
}

pub(crate) fn put_schema(out: &mut Vec<u8>, catalog: &Catalog) {
    out.push(SCHEMA);
    catalog.encode(out);
}

pub(crate) fn put_cutoffs(out: &mut Vec<u8>, cutoffs: Cutoffs) {
    out.push(CUTOFFS);
    cutoffs.encode(out);
}

pub(crate) fn put_erase(out: &mut Vec<u8>, kind: &str, id: EntityId) {
    put_start(out, ERASE, kind, id);
}

pub(crate) fn put_fields(out: &mut Vec<u8>, kind: &str, id: EntityId, updates: u64, fields: &[u8]) {
    put_start(out, PUT, kind, id);
    out.put_varint(updates);
    out.put_bytes(fields);
}

pub(crate) fn put_delete(out: &mut Vec<u8>, kind: &str, id: EntityId) {
    put_start(out, DELETE, kind, id);
}

pub(crate) fn put_today(out: &mut Vec<u8>, today: Day) {
    out.push(TODAY);
    today.encode(out);
}

pub(crate) fn put_versions(out: &mut Vec<u8>, kind: &str, id: EntityId, versions: Versions) {
    put_start(out, VERSIONS, kind, id);
    versions.encode(out);
}

pub(crate) fn put_version(out: &mut Vec<u8>, kind: &str, id: EntityId, version: &Version<&[u8]>) {
    put_start(out, VERSION, kind, id);
    out.put_signed(version.since.as_nanos());
    version.encode_fields(out);
}

pub(crate) fn put_forget_versions(
    out: &mut Vec<u8>,
    kind: &str,
    id: EntityId,
    times: &[Timestamp],
) {
    put_start(out, FORGET_VERSIONS, kind, id);
    put_words(out, times.iter().map(|time| time.as_nanos() as u64));
}

pub(crate) fn put_backfilled(out: &mut Vec<u8>, signal: SignalId, events: &DerivedEvents) {
    out.push(BACKFILLED);
    out.put_varint(signal.0.into());
    events.encode(out);
}

pub(crate) fn put_erase_keys(out: &mut Vec<u8>, signal: SignalId, ids: &[EntityId]) {
    out.push(ERASE_KEYS);
    out.put_varint(signal.0.into());
    put_words(out, ids.iter().map(|id| id.get()));
}

pub(crate) fn put_erased_through(out: &mut Vec<u8>, kind: &str, id: EntityId, time: Timestamp) {
    put_start(out, ERASED_THROUGH, kind, id);
    out.put_signed(time.as_nanos());
}

/// Starts an entry that is about one entity.
fn put_start(out: &mut Vec<u8>, type_byte: u8, kind: &str, id: EntityId) {
    out.push(type_byte);
    out.put_text(kind);
    out.put_u64(id.get());
}

fn put_words(out: &mut Vec<u8>, words: impl ExactSizeIterator<Item = u64>) {
    out.put_len(words.len());
    for word in words {
        out.put_u64(word);
    }
}

/// Reads a list whose items each have `N` bytes.
fn read_list<'a, const N: usize>(reader: &mut Reader<'a>) -> Decoded<&'a [[u8; N]]> {
    let len = reader.count()?.checked_mul(N).ok_or(Malformed)?;
    let (items, _) = reader.take(len)?.as_chunks();
    Ok(items)
}

/// Hands each entry of a payload to `visit`, in order.
#[inline]
pub(crate) fn read<'a>(
    payload: &'a [u8],
    mut visit: impl FnMut(LogEntry<'a>) -> Decoded<()>,
) -> Decoded<()> {
    let reader = &mut Reader::new(payload);
    while !reader.is_empty() {
        match reader.u8()? {
            EVENTS => read_events(reader, &mut visit)?,
            HASHES => {
                let scope = Scope(reader.narrow()?);
                let hashes = read_list(reader)?;
                if !hashes.is_empty() {
                    visit(LogEntry::Hashes(scope, hashes))?;
                }
            }
            type_byte => visit(read_single(type_byte, reader)?)?,
        }
    }
    Ok(())
}

#[inline(always)]
fn read_events<'a>(
    reader: &mut Reader<'a>,
    visit: &mut impl FnMut(LogEntry<'a>) -> Decoded<()>,
) -> Decoded<()> {
    let mut signal = SignalId(0);
    let mut nanos = 0_i64;
    for _ in 0..reader.count()? {
        let flags = reader.u8()?;
        if flags & !(HAS_SIGNAL | HAS_WEIGHT | HAS_DETAIL) != 0 {
            return Err(Malformed);
        }
        if flags & HAS_SIGNAL != 0 {
            signal = SignalId(reader.narrow()?);
        }
        let entity = EntityId::new(reader.u64()?);
        nanos = nanos.wrapping_add(reader.signed()?);
        let weight = if flags & HAS_WEIGHT != 0 { reader.f64()? } else { 1.0 };
        let detail = if flags & HAS_DETAIL != 0 { reader.bytes()? } else { &[] };
        let time = Timestamp::from_nanos(nanos);
        visit(LogEntry::Event(LoggedEvent { signal, entity, time, weight, detail }))?;
    }
    Ok(())
}

/// Reads an entry that is not a run. Each one's fields are read in the order written here.
#[inline(always)]
fn read_single<'a>(type_byte: u8, reader: &mut Reader<'a>) -> Decoded<LogEntry<'a>> {
    Ok(match type_byte {
        NAME => {
            LogEntry::Name { kind: reader.text()?, id: reader.u64()?.into(), text: reader.text()? }
        }
        CURSOR => LogEntry::Cursor { name: reader.text()?, position: reader.varint()? },
        SCHEMA => LogEntry::Schema(Box::new(Catalog::decode(reader)?)),
        SCHEMA_OF_FORMAT_1 => LogEntry::Schema(Box::new(Catalog::decode_format_1(reader)?)),
        CUTOFFS => LogEntry::Cutoffs(Cutoffs::decode(reader, Day::decode)?),
        ERASE => LogEntry::Erase { kind: reader.text()?, id: reader.u64()?.into() },
        PUT => LogEntry::Put {
            kind: reader.text()?,
            id: reader.u64()?.into(),
            updates: reader.varint()?,
            fields: reader.bytes()?,
        },
        DELETE => LogEntry::Delete { kind: reader.text()?, id: reader.u64()?.into() },
        TODAY => LogEntry::Today(Day::decode(reader)?),
        VERSIONS => LogEntry::Versions {
            kind: reader.text()?,
            id: reader.u64()?.into(),
            versions: Versions::decode(reader)?,
        },
        VERSION => LogEntry::Version {
            kind: reader.text()?,
            id: reader.u64()?.into(),
            version: Version::decode_fields(Timestamp::from_nanos(reader.signed()?), reader)?,
        },
        FORGET_VERSIONS => LogEntry::ForgetVersions {
            kind: reader.text()?,
            id: reader.u64()?.into(),
            times: read_list(reader)?,
        },
        BACKFILLED => {
            let signal = SignalId(reader.narrow()?);
            LogEntry::Backfilled(signal, Box::new(DerivedEvents::decode(reader)?))
        }
        ERASE_KEYS => LogEntry::EraseKeys(SignalId(reader.narrow()?), read_list(reader)?),
        ERASED_THROUGH => LogEntry::ErasedThrough {
            kind: reader.text()?,
            id: reader.u64()?.into(),
            time: Timestamp::from_nanos(reader.signed()?),
        },
        _ => return Err(Malformed),
    })
}
