//! Exponential decay: the one formula that writes, reads and replay share.
//!
//! An event of weight `w` that is `age` old is worth `w × 2^(−age / half-life)`, and a decay score
//! is the sum of that over a series' events. All terms fade at one rate, so a score is kept as one
//! number with the time at which it stands, and two scores merge by fading the older one up to
//! the time of the newer.
//!
//! The formula uses only IEEE additions and multiplications, with no branch and no call into the
//! platform's `exp2`. So it vectorises, and every machine gets the same bits.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::{Error, Result, Timestamp, limits, span};

/// A score for each half-life of a signal. The places past its last half-life hold no meaning.
pub(crate) type Scores = [f64; limits::HALF_LIVES];

/// The time in which a score halves, as features spell it: whole milliseconds, up to 36500d.
///
/// ```
/// let half_life: tidal::HalfLife = "90m".parse()?;
/// assert_eq!(half_life.length().as_secs(), 5400);
/// # Ok::<(), tidal::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct HalfLife {
    nanos: i64,
}

impl HalfLife {
    /// The half-life of this length.
    pub fn new(length: Duration) -> Result<Self> {
        let length = span::check("half-life", length)?;
        Ok(Self { nanos: length.as_nanos() as i64 })
    }

    /// How long it is.
    pub fn length(self) -> Duration {
        Duration::from_nanos(self.nanos as u64)
    }

    /// What `score` is worth `nanos` later.
    #[inline(always)]
    pub(crate) fn fade(self, score: f64, nanos: f64) -> f64 {
        self.fade_and_add(score, nanos, 0.0)
    }

    /// What `score` is worth `nanos` later, plus the `weight` of an event at that time.
    #[inline(always)]
    pub(crate) fn fade_and_add(self, score: f64, nanos: f64, weight: f64) -> f64 {
        fade_and_add(score, nanos / self.nanos as f64, weight)
    }

    /// What a score that stands at `from` is worth at `to`, which may be earlier.
    pub(crate) fn carry(self, score: f64, from: Timestamp, to: Timestamp) -> f64 {
        // Any score can double this often and stay finite.
        const MAX_DOUBLINGS: f64 = 600.0;
        // At most one of these two is above zero.
        let forwards = to.nanos_since(from) as f64;
        let backwards = (from.nanos_since(to) as f64).min(MAX_DOUBLINGS * self.nanos as f64);
        self.fade(score, forwards) / self.fade(1.0, backwards)
    }

    /// Adds `theirs`, which stand at `their_time`, to `ours`, which stand at `our_time`. The sums
    /// stand at the later of the two times.
    #[inline(always)]
    pub(crate) fn merge(
        half_lives: &[Self],
        ours: &mut Scores,
        our_time: Timestamp,
        theirs: &Scores,
        their_time: Timestamp,
    ) {
        // A fixed number of scores are worked out at once, so that the inner loop vectorises.
        const LANES: usize = 4;
        let nanos = our_time.as_nanos().abs_diff(their_time.as_nanos()) as f64;
        let (our_chunks, _) = ours.as_chunks_mut::<LANES>();
        let (their_chunks, _) = theirs.as_chunks::<LANES>();
        let chunks = our_chunks.iter_mut().zip(their_chunks);
        for ((ours, theirs), half_lives) in chunks.zip(half_lives.chunks(LANES)) {
            let (older, newer) =
                if our_time <= their_time { (*ours, *theirs) } else { (*theirs, *ours) };
            // A lane with no half-life gets any length that is not zero.
            let lengths: [f64; LANES] = std::array::from_fn(|lane| {
                half_lives.get(lane).map_or(1.0, |half_life| half_life.nanos as f64)
            });
            for lane in 0..LANES {
                ours[lane] = fade_and_add(older[lane], nanos / lengths[lane], newer[lane]);
            }
        }
    }
}

