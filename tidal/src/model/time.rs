//! Instants, and the minutes, hours and days that they fall in.
//!
//! All are counted from the start of 1970 in UTC, and round down, so that times before 1970 fall
//! in buckets just as later ones do.

use std::fmt;
use std::time::Duration;

use super::codec::{Decoded, Malformed, Put, Reader};

/// Signed nanoseconds since 1970-01-01 UTC, which spans the years 1678 to 2261.
///
/// ```
/// let time = tidal::Timestamp::from_nanos(1_700_000_000_000_000_000);
/// assert_eq!(time.to_string(), "2023-11-14T22:13:20Z");
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// The earliest time there is.
    pub const MIN: Self = Self(i64::MIN);
    /// The latest time there is.
    pub const MAX: Self = Self(i64::MAX);

    /// The time this many nanoseconds after the start of 1970.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the start of 1970.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// A later time, or [`Timestamp::MAX`] if that is out of range.
    #[must_use]
    pub fn saturating_add(self, span: Duration) -> Self {
        Self(self.0.saturating_add_unsigned(saturating_nanos(span)))
    }

    /// An earlier time, or [`Timestamp::MIN`] if that is out of range.
    #[must_use]
    pub fn saturating_sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub_unsigned(saturating_nanos(span)))
    }

    /// Nanoseconds from `earlier` to this time, and 0 if it is not earlier.
    #[inline]
    pub(crate) fn nanos_since(self, earlier: Self) -> u64 {
        self.max(earlier).0.wrapping_sub(earlier.0) as u64
    }

    #[inline]
    pub(crate) const fn minute(self) -> Minute {
        Minute(self.0.div_euclid(NANOS_PER_MINUTE))
    }

    #[inline]
    pub(crate) const fn day(self) -> Day {
        self.minute().day()
    }
}

fn saturating_nanos(span: Duration) -> u64 {
    u64::try_from(span.as_nanos()).unwrap_or(u64::MAX)
}

/// Prints RFC 3339, in UTC.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match jiff::Timestamp::from_nanosecond(self.0.into()) {
            Ok(time) => write!(f, "{time}"),
            Err(_) => write!(f, "{}ns", self.0),
        }
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

const NANOS_PER_MINUTE: i64 = 60_000_000_000;

/// Minutes since 1970. A longer bucket is often named by its first minute.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Minute(pub(crate) i64);

impl Minute {
    #[inline]
    pub(crate) const fn day(self) -> Day {
        Day(Grain::Day.bucket(self))
    }

    /// Its first instant, clamped to the range of a [`Timestamp`].
    pub(crate) fn start(self) -> Timestamp {
        Timestamp(self.0.saturating_mul(NANOS_PER_MINUTE))
    }
}

/// UTC days since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Day(pub(crate) i64);

impl Day {
    pub(crate) const MIN: Self = Timestamp::MIN.day();
    pub(crate) const MAX: Self = Timestamp::MAX.day();

    #[inline]
    pub(crate) fn first_minute(self) -> Minute {
        Grain::Day.start(self.0)
    }

    pub(crate) fn start(self) -> Timestamp {
        self.first_minute().start()
    }

    #[inline]
    pub(crate) fn plus(self, days: i64) -> Self {
        Self(self.0 + days)
    }

    pub(crate) fn encode(self, out: &mut Vec<u8>) {
        out.put_signed(self.0);
    }

    pub(crate) fn decode(reader: &mut Reader<'_>) -> Decoded<Self> {
        Self(reader.signed()?).checked()
    }

    /// Refuses a day that no time falls in.
    #[inline]
    pub(crate) fn checked(self) -> Decoded<Self> {
        if (Self::MIN..=Self::MAX).contains(&self) { Ok(self) } else { Err(Malformed) }
    }
}

/// The length of a bucket. Buckets start at multiples of their length since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Grain {
    Minute,
    Hour,
    Day,
}

impl Grain {
    #[inline]
    pub(crate) const fn minutes(self) -> i64 {
        match self {
            Self::Minute => 1,
            Self::Hour => 60,
            Self::Day => 1440,
        }
    }

    /// The number of the bucket that holds `minute`.
    #[inline]
    pub(crate) const fn bucket(self, minute: Minute) -> i64 {
        // Each arm divides by a constant, which compiles to a multiplication.
        match self {
            Self::Minute => minute.0,
            Self::Hour => minute.0.div_euclid(Self::Hour.minutes()),
            Self::Day => minute.0.div_euclid(Self::Day.minutes()),
        }
    }

    /// The first minute of the bucket that holds `minute`.
    #[inline]
    pub(crate) const fn floor(self, minute: Minute) -> Minute {
        self.start(self.bucket(minute))
    }

    /// The first minute of a bucket.
    #[inline]
    pub(crate) const fn start(self, bucket: i64) -> Minute {
        Minute(bucket * self.minutes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_before_1970_round_down() {
        let time = Timestamp::from_nanos(-1);
        assert_eq!(time.minute(), Minute(-1));
        assert_eq!(Grain::Hour.bucket(time.minute()), -1);
        assert_eq!(time.day(), Day(-1));
    }

    #[test]
    fn the_whole_range_prints_and_subtracts() {
        assert_eq!(Timestamp::MIN.to_string(), "1677-09-21T00:12:43.145224192Z");
        assert_eq!(Timestamp::MAX.nanos_since(Timestamp::MIN), u64::MAX);
        assert_eq!(Timestamp::MIN.nanos_since(Timestamp::MAX), 0);
        assert_eq!(Timestamp::MIN.saturating_add(Duration::MAX), Timestamp::MAX);
    }
}
