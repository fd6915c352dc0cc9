//! Sums and averages. They are exact, and rounded once, when they are read.

use super::exact::{Exact, Scaled};
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Error, Result, Value};

#[derive(Debug, Clone, Default)]
pub(crate) struct Sum {
    count: i64,
    /// The whole numbers, as the halves of an `i128`, whose alignment would widen every state.
    whole: (i64, u64),
    floats: Option<Box<Floats>>,
}

#[derive(Debug, Clone, Default)]
struct Floats {
    /// All of them, then those that are NaN, infinite and negatively infinite.
    counts: [i64; 4],
    finite: Exact,
}

impl Sum {
    /// About what the first float adds to the heap.
    const FLOAT_BYTES: usize = 144;

    #[inline]
    pub(super) fn add_whole(&mut self, value: i64, sign: i64) {
        self.count += sign;
        self.add_to_whole(i128::from(value) * i128::from(sign));
    }

    #[inline]
    pub(super) fn add_float(&mut self, value: f64, sign: i64, grown: &mut usize) {
        self.count += sign;
        let floats = self.floats.get_or_insert_with(|| {
            *grown += Self::FLOAT_BYTES;
            Box::default()
        });
        floats.counts[0] += sign;
        match value {
            _ if value.is_finite() => floats.finite.add(value, sign),
            f64::INFINITY => floats.counts[2] += sign,
            f64::NEG_INFINITY => floats.counts[3] += sign,
            _ => floats.counts[1] += sign,
        }
    }

    #[inline]
    fn whole(&self) -> i128 {
        i128::from(self.whole.0) << 64 | i128::from(self.whole.1)
    }

    #[inline]
    fn add_to_whole(&mut self, value: i128) {
        let total = self.whole().wrapping_add(value);
        self.whole = ((total >> 64) as i64, total as u64);
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.add_to_whole(other.whole());
        match (&mut self.floats, other.floats) {
            (Some(own), Some(other)) => {
                own.counts.iter_mut().zip(other.counts).for_each(|(own, other)| *own += other);
                own.finite.merge(&other.finite);
            }
            (own @ None, other) => *own = other,
            (Some(_), None) => {}
        }
    }

    pub(super) fn sum(&self) -> Result<Value> {
        if self.count <= 0 {
            return Ok(Value::Null);
        } else if self.floats.as_ref().is_some_and(|floats| floats.counts[0] > 0) {
            return Ok(Value::Float(self.over(1)));
        }
        let whole = self.whole();
        whole.try_into().map(Value::Int).map_err(|_| {
            let advice = "multiply the values by 1.0 to add them as floats";
            Error::query(format!("a sum comes to {whole}, which overflows 64 bits; {advice}"), None)
        })
    }

    pub(super) fn avg(&self) -> Value {
        (self.count > 0).then(|| self.over(self.count as u128)).into()
    }

    fn over(&self, divisor: u128) -> f64 {
        let whole = Scaled(self.whole().into(), 0);
        let Some(floats) = &self.floats else { return whole.over(divisor) };
        match floats.counts.map(|count| count > 0) {
            [_, false, false, false] => floats.finite.total().plus(whole).over(divisor),
            [_, false, true, false] => f64::INFINITY,
            [_, false, false, true] => f64::NEG_INFINITY,
            _ => f64::NAN,
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_signed(self.count);
        out.put_signed(self.whole.0);
        out.put_varint(self.whole.1);
        out.push(self.floats.is_some().into());
        if let Some(floats) = &self.floats {
            floats.counts.iter().for_each(|&count| out.put_signed(count));
            floats.finite.encode(out);
        }
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let (count, whole) = (reader.tally()?, (reader.signed()?, reader.varint()?));
        let mut floats = None;
        if reader.u8()? != 0 {
            let counts = [reader.tally()?, reader.tally()?, reader.tally()?, reader.tally()?];
            floats = Some(Box::new(Floats { counts, finite: Exact::decode(reader)? }));
        }
        Ok(Self { count, whole, floats })
    }
}
