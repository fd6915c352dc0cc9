//! A count of events and the sum of their weights.
//!
//! Most signals never carry a weight, so the stored form leaves out a sum that equals the count.

use std::ops::AddAssign;

use super::codec::{Decoded, Malformed, Put, Reader};

/// What a bucket holds.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Tally {
    pub(crate) count: u64,
    pub(crate) sum: f64,
}

impl Tally {
    /// One event.
    #[inline]
    pub(crate) fn of(weight: f64) -> Self {
        Self { count: 1, sum: weight }
    }

    /// Events of weight 1.
    #[inline]
    pub(crate) fn plain(count: u64) -> Self {
        Self { count, sum: count as f64 }
    }

    /// Whether the sum differs from the count, and so must be kept apart from it.
    #[inline]
    pub(crate) fn is_weighted(self) -> bool {
        self.sum != self.count as f64
    }

    /// What is left when some of its events are taken out.
    pub(crate) fn without(self, part: Self) -> Self {
        match self.count.saturating_sub(part.count) {
            0 => Self::default(),
            count => Self { count, sum: self.sum - part.sum },
        }
    }

    /// Writes twice the count, plus 1 if a sum follows.
    #[inline(always)]
    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        let has_sum = self.is_weighted();
        out.put_varint(self.count << 1 | u64::from(has_sum));
        if has_sum {
            out.put_f64(self.sum);
        }
    }

    /// Reads a tally of one event or more.
    #[inline(always)]
    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let word = reader.varint()?;
        let count = word >> 1;
        if count == 0 {
            return Err(Malformed);
        }
        let has_sum = word & 1 == 1;
        if has_sum { Ok(Self { count, sum: reader.f64()? }) } else { Ok(Self::plain(count)) }
    }
}

impl AddAssign for Tally {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.count = self.count.saturating_add(other.count);
        self.sum += other.sum;
    }
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        let mut total = Self::default();
        for tally in tallies {
            total += tally;
        }
        total
    }
}
