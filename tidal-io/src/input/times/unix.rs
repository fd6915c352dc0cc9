//! Times that are written as one number.

use std::borrow::Cow;
use std::fmt;

use anyhow::{Result, ensure};
use jiff::SignedDuration;
use jiff::civil::{DateTime, datetime};

use crate::input::numbers::{Notation, is_digits, may_be_number};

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

    /// The decimals of it that make a nanosecond.
    fn decimals(self) -> i64 {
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
        match self {
            Self::CompactDates => f.write_str("YYYYMMDD"),
            Self::SpreadsheetDays => f.write_str("a spreadsheet's days"),
            unit => write!(f, "Unix {}", format!("{unit:?}").to_lowercase()),
        }
    }
}

/// A decimal number, kept as digits so that none is lost.
pub(super) struct Number<'a>(Cow<'a, str>);

impl<'a> Number<'a> {
    #[inline]
    pub(super) fn of(text: &'a str) -> Option<Self> {
        if is_digits(text) {
            return Some(Self(text.into()));
        } else if !may_be_number(text) {
            return None;
        }
        Notation::BOTH.into_iter().find_map(|notation| notation.plain(text)).map(Self)
    }

    /// Its whole digits, its fraction and its power of ten.
    fn parts(&self) -> (&str, &str, i64) {
        let unsigned = self.0.trim_start_matches(['+', '-']);
        let (digits, power) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        (whole, fraction, power.parse::<i16>().unwrap_or(i16::MAX).into())
    }

    /// Its size times a power of ten, without any fraction, if that fits.
    #[inline]
    fn scaled(&self, decimals: i64) -> Option<u64> {
        if let Ok(whole) = self.0.parse::<u64>() {
            return whole.checked_mul(10_u64.pow(decimals as u32));
        }
        let (whole, fraction, power) = self.parts();
        let digits = whole.bytes().chain(fraction.bytes()).chain(std::iter::repeat(b'0'));
        let mut kept = digits.take((whole.len() as i64 + power + decimals).max(0) as usize);
        kept.try_fold(0_u64, |number, digit| {
            number.checked_mul(10)?.checked_add((digit - b'0').into())
        })
    }

    pub(super) fn magnitude(&self) -> u64 {
        self.scaled(0).unwrap_or(u64::MAX)
    }

    /// `None` is out of range.
    #[inline]
    pub(super) fn nanos(&self, unit: Unit) -> Result<Option<i64>> {
        if !is_digits(&self.0) {
            let (_, fraction, power) = self.parts();
            ensure!(
                power - fraction.len() as i64 + unit.decimals() <= Unit::Seconds.decimals(),
                "it has been rounded to more than a second, as a spreadsheet does; export it with all its digits"
            );
        }
        let nanos = self.scaled(unit.decimals()).and_then(|nanos| i64::try_from(nanos).ok());
        Ok(nanos.map(|nanos| if self.0.starts_with('-') { -nanos } else { nanos }))
    }

    /// To the nearest millisecond, which is as much as a spreadsheet keeps.
    pub(super) fn as_spreadsheet_time(&self) -> Option<DateTime> {
        let millis = (self.0.parse::<f64>().ok()? * 86_400_000.0).round() as i64;
        datetime(1899, 12, 30, 0, 0, 0, 0).checked_add(SignedDuration::from_millis(millis)).ok()
    }
}
