//! The least and the greatest of values that are only ever added.
//!
//! The order of arrival must not show. So 5 counts as less than 5.0, although they are equal
//! everywhere else, and -0.0 is kept as 0.0.

use std::cmp::Ordering;

use super::operator::Statistic;
use super::scratch::{BLOCK_BYTES, Scratch};
use crate::model::codec::{Decoded, Reader};
use crate::model::{Value, fields};
use crate::scalar::Datum;

#[derive(Clone, Default)]
pub(crate) struct Extremes {
    /// This is boxed, so that it does not widen every operator's state.
    range: Option<Box<Range>>,
}

#[derive(Clone)]
struct Range {
    least: Value,
    greatest: Value,
}

impl Extremes {
    pub(super) fn between(least: Value, greatest: Value) -> Self {
        Self { range: Some(Box::new(Range { least, greatest })) }
    }

    #[inline]
    pub(super) fn add(&mut self, datum: &Datum<'_>, scratch: &mut Scratch) {
        let Some(range) = &mut self.range else {
            let first = to_value(datum);
            scratch.note_growth(size_of::<Range>() + BLOCK_BYTES + 2 * heap_bytes(&first));
            *self = Self::between(first.clone(), first);
            return;
        };
        // Most values are floats that change nothing, which two comparisons can tell.
        if let Datum::Float(float) = datum
            && let Range { least: Value::Float(least), greatest: Value::Float(greatest) } = &**range
            && (least..=greatest).contains(&float)
        {
            return;
        }
        replace_if(Ordering::Less, &mut range.least, datum, scratch);
        replace_if(Ordering::Greater, &mut range.greatest, datum, scratch);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        let Some(range) = &other.range else { return };
        let mut scratch = Scratch::default();
        self.add(&Datum::of(&range.least), &mut scratch);
        self.add(&Datum::of(&range.greatest), &mut scratch);
    }

    /// Whether none of some of its values is its least or its greatest.
    pub(super) fn lies_outside(&self, part: &Self) -> bool {
        let (Some(whole), Some(part)) = (&self.range, &part.range) else { return true };
        let is_less = |a: &Value, b: &Value| Datum::of(a).order(&Datum::of(b)) == Ordering::Less;
        is_less(&whole.least, &part.least) && is_less(&part.greatest, &whole.greatest)
    }

    pub(super) fn read(&self, statistic: Statistic) -> Value {
        match &self.range {
            Some(range) if statistic == Statistic::Max => range.greatest.clone(),
            Some(range) => range.least.clone(),
            None => Value::Null,
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        match &self.range {
            Some(range) => {
                fields::pack_value(&range.least, out);
                fields::pack_value(&range.greatest, out);
            }
            None => fields::pack_value(&Value::Null, out),
        }
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        match fields::unpack_value(reader)? {
            Value::Null => Ok(Self::default()),
            least => Ok(Self::between(least, fields::unpack_value(reader)?)),
        }
    }
}

/// Replaces an extreme by a value that lies on the given side of it.
#[inline]
fn replace_if(side: Ordering, extreme: &mut Value, datum: &Datum<'_>, scratch: &mut Scratch) {
    let is_float = |datum: &Datum<'_>| matches!(datum, Datum::Float(_));
    let held = Datum::of(extreme);
    let order = datum.order(&held).then(is_float(datum).cmp(&is_float(&held)));
    if order == side {
        let bytes_before = heap_bytes(extreme);
        *extreme = to_value(datum);
        scratch.note_resize(bytes_before, heap_bytes(extreme));
    }
}

fn to_value(datum: &Datum<'_>) -> Value {
    match *datum {
        // Adding zero turns -0.0 into 0.0.
        Datum::Float(float) => Value::Float(float + 0.0),
        _ => datum.borrowed().into_value(),
    }
}

fn heap_bytes(value: &Value) -> usize {
    match value {
        Value::Text(text) => text.len() + BLOCK_BYTES,
        _ => 0,
    }
}
