//! Sums and averages, which are exact until they are read, and then rounded once.
//!
//! Whole numbers and floats are added apart. The sum is a whole number for as long as it holds no
//! float, and it becomes one again when the last float is taken out.

use super::exact::{Dyadic, ExactSum};
use super::scratch::Scratch;
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Error, Result, Value};

/// About what the first float adds to the heap.
const FLOATS_BYTES: usize = 144;

#[derive(Debug, Clone, Default)]
pub(crate) struct Sum {
    /// Of all the values.
    count: i64,
    /// The sum of the whole numbers, as the halves of an `i128`. The alignment of that type would
    /// widen every operator's state.
    whole_high: i64,
    whole_low: u64,
    floats: Option<Box<Floats>>,
}

/// The floats of a sum. Those that are not finite are only counted, so that they can be taken out.
#[derive(Debug, Clone, Default)]
struct Floats {
    count: i64,
    nans: i64,
    infinities: i64,
    negative_infinities: i64,
    finite: ExactSum,
}

impl Sum {
    /// Adds a whole number, or with a `sign` of -1 takes it out.
    #[inline]
    pub(super) fn add_whole(&mut self, value: i64, sign: i64) {
        self.count += sign;
        self.add_to_whole(i128::from(value) * i128::from(sign));
    }

    /// Adds a float, or with a `sign` of -1 takes it out.
    #[inline]
    pub(super) fn add_float(&mut self, value: f64, sign: i64, scratch: &mut Scratch) {
        self.count += sign;
        let floats = self.floats.get_or_insert_with(|| {
            scratch.note_growth(FLOATS_BYTES);
            Box::default()
        });
        floats.count += sign;
        if value.is_finite() {
            floats.finite.add(value, sign);
        } else if value == f64::INFINITY {
            floats.infinities += sign;
        } else if value == f64::NEG_INFINITY {
            floats.negative_infinities += sign;
        } else {
            floats.nans += sign;
        }
    }

    #[inline]
    fn whole(&self) -> i128 {
        (i128::from(self.whole_high) << 64) | i128::from(self.whole_low)
    }

    #[inline]
    fn add_to_whole(&mut self, value: i128) {
        let total = self.whole().wrapping_add(value);
        self.whole_high = (total >> 64) as i64;
        self.whole_low = total as u64;
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.add_to_whole(other.whole());
        let Some(other_floats) = other.floats else { return };
        match &mut self.floats {
            Some(floats) => floats.merge(&other_floats),
            None => self.floats = Some(other_floats),
        }
    }

    pub(super) fn sum(&self) -> Result<Value> {
        if self.count <= 0 {
            return Ok(Value::Null);
        }
        if self.floats.as_ref().is_some_and(|floats| floats.count > 0) {
            return Ok(Value::Float(self.divide_to_float(1)));
        }
        let whole = self.whole();
        whole.try_into().map(Value::Int).map_err(|_| {
            let advice = "multiply the values by 1.0 to add them as floats";
            Error::query(format!("a sum comes to {whole}, which overflows 64 bits; {advice}"), None)
        })
    }

    pub(super) fn avg(&self) -> Value {
        if self.count <= 0 {
            return Value::Null;
        }
        Value::Float(self.divide_to_float(self.count as u128))
    }

    fn divide_to_float(&self, divisor: u128) -> f64 {
        let mut total = Dyadic::whole(self.whole());
        if let Some(floats) = &self.floats {
            if let Some(not_finite) = floats.sum_if_not_finite() {
                return not_finite;
            }
            total = floats.finite.total().plus(total);
        }
        total.divide_to_float(divisor)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_signed(self.count);
        out.put_signed(self.whole_high);
        out.put_varint(self.whole_low);
        out.push(self.floats.is_some().into());
        if let Some(floats) = &self.floats {
            floats.encode(out);
        }
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let count = reader.tally()?;
        let whole_high = reader.signed()?;
        let whole_low = reader.varint()?;
        let has_floats = reader.u8()? != 0;
        let floats = if has_floats { Some(Box::new(Floats::decode(reader)?)) } else { None };
        Ok(Self { count, whole_high, whole_low, floats })
    }
}

impl Floats {
    fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.nans += other.nans;
        self.infinities += other.infinities;
        self.negative_infinities += other.negative_infinities;
        self.finite.merge(&other.finite);
    }

    /// The sum that IEEE 754 gives, if any of the floats is not finite.
    fn sum_if_not_finite(&self) -> Option<f64> {
        if self.nans > 0 || (self.infinities > 0 && self.negative_infinities > 0) {
            Some(f64::NAN)
        } else if self.infinities > 0 {
            Some(f64::INFINITY)
        } else if self.negative_infinities > 0 {
            Some(f64::NEG_INFINITY)
        } else {
            None
        }
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.put_signed(self.count);
        out.put_signed(self.nans);
        out.put_signed(self.infinities);
        out.put_signed(self.negative_infinities);
        self.finite.encode(out);
    }

    fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            count: reader.tally()?,
            nans: reader.tally()?,
            infinities: reader.tally()?,
            negative_infinities: reader.tally()?,
            finite: ExactSum::decode(reader)?,
        })
    }
}
