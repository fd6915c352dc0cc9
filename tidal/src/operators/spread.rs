//! The variance of a sample: by Welford's method, or from exact moments where values can be taken
//! out.

use super::exact::ExactSum;
use crate::model::codec::{Decoded, Put, Reader};

/// Welford's online method, merged by the formula of Chan, Golub and LeVeque.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Welford {
    count: i64,
    /// The first value. The others are measured from it, so that a small spread far from zero
    /// keeps its digits.
    origin: f64,
    /// The mean, less the origin.
    mean: f64,
    /// The sum of the squared deviations from the mean.
    squared_deviations: f64,
}

impl Welford {
    #[inline]
    pub(super) fn add(&mut self, value: f64) {
        if self.count == 0 {
            self.origin = value;
        }
        self.count += 1;
        let value = value - self.origin;
        let from_old_mean = value - self.mean;
        self.mean += from_old_mean / self.count as f64;
        self.squared_deviations += from_old_mean * (value - self.mean);
    }

    pub(super) fn merge(&mut self, other: Self) {
        if self.count == 0 {
            *self = other;
        } else if other.count != 0 {
            let between_means = (other.origin - self.origin) + (other.mean - self.mean);
            let other_share = other.count as f64 / (self.count + other.count) as f64;
            let correction = between_means * between_means * self.count as f64 * other_share;
            self.squared_deviations += other.squared_deviations + correction;
            self.mean += between_means * other_share;
            self.count += other.count;
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Undoes the merge of some of its values. Says false if so much cancels that what is left may be
    /// mostly rounding.
    pub(super) fn take_out(&mut self, part: Self) -> bool {
        const LEAST_SHARE_LEFT: f64 = 1e-3;
        let whole = *self;
        let count = whole.count - part.count;
        if count <= 0 {
            *self = Self::default();
            return true;
        }
        let from_whole = (part.origin - whole.origin) + (part.mean - whole.mean);
        let shift = from_whole * part.count as f64 / count as f64;
        let correction = from_whole * shift * whole.count as f64;
        let left = whole.squared_deviations - part.squared_deviations - correction;
        self.count = count;
        self.mean -= shift;
        self.squared_deviations = if left < 0.0 { 0.0 } else { left };
        left >= whole.squared_deviations * LEAST_SHARE_LEFT
    }

    pub(super) fn variance(&self) -> Option<f64> {
        if self.count <= 1 {
            return None;
        }
        Some(self.squared_deviations / (self.count - 1) as f64)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_signed(self.count);
        out.put_f64(self.origin);
        out.put_f64(self.mean);
        out.put_f64(self.squared_deviations);
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            count: reader.tally()?,
            origin: reader.f64()?,
            mean: reader.f64()?,
            squared_deviations: reader.f64()?,
        })
    }
}

/// The exact sums of the values and of their squares. Welford's method cannot be run backwards:
/// taking 1e10 out of 1e10, 1, 2, 3 would leave only its rounding errors.
#[derive(Debug, Clone, Default)]
pub(crate) struct Moments {
    count: i64,
    /// How many values are infinite or NaN. They are in neither sum.
    not_finite: i64,
    sum: ExactSum,
    sum_of_squares: ExactSum,
}

impl Moments {
    /// Adds a value, or with a `sign` of -1 takes it out.
    pub(super) fn add(&mut self, value: f64, sign: i64) {
        self.count += sign;
        if value.is_finite() {
            self.sum.add(value, sign);
            self.sum_of_squares.add_square(value, sign);
        } else {
            self.not_finite += sign;
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.count += other.count;
        self.not_finite += other.not_finite;
        self.sum.merge(&other.sum);
        self.sum_of_squares.merge(&other.sum_of_squares);
    }

    /// `(n Σx² - (Σx)²) / (n (n - 1))`. The subtraction is exact, so nothing cancels.
    pub(super) fn variance(&self) -> Option<f64> {
        if self.count <= 1 {
            return None;
        }
        if self.not_finite > 0 {
            return Some(f64::NAN);
        }
        let count = self.count as u128;
        let dividend = self.sum_of_squares.total().times(count).minus(self.sum.total().squared());
        Some(dividend.divide_to_float(count * (count - 1)))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_signed(self.count);
        out.put_signed(self.not_finite);
        self.sum.encode(out);
        self.sum_of_squares.encode(out);
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Ok(Self {
            count: reader.tally()?,
            not_finite: reader.tally()?,
            sum: ExactSum::decode(reader)?,
            sum_of_squares: ExactSum::decode(reader)?,
        })
    }
}
