//! Exact quantiles in a scan, by sorting.
//!
//! Each thread only appends its numbers to a list. The lists are sorted and merged, on disk if need
//! be, and one pass over the merged stream keeps the few values that the quantiles lie between.

use super::bag::{Bag, CountedValue, MergedValues, QuantilePosition, SortedValues};
use super::scratch::{BLOCK_BYTES, Scratch};
use crate::model::Result;
use crate::scalar::Datum;

#[derive(Clone, Default)]
pub(crate) struct NumberList {
    numbers: Vec<f64>,
}

impl NumberList {
    pub(super) fn add(&mut self, number: f64, scratch: &mut Scratch) {
        // A list that grows by doubling has about half a number spare for each that it holds.
        let overhead = if self.numbers.is_empty() { 2 * BLOCK_BYTES } else { size_of::<f64>() / 2 };
        scratch.note_growth(size_of::<f64>() + overhead);
        self.numbers.push(number);
    }

    pub(super) fn count(&self) -> i64 {
        self.numbers.len() as i64
    }

    pub(super) fn into_sorted(mut self) -> SortedValues {
        self.numbers
            .sort_unstable_by(|&left, &right| Datum::Float(left).order(&Datum::Float(right)));
        let mut numbers = self.numbers.into_iter().peekable();
        let mut scratch = Scratch::default();
        Box::new(std::iter::from_fn(move || {
            let number = numbers.next()?;
            let mut count = 1;
            while numbers.next_if_eq(&number).is_some() {
                count += 1;
            }
            let key = &scratch.key(&Datum::Float(number))[..];
            Some(CountedValue { key: key.into(), count })
        }))
    }
}

/// A small bag that has the same quantiles at `fractions` as a stream of `total` values.
///
/// It has only the values on either side of each quantile, and the last. Each takes on the counts
/// of the values before it that were dropped, so every rank that matters is unchanged.
pub(super) fn thin(
    values: &mut impl MergedValues,
    total: i64,
    fractions: impl Iterator<Item = f64>,
) -> Result<Bag> {
    let mut wanted_ranks = vec![total - 1];
    for fraction in fractions {
        let position = QuantilePosition::new(total, fraction);
        wanted_ranks.push(position.rank_below);
        wanted_ranks.push(position.rank_above);
    }
    // The highest comes first, so that ranks are cut off the end as the stream passes them.
    wanted_ranks.sort_unstable_by(|left, right| right.cmp(left));

    let mut bag = Bag::default();
    let mut seen = 0;
    let mut in_bag = 0;
    while values.advance()? {
        seen += values.count()?;
        let still_ahead = wanted_ranks.partition_point(|&rank| rank >= seen);
        if still_ahead < wanted_ranks.len() {
            wanted_ranks.truncate(still_ahead);
            bag.add(values.key(), seen - in_bag);
            in_bag = seen;
        }
    }
    Ok(bag)
}
