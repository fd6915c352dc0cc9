//! What a whole column shows of its unit, and of the order of day and month.
//!
//! Most of the cells decide what sort of column it is, so that one odd cell is only a bad row. But
//! two cells that need different units or orders refuse the column, since either might be right.

use std::ops::{Range, RangeInclusive};

use super::calendar::{self, Day, Order};
use super::reader::TimeReader;
use super::unix::{Number, Unit};
use super::zone::TimeZone;
use crate::report::{Error, Place, Result, Setting, TimeFormat, message};
use crate::scalars::words::shown;

/// The years 1995 to 2050, as spreadsheets count days. As Unix time they are hours of 1 January 1970.
const SPREADSHEET_DAYS: Range<u64> = 34_700..54_789;
/// The years that a time can be in. As Unix time they are minutes of 1 January 1970.
pub(super) const YEARS: RangeInclusive<u64> = 1678..=2261;
/// Smaller numbers are in the first years of Unix time in any unit, and so say nothing of it.
const RECENT: u64 = 100_000_000;

#[derive(Debug, Clone, Default)]
pub(crate) struct Evidence {
    cells: u64,
    times_of_day: u64,
    numbers: u64,
    /// Of the numbers, those that could be `YYYYMMDD`, a spreadsheet's days, and years.
    compact_dates: u64,
    spreadsheet_days: u64,
    years: u64,
    largest: Option<Sighting>,
    smallest_recent: Option<Sighting>,
    /// The first date that can be read only with the day first, and only with the month first.
    needs_day_first: Option<Place>,
    needs_month_first: Option<Place>,
    /// The first date that is one day in one order, and another in the other.
    ambiguous: Option<AmbiguousDate>,
    elsewhere: TimeClues,
}

/// What the same column shows in all the files of an import. It counts only for a file whose own
/// cells say nothing, and only if the files that do say something agree.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct TimeClues {
    order: Agreement<Order>,
    unit: Agreement<Unit>,
}

#[derive(Debug, Clone, Copy, Default)]
enum Agreement<T> {
    #[default]
    Unheard,
    On(T),
    Disputed,
}

impl<T: Copy + PartialEq> Agreement<T> {
    fn hear(&mut self, view: T) {
        *self = match *self {
            Self::Unheard => Self::On(view),
            Self::On(agreed) if agreed == view => Self::On(view),
            _ => Self::Disputed,
        };
    }

    fn agreed(self) -> Option<T> {
        match self {
            Self::On(agreed) => Some(agreed),
            Self::Unheard | Self::Disputed => None,
        }
    }
}

impl TimeClues {
    pub(crate) fn see(&mut self, evidence: &Evidence) {
        if let Some(order) = evidence.likely_order() {
            self.order.hear(order);
        }
        if evidence.smallest_recent.is_some()
            && let Some(unit) = evidence.likely_unit()
            && unit != Unit::CompactDates
        {
            self.unit.hear(unit);
        }
    }
}

/// A number, and where it was seen.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Sighting {
    magnitude: u64,
    place: Place,
}

#[derive(Debug, Clone)]
struct AmbiguousDate {
    place: Place,
    shown: String,
}

impl Evidence {
    #[inline]
    pub(crate) fn see(&mut self, text: &str, place: Place) {
        self.cells += 1;
        // The year nearly always comes first, and then nothing is in doubt.
        if starts_with_year(text) {
            return;
        }
        if let [_, b':', ..] | [_, _, b':', ..] = text.as_bytes() {
            self.times_of_day += 1;
        } else if let Some(number) = Number::parse(text) {
            self.see_number(Sighting { magnitude: number.magnitude(), place }, text);
        } else {
            self.see_date(text, place);
        }
    }

    fn see_number(&mut self, number: Sighting, text: &str) {
        let magnitude = number.magnitude;
        self.numbers += 1;
        self.largest = self.largest.max(Some(number));
        let is_smallest = self.smallest_recent.is_none_or(|least| magnitude < least.magnitude);
        if magnitude >= RECENT && is_smallest {
            self.smallest_recent = Some(number);
        }
        let has_century = matches!(text.as_bytes(), [b'1', b'9', ..] | [b'2', b'0' | b'1', ..]);
        self.compact_dates += u64::from(has_century && calendar::parse(text).is_some());
        self.spreadsheet_days += u64::from(SPREADSHEET_DAYS.contains(&magnitude));
        self.years += u64::from(text.len() == 4 && YEARS.contains(&magnitude));
    }

    fn see_date(&mut self, text: &str, place: Place) {
        let Some(written) = calendar::parse(text) else { return };
        let Day::Either { day_first, month_first } = written.day else { return };
        if day_first == month_first {
            return;
        }
        if month_first.is_none() {
            self.needs_day_first.get_or_insert(place);
        } else if day_first.is_none() {
            self.needs_month_first.get_or_insert(place);
        } else if self.ambiguous.is_none() {
            self.ambiguous = Some(AmbiguousDate { place, shown: shown(text) });
        }
    }

    pub(crate) fn beside(self, elsewhere: TimeClues) -> Self {
        Self { elsewhere, ..self }
    }

