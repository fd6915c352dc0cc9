//! Times as files and people write them. One with no zone is UTC.

use std::fmt;

use anyhow::{Context, Result, bail};
use jiff::civil::DateTime;
use jiff::tz::Offset;
use tidal::Timestamp;

const FORMS: &str =
    "write it like 2024-01-15, 2024-01-15 14:30:00 or 2024-01-15T14:30:00+01:00, or as Unix time";

/// The years 1995 to 2050, as spreadsheets count them. As Unix time they are hours of 1 January 1970.
const SPREADSHEET_DAYS: std::ops::Range<u64> = 34_700..54_789;

/// What a number in a column of times counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Seconds,
    Milliseconds,
    Microseconds,
    Nanoseconds,
    /// `20240115`, which as seconds would be a day in 1970.
    CompactDates,
}

impl Unit {
    /// The unit in which a number is a time from 1973 on. Smaller numbers are seconds.
    fn of(magnitude: u64) -> Self {
        match magnitude {
            ..100_000_000_000 => Self::Seconds,
            100_000_000_000..100_000_000_000_000 => Self::Milliseconds,
            100_000_000_000_000..100_000_000_000_000_000 => Self::Microseconds,
            _ => Self::Nanoseconds,
        }
    }

    /// The decimals of it that make a nanosecond.
    fn decimals(self) -> Option<usize> {
        match self {
            Self::Seconds => Some(9),
            Self::Milliseconds => Some(6),
            Self::Microseconds => Some(3),
            Self::Nanoseconds => Some(0),
            Self::CompactDates => None,
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CompactDates => f.write_str("YYYYMMDD"),
            unit => write!(f, "Unix {}", format!("{unit:?}").to_lowercase()),
        }
    }
}

/// The sizes of the numbers in a column, each with a line that has it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Magnitudes {
    largest: Option<(u64, u64)>,
    /// The smallest that would be a recent time in some unit.
    smallest_recent: Option<(u64, u64)>,
    has_other_than_dates: bool,
    has_other_than_day_numbers: bool,
}

impl Magnitudes {
    pub fn see(&mut self, text: &str, line: u64) {
        let Some(magnitude) = decimal(text).map(|(_, whole, _)| whole.parse().unwrap_or(u64::MAX))
        else {
            return;
        };
        self.largest = self.largest.max(Some((magnitude, line)));
        if magnitude >= 100_000_000
            && self.smallest_recent.is_none_or(|(least, _)| magnitude < least)
        {
            self.smallest_recent = Some((magnitude, line));
        }
        self.has_other_than_day_numbers |= !SPREADSHEET_DAYS.contains(&magnitude);
        self.has_other_than_dates = self.has_other_than_dates
            || !(19_000_101..=22_001_231).contains(&magnitude)
            || text.parse::<jiff::civil::Date>().is_err();
    }

    /// The one unit of a whole column, if it has numbers.
    pub fn unit_of_column(&self) -> Result<Option<Unit>> {
        if let Some((days, line)) = self.largest.filter(|_| !self.has_other_than_day_numbers) {
            bail!(
                "line {line} has {days}, which looks like a spreadsheet's count of days; format the column as yyyy-mm-dd hh:mm:ss and save it again"
            );
        }
        self.unit()
    }

    fn unit(&self) -> Result<Option<Unit>> {
        let Some((largest, line)) = self.largest else { return Ok(None) };
        let unit = if self.has_other_than_dates { Unit::of(largest) } else { Unit::CompactDates };
        if let Some((least, other_line)) =
            self.smallest_recent.filter(|&(least, _)| Unit::of(least) != unit)
        {
            bail!(
                "line {other_line} has {least}, which looks like {}, but line {line} has {largest}, which looks like {unit}",
                Unit::of(least)
            );
        }
        Ok(Some(unit))
    }
}

/// The sign, the whole digits and the fraction of a plain decimal number.
fn decimal(text: &str) -> Option<(&str, &str, &str)> {
    let (sign, digits) = text.split_at(usize::from(text.starts_with('-')));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    (!whole.is_empty() && whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()))
        .then_some((sign, whole, fraction))
}

/// Reads a time that stands alone.
pub fn parse_alone(text: &str) -> Result<Timestamp> {
    let mut magnitudes = Magnitudes::default();
    magnitudes.see(text, 0);
    parse(text, magnitudes.unit()?)
}

pub fn parse(text: &str, unit: Option<Unit>) -> Result<Timestamp> {
    let nanos = match (decimal(text), unit.and_then(Unit::decimals)) {
        (Some((sign, whole, fraction)), Some(decimals)) => {
            format!("{sign}{whole}{fraction:0<decimals$.decimals$}").parse().ok()
        }
        _ => i64::try_from(
            calendar(text).with_context(|| format!("it is not a time; {FORMS}"))?.as_nanosecond(),
        )
        .ok(),
    };
    nanos.map(Timestamp::from_nanos).context("it is outside the years 1678 to 2261")
}

fn calendar(text: &str) -> Option<jiff::Timestamp> {
    let text =
        ["UTC", "GMT"].iter().find_map(|zone| text.strip_suffix(zone)).unwrap_or(text).trim_end();
    let in_utc = |text: &str| {
        // A zone in brackets with no offset would be read and then ignored.
        let civil = text.parse::<DateTime>().ok().filter(|_| !text.contains('['))?;
        Offset::UTC.to_timestamp(civil).ok()
    };
    let read = |text: &str| text.parse().ok().or_else(|| in_utc(text));
    read(text).or_else(|| read(&text.replacen('/', "-", 2).replace(" +", "+").replace(" -", "-")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_one_instant_is_that_instant() {
        let spellings = "2023-11-14T22:13:20Z|2023-11-14 22:13:20 UTC|2023-11-14 22:13:20|2023/11/14 22:13:20|\
            2023-11-14T23:13:20+01:00|2023-11-14 17:13:20 -0500|2023-11-14 22:13:20.000+00|\
            1700000000|1700000000.0|1700000000000|1700000000000000|1700000000000000000";
        for text in spellings.split('|') {
            assert_eq!(parse_alone(text).unwrap().as_nanos(), 1_700_000_000_000_000_000, "{text}");
        }
        assert_eq!(parse_alone("20231114").unwrap(), parse_alone("2023-11-14").unwrap());
        assert_eq!(
            parse_alone("1700000000.123456789").unwrap().as_nanos(),
            1_700_000_000_123_456_789
        );
        assert_eq!(parse_alone("-1.5").unwrap().as_nanos(), -1_500_000_000);
    }

    #[test]
    fn what_is_unclear_or_out_of_range_is_refused() {
        for text in [
            "",
            "soon",
            "01/02/2024",
            "2024-02-30",
            "2024-01-15 10:00 EST",
            "2024-01-15T10:00[Europe/Paris]",
        ] {
            assert!(parse_alone(text).unwrap_err().to_string().contains("is not a time"), "{text}");
        }
        for text in ["2300-01-01", "99999999999", "99999999999999999999999"] {
            assert!(
                parse_alone(text).unwrap_err().to_string().contains("outside the years"),
                "{text}"
            );
        }
    }
}
