//! A sum of floats with no rounding: a Kulisch accumulator, or superaccumulator.
//!
//! Nothing is rounded until the sum is read, so the order of its terms never matters, and any term
//! can be taken out again. The sum is a fixed-point number in base 2^32. Unlike the classic
//! accumulator, it holds only the digits that its terms have touched.
//!
//! ```text
//! sum = digits[0] × 2^(32 × lowest_place) + digits[1] × 2^(32 × (lowest_place + 1)) + …
//! ```
//!
//! Each digit has 32 bits but sits in an `i64`. The spare bits take carries, so an addition touches
//! three words and passes no carry on.

use num_bigint::{BigInt, Sign};

use crate::model::codec::{Decoded, Malformed, Put, Reader};

const DIGIT_BITS: i32 = 32;
const DIGIT_MASK: i64 = (1 << DIGIT_BITS) - 1;
/// Carries are passed on after this many additions, well before a word could overflow.
const CARRY_EVERY: u32 = 1 << 29;
/// No square of a float, added 2^64 times, has a digit further than this from the point.
const MAX_PLACE: i64 = 80;

#[derive(Debug, Clone, Default)]
pub(super) struct ExactSum {
    lowest_place: i32,
    additions_since_carry: u32,
    /// Least significant first.
    digits: Vec<i64>,
}

/// The magnitude of a finite float, as `mantissa × 2^exponent`.
struct Magnitude {
    mantissa: u64,
    exponent: i32,
}

impl Magnitude {
    #[inline]
    fn of(value: f64) -> Self {
        const HIDDEN_BIT: u64 = 1 << 52;
        debug_assert!(value.is_finite());
        let bits = value.abs().to_bits();
        match bits >> 52 {
            // A subnormal float has no hidden bit.
            0 => Self { mantissa: bits, exponent: -1074 },
            biased_exponent => Self {
                mantissa: (bits & (HIDDEN_BIT - 1)) | HIDDEN_BIT,
                exponent: biased_exponent as i32 - 1075,
            },
        }
    }
}

impl ExactSum {
    /// Adds a finite float, or with a `sign` of -1 takes it out.
    #[inline]
    pub(super) fn add(&mut self, value: f64, sign: i64) {
        let Magnitude { mantissa, exponent } = Magnitude::of(value);
        self.add_scaled(mantissa, exponent, if value < 0.0 { -sign } else { sign });
    }

    /// Like [`ExactSum::add`], for the exact square of the float.
    pub(super) fn add_square(&mut self, value: f64, sign: i64) {
        let Magnitude { mantissa, exponent } = Magnitude::of(value);
        let square = u128::from(mantissa).pow(2);
        self.add_scaled(square as u64, 2 * exponent, sign);
        self.add_scaled((square >> 64) as u64, 2 * exponent + 64, sign);
    }

    /// Adds `sign × mantissa × 2^exponent`, which spans at most three digits.
    #[inline]
    fn add_scaled(&mut self, mantissa: u64, exponent: i32, sign: i64) {
        debug_assert!(sign == 1 || sign == -1);
        if mantissa == 0 {
            return;
        }
        let aligned = u128::from(mantissa) << exponent.rem_euclid(DIGIT_BITS);
        let digits = self.digits_mut(exponent.div_euclid(DIGIT_BITS), 3);
        for (nth, digit) in digits.iter_mut().enumerate() {
            *digit += sign * ((aligned >> (DIGIT_BITS as usize * nth)) as i64 & DIGIT_MASK);
        }
        self.additions_since_carry += 1;
        if self.additions_since_carry >= CARRY_EVERY {
            self.carry();
        }
    }

    /// `len` digits from a place upward. Those that are missing are made.
    #[inline]
    fn digits_mut(&mut self, place: i32, len: usize) -> &mut [i64] {
        if self.digits.is_empty() {
            self.lowest_place = place;
        } else if place < self.lowest_place {
            let missing = (self.lowest_place - place) as usize;
            self.digits.splice(..0, std::iter::repeat_n(0, missing));
            self.lowest_place = place;
        }
        let start = (place - self.lowest_place) as usize;
        if self.digits.len() < start + len {
            self.digits.resize(start + len, 0);
        }
        &mut self.digits[start..start + len]
    }

    /// Passes the carries on. Every digit is then within its bits, and only the last has a sign.
    fn carry(&mut self) {
        let mut carry = 0;
        for digit in &mut self.digits {
            let sum = *digit + carry;
            *digit = sum & DIGIT_MASK;
            carry = sum >> DIGIT_BITS;
        }
        if let Some(last) = self.digits.last_mut()
            && carry == -1
            && *last != 0
        {
            // The last digit takes the sign, or a negative sum would gain a digit at each carry.
            *last -= 1 << DIGIT_BITS;
        } else if carry != 0 {
            self.digits.push(carry);
        }
        self.additions_since_carry = 0;
    }

    pub(super) fn merge(&mut self, other: &Self) {
        if other.digits.is_empty() {
            return;
        }
        let own_digits = self.digits_mut(other.lowest_place, other.digits.len());
        for (own, other) in own_digits.iter_mut().zip(&other.digits) {
            *own += other;
        }
        self.carry();
    }

