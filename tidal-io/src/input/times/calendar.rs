//! Times that are written as a date and a time of day, in any of the usual ways.

use std::fmt;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Order {
    DayFirst,
    MonthFirst,
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::DayFirst { "day first" } else { "month first" })
    }
}

pub(super) struct Written {
    pub(super) day: Day,
    pub(super) clock: Clock,
    pub(super) zone: Zone,
}

#[derive(Clone, Copy)]
pub(super) enum Day {
    Sure(Date),
    /// What it is in each [`Order`].
    Either([Option<Date>; 2]),
}

#[derive(Clone, Copy)]
pub(super) enum Clock {
    At(Time),
    /// `24:00`.
    EndOfDay,
}

impl Clock {
    const MIDNIGHT: Self = Self::At(Time::midnight());

    /// A leap second counts as the second before it.
    fn new([hour, minute, second]: [i32; 3], nanos: i32) -> Option<Self> {
        if [hour, minute, second, nanos] == [24, 0, 0, 0] {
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

pub(super) enum Zone {
    Unsaid,
    Offset(Offset),
    /// Such as `CET`.
    Letters(String),
}

pub(super) fn read(text: &str) -> Option<Written> {
    if let Some(written) = read_usual(text.as_bytes()) {
        return Some(written);
    } else if !text.is_ascii() {
        let plain = text.replace(['\u{a0}', '\u{202f}'], " ").replace('−', "-");
        return plain.is_ascii().then(|| read(&plain))?;
    }
    let text = text.strip_prefix('[').and_then(|text| text.strip_suffix(']')).unwrap_or(text);
    let mut scanner = Scanner(text.as_bytes());
    scanner.written().filter(|_| scanner.0.is_empty())
}

/// `2024-01-15 14:30:00` and whatever follows. Nearly every file has it so, and knowing where the
/// digits are is several times faster than finding out.
#[inline]
fn read_usual(text: &[u8]) -> Option<Written> {
    let (start, rest) = text.split_first_chunk::<19>()?;
    let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', _, _, b':', _, _] = start
    else {
        return None;
    };
    let two = |at: usize| {
        Some(&start[at..at + 2]).filter(|two| two.iter().all(u8::is_ascii_digit)).map(value)
    };
    let (day, mut scanner) =
        (Day::Sure(date(two(0)? * 100 + two(2)?, two(5)?, two(8)?)?), Scanner(rest));
    let clock = Clock::new(
        [two(11)?, two(14)?, two(17)?],
        scanner.attempt(Scanner::fraction).unwrap_or(0),
    )?;
    let zone = match scanner.0 {
        b"Z" | b" UTC" => Zone::Offset(Offset::UTC),
        _ => scanner.zone().filter(|_| scanner.0.is_empty())?,
    };
    Some(Written { day, clock, zone })
}

/// Reads `+02:00` and the like.
pub(super) fn offset(text: &str) -> Option<Offset> {
    let mut scanner = Scanner(text.as_bytes());
    scanner.offset().filter(|_| scanner.0.is_empty())
}

fn value(digits: &[u8]) -> i32 {
    digits.iter().take(9).fold(0, |number, digit| number * 10 + i32::from(digit - b'0'))
}

fn date(year: i32, month: i32, day: i32) -> Option<Date> {
    Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()
}

/// What is left of the text.
#[derive(Clone, Copy)]
struct Scanner<'a>(&'a [u8]);

impl<'a> Scanner<'a> {
    fn run(&mut self, belongs: impl Fn(&u8) -> bool) -> &'a [u8] {
        let run;
        (run, self.0) = self.0.split_at(self.0.iter().take_while(|byte| belongs(byte)).count());
        run
    }

    fn skip(&mut self, any_of: &[u8]) {
        self.run(|byte| any_of.contains(byte));
    }

    fn one_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| bytes.contains(first))?;
        self.0 = rest;
        Some(first)
    }

    /// Runs `read`, and moves on only if that finds something.
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut trial = *self;
        read(&mut trial).inspect(|_| *self = trial)
    }

    fn digits(&mut self) -> &'a [u8] {
        self.run(u8::is_ascii_digit)
    }

    /// One or two digits.
    fn small(&mut self) -> Option<i32> {
        Some(self.digits()).filter(|digits| matches!(digits.len(), 1 | 2)).map(value)
    }

    fn year(&mut self) -> Option<i32> {
        let digits = self.digits();
        match (digits.len(), value(digits)) {
            (4, year) => Some(year),
            (2, _) if self.0.starts_with(b":") => None,
            (2, year) => Some(year + if year < 69 { 2000 } else { 1900 }),
            _ => None,
        }
    }

    /// Takes the next word if it is one of these, in any case, and says which.
    fn word(&mut self, words: &[&str]) -> Option<usize> {
        self.attempt(|own| {
            let word = own.run(u8::is_ascii_alphabetic);
            words.iter().position(|each| each.as_bytes().eq_ignore_ascii_case(word))
        })
    }

    /// The same for names, of which three letters are enough. The first is 1.
    fn name(&mut self, names: &[&str]) -> Option<i32> {
        self.attempt(|own| {
            let word = Some(own.run(u8::is_ascii_alphabetic)).filter(|word| word.len() >= 3)?;
            let starts_so = |name: &&str| {
                name.as_bytes()
                    .get(..word.len())
                    .is_some_and(|start| start.eq_ignore_ascii_case(word))
            };
            names.iter().position(starts_so).map(|at| at as i32 + 1)
        })
    }

    fn day_of_month(&mut self) -> Option<i32> {
        self.small().inspect(|_| _ = self.word(&["st", "nd", "rd", "th"]))
    }

    fn written(&mut self) -> Option<Written> {
        if self.name(&WEEKDAYS).is_some() {
            self.skip(b"., ");
        }
        let mut is_compact = false;
        let day = match (self.name(&MONTHS), { *self }.digits().len()) {
            (Some(month), _) => {
                self.skip(b".-/ ");
                let day = self.day_of_month()?;
                self.skip(b",-/ ");
                // C's `ctime` puts the year last.
                if let Some(clock) = self.attempt(Self::clock) {
                    let zone = self.zone()?;
                    self.skip(b" ");
                    return Some(Written {
                        day: Day::Sure(date(self.year()?, month, day)?),
                        clock,
                        zone,
                    });
                }
                Day::Sure(date(self.year()?, month, day)?)
            }
            (None, 8 | 12 | 14) => {
                let digits;
                ((digits, self.0), is_compact) = (self.0.split_at(8), true);
                Day::Sure(date(value(&digits[..4]), value(&digits[4..6]), value(&digits[6..]))?)
            }
            (None, 4) => self.year_first()?,
            (None, _) => self.year_last()?,
        };
        if self.0.is_empty() {
            return Some(Written { day, clock: Clock::MIDNIGHT, zone: Zone::Unsaid });
        }
        // In `2024-01-15-14`, the hour would pass for an offset.
        if self.0.starts_with(b"-") {
            return None;
        }
        let is_iso = self.one_of(b"Tt").is_some();
        self.skip(b",:_@ ");
        if self.word(&["at"]).is_some() {
            self.skip(b" ");
        }
        let clock = match self.attempt(Self::clock) {
            None if is_iso || (is_compact && self.0.first().is_some_and(u8::is_ascii_digit)) => {
                self.compact_clock()?
            }
            clock => clock.unwrap_or(Clock::MIDNIGHT),
        };
        Some(Written { day, clock, zone: self.zone()? })
    }

    fn year_first(&mut self) -> Option<Day> {
        let (year, between) = (self.year()?, self.one_of(b"-/. ")?);
        let month = self.name(&MONTHS).or_else(|| self.small())?;
        self.one_of(&[between])?;
        date(year, month, self.small()?).map(Day::Sure)
    }

    fn year_last(&mut self) -> Option<Day> {
        let (first, between) = (self.day_of_month()?, self.one_of(b"-/. "));
        self.skip(b" ");
        if let Some(month) = self.name(&MONTHS) {
            self.skip(b".,-/ ");
            return date(self.year()?, month, first).map(Day::Sure);
        }
        let second = self.small()?;
        self.one_of(&[between?])?;
        self.skip(b" ");
        // `24-01-15` as often has the year first.
        if between == Some(b'-') && { *self }.digits().len() == 2 {
            return None;
        }
        let year = self.year()?;
        Some(Day::Either([date(year, second, first), date(year, first, second)]))
    }

    /// `14:30`, `14:30:00.5` or `2 PM`.
    fn clock(&mut self) -> Option<Clock> {
        let part = |own: &mut Self| own.one_of(b":").and_then(|_| own.small());
        let (hour, minute) = (self.small()?, self.attempt(part));
        let second = self.attempt(part);
        let nanos = second.and_then(|_| self.attempt(Self::fraction));
        let hour = match self.attempt(Self::half_of_day) {
            Some(start) => (hour <= 12).then_some(hour % 12 + start)?,
            None => minute.and(Some(hour))?,
        };
        Clock::new([hour, minute.unwrap_or(0), second.unwrap_or(0)], nanos.unwrap_or(0))
    }

    /// `14`, `1430` or `143000.5`.
    fn compact_clock(&mut self) -> Option<Clock> {
        let digits = Some(self.digits()).filter(|digits| matches!(digits.len(), 2 | 4 | 6))?;
        let nanos = if digits.len() == 6 { self.attempt(Self::fraction) } else { None };
        Clock::new([0, 2, 4].map(|at| digits.get(at..at + 2).map_or(0, value)), nanos.unwrap_or(0))
    }

    fn fraction(&mut self) -> Option<i32> {
        self.one_of(b".,")?;
        let digits = Some(self.digits()).filter(|digits| !digits.is_empty())?;
        Some(value(digits) * 10_i32.pow(9 - digits.len().min(9) as u32))
    }

    /// The hour that `am` or `p.m.` starts at.
    fn half_of_day(&mut self) -> Option<i32> {
        self.skip(b" ");
        let letter = self.one_of(b"aApP")?;
        self.one_of(b".");
        self.one_of(b"mM")?;
        self.one_of(b".");
        let is_whole = !self.0.first().is_some_and(u8::is_ascii_alphabetic);
        is_whole.then_some(if letter.eq_ignore_ascii_case(&b'p') { 12 } else { 0 })
    }

    fn zone(&mut self) -> Option<Zone> {
        self.skip(b" ");
        if self.0.is_empty() {
            return Some(Zone::Unsaid);
        }
        let is_utc = self.word(&["z", "utc", "gmt", "ut"]).is_some();
        if let Some(offset) = self.attempt(Self::offset) {
            // A name after an offset adds nothing.
            self.skip(b" ");
            match self.0 {
                [b'(', .., b')'] | [b'[', .., b']'] => self.0 = &[],
                _ => _ = self.run(u8::is_ascii_uppercase),
            }
            return Some(Zone::Offset(offset));
        }
        match self.run(u8::is_ascii_uppercase) {
            [] if is_utc => Some(Zone::Offset(Offset::UTC)),
            [] => Some(Zone::Unsaid),
            letters => (3..=5)
                .contains(&letters.len())
                .then(|| Zone::Letters(String::from_utf8_lossy(letters).into())),
        }
    }

    fn offset(&mut self) -> Option<Offset> {
        let (sign, digits) = (self.one_of(b"+-")?, self.digits());
        let (hours, minutes) = match digits.len() {
            1 | 2 if self.one_of(b":").is_some() => (value(digits), self.small()?),
            1 | 2 => (value(digits), 0),
            4 => (value(&digits[..2]), value(&digits[2..])),
            _ => return None,
        };
        let seconds = (hours <= 18 && minutes < 60).then_some(hours * 3600 + minutes * 60)?;
        Offset::from_seconds(if sign == b'-' { -seconds } else { seconds }).ok()
    }
}
