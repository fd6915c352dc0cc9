//! Times that are written as one number.
//!
//! The number is scaled to nanoseconds digit by digit, since a float would lose the last three.

use std::borrow::Cow;
use std::{fmt, iter};

use jiff::SignedDuration;
use jiff::civil::{DateTime, datetime};

use crate::report::{DecimalMark, Error, Result};
use crate::scalars::numbers::{is_digits, may_be_number, plain};

/// What a number in a column of times counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unit {
    Seconds,
    Milliseconds,
    Microseconds,
    Nanoseconds,
    SpreadsheetDays,
    /// `20240115`, which as seconds would be a day in 1970, and the same with a time of day.
    CompactDates,
}

impl Unit {
    /// The unit in which a number is a time from 1973 on. Smaller numbers are seconds.
    pub(super) fn of(magnitude: u64) -> Self {
        match magnitude {
            ..100_000_000_000 => Self::Seconds,
            100_000_000_000..100_000_000_000_000 => Self::Milliseconds,
            100_000_000_000_000..100_000_000_000_000_000 => Self::Microseconds,
            _ => Self::Nanoseconds,
        }
    }

    /// The power of ten that turns a unit of Unix time into nanoseconds.
    fn decimals(self) -> i64 {
        debug_assert!(!matches!(self, Self::SpreadsheetDays | Self::CompactDates));
        match self {
            Self::Milliseconds => 6,
            Self::Microseconds => 3,
            Self::Nanoseconds => 0,
            _ => 9,
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Seconds => "Unix seconds",
            Self::Milliseconds => "Unix milliseconds",
            Self::Microseconds => "Unix microseconds",
            Self::Nanoseconds => "Unix nanoseconds",
            Self::SpreadsheetDays => "a spreadsheet's days",
            Self::CompactDates => "YYYYMMDD",
        })
    }
}

/// A decimal number, kept as digits so that none is lost.
pub(super) struct Number<'a> {
    plain: Cow<'a, str>,
}

/// `whole.fraction` times ten to the `power`.
struct Parts<'a> {
    whole: &'a str,
    fraction: &'a str,
    power: i64,
}

impl<'a> Number<'a> {
    #[inline]
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        if is_digits(text) {
            return Some(Self { plain: text.into() });
        }
        if !may_be_number(text) {
            return None;
        }
        let plain = plain(text, DecimalMark::Point).or_else(|| plain(text, DecimalMark::Comma))?;
        Some(Self { plain })
    }

    /// Its absolute value without any fraction, or the largest `u64` if it is larger.
    pub(super) fn magnitude(&self) -> u64 {
        self.scaled(0).unwrap_or(u64::MAX)
    }

    /// Unix time in nanoseconds, or `None` if that is out of range.
    #[inline]
    pub(super) fn nanos(&self, unit: Unit) -> Result<Option<i64>> {
        if !is_digits(&self.plain) && self.is_coarser_than_a_second(unit) {
            return Err(Error::invalid(
                "it has been rounded to more than a second, as a spreadsheet does; \
                 export it with all its digits",
            ));
        }
        let Some(Ok(nanos)) = self.scaled(unit.decimals()).map(i64::try_from) else {
            return Ok(None);
        };
        Ok(Some(if self.plain.starts_with('-') { -nanos } else { nanos }))
    }

    /// To the nearest millisecond, which is as much as a spreadsheet keeps.
    pub(super) fn as_spreadsheet_time(&self) -> Option<DateTime> {
        const DAY_ZERO: DateTime = datetime(1899, 12, 30, 0, 0, 0, 0);
        let days = self.plain.parse::<f64>().ok()?;
        let millis = (days * 86_400_000.0).round() as i64;
        DAY_ZERO.checked_add(SignedDuration::from_millis(millis)).ok()
    }

    /// Whether its last digit stands for more than a second, as that of `1.7E+12` does.
    fn is_coarser_than_a_second(&self, unit: Unit) -> bool {
        let Parts { fraction, power, .. } = self.parts();
        power - fraction.len() as i64 + unit.decimals() > Unit::Seconds.decimals()
    }

    /// Its absolute value times ten to the power `decimals`, without any fraction, if that fits.
    #[inline]
    fn scaled(&self, decimals: i64) -> Option<u64> {
        if let Ok(whole) = self.plain.parse::<u64>() {
            return whole.checked_mul(10_u64.pow(decimals as u32));
        }
        let Parts { whole, fraction, power } = self.parts();
        let digits = whole.bytes().chain(fraction.bytes()).chain(iter::repeat(b'0'));
        let kept = (whole.len() as i64 + power + decimals).max(0) as usize;
        let mut scaled = 0_u64;
        for digit in digits.take(kept) {
            scaled = scaled.checked_mul(10)?.checked_add((digit - b'0').into())?;
        }
        Some(scaled)
    }

    fn parts(&self) -> Parts<'_> {
        let unsigned = self.plain.trim_start_matches(['+', '-']);
        let (mantissa, power) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        Parts { whole, fraction, power: power.parse::<i16>().unwrap_or(i16::MAX).into() }
    }
}
