//! The two approximate operators.

use std::sync::OnceLock;

use datasketches::hll::{HllSketch, HllType, HllUnion};
use datasketches::tdigest::TDigestMut;
use xxhash_rust::xxh3::xxh3_64;

use super::bag::{self, Bag};
use crate::model::Value;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::operators::{Function, Operator};
use crate::scalar::Datum;

/// 2^14 registers.
const LG_REGISTERS: u8 = 14;
/// 1.04 over the root of the number of registers.
pub(crate) const STANDARD_ERROR: f64 = 1.04 / (1 << (LG_REGISTERS / 2)) as f64;

#[derive(Clone)]
pub(crate) enum Sketch {
    /// It takes the hash of each value's key.
    Distinct(HllSketch),
    Quantiles(TDigestMut),
}

impl Sketch {
    pub(super) fn new(operator: Operator) -> Self {
        let distinct = (operator == Operator::HyperLogLog)
            .then(|| HllSketch::new(LG_REGISTERS, HllType::Hll8).ok());
        distinct.flatten().map_or_else(|| Self::Quantiles(TDigestMut::default()), Self::Distinct)
    }

    /// `entry` is the value's key.
    pub(super) fn add(&mut self, datum: &Datum<'_>, entry: &[u8]) {
        match self {
            Self::Distinct(sketch) => sketch.update(xxh3_64(entry).to_le()),
            Self::Quantiles(digest) => digest.update(datum.as_float().unwrap_or(f64::NAN)),
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        match (self, other) {
            (Self::Distinct(own), Self::Distinct(other)) => {
                if let Ok(mut union) = HllUnion::new(LG_REGISTERS) {
                    union.update(own);
                    union.update(other);
                    *own = union.to_sketch(HllType::Hll8);
                }
            }
            (Self::Quantiles(own), Self::Quantiles(other)) => own.merge(other),
            _ => {}
        }
    }

    pub(super) fn read(&self, function: Function) -> Value {
        match (self, function) {
            // The other estimate is a little better, but depends on the order of the values.
            (Self::Distinct(sketch), _) => Value::Int(sketch.composite_estimate().round() as i64),
            (Self::Quantiles(digest), Function::Quantile(fraction)) => {
                digest.clone().quantile(fraction).ok().flatten().into()
            }
            _ => Value::Null,
        }
    }

    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Distinct(sketch) => sketch.estimated_size(),
            Self::Quantiles(digest) => digest.estimated_size(),
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_bytes(&match self {
            Self::Distinct(sketch) => sketch.serialize(),
            Self::Quantiles(digest) => digest.clone().serialize(),
        });
    }

    pub(super) fn decode(&self, reader: &mut Reader<'_>) -> Decoded<Self> {
        let bytes = reader.bytes()?;
        let decoded = match self {
            Self::Distinct(_) => HllSketch::deserialize(bytes).map(Self::Distinct),
            Self::Quantiles(_) => TDigestMut::deserialize(bytes).map(Self::Quantiles),
        };
        decoded.map_err(|_| Malformed)
    }
}

/// A sketch cannot forget, so one that must is kept with its values. After a delete it is built
/// again from them when it is next read.
#[derive(Clone)]
pub(crate) struct Rebuilt {
    operator: Operator,
    pub(super) values: Bag,
    sketch: OnceLock<Sketch>,
}

impl Rebuilt {
    pub(super) fn new(operator: Operator, values: Bag) -> Self {
        Self { operator, values, sketch: OnceLock::new() }
    }

    pub(super) fn add(&mut self, datum: &Datum<'_>, entry: &[u8], sign: i64) {
        self.values.add(entry, sign);
        match self.sketch.get_mut() {
            Some(sketch) if sign > 0 => sketch.add(datum, entry),
            _ => self.sketch = OnceLock::new(),
        }
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.values.merge(other.values);
        self.sketch = OnceLock::new();
    }

    pub(super) fn sketch(&self) -> &Sketch {
        self.sketch.get_or_init(|| {
            let mut sketch = Sketch::new(self.operator);
            for (entry, count) in self.values.iter() {
                match &mut sketch {
                    Sketch::Distinct(_) => sketch.add(&Datum::Null, entry),
                    Sketch::Quantiles(digest) => {
                        let value = bag::float_of(entry);
                        (0..count).for_each(|_| digest.update(value));
                    }
                }
            }
            sketch
        })
    }
}
