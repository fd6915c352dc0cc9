//! An ordered multiset of values, and sorted streams of them.
//!
//! A bag is the state of last resort. It keeps every value, so any can be taken out again, and the
//! extremes, the number of distinct values and the quantiles can all be read from it.
//!
//! Values are held as their [`key`]s, which sort as they do. A [`ByteView`] holds a short key
//! inline, so a number costs no allocation.

use std::collections::BTreeMap;

use byteview::ByteView;

use super::extremes::Extremes;
use crate::model::codec::{Decoded, Put, Reader};
use crate::model::{Result, Value};
use crate::scalar::{Datum, key};

/// Follows the key of a whole float where the type must be kept, since 5 and 5.0 have one key.
pub(super) const WHOLE_FLOAT_MARK: u8 = 1;

#[derive(Debug, Clone, Default)]
pub(crate) struct Bag {
    /// No count is zero. One is negative only while its view is being built, when a value can be
    /// taken out before the scan that has it is merged in.
    counts: BTreeMap<ByteView, i64>,
}

impl Bag {
    /// Adds a value so many times, or takes it out if that is negative.
    pub(super) fn add(&mut self, key: &[u8], times: i64) {
        let Some(count) = self.counts.get_mut(key) else {
            self.counts.insert(key.into(), times);
            return;
        };
        *count += times;
        if *count == 0 {
            self.counts.remove(key);
        }
    }

    /// Adds the smaller bag to the larger.
    pub(super) fn merge(&mut self, mut other: Self) {
        if other.distinct() > self.distinct() {
            std::mem::swap(self, &mut other);
        }
        for (key, count) in other.iter() {
            self.add(key, count);
        }
    }

    /// The number of different values.
    pub(super) fn distinct(&self) -> usize {
        self.counts.len()
    }

    /// Each key with its count, in order.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&[u8], i64)> {
        self.counts.iter().map(|(key, &count)| (&**key, count))
    }

    pub(super) fn least(&self) -> Option<Value> {
        self.counts.keys().next().map(|key| value_of(key))
    }

    pub(super) fn greatest(&self) -> Option<Value> {
        self.counts.keys().next_back().map(|key| value_of(key))
    }

    pub(super) fn extremes(&self) -> Extremes {
        match (self.least(), self.greatest()) {
            (Some(least), Some(greatest)) => Extremes::between(least, greatest),
            _ => Extremes::default(),
        }
    }

    /// Interpolates between the two values that are nearest to the quantile.
    pub(super) fn quantile(&self, fraction: f64) -> Option<f64> {
        let position = QuantilePosition::new(self.counts.values().sum(), fraction);
        let mut values = self.iter();
        let mut seen = 0;
        let low = loop {
            let (key, count) = values.next()?;
            seen += count;
            if seen > position.rank_below {
                break float_of(key);
            }
        };
        let has_both_ranks = seen > position.rank_above;
        match values.next() {
            Some((next, _)) if !has_both_ranks => {
                Some(interpolate(low, float_of(next), position.share_of_gap))
            }
            _ => Some(low),
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_len(self.distinct());
        for (key, count) in self.iter() {
            out.put_bytes(key);
            out.put_signed(count);
        }
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let counts = reader.list(|reader| {
            let key = ByteView::from(reader.bytes()?);
            Ok((key, reader.tally()?))
        })?;
        Ok(Self { counts })
    }
}

/// The value that a key in a bag stands for. A stored key that is damaged gives null.
fn value_of(key: &[u8]) -> Value {
    let mut reader = Reader::new(key);
    let value = key::read(&mut reader, false).unwrap_or(Value::Null);
    let is_marked_as_float = !reader.is_empty();
    match value {
        Value::Int(whole) if is_marked_as_float => Value::Float(whole as f64),
        other => other,
    }
}

pub(super) fn float_of(key: &[u8]) -> f64 {
    Datum::of(&value_of(key)).as_float().unwrap_or(f64::NAN)
}

fn interpolate(low: f64, high: f64, share_of_gap: f64) -> f64 {
    let gap = high - low;
    if gap.is_finite() {
        low + gap * share_of_gap
    } else {
        low * (1.0 - share_of_gap) + high * share_of_gap
    }
}

/// Where a quantile lies among sorted values, whose ranks count from 0.
pub(super) struct QuantilePosition {
    pub(super) rank_below: i64,
    pub(super) rank_above: i64,
    share_of_gap: f64,
}

impl QuantilePosition {
    pub(super) fn new(count: i64, fraction: f64) -> Self {
        let rank = (count - 1) as f64 * fraction;
        Self {
            rank_below: rank.floor() as i64,
            rank_above: rank.ceil() as i64,
            share_of_gap: rank.fract(),
        }
    }
}

/// The key of a value, and how many times it was added.
pub(crate) struct CountedValue {
    pub(crate) key: ByteView,
    pub(crate) count: i64,
}

/// The values that one state held, in order.
pub(crate) type SortedValues = Box<dyn Iterator<Item = CountedValue> + Send>;

/// A cursor over the merged [`SortedValues`] of all the states of one group. A value comes once for
/// each state that held it.
pub(crate) trait MergedValues {
    /// Moves to the next value, and returns whether there is one.
    fn advance(&mut self) -> Result<bool>;

    fn key(&self) -> &[u8];

    fn count(&self) -> Result<i64>;

    /// Whether the next value is this one again.
    fn is_repeated(&self) -> bool;
}
