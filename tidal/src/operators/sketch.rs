//! The two approximate operators, from Apache DataSketches: HyperLogLog for the number of distinct
//! values, and t-digest for quantiles.

use std::sync::OnceLock;

use datasketches::hll::{HllSketch, HllType, HllUnion};
use datasketches::tdigest::TDigestMut;
use xxhash_rust::xxh3::xxh3_64;

use super::bag::{Bag, float_of};
use super::operator::{HLL_LG_REGISTERS, Operator, Statistic};
use super::scratch::Scratch;
use crate::model::Value;
use crate::model::codec::{Decoded, Malformed, Put, Reader};
use crate::scalar::Datum;

#[derive(Clone)]
pub(crate) enum Sketch {
    HyperLogLog(HllSketch),
    TDigest(TDigestMut),
}

impl Sketch {
    pub(super) fn new(operator: Operator) -> Self {
        if operator == Operator::HyperLogLog
            && let Ok(sketch) = HllSketch::new(HLL_LG_REGISTERS, HllType::Hll8)
        {
            return Self::HyperLogLog(sketch);
        }
        debug_assert_eq!(operator, Operator::TDigest, "the number of registers is a valid one");
        Self::TDigest(TDigestMut::default())
    }

    /// Whether the operator takes this value. A t-digest takes only finite numbers.
    pub(super) fn accepts(operator: Operator, datum: &Datum<'_>) -> bool {
        operator == Operator::HyperLogLog || datum.as_float().is_some_and(f64::is_finite)
    }

    /// Adds a value that the operator [accepts](Sketch::accepts).
    pub(super) fn add(&mut self, datum: &Datum<'_>, scratch: &mut Scratch) {
        let bytes_before = self.heap_bytes();
        self.update(datum, scratch.key(datum));
        scratch.note_resize(bytes_before, self.heap_bytes());
    }

    fn update(&mut self, datum: &Datum<'_>, key: &[u8]) {
        match self {
            Self::HyperLogLog(sketch) => sketch.update(hash_of(key)),
            Self::TDigest(digest) => digest.update(datum.as_float().unwrap_or(f64::NAN)),
        }
    }

    fn of_bag(operator: Operator, values: &Bag) -> Self {
        let mut sketch = Self::new(operator);
        for (key, count) in values.iter() {
            match &mut sketch {
                Self::HyperLogLog(sketch) => sketch.update(hash_of(key)),
                Self::TDigest(digest) => {
                    let value = float_of(key);
                    for _ in 0..count {
                        digest.update(value);
                    }
                }
            }
        }
        sketch
    }

    pub(super) fn merge(&mut self, other: &Self) {
        match (self, other) {
            (Self::HyperLogLog(own), Self::HyperLogLog(other)) => {
                let Ok(mut union) = HllUnion::new(HLL_LG_REGISTERS) else {
                    debug_assert!(false, "the number of registers is a valid one");
                    return;
                };
                union.update(own);
                union.update(other);
                *own = union.to_sketch(HllType::Hll8);
            }
            (Self::TDigest(own), Self::TDigest(other)) => own.merge(other),
            _ => debug_assert!(false, "only sketches of one operator are merged"),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::HyperLogLog(sketch) => sketch.is_empty(),
            Self::TDigest(digest) => digest.is_empty(),
        }
    }

    pub(super) fn read(&self, statistic: Statistic) -> Value {
        match (self, statistic) {
            // The library's other estimate is a little better, but depends on the order of arrival.
            (Self::HyperLogLog(sketch), _) => {
                Value::Int(sketch.composite_estimate().round() as i64)
            }
            (Self::TDigest(digest), Statistic::Quantile(fraction)) => {
                digest.clone().quantile(fraction).ok().flatten().into()
            }
            // Only a damaged view could ask for this.
            (Self::TDigest(_), _) => Value::Null,
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        match self {
            Self::HyperLogLog(sketch) => sketch.estimated_size(),
            Self::TDigest(digest) => digest.estimated_size(),
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let bytes = match self {
            Self::HyperLogLog(sketch) => sketch.serialize(),
            Self::TDigest(digest) => digest.clone().serialize(),
        };
        out.put_bytes(&bytes);
    }

    pub(super) fn decode(operator: Operator, reader: &mut Reader<'_>) -> Decoded<Self> {
        let bytes = reader.bytes()?;
        let decoded = if operator == Operator::HyperLogLog {
            HllSketch::deserialize(bytes).map(Self::HyperLogLog)
        } else {
            TDigestMut::deserialize(bytes).map(Self::TDigest)
        };
        decoded.map_err(|_| Malformed)
    }
}

/// What HyperLogLog is given for a value. Stored sketches depend on it, on every machine.
fn hash_of(key: &[u8]) -> u64 {
    xxh3_64(key).to_le()
}

/// A sketch that values can be taken out of. A sketch cannot forget, so this keeps the values too,
/// and after one is taken out it builds the sketch again when that is next read.
#[derive(Clone)]
pub(crate) struct RebuiltSketch {
    operator: Operator,
    values: Bag,
    /// If this is set, it is a sketch of just those values.
    cached: OnceLock<Sketch>,
}

impl RebuiltSketch {
    pub(super) fn new(operator: Operator, values: Bag) -> Self {
        Self { operator, values, cached: OnceLock::new() }
    }

    /// Adds a value, or with a `sign` of -1 takes it out.
    pub(super) fn add(&mut self, datum: &Datum<'_>, sign: i64, scratch: &mut Scratch) {
        let key = scratch.key(datum);
        self.values.add(key, sign);
        match self.cached.get_mut() {
            Some(sketch) if sign > 0 => sketch.update(datum, key),
            _ => self.cached = OnceLock::new(),
        }
    }

    pub(super) fn merge(&mut self, other: Self) {
        self.values.merge(other.values);
        self.cached = OnceLock::new();
    }

    pub(super) fn sketch(&self) -> &Sketch {
        self.cached.get_or_init(|| Sketch::of_bag(self.operator, &self.values))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        self.values.encode(out);
    }
}