/// `score × 2^−halvings + addend`.
///
/// The whole halvings are an exact change of exponent, and a polynomial gives the fraction left.
#[inline(always)]
fn fade_and_add(score: f64, halvings: f64, addend: f64) -> f64 {
    // Adding this rounds a small float to a whole number, which lands in the low bits.
    const ROUND: f64 = 1.5 * (1_u64 << 52) as f64;
    // Past this many halvings every possible score is zero.
    const MAX_HALVINGS: f64 = 2040.0;

    let halvings = if halvings < MAX_HALVINGS { halvings } else { MAX_HALVINGS };
    let rounded = halvings + ROUND;
    let whole = rounded.to_bits() & 0xfff;
    let fraction = (rounded - ROUND) - halvings;
    // The scaling takes two steps, because one float cannot hold 2^-2040.
    let scaled = score * half_to_the(whole / 2) * half_to_the(whole - whole / 2);
    // A factor near 1 would be rounded the same way for each of a stream of evenly spaced
    // events, and the error would compound. Its distance from 1 keeps every digit.
    scaled + (scaled * exp2_minus_one(fraction) + addend)
}

/// `2^−power`, made directly from a float's bits.
#[inline(always)]
fn half_to_the(power: u64) -> f64 {
    const EXPONENT_BIAS: u64 = 1023;
    const MANTISSA_BITS: u32 = 52;
    f64::from_bits((EXPONENT_BIAS - power) << MANTISSA_BITS)
}

/// `2^x − 1` for `|x| ≤ 0.5`, by the Taylor series, whose next term is under 2e-17 of the result.
#[inline(always)]
fn exp2_minus_one(x: f64) -> f64 {
    const TERMS: [f64; 13] = {
        let mut terms = [std::f64::consts::LN_2; 13];
        let mut n = 1;
        while n < terms.len() {
            terms[n] = terms[n - 1] * std::f64::consts::LN_2 / (n + 1) as f64;
            n += 1;
        }
        terms
    };
    // Odd and even powers run as two short chains side by side.
    let square = x * x;
    let mut odd = TERMS[12];
    let mut even = 0.0;
    for n in (0..6).rev() {
        odd = odd * square + TERMS[2 * n];
        even = even * square + TERMS[2 * n + 1];
    }
    odd * x + even * square
}

impl FromStr for HalfLife {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::new(span::parse("half-life", text)?)
    }
}

impl fmt::Display for HalfLife {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&span::spell(self.length()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: f64 = 3.6e12;

    fn hour() -> HalfLife {
        "1h".parse().unwrap()
    }

    #[test]
    fn whole_half_lives_are_exact() {
        assert_eq!(hour().fade(3.0, 0.0), 3.0);
        assert_eq!(hour().fade(3.0, HOUR), 1.5);
        assert_eq!(hour().fade(-1.0, 1074.0 * HOUR), -5e-324);
        assert_eq!(hour().fade(1e120, u64::MAX as f64), 0.0);
    }

    #[test]
    fn it_agrees_with_the_platforms_exp2() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..100_000 {
            let nanos = random.f64().powi(8) * 1000.0 * HOUR;
            let expected = (-nanos / HOUR).exp2();
            assert!((hour().fade(1.0, nanos) - expected).abs() <= 5e-16 * expected, "{nanos}");
        }
    }

    #[test]
    fn evenly_spaced_events_do_not_drift() {
        let week: HalfLife = "7d".parse().unwrap();
        let events = 2_000_000;
        let gap = 1000;
        let at = |event: i64| Timestamp::from_nanos(event * gap);
        let mut scores = Scores::default();
        for n in 0..events {
            HalfLife::merge(&[week], &mut scores, at(n - 1), &[1.0; 8], at(n));
        }
        let score = scores[0];
        let rate = -std::f64::consts::LN_2 * gap as f64 / (168.0 * HOUR);
        let geometric_sum = (rate * events as f64).exp_m1() / rate.exp_m1();
        assert!((score / geometric_sum - 1.0).abs() < 1e-12, "{score} {geometric_sum}");
    }
}
