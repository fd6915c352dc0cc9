//! A sum of floats with no rounding, so that its order never matters and any term can be taken
//! out again. It is a fixed-point number with only the digits that its terms reach.

use num_bigint::{BigInt, Sign};

use crate::model::codec::{Decoded, Malformed, Put, Reader};

/// The bits of a digit. The rest of its word takes carries until they are passed on.
const BITS: i32 = 32;
const MASK: i64 = (1 << BITS) - 1;
const CARRY_EVERY: u32 = 1 << 29;
/// No square of a float, added 2^64 times, has a digit further than this from the point.
const MAX_PLACE: i32 = 80;

#[derive(Debug, Clone, Default)]
pub(super) struct Exact {
    /// The place of the first digit, which counts 2^(32 × place).
    low: i32,
    uncarried: u32,
    digits: Vec<i64>,
}

/// A whole number times a power of two.
#[derive(Debug, Clone)]
pub(super) struct Scaled(pub(super) BigInt, pub(super) i32);

/// The magnitude of a finite float as a whole number and a power of two.
#[inline]
fn take_apart(value: f64) -> (u64, i32) {
    let (bits, hidden) = (value.abs().to_bits(), 1 << 52);
    match bits >> 52 {
        0 => (bits, -1074),
        exponent => (bits & (hidden - 1) | hidden, exponent as i32 - 1075),
    }
}

impl Exact {
    /// Adds a finite float, or with a `sign` of -1 takes it out.
    #[inline]
    pub(super) fn add(&mut self, value: f64, sign: i64) {
        let (magnitude, exponent) = take_apart(value);
        self.add_scaled(magnitude, exponent, if value < 0.0 { -sign } else { sign });
    }

    pub(super) fn add_square(&mut self, value: f64, sign: i64) {
        let (magnitude, exponent) = take_apart(value);
        let square = u128::from(magnitude).pow(2);
        self.add_scaled(square as u64, 2 * exponent, sign);
        self.add_scaled((square >> 64) as u64, 2 * exponent + 64, sign);
    }

    #[inline]
    fn add_scaled(&mut self, magnitude: u64, exponent: i32, sign: i64) {
        if magnitude == 0 {
            return;
        }
        let shifted = u128::from(magnitude) << exponent.rem_euclid(BITS);
        for (nth, digit) in self.reach(exponent.div_euclid(BITS), 3).iter_mut().enumerate() {
            *digit += sign * ((shifted >> (BITS as usize * nth)) as i64 & MASK);
        }
        self.uncarried += 1;
        if self.uncarried >= CARRY_EVERY {
            self.carry();
        }
    }

    /// The digits from a place on, which are made if they are missing.
    #[inline]
    fn reach(&mut self, place: i32, len: usize) -> &mut [i64] {
        if self.digits.is_empty() {
            self.low = place;
        } else if place < self.low {
            self.digits.splice(..0, (place..self.low).map(|_| 0));
            self.low = place;
        }
        let start = (place - self.low) as usize;
        if self.digits.len() < start + len {
            self.digits.resize(start + len, 0);
        }
        &mut self.digits[start..start + len]
    }

    /// Leaves every digit within its bits, and only the last with a sign.
    fn carry(&mut self) {
        let mut carry = 0;
        for digit in &mut self.digits {
            (*digit, carry) = ((*digit + carry) & MASK, (*digit + carry) >> BITS);
        }
        match self.digits.last_mut() {
            Some(last) if carry == -1 && *last != 0 => *last -= 1 << BITS,
            _ if carry != 0 => self.digits.push(carry),
            _ => {}
        }
        self.uncarried = 0;
    }

    pub(super) fn merge(&mut self, other: &Self) {
        if !other.digits.is_empty() {
            let own = self.reach(other.low, other.digits.len());
            own.iter_mut().zip(&other.digits).for_each(|(digit, other)| *digit += other);
            self.carry();
        }
    }

    pub(super) fn total(&self) -> Scaled {
        let whole = self.digits.iter().rfold(BigInt::ZERO, |high, &digit| (high << BITS) + digit);
        Scaled(whole, self.low * BITS)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let mut carried = self.clone();
        carried.carry();
        out.put_signed(carried.low.into());
        out.put_len(carried.digits.len());
        carried.digits.iter().for_each(|&digit| out.put_signed(digit));
    }

    pub(super) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        let within = |n: i64, most: i64| (-most..=most).contains(&n).then_some(n).ok_or(Malformed);
        let low = within(reader.signed()?, MAX_PLACE.into())? as i32;
        let digits: Vec<i64> = reader.list(|reader| within(reader.signed()?, MASK))?;
        within(i64::from(low) + digits.len() as i64, MAX_PLACE.into())?;
        Ok(Self { low, uncarried: 0, digits })
    }
}

impl Scaled {
    pub(super) fn plus(self, other: Self) -> Self {
        let low = self.1.min(other.1);
        Self((self.0 << (self.1 - low)) + (other.0 << (other.1 - low)), low)
    }

    /// The nearest float to this over `divisor`, which must be positive.
    pub(super) fn over(self, divisor: u128) -> f64 {
        // Enough bits that the quotient has more than a float does, and one that marks a remainder.
        let spare: i32 = if divisor == 1 { 0 } else { 192 };
        let (dividend, divisor) = (self.0.magnitude() << spare, divisor.max(1));
        let quotient = &dividend / divisor;
        let dropped = quotient.bits().saturating_sub(64);
        let is_inexact = &quotient * divisor != dividend
            || quotient.trailing_zeros().is_some_and(|zeros| zeros < dropped);
        let top = (quotient >> dropped).iter_u64_digits().next().unwrap_or(0);

        let mut float = (top | u64::from(is_inexact)) as f64;
        let mut exponent = self.1 + dropped as i32 - spare;
        while exponent != 0 {
            let step = exponent.clamp(-1000, 1000);
            float *= f64::from_bits(((1023 + step) as u64) << 52);
            exponent -= step;
        }
        if self.0.sign() == Sign::Minus { -float } else { float }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sum(values: &[f64]) -> f64 {
        let mut exact = Exact::default();
        values.iter().for_each(|&value| exact.add(value, 1));
        let mut bytes = Vec::new();
        exact.encode(&mut bytes);
        Reader::whole(&bytes, Exact::decode).unwrap().total().over(1)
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
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let [a, b] = [(); 2].map(|()| (random.f64() - 0.5) * 2_f64.powi(random.i32(-70..70)));
            assert_eq!(sum(&[a, b]), a + b, "{a} {b}");
            let (mut exact, divisor) = (Exact::default(), random.u32(1..));
            exact.add(a, 1);
            assert_eq!(exact.total().over(divisor.into()), a / f64::from(divisor));
        }
    }

    #[test]
    fn a_negative_total_does_not_grow_with_each_carry() {
        let (mut total, mut one) = (Exact::default(), Exact::default());
        one.add(-1.0, 1);
        (0..1000).for_each(|_| total.merge(&one));
        assert_eq!((total.total().over(1), total.digits.len()), (-1000.0, 3));
    }
}
