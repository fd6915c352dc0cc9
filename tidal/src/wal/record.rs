//! The records that a frame's payload is a run of.

use super::EventHash;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::model::{Cutoffs, Day, EntityId, PackedEvent, Scope, Timestamp};
use crate::schema::{Catalog, SignalId};

const EVENTS: u8 = 1;
const HASHES: u8 = 2;
const NAME: u8 = 3;
const CURSOR: u8 = 4;
const SCHEMA: u8 = 5;
const CUTOFFS: u8 = 6;
const ERASE: u8 = 7;
const PUT: u8 = 8;
const DELETE: u8 = 9;

// What an event carries besides its entity and time.
const HAS_SIGNAL: u8 = 1;
const HAS_WEIGHT: u8 = 2;
const HAS_DETAIL: u8 = 4;

pub(crate) enum LogEntry<'a> {
    Event(LoggedEvent<'a>),
    /// The hash by which a duplicate of an event in this frame would be known.
    Hash(Scope, EventHash),
    /// The text of an entity that had not been seen. An empty one removes it.
    Name {
        kind: &'a str,
        id: EntityId,
        text: &'a str,
    },
    Cursor {
        name: &'a str,
        position: u64,
    },
    /// The whole schema, as it is from here on.
    Schema(Box<Catalog>),
    Cutoffs(Cutoffs),
    /// Removes an entity's series. Its record and its text go by records of their own.
    Erase {
        kind: &'a str,
        id: EntityId,
    },
    /// An entity's new fields. With no updates, it had no record.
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
}

pub(crate) struct LoggedEvent<'a> {
    pub(crate) signal: SignalId,
    pub(crate) entity: EntityId,
    pub(crate) time: Timestamp,
    pub(crate) weight: f64,
    pub(crate) detail: &'a [u8],
}

pub(crate) fn put_events(out: &mut Vec<u8>, rows: &[(SignalId, PackedEvent)], details: &[u8]) {
    if rows.is_empty() {
        return;
    }
    out.reserve(rows.len() * 16 + details.len());
    out.push(EVENTS);
    out.put_len(rows.len());
    let (mut last_signal, mut last_time) = (SignalId(0), 0_i64);
    for &(signal, row) in rows {
        let flag = |flag: u8, set: bool| if set { flag } else { 0 };
        let flags = flag(HAS_SIGNAL, signal != last_signal)
            | flag(HAS_WEIGHT, row.weight != 1.0)
            | flag(HAS_DETAIL, row.detail.len() > 0);
        out.push(flags);
        if flags & HAS_SIGNAL != 0 {
            out.put_varint(signal.0.into());
        }
        out.put_u64(row.entity.get());
        out.put_signed(row.time.as_nanos().wrapping_sub(last_time));
        if flags & HAS_WEIGHT != 0 {
            out.put_f64(row.weight);
        }
        if flags & HAS_DETAIL != 0 {
            out.put_bytes(row.detail.of(details));
        }
        (last_signal, last_time) = (signal, row.time.as_nanos());
    }
}

pub(crate) fn put_hashes(out: &mut Vec<u8>, scope: Scope, hashes: &[EventHash]) {
    if !hashes.is_empty() {
        out.push(HASHES);
        out.put_varint(scope.0.into());
        out.put_len(hashes.len());
        out.extend(hashes.iter().flat_map(|hash| hash.0));
    }
}

pub(crate) fn put_name(out: &mut Vec<u8>, kind: &str, id: EntityId, text: &str) {
    out.push(NAME);
    out.put_text(kind);
    out.put_u64(id.get());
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
    out.push(ERASE);
    out.put_text(kind);
    out.put_u64(id.get());
}

pub(crate) fn put_fields(out: &mut Vec<u8>, kind: &str, id: EntityId, updates: u64, fields: &[u8]) {
    out.push(PUT);
    out.put_text(kind);
    out.put_u64(id.get());
    out.put_varint(updates);
    out.put_bytes(fields);
}

pub(crate) fn put_delete(out: &mut Vec<u8>, kind: &str, id: EntityId) {
    out.push(DELETE);
    out.put_text(kind);
    out.put_u64(id.get());
}

/// Hands each record of a payload to `visit`, in order.
#[inline]
pub(crate) fn read<'a>(
    payload: &'a [u8],
    mut visit: impl FnMut(LogEntry<'a>) -> Decoded<()>,
) -> Decoded<()> {
    let reader = &mut Reader::new(payload);
    while !reader.is_empty() {
        match reader.u8()? {
            EVENTS => {
                let (mut signal, mut time) = (SignalId(0), 0_i64);
                for _ in 0..reader.count()? {
                    let flags = reader.u8()?;
                    if flags & !(HAS_SIGNAL | HAS_WEIGHT | HAS_DETAIL) != 0 {
                        return Err(Malformed);
                    }
                    if flags & HAS_SIGNAL != 0 {
                        signal = SignalId(reader.narrow()?);
                    }
                    let entity = EntityId::new(reader.u64()?);
                    time = time.wrapping_add(reader.signed()?);
                    let weight = if flags & HAS_WEIGHT != 0 { reader.f64()? } else { 1.0 };
                    let detail = if flags & HAS_DETAIL != 0 { reader.bytes()? } else { &[] };
                    let time = Timestamp::from_nanos(time);
                    visit(LogEntry::Event(LoggedEvent { signal, entity, time, weight, detail }))?;
                }
            }
            HASHES => {
                let scope = Scope(reader.narrow()?);
                for _ in 0..reader.count()? {
                    visit(LogEntry::Hash(scope, EventHash(reader.array()?)))?;
                }
            }
            NAME => {
                let (kind, id) = (reader.text()?, EntityId::new(reader.u64()?));
                visit(LogEntry::Name { kind, id, text: reader.text()? })?;
            }
            CURSOR => visit(LogEntry::Cursor { name: reader.text()?, position: reader.varint()? })?,
            SCHEMA => visit(LogEntry::Schema(Box::new(Catalog::decode(reader)?)))?,
            CUTOFFS => visit(LogEntry::Cutoffs(Cutoffs::decode(reader, Day::decode)?))?,
            ERASE => visit(LogEntry::Erase { kind: reader.text()?, id: reader.u64()?.into() })?,
            PUT => {
                let (kind, id, updates) = (reader.text()?, reader.u64()?.into(), reader.varint()?);
                visit(LogEntry::Put { kind, id, updates, fields: reader.bytes()? })?;
            }
            DELETE => visit(LogEntry::Delete { kind: reader.text()?, id: reader.u64()?.into() })?,
            _ => return Err(Malformed),
        }
    }
    Ok(())
}
