//! The named values that events and records carry, and their packed form.
//!
//! ```text
//! | name, as a text | type byte | what that type holds | name … |
//! ```
//!
//! Fields are always in order of name, with no name twice, so equal fields have equal bytes.
//! Deduplication by content relies on that, and so does noticing a put that changes nothing.

use super::codec::{Decoded, Malformed, Put, Reader};
use super::{Error, Result, Timestamp, Value, ValueRef, limits};

// The type bytes.
const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INT: u8 = 3;
const FLOAT: u8 = 4;
pub(crate) const TEXT: u8 = 5;
const TIME: u8 = 6;

/// Fields in order of name.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Fields {
    sorted: Vec<(String, Value)>,
}

impl Fields {
    pub(crate) fn as_slice(&self) -> &[(String, Value)] {
        &self.sorted
    }

    /// Adds a field, or replaces the one of that name.
    pub(crate) fn set(&mut self, name: String, value: Value) {
        match self.sorted.binary_search_by(|(other, _)| other.cmp(&name)) {
            Ok(at) => self.sorted[at] = (name, value),
            Err(at) => self.sorted.insert(at, (name, value)),
        }
    }

    #[inline]
    pub(crate) fn borrowed(&self) -> impl FieldList<'_> {
        self.sorted.iter().map(|(name, value)| (name.as_str(), value.into()))
    }
}

/// Borrowed fields, in order of name and with no name twice.
pub(crate) trait FieldList<'a>:
    ExactSizeIterator<Item = (&'a str, ValueRef<'a>)> + Clone
{
}
impl<'a, I: ExactSizeIterator<Item = (&'a str, ValueRef<'a>)> + Clone> FieldList<'a> for I {}

/// Checks the size limits, and that no field has one of the `reserved` names.
#[inline]
pub(crate) fn check<'a>(fields: impl FieldList<'a>, reserved: &[&str]) -> Result<()> {
    let count = fields.len();
    if count > limits::FIELDS {
        return Err(Error::invalid(format!("it has {count} fields; the limit is 1,024")));
    }
    let mut bytes = 0;
    for (name, value) in fields {
        limits::check_name("a field's name", name)?;
        if reserved.iter().any(|reserved| name.eq_ignore_ascii_case(reserved)) {
            return Err(Error::invalid(format!(
                "the field {name:?} is named like a built-in column; give it another name"
            )));
        }
        let value_bytes = if let ValueRef::Text(text) = value { text.len() } else { 8 };
        bytes += name.len() + value_bytes;
    }
    if bytes > limits::FIELD_BYTES {
        return Err(Error::invalid(format!("its fields hold {bytes} bytes; the limit is 1 MiB")));
    }
    Ok(())
}

#[inline]
pub(crate) fn pack<'a>(fields: impl FieldList<'a>, out: &mut Vec<u8>) {
    for (name, value) in fields {
        out.put_text(name);
        pack_borrowed(value, out);
    }
}

/// A packed value. A text is not copied, or checked, until it is wanted.
pub(crate) enum Packed<'a> {
    Text(&'a [u8]),
    Other(Value),
}

impl<'a> Packed<'a> {
    #[inline]
    fn read(reader: &mut Reader<'a>) -> Decoded<Self> {
        let value = match reader.u8()? {
            NULL => Value::Null,
            FALSE => Value::Bool(false),
            TRUE => Value::Bool(true),
            INT => Value::Int(reader.signed()?),
            FLOAT => Value::Float(reader.f64()?),
            TEXT => return reader.bytes().map(Self::Text),
            TIME => Value::Time(Timestamp::from_nanos(reader.signed()?)),
            _ => return Err(Malformed),
        };
        Ok(Self::Other(value))
    }

    fn into_value(self) -> Decoded<Value> {
        match self {
            Self::Text(text) => text_of(text).map(Value::from),
            Self::Other(value) => Ok(value),
        }
    }
}

#[inline]
pub(crate) fn text_of(bytes: &[u8]) -> Decoded<&str> {
    str::from_utf8(bytes).map_err(|_| Malformed)
}

/// Hands the name and value of each packed field to `visit`, in order of name.
#[inline]
pub(crate) fn each<'a>(
    packed: &'a [u8],
    mut visit: impl FnMut(&'a [u8], Packed<'a>) -> Decoded<()>,
) -> Decoded<()> {
    let reader = &mut Reader::new(packed);
    while !reader.is_empty() {
        let name = reader.bytes()?;
        let value = Packed::read(reader)?;
        visit(name, value)?;
    }
    Ok(())
}

/// The value of one of some packed fields, if they have it.
#[inline]
pub(crate) fn find<'a>(packed: &'a [u8], wanted: &str) -> Decoded<Option<Packed<'a>>> {
    let reader = &mut Reader::new(packed);
    while !reader.is_empty() {
        let name = reader.bytes()?;
        let value = Packed::read(reader)?;
        if name == wanted.as_bytes() {
            return Ok(Some(value));
        }
    }
    Ok(None)
}

pub(crate) fn unpack(packed: &[u8]) -> Decoded<Vec<(String, Value)>> {
    let mut fields = Vec::new();
    each(packed, |name, value| {
        let name = text_of(name)?.to_owned();
        fields.push((name, value.into_value()?));
        Ok(())
    })?;
    Ok(fields)
}

pub(crate) fn pack_value(value: &Value, out: &mut Vec<u8>) {
    pack_borrowed(value.into(), out);
}

#[inline]
fn pack_borrowed(value: ValueRef<'_>, out: &mut Vec<u8>) {
    match value {
        ValueRef::Null => out.push(NULL),
        ValueRef::Bool(truth) => out.push(if truth { TRUE } else { FALSE }),
        ValueRef::Int(number) => {
            out.push(INT);
            out.put_signed(number);
        }
        ValueRef::Float(number) => {
            out.push(FLOAT);
            out.put_f64(number);
        }
        ValueRef::Text(text) => {
            out.push(TEXT);
            out.put_text(text);
        }
        ValueRef::Time(time) => {
            out.push(TIME);
            out.put_signed(time.as_nanos());
        }
    }
}

pub(crate) fn unpack_value(reader: &mut Reader<'_>) -> Decoded<Value> {
    Packed::read(reader)?.into_value()
}
