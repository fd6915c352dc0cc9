//! A recursive-descent parser of times that are written as a date and a time of day.
//!
//! ```text
//! time  = [weekday] date [clock] [zone]
//!       | [weekday] month day clock [zone] year          as C's ctime writes it
//! date  = 2024-01-15 | 20240115 | Jan 15, 2024 | 15 Jan 2024 | 15/01/2024 | 01/15/2024
//! clock = 14:30 | 14:30:00.5 | 2 PM | T1430
//! zone  = Z | UTC | +01:00 | GMT+0100 (a name) | CET
//! ```
//!
//! It decides nothing that the text leaves open: a date may have two readings, and a zone none.

use std::fmt;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

use super::scanner::{Scanner, value_of};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A time as a text gives it.
pub(super) struct WrittenTime {
    pub(super) day: Day,
    pub(super) clock: Clock,
    pub(super) zone: WrittenZone,
}

#[derive(Clone, Copy)]
pub(super) enum Day {
    Sure(Date),
    /// The date in each order, where there is such a date.
    Either {
        day_first: Option<Date>,
        month_first: Option<Date>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Copy)]
pub(super) enum Clock {
    At(Time),
    /// `24:00`.
    EndOfDay,
}

pub(super) enum WrittenZone {
    Unsaid,
    Offset(Offset),
    /// Such as `CET`.
    Letters(String),
}

impl Day {
    /// With no order, a date is known only if both readings agree.
    pub(super) fn in_order(self, order: Option<Order>) -> Option<Date> {
        match self {
            Self::Sure(date) => Some(date),
            Self::Either { day_first, month_first } => match order {
                Some(Order::DayFirst) => day_first,
                Some(Order::MonthFirst) => month_first,
                None if day_first == month_first => day_first,
                None => None,
            },
        }
    }
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::DayFirst => "day first",
            Self::MonthFirst => "month first",
        })
    }
}

impl Clock {
    const MIDNIGHT: Self = Self::At(Time::midnight());

    /// Each part but the last has at most two digits. A leap second counts as the second before it.
    fn new(hour: i32, minute: i32, second: i32, nanos: i32) -> Option<Self> {
        if hour == 24 && minute == 0 && second == 0 && nanos == 0 {
            return Some(Self::EndOfDay);
        }
        let second = if second == 60 { 59 } else { second };
        Time::new(hour as i8, minute as i8, second as i8, nanos).ok().map(Self::At)
    }

    pub(super) fn on(self, date: Date) -> Option<DateTime> {
        match self {
            Self::At(time) => Some(date.to_datetime(time)),
            Self::EndOfDay => date.tomorrow().ok().map(DateTime::from),
        }
    }
}

pub(super) fn parse(text: &str) -> Option<WrittenTime> {
    if let Some(written) = parse_usual(text.as_bytes()) {
        return Some(written);
    }
    if !text.is_ascii() {
        let ascii = text.replace(['\u{a0}', '\u{202f}'], " ").replace('−', "-");
        return if ascii.is_ascii() { parse(&ascii) } else { None };
    }
    // Web servers' logs put the time in brackets.
    let text = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    let mut scanner = Scanner::new(text.as_bytes());
    let written = time(&mut scanner)?;
    scanner.is_at_end().then_some(written)
}

/// Reads `+02:00` and the like.
pub(super) fn parse_offset(text: &str) -> Option<Offset> {
    let mut scanner = Scanner::new(text.as_bytes());
    let offset = offset(&mut scanner)?;
    scanner.is_at_end().then_some(offset)
}

/// `2024-01-15 14:30:00` and whatever follows. Nearly every file has it so, and knowing where the
/// digits are is several times faster than finding out.
#[inline]
fn parse_usual(text: &[u8]) -> Option<WrittenTime> {
    let (start, rest) = text.split_first_chunk::<19>()?;
    let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', _, _, b':', _, _] = start
    else {
        return None;
    };
    let pair_at = |at: usize| {
        let pair = &start[at..at + 2];
        pair.iter().all(u8::is_ascii_digit).then(|| value_of(pair))
    };
    let year = pair_at(0)? * 100 + pair_at(2)?;
    let day = Day::Sure(date(year, pair_at(5)?, pair_at(8)?)?);

    let mut scanner = Scanner::new(rest);
    let nanos = scanner.attempt(fraction).unwrap_or(0);
    let clock = Clock::new(pair_at(11)?, pair_at(14)?, pair_at(17)?, nanos)?;
    if let b"Z" | b" UTC" = scanner.rest() {
        return Some(WrittenTime { day, clock, zone: WrittenZone::Offset(Offset::UTC) });
    }
    let zone = zone(&mut scanner)?;
    scanner.is_at_end().then_some(WrittenTime { day, clock, zone })
}

