//! The variance of a sample, in two forms.

use super::exact::{Exact, Scaled};
use crate::model::codec::{Decoded, Put, Reader};

/// Welford's online method, merged by the formula of Chan, Golub and LeVeque. Values count from
/// the first one, so that a small spread far from zero keeps its digits.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Welford {
    count: i64,
    origin: f64,
    mean: f64,
    squares: f64,
}

impl Welford {
    #[inline]
    pub(super) fn add(&mut self, value: f64) {
        if self.count == 0 {
            self.origin = value;
        }
        self.count += 1;
        let (value, before) = (value - self.origin, self.mean);
        self.mean += (value - before) / self.count as f64;
        self.squares += (value - before) * (value - self.mean);
    }

    pub(super) fn merge(&mut self, other: Self) {
        if self.count == 0 {
            *self = other;
        } else if other.count != 0 {
            let gap = (other.origin - self.origin) + (other.mean - self.mean);
            let share = other.count as f64 / (self.count + other.count) as f64;
            self.squares += other.squares + gap * gap * self.count as f64 * share;
            self.mean += gap * share;
            self.count += other.count;
        }
    }

    pub(super) fn variance(&self) -> Option<f64> {
        (self.count > 1).then(|| self.squares / (self.count - 1) as f64)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_signed(self.count);
        [self.origin, self.mean, self.squares].into_iter().for_each(|each| out.put_f64(each));
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let (count, origin) = (reader.tally()?, reader.f64()?);
        Ok(Self { count, origin, mean: reader.f64()?, squares: reader.f64()? })
    }
}

/// The exact sums of the values and of their squares. Welford's method cannot be run backwards:
/// taking 1e10 out of 1e10, 1, 2, 3 would leave only its rounding errors.
#[derive(Debug, Clone, Default)]
pub(crate) struct Moments {
    count: i64,
    not_finite: i64,
    sum: Exact,
    squares: Exact,
}

impl Moments {
    pub(super) fn add(&mut self, value: f64, sign: i64) {
        self.count += sign;
        if value.is_finite() {
            self.sum.add(value, sign);
            self.squares.add_square(value, sign);
        } else {
            self.not_finite += sign;
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.not_finite += other.not_finite;
        self.sum.merge(&other.sum);
        self.squares.merge(&other.squares);
    }

    pub(super) fn variance(&self) -> Option<f64> {
        let count = u128::try_from(self.count).ok().filter(|&count| count > 1)?;
        if self.not_finite > 0 {
            return Some(f64::NAN);
        }
        let (sum, squares) = (self.sum.total(), self.squares.total());
        let spread = Scaled(squares.0 * count, squares.1).plus(Scaled(-sum.0.pow(2), 2 * sum.1));
        Some(spread.over(count * (count - 1)))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_signed(self.count);
        out.put_signed(self.not_finite);
        self.sum.encode(out);
        self.squares.encode(out);
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let (count, not_finite) = (reader.tally()?, reader.tally()?);
        Ok(Self { count, not_finite, sum: Exact::decode(reader)?, squares: Exact::decode(reader)? })
    }
}
