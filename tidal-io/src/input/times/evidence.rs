//! What a whole column shows of its unit, and of the order of day and month.

use anyhow::{Result, bail};

use super::calendar::{self, Day, Order};
use super::unix::{Number, Unit};
use super::{Format, TimeFlags, Times};
use crate::input::row::{Place, shown};

/// The years 1995 to 2050, as spreadsheets count them. As Unix time they are hours of 1 January 1970.
const SPREADSHEET_DAYS: std::ops::Range<u64> = 34_700..54_789;
/// The years that a time can be in. As Unix time they are minutes of 1 January 1970.
pub(super) const YEARS: std::ops::RangeInclusive<u64> = 1678..=2261;
/// Smaller numbers are in the first years of Unix time in any unit, and so say nothing of it.
const RECENT: u64 = 100_000_000;

#[derive(Debug, Clone, Default)]
pub(in crate::input) struct Evidence {
    largest: Option<(u64, Place)>,
    smallest_recent: Option<(u64, Place)>,
    /// How many cells there are, and how many are times of day, numbers, `YYYYMMDD`, and a
    /// spreadsheet's days. Most of the numbers decide, so that one odd cell is only a bad row.
    cells: u64,
    clocks: u64,
    numbers: u64,
    compact_dates: u64,
    day_numbers: u64,
    /// The numbers that could be years, which decide only if all are.
    years: u64,
    /// For each order, the first date that can be read in it alone.
    needs: [Option<Place>; 2],
    /// The first date that is one day in one order, and another in the other.
    unclear: Option<(Place, String)>,
}

impl Evidence {
    #[inline]
    pub(in crate::input) fn see(&mut self, text: &str, place: Place) {
        self.cells += 1;
        if let [_, _, _, b'0'..=b'9', b'-' | b'/', ..] = text.as_bytes()
            && text.bytes().take(3).all(|byte| byte.is_ascii_digit())
        {
            // The year comes first, as it nearly always does, and then nothing is in doubt.
        } else if let [_, b':', ..] | [_, _, b':', ..] = text.as_bytes() {
            self.clocks += 1;
        } else if let Some(number) = Number::of(text) {
            self.see_number(number.magnitude(), text, place);
        } else if let Some(Day::Either(readings)) = calendar::read(text).map(|written| written.day)
        {
            match readings {
                [Some(_), None] => _ = self.needs[0].get_or_insert(place),
                [None, Some(_)] => _ = self.needs[1].get_or_insert(place),
                [first, second] if first != second => {
                    _ = self.unclear.get_or_insert_with(|| (place, shown(text)))
                }
                _ => {}
            }
        }
    }

    fn see_number(&mut self, magnitude: u64, text: &str, place: Place) {
        self.largest = self.largest.max(Some((magnitude, place)));
        if magnitude >= RECENT && self.smallest_recent.is_none_or(|(least, _)| magnitude < least) {
            self.smallest_recent = Some((magnitude, place));
        }
        let has_year = matches!(text.as_bytes(), [b'1', b'9', ..] | [b'2', b'0' | b'1', ..]);
        self.numbers += 1;
        self.day_numbers += u64::from(SPREADSHEET_DAYS.contains(&magnitude));
        self.years += u64::from(text.len() == 4 && YEARS.contains(&magnitude));
        self.compact_dates += u64::from(has_year && calendar::read(text).is_some());
    }

    pub(in crate::input) fn is_of_clocks(&self) -> bool {
        self.clocks * 2 > self.cells
    }

    pub(in crate::input) fn is_of_small_numbers(&self) -> bool {
        self.numbers * 2 > self.cells && self.smallest_recent.is_none() && self.compact_dates == 0
    }

    pub(super) fn likely_unit(&self) -> Option<Unit> {
        let (largest, _) = self.largest?;
        Some(if self.compact_dates * 2 >= self.numbers {
            Unit::CompactDates
        } else {
            Unit::of(largest)
        })
    }

    pub(super) fn only_order(&self) -> Option<Order> {
        match self.needs {
            [Some(_), None] => Some(Order::DayFirst),
            [None, Some(_)] => Some(Order::MonthFirst),
            _ => None,
        }
    }

    /// How to read the column, unless it is unclear and the flags do not settle it.
    pub(in crate::input) fn settle(&self, flags: &TimeFlags) -> Result<Times> {
        let times = flags.in_any_form();
        Ok(match flags.time_format.clone() {
            Some(Format::Pattern(pattern)) => Times { pattern: Some(pattern), ..times },
            Some(Format::Order(order)) => Times { order: Some(order), unit: self.unit()?, ..times },
            Some(Format::Unit(unit)) => Times { order: self.order()?, unit: Some(unit), ..times },
            None => Times { order: self.order()?, unit: self.unit()?, ..times },
        })
    }

    fn unit(&self) -> Result<Option<Unit>> {
        let (Some((largest, place)), Some(unit)) = (self.largest, self.likely_unit()) else {
            return Ok(None);
        };
        if self.day_numbers * 2 >= self.numbers && self.smallest_recent.is_none() {
            bail!(
                "{place} has {largest}, which looks like a spreadsheet's count of days; give --time-format spreadsheet, or --time-format seconds"
            );
        }
        if self.years == self.cells {
            bail!(
                "{place} has {largest}, which looks like a year alone; write it like {largest}-01-01, or give --time-format seconds"
            );
        }
        let stray = self
            .smallest_recent
            .filter(|&(least, _)| unit != Unit::CompactDates && Unit::of(least) != unit);
        if let Some((least, other)) = stray {
            bail!(
                "{other} has {least}, which looks like {}, but {place} has {largest}, which looks like {unit}; if they are in one unit, name it with --time-format",
                Unit::of(least)
            );
        }
        Ok(Some(unit))
    }

    fn order(&self) -> Result<Option<Order>> {
        const FLAGS: &str = "give --time-format day-first or --time-format month-first";
        match (self.needs, &self.unclear) {
            ([Some(day), Some(month)], _) => {
                bail!("{day} has the day first, but {month} has the month first; {FLAGS}")
            }
            ([None, None], Some((place, text))) => {
                bail!("{place} has {text}, and nothing tells day from month; {FLAGS}")
            }
            _ => Ok(self.only_order()),
        }
    }
}