fn date(year: i32, month: i32, day: i32) -> Option<Date> {
    Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()
}

fn time(scanner: &mut Scanner<'_>) -> Option<WrittenTime> {
    if scanner.name(&WEEKDAYS).is_some() {
        scanner.skip(b"., ");
    }
    if let Some(month) = scanner.name(&MONTHS) {
        return time_after_month(scanner, month);
    }
    let leading_digits = scanner.digits_ahead();
    let is_compact = matches!(leading_digits, 8 | 12 | 14);
    let day = if is_compact {
        compact_date(scanner)?
    } else if leading_digits == 4 {
        date_with_year_first(scanner)?
    } else {
        date_with_year_last(scanner)?
    };
    time_after_date(scanner, day, is_compact)
}

fn time_after_month(scanner: &mut Scanner<'_>, month: i32) -> Option<WrittenTime> {
    scanner.skip(b".-/ ");
    let day = day_of_month(scanner)?;
    scanner.skip(b",-/ ");
    // C's `ctime` puts the year last.
    if let Some(clock) = scanner.attempt(clock) {
        let zone = zone(scanner)?;
        scanner.skip(b" ");
        let day = Day::Sure(date(year(scanner)?, month, day)?);
        return Some(WrittenTime { day, clock, zone });
    }
    let day = Day::Sure(date(year(scanner)?, month, day)?);
    time_after_date(scanner, day, false)
}

fn time_after_date(scanner: &mut Scanner<'_>, day: Day, is_compact: bool) -> Option<WrittenTime> {
    if scanner.is_at_end() {
        return Some(WrittenTime { day, clock: Clock::MIDNIGHT, zone: WrittenZone::Unsaid });
    }
    // In `2024-01-15-14`, the hour would pass for an offset.
    if scanner.rest().starts_with(b"-") {
        return None;
    }
    let is_iso = scanner.one_of(b"Tt").is_some();
    scanner.skip(b",:_@ ");
    if scanner.take_word(&["at"]) {
        scanner.skip(b" ");
    }
    let clock = if let Some(clock) = scanner.attempt(clock) {
        clock
    } else if is_iso || (is_compact && scanner.digits_ahead() > 0) {
        compact_clock(scanner)?
    } else {
        Clock::MIDNIGHT
    };
    Some(WrittenTime { day, clock, zone: zone(scanner)? })
}

/// `20240115`. Eight digits or more come next.
fn compact_date(scanner: &mut Scanner<'_>) -> Option<Day> {
    let year = value_of(scanner.take(4));
    let month = value_of(scanner.take(2));
    let day = value_of(scanner.take(2));
    date(year, month, day).map(Day::Sure)
}

fn date_with_year_first(scanner: &mut Scanner<'_>) -> Option<Day> {
    let year = year(scanner)?;
    let separator = scanner.one_of(b"-/. ")?;
    let month = scanner.name(&MONTHS).or_else(|| scanner.small_number())?;
    scanner.one_of(&[separator])?;
    date(year, month, scanner.small_number()?).map(Day::Sure)
}

fn date_with_year_last(scanner: &mut Scanner<'_>) -> Option<Day> {
    let first = day_of_month(scanner)?;
    let separator = scanner.one_of(b"-/. ");
    scanner.skip(b" ");
    if let Some(month) = scanner.name(&MONTHS) {
        scanner.skip(b".,-/ ");
        return date(year(scanner)?, month, first).map(Day::Sure);
    }
    let separator = separator?;
    let second = scanner.small_number()?;
    scanner.one_of(&[separator])?;
    scanner.skip(b" ");
    // `24-01-15` as often has the year first.
    if separator == b'-' && scanner.digits_ahead() == 2 {
        return None;
    }
    let year = year(scanner)?;
    Some(Day::Either {
        day_first: date(year, second, first),
        month_first: date(year, first, second),
    })
}

/// Two digits stand for 1969 to 2068, unless a colon shows that they are an hour.
fn year(scanner: &mut Scanner<'_>) -> Option<i32> {
    let digits = scanner.digits();
    let year = value_of(digits);
    match digits.len() {
        4 => Some(year),
        2 if scanner.rest().starts_with(b":") => None,
        2 if year < 69 => Some(2000 + year),
        2 => Some(1900 + year),
        _ => None,
    }
}