    /// Its largest number, if it is of small ones, and nothing but their size made them seconds.
    pub(crate) fn largest_small_number(&self) -> Option<u64> {
        let is_doubtful = self.is_of_small_numbers() && self.elsewhere.unit.agreed().is_none();
        self.largest.filter(|_| is_doubtful).map(|largest| largest.magnitude)
    }

    pub(crate) fn is_of_times_of_day(&self) -> bool {
        self.times_of_day * 2 > self.cells
    }

    /// Whether it is numbers that as times would all be in the first years of Unix time.
    pub(crate) fn is_of_small_numbers(&self) -> bool {
        self.numbers * 2 > self.cells && self.smallest_recent.is_none() && self.compact_dates == 0
    }

    /// How to read the column. It fails if that is unclear and `format` does not settle it.
    pub(crate) fn settle(
        &self,
        zone: Option<&TimeZone>,
        format: Option<&TimeFormat>,
    ) -> Result<TimeReader> {
        let mut reader = TimeReader::in_zone(zone);
        if let Some(format) = format {
            match format {
                TimeFormat::DayFirst => reader.order = Some(Order::DayFirst),
                TimeFormat::MonthFirst => reader.order = Some(Order::MonthFirst),
                TimeFormat::Seconds => reader.unit = Some(Unit::Seconds),
                TimeFormat::Milliseconds => reader.unit = Some(Unit::Milliseconds),
                TimeFormat::Microseconds => reader.unit = Some(Unit::Microseconds),
                TimeFormat::Nanoseconds => reader.unit = Some(Unit::Nanoseconds),
                TimeFormat::Spreadsheet => reader.unit = Some(Unit::SpreadsheetDays),
                TimeFormat::Pattern(pattern) => {
                    reader.pattern = Some(pattern.clone());
                    return Ok(reader);
                }
            }
        }
        if reader.order.is_none() {
            self.require_clear_order()?;
            reader.order = self.likely_order();
        }
        if reader.unit.is_none() {
            self.require_clear_unit()?;
            reader.unit = self.likely_unit();
        }
        Ok(reader)
    }

    /// The reader that the cells suggest, however unclear they are.
    pub(super) fn likely_reader(&self) -> TimeReader {
        TimeReader { unit: self.likely_unit(), order: self.likely_order(), ..TimeReader::default() }
    }

    fn likely_unit(&self) -> Option<Unit> {
        let largest = self.largest?;
        if self.compact_dates * 2 >= self.numbers {
            return Some(Unit::CompactDates);
        }
        let elsewhere = self.elsewhere.unit.agreed().filter(|_| self.smallest_recent.is_none());
        elsewhere.or(Some(Unit::of(largest.magnitude)))
    }

    fn likely_order(&self) -> Option<Order> {
        match (self.needs_day_first, self.needs_month_first) {
            (Some(_), None) => Some(Order::DayFirst),
            (None, Some(_)) => Some(Order::MonthFirst),
            (None, None) if self.ambiguous.is_some() => self.elsewhere.order.agreed(),
            _ => None,
        }
    }

    fn require_clear_unit(&self) -> Result<()> {
        let Some(Sighting { magnitude, place }) = self.largest else { return Ok(()) };
        let largest_looks_like = format!("{place} has {magnitude}, which looks like");
        let seconds = Setting::TimeFormat(Some(TimeFormat::Seconds));
        if self.spreadsheet_days * 2 >= self.numbers && self.smallest_recent.is_none() {
            return Err(Error::invalid(message!(
                format!("{largest_looks_like} a spreadsheet's count of days; give "),
                Setting::TimeFormat(Some(TimeFormat::Spreadsheet)),
                ", or ",
                seconds,
            )));
        }
        if self.years == self.cells {
            let advice = format!(" a year alone; write it like {magnitude}-01-01, or give ");
            return Err(Error::invalid(message!(largest_looks_like, advice, seconds)));
        }
        if let Some(unit) = self.likely_unit()
            && unit != Unit::CompactDates
            && let Some(least) = self.smallest_recent
            && Unit::of(least.magnitude) != unit
        {
            let other_unit = Unit::of(least.magnitude);
            return Err(Error::invalid(message!(
                format!("{} has {}, which looks like {other_unit}", least.place, least.magnitude),
                format!(
                    ", but {largest_looks_like} {unit}; if they are in one unit, name it with "
                ),
                Setting::TimeFormat(None),
            )));
        }
        Ok(())
    }

    fn require_clear_order(&self) -> Result<()> {
        let doubt = match (self.needs_day_first, self.needs_month_first, &self.ambiguous) {
            (Some(day), Some(month), _) => {
                format!("{day} has the day first, but {month} has the month first")
            }
            (None, None, Some(AmbiguousDate { place, shown })) if self.likely_order().is_none() => {
                format!("{place} has {shown}, and nothing tells day from month")
            }
            _ => return Ok(()),
        };
        Err(Error::invalid(message!(
            doubt,
            "; give ",
            Setting::TimeFormat(Some(TimeFormat::DayFirst)),
            " or ",
            Setting::TimeFormat(Some(TimeFormat::MonthFirst)),
        )))
    }
}

#[inline]
fn starts_with_year(text: &str) -> bool {
    match text.as_bytes().split_first_chunk::<4>() {
        Some((year, [b'-' | b'/', ..])) => year.iter().all(u8::is_ascii_digit),
        _ => false,
    }
}
