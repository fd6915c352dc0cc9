//! An event's *detail*: its id and its fields, packed once when it is written and from then on
//! carried as plain bytes.
//!
//! ```text
//! | id, as a text that is empty for none | packed fields … |
//! ```
//!
//! An event with neither has a detail of no bytes at all.

use super::codec::{Decoded, Put, Reader};
use super::fields::{self, FieldList};
use super::{EventRef, StoredEvent, Timestamp};

/// Appends the event's detail.
#[inline]
pub(crate) fn pack<'a>(event: &EventRef<'a, impl FieldList<'a>>, out: &mut Vec<u8>) {
    if event.id.is_some() || event.fields.len() > 0 {
        out.put_text(event.id.unwrap_or_default());
        fields::pack(event.fields.clone(), out);
    }
}

/// The two parts of a detail, still as bytes.
pub(crate) struct Parts<'a> {
    /// Empty if the event has no id.
    pub(crate) id: &'a [u8],
    pub(crate) fields: &'a [u8],
}

#[inline]
pub(crate) fn split(detail: &[u8]) -> Decoded<Parts<'_>> {
    if detail.is_empty() {
        return Ok(Parts { id: &[], fields: &[] });
    }
    let mut reader = Reader::new(detail);
    let id = reader.bytes()?;
    Ok(Parts { id, fields: reader.rest() })
}

/// Appends the detail that [`split`] gives these parts of.
pub(crate) fn join(id: &[u8], fields: &[u8], out: &mut Vec<u8>) {
    if !id.is_empty() || !fields.is_empty() {
        out.put_bytes(id);
        out.extend_from_slice(fields);
    }
}

/// The event as users read it back.
pub(crate) fn unpack(time: Timestamp, weight: f64, detail: &[u8]) -> Decoded<StoredEvent> {
    let Parts { id, fields } = split(detail)?;
    assemble(time, weight, id, fields)
}

/// Like [`unpack`], for a detail that has been split.
pub(crate) fn assemble(
    time: Timestamp,
    weight: f64,
    id: &[u8],
    packed: &[u8],
) -> Decoded<StoredEvent> {
    let id = match fields::text_of(id)? {
        "" => None,
        id => Some(id.to_owned()),
    };
    Ok(StoredEvent { time, weight, id, fields: fields::unpack(packed)? })
}
