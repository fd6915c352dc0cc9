//! Values in order, each with the number of times that it is there.

use std::collections::BTreeMap;

use crate::model::Value;
use crate::model::codec::{Decoded, Put, Reader};
use crate::scalar::{Datum, key};
use crate::storage::Bytes;

/// Values are held as their keys. A count is negative only while its view is being built, when
/// a value can be taken out before the scan that has it is merged in.
#[derive(Debug, Clone, Default)]
pub(crate) struct Bag(BTreeMap<Bytes, i64>);

/// The value that a key in a bag stands for. A byte after it marks a float that is whole.
pub(super) fn value_of(entry: &[u8]) -> Value {
    let mut reader = Reader::new(entry);
    match key::read(&mut reader, false) {
        Ok(Value::Int(whole)) if !reader.is_empty() => Value::Float(whole as f64),
        other => other.unwrap_or(Value::Null),
    }
}

pub(super) fn float_of(entry: &[u8]) -> f64 {
    Datum::of(&value_of(entry)).as_float().unwrap_or(f64::NAN)
}

/// Where a quantile of `count` values lies: the ranks on each side, and how far it is between.
fn ranks(count: i64, fraction: f64) -> (i64, i64, f64) {
    let position = (count - 1) as f64 * fraction;
    (position.floor() as i64, position.ceil() as i64, position.fract())
}

impl Bag {
    pub(super) fn add(&mut self, entry: &[u8], times: i64) {
        match self.0.get_mut(entry) {
            Some(count) if *count + times == 0 => _ = self.0.remove(entry),
            Some(count) => *count += times,
            None => _ = self.0.insert(entry.into(), times),
        }
    }

    pub(super) fn merge(&mut self, mut other: Self) {
        if other.len() > self.len() {
            std::mem::swap(self, &mut other);
        }
        other.iter().for_each(|(entry, count)| self.add(entry, count));
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = (&[u8], i64)> {
        self.0.iter().map(|(entry, &count)| (&**entry, count))
    }

    pub(super) fn extremes(&self) -> Option<[Value; 2]> {
        Some([self.iter().next()?, self.iter().next_back()?].map(|(entry, _)| value_of(entry)))
    }

    /// Interpolates between the two nearest values.
    pub(super) fn quantile(&self, fraction: f64) -> Option<f64> {
        let (below, above, between) = ranks(self.0.values().sum(), fraction);
        let mut reached = self.iter().scan(0, |seen, (entry, count)| {
            *seen += count;
            Some((entry, *seen))
        });
        let (entry, seen) = reached.find(|&(_, seen)| seen > below)?;
        let low = float_of(entry);
        let Some((next, _)) = reached.next().filter(|_| seen <= above) else { return Some(low) };
        let high = float_of(next);
        Some(match high - low {
            gap if gap.is_finite() => low + gap * between,
            _ => low * (1.0 - between) + high * between,
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_len(self.len());
        for (entry, count) in self.iter() {
            out.put_bytes(entry);
            out.put_signed(count);
        }
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        reader.list(|reader| Ok((Bytes::from(reader.bytes()?), reader.tally()?))).map(Self)
    }
}

/// Makes a small bag that has the same chosen quantiles as a long run of values in order.
pub(crate) struct Thinner {
    /// The ranks whose values are still to be kept, highest first.
    wanted: Vec<i64>,
    seen: i64,
    kept: i64,
    bag: Bag,
}

impl Thinner {
    pub(crate) fn new(count: i64, fractions: impl Iterator<Item = f64>) -> Self {
        let ranks = fractions.map(|fraction| ranks(count, fraction));
        let mut wanted: Vec<i64> = ranks.flat_map(|(below, above, _)| [below, above]).collect();
        wanted.push(count - 1);
        wanted.sort_unstable_by(|a, b| b.cmp(a));
        Self { wanted, seen: 0, kept: 0, bag: Bag::default() }
    }

    /// A value that is kept takes on the counts of those before it that were not.
    pub(crate) fn push(&mut self, entry: &[u8], count: i64) {
        self.seen += count;
        let left = self.wanted.partition_point(|&rank| rank >= self.seen);
        if left < self.wanted.len() {
            self.wanted.truncate(left);
            self.bag.add(entry, self.seen - self.kept);
            self.kept = self.seen;
        }
    }

    pub(crate) fn finish(self) -> super::State {
        super::State::Bag(self.bag)
    }
}