    pub(super) fn total(&self) -> Dyadic {
        let mut mantissa = BigInt::ZERO;
        for &digit in self.digits.iter().rev() {
            mantissa = (mantissa << DIGIT_BITS) + digit;
        }
        Dyadic { mantissa, exponent: self.lowest_place * DIGIT_BITS }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let mut carried = self.clone();
        carried.carry();
        out.put_signed(carried.lowest_place.into());
        out.put_len(carried.digits.len());
        for digit in carried.digits {
            out.put_signed(digit);
        }
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let lowest_place = within(reader.signed()?, MAX_PLACE)?;
        let digits: Vec<i64> = reader.list(|reader| within(reader.signed()?, DIGIT_MASK))?;
        within(lowest_place + digits.len() as i64, MAX_PLACE)?;
        Ok(Self { lowest_place: lowest_place as i32, additions_since_carry: 0, digits })
    }
}

/// Refuses a stored number that is further than `limit` from zero.
fn within(number: i64, limit: i64) -> Decoded<i64> {
    if (-limit..=limit).contains(&number) { Ok(number) } else { Err(Malformed) }
}

/// The exact number `mantissa × 2^exponent`, for the last steps before a sum is rounded.
#[derive(Debug, Clone)]
pub(super) struct Dyadic {
    mantissa: BigInt,
    exponent: i32,
}

impl Dyadic {
    pub(super) fn whole(number: i128) -> Self {
        Self { mantissa: number.into(), exponent: 0 }
    }

    pub(super) fn plus(self, other: Self) -> Self {
        let exponent = self.exponent.min(other.exponent);
        let own = self.mantissa << (self.exponent - exponent);
        let other = other.mantissa << (other.exponent - exponent);
        Self { mantissa: own + other, exponent }
    }

    pub(super) fn minus(self, other: Self) -> Self {
        self.plus(Self { mantissa: -other.mantissa, exponent: other.exponent })
    }

    pub(super) fn times(self, factor: u128) -> Self {
        Self { mantissa: self.mantissa * factor, exponent: self.exponent }
    }

    pub(super) fn squared(self) -> Self {
        Self { mantissa: self.mantissa.pow(2), exponent: 2 * self.exponent }
    }

    /// The float that is nearest to this divided by `divisor`, which must be positive.
    pub(super) fn divide_to_float(self, divisor: u128) -> f64 {
        debug_assert!(divisor > 0);
        // The dividend is widened so that the quotient has more bits than a float does.
        let extra_bits: i32 = if divisor == 1 { 0 } else { 192 };
        let dividend = self.mantissa.magnitude() << extra_bits;
        let quotient = &dividend / divisor;

        // The top 64 bits are kept. The lowest of them is a sticky bit, set if anything was lost
        // below it, so that the conversion to a float breaks ties correctly.
        let dropped_bits = quotient.bits().saturating_sub(64);
        let is_inexact = &quotient * divisor != dividend
            || quotient.trailing_zeros().is_some_and(|zeros| zeros < dropped_bits);
        let top_bits = (quotient >> dropped_bits).iter_u64_digits().next().unwrap_or(0);
        let rounded = (top_bits | u64::from(is_inexact)) as f64;

        let magnitude = scale(rounded, self.exponent + dropped_bits as i32 - extra_bits);
        if self.mantissa.sign() == Sign::Minus { -magnitude } else { magnitude }
    }
}

/// `float × 2^exponent`, in steps that are each a float themselves.
fn scale(mut float: f64, mut exponent: i32) -> f64 {
    while exponent != 0 {
        let step = exponent.clamp(-1000, 1000);
        float *= f64::from_bits(((1023 + step) as u64) << 52);
        exponent -= step;
    }
    float
}

#[cfg(test)]
mod tests {
    use super::*;

    fn exact_sum(values: &[f64]) -> ExactSum {
        let mut sum = ExactSum::default();
        for &value in values {
            sum.add(value, 1);
        }
        sum
    }

    /// The sum, after it has been stored and read back.
    fn sum(values: &[f64]) -> f64 {
        let mut bytes = Vec::new();
        exact_sum(values).encode(&mut bytes);
        Reader::whole(&bytes, ExactSum::decode).unwrap().total().divide_to_float(1)
    }

    #[test]
    fn nothing_is_lost_between_the_largest_and_the_smallest() {
        assert_eq!(sum(&[1e308, 5e-324, 1e308, -1e308, -1e308]), 5e-324);
        assert_eq!(sum(&[1e17, -1.5, -1e17]), -1.5);
        assert_eq!(sum(&[0.1; 10]), 1.0);
        assert_eq!(sum(&[f64::MAX, f64::MAX]), f64::INFINITY);
        assert_eq!(sum(&[]), 0.0);
    }

    #[test]
    fn sums_and_quotients_round_as_the_hardware_does() {
        fn float(random: &mut fastrand::Rng) -> f64 {
            (random.f64() - 0.5) * 2_f64.powi(random.i32(-70..70))
        }
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let a = float(&mut random);
            let b = float(&mut random);
            assert_eq!(sum(&[a, b]), a + b, "{a} {b}");

            let divisor = random.u32(1..);
            let quotient = exact_sum(&[a]).total().divide_to_float(divisor.into());
            assert_eq!(quotient, a / f64::from(divisor));
        }
    }

    #[test]
    fn a_negative_total_does_not_grow_with_each_carry() {
        let minus_one = exact_sum(&[-1.0]);
        let mut sum = ExactSum::default();
        for _ in 0..1000 {
            sum.merge(&minus_one);
        }
        assert_eq!(sum.total().divide_to_float(1), -1000.0);
        assert_eq!(sum.digits.len(), 3);
    }
}
