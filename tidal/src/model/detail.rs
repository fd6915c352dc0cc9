//! An event's id and fields, packed once when it is written and then carried as plain bytes.

use super::codec::{Decoded, Malformed, Put, Reader};
use super::{Event, StoredEvent, Timestamp, Value};

const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INT: u8 = 3;
const FLOAT: u8 = 4;
const TEXT: u8 = 5;
const TIME: u8 = 6;

/// Appends the event's detail, which is no bytes at all if it has neither id nor fields.
#[inline]
pub(crate) fn pack(event: &Event, out: &mut Vec<u8>) {
    if event.id.is_none() && event.fields.is_empty() {
        return;
    }
    out.put_text(event.id.as_deref().unwrap_or_default());
    for (name, value) in &event.fields {
        out.put_text(name);
        pack_value(value, out);
    }
}

pub(crate) fn unpack(time: Timestamp, weight: f64, detail: &[u8]) -> Decoded<StoredEvent> {
    let mut event = StoredEvent { time, weight, id: None, fields: Vec::new() };
    let reader = &mut Reader::new(detail);
    if !reader.is_empty() {
        event.id = Some(reader.text()?).filter(|id| !id.is_empty()).map(str::to_owned);
    }
    while !reader.is_empty() {
        event.fields.push((reader.text()?.to_owned(), unpack_value(reader)?));
    }
    Ok(event)
}

fn pack_value(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Null => out.push(NULL),
        Value::Bool(truth) => out.push(if *truth { TRUE } else { FALSE }),
        Value::Int(number) => {
            out.push(INT);
            out.put_signed(*number);
        }
        Value::Float(number) => {
            out.push(FLOAT);
            out.put_f64(*number);
        }
        Value::Text(text) => {
            out.push(TEXT);
            out.put_text(text);
        }
        Value::Time(time) => {
            out.push(TIME);
            out.put_signed(time.as_nanos());
        }
    }
}

fn unpack_value(reader: &mut Reader<'_>) -> Decoded<Value> {
    Ok(match reader.u8()? {
        NULL => Value::Null,
        FALSE => Value::Bool(false),
        TRUE => Value::Bool(true),
        INT => Value::Int(reader.signed()?),
        FLOAT => Value::Float(reader.f64()?),
        TEXT => Value::Text(reader.text()?.to_owned()),
        TIME => Value::Time(Timestamp::from_nanos(reader.signed()?)),
        _ => return Err(Malformed),
    })
}
