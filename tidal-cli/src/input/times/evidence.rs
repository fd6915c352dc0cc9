//! What a whole column shows of its unit, and of the order of day and month.

use anyhow::{Result, bail};

use super::calendar::{self, Day, Order};
use super::unix::{Number, Unit};
use super::{Format, TimeFlags, Times};
use crate::input::row::{Place, shown};

/// The years 1995 to 2050, as spreadsheets count them. As Unix time they are hours of 1 January 1970.
const SPREADSHEET_DAYS: std::ops::Range<u64> = 34_700..54_789;
/// Smaller numbers are in the first years of Unix time in any unit, and so say nothing of it.
const RECENT: u64 = 100_000_000;

#[derive(Debug, Clone, Default)]
pub(in crate::input) struct Evidence {
    largest: Option<(u64, Place)>,
    smallest_recent: Option<(u64, Place)>,
    has_other_than_dates: bool,
    has_other_than_day_numbers: bool,
    /// For each order, the first date that can be read in it alone.
    needs: [Option<Place>; 2],
    /// The first date that is one day in one order, and another in the other.
    unclear: Option<(Place, String)>,
}

impl Evidence {
    #[inline]
    pub(in crate::input) fn see(&mut self, text: &str, place: Place) {
        if let [_, _, _, b'0'..=b'9', b'-' | b'/', ..] = text.as_bytes()
            && text.bytes().take(3).all(|byte| byte.is_ascii_digit())
        {
            // The year comes first, as it nearly always does, and then nothing is in doubt.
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
        self.has_other_than_day_numbers |= !SPREADSHEET_DAYS.contains(&magnitude);
        self.has_other_than_dates = self.has_other_than_dates
            || !matches!(text.as_bytes(), [b'1', b'9', ..] | [b'2', b'0' | b'1', ..])
            || calendar::read(text).is_none();
    }

    pub(super) fn likely_unit(&self) -> Option<Unit> {
        let (largest, _) = self.largest?;
        Some(if self.has_other_than_dates { Unit::of(largest) } else { Unit::CompactDates })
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
        if !self.has_other_than_day_numbers {
            bail!(
                "{place} has {largest}, which looks like a spreadsheet's count of days; give --time-format spreadsheet, or --time-format seconds"
            );
        }
        let stray = self
            .smallest_recent
            .filter(|&(least, _)| self.has_other_than_dates && Unit::of(least) != unit);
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
