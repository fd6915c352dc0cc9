//! An event's id and fields, packed once when it is written and then carried as plain bytes.

use super::codec::{Decoded, Put, Reader};
use super::{Event, StoredEvent, Timestamp, fields};

/// Appends the event's detail, which is no bytes at all if it has neither id nor fields.
#[inline]
pub(crate) fn pack(event: &Event, out: &mut Vec<u8>) {
    if event.id.is_some() || !event.fields.is_empty() {
        out.put_text(event.id.as_deref().unwrap_or_default());
        event.fields.pack(out);
    }
}

/// The bytes of the id, and the packed fields.
#[inline]
pub(crate) fn split(detail: &[u8]) -> Decoded<(&[u8], &[u8])> {
    if detail.is_empty() {
        return Ok((&[], &[]));
    }
    let mut reader = Reader::new(detail);
    Ok((reader.bytes()?, reader.rest()))
}

pub(crate) fn unpack(time: Timestamp, weight: f64, detail: &[u8]) -> Decoded<StoredEvent> {
    let (id, packed) = split(detail)?;
    assemble(time, weight, id, packed)
}

/// The same from the two halves of a detail.
pub(crate) fn assemble(
    time: Timestamp,
    weight: f64,
    id: &[u8],
    packed: &[u8],
) -> Decoded<StoredEvent> {
    let id = Some(fields::text_of(id)?).filter(|id| !id.is_empty()).map(str::to_owned);
    Ok(StoredEvent { time, weight, id, fields: fields::unpack(packed)? })
}