fn day_of_month(scanner: &mut Scanner<'_>) -> Option<i32> {
    let day = scanner.small_number()?;
    scanner.take_word(&["st", "nd", "rd", "th"]);
    Some(day)
}

/// `14:30`, `14:30:00.5` or `2 PM`.
fn clock(scanner: &mut Scanner<'_>) -> Option<Clock> {
    let mut hour = scanner.small_number()?;
    let minute = scanner.attempt(number_after_colon);
    let second = scanner.attempt(number_after_colon);
    let nanos = if second.is_some() { scanner.attempt(fraction) } else { None };
    if let Some(first_hour) = scanner.attempt(half_of_day) {
        if hour > 12 {
            return None;
        }
        hour = hour % 12 + first_hour;
    } else if minute.is_none() {
        return None;
    }
    Clock::new(hour, minute.unwrap_or(0), second.unwrap_or(0), nanos.unwrap_or(0))
}

fn number_after_colon(scanner: &mut Scanner<'_>) -> Option<i32> {
    scanner.one_of(b":")?;
    scanner.small_number()
}

/// `14`, `1430` or `143000.5`.
fn compact_clock(scanner: &mut Scanner<'_>) -> Option<Clock> {
    let digits = scanner.digits();
    if !matches!(digits.len(), 2 | 4 | 6) {
        return None;
    }
    let pair_at = |at: usize| digits.get(at..at + 2).map_or(0, value_of);
    let nanos = if digits.len() == 6 { scanner.attempt(fraction) } else { None };
    Clock::new(pair_at(0), pair_at(2), pair_at(4), nanos.unwrap_or(0))
}

/// A fraction of a second, in nanoseconds.
fn fraction(scanner: &mut Scanner<'_>) -> Option<i32> {
    scanner.one_of(b".,")?;
    let digits = scanner.digits();
    if digits.is_empty() {
        return None;
    }
    let missing_digits = 9 - digits.len().min(9) as u32;
    Some(value_of(digits) * 10_i32.pow(missing_digits))
}

/// The hour that `am` or `p.m.` starts at.
fn half_of_day(scanner: &mut Scanner<'_>) -> Option<i32> {
    scanner.skip(b" ");
    let letter = scanner.one_of(b"aApP")?;
    scanner.one_of(b".");
    scanner.one_of(b"mM")?;
    scanner.one_of(b".");
    if scanner.rest().first().is_some_and(u8::is_ascii_alphabetic) {
        return None;
    }
    Some(if letter.eq_ignore_ascii_case(&b'p') { 12 } else { 0 })
}

fn zone(scanner: &mut Scanner<'_>) -> Option<WrittenZone> {
    scanner.skip(b" ");
    if scanner.is_at_end() {
        return Some(WrittenZone::Unsaid);
    }
    let is_utc = scanner.take_word(&["z", "utc", "gmt", "ut"]);
    if let Some(offset) = scanner.attempt(offset) {
        skip_zone_name(scanner);
        return Some(WrittenZone::Offset(offset));
    }
    let letters = scanner.take_while(u8::is_ascii_uppercase);
    match letters.len() {
        0 if is_utc => Some(WrittenZone::Offset(Offset::UTC)),
        0 => Some(WrittenZone::Unsaid),
        3..=5 => Some(WrittenZone::Letters(String::from_utf8_lossy(letters).into())),
        _ => None,
    }
}

/// A name after an offset adds nothing to it.
fn skip_zone_name(scanner: &mut Scanner<'_>) {
    scanner.skip(b" ");
    if let bracketed @ ([b'(', .., b')'] | [b'[', .., b']']) = scanner.rest() {
        scanner.take(bracketed.len());
    } else {
        scanner.take_while(u8::is_ascii_uppercase);
    }
}

/// `+1`, `+01`, `+01:00` or `+0100`.
fn offset(scanner: &mut Scanner<'_>) -> Option<Offset> {
    let sign = scanner.one_of(b"+-")?;
    let hours;
    let minutes;
    if scanner.digits_ahead() == 4 {
        hours = value_of(scanner.take(2));
        minutes = value_of(scanner.take(2));
    } else {
        hours = scanner.small_number()?;
        minutes = if scanner.one_of(b":").is_some() { scanner.small_number()? } else { 0 };
    }
    if hours > 18 || minutes >= 60 {
        return None;
    }
    let seconds = hours * 3600 + minutes * 60;
    Offset::from_seconds(if sign == b'-' { -seconds } else { seconds }).ok()
}
