//! Where a row's time is: in one column, or in one of dates and one of times of day.

use anyhow::{Context, Result, bail};

use super::columns::{Key, Taken};
use super::row::Row;
use super::sheet::Sheet;
use super::times::{Moment, Times};

pub(super) struct TimeColumn {
    at: usize,
    clock: Option<usize>,
    times: Times,
}

impl TimeColumn {
    pub(super) fn find(sheet: &Sheet, taken: &mut Taken<'_>, key: &Key) -> Result<Self> {
        let (mut at, mut clock) = taken.time(key)?;
        let (names, evidence) = (sheet.names(), sheet.evidence(at));
        if key.time.is_none() && evidence.is_of_clocks() {
            if let Some(date) = taken.other_time() {
                (at, clock) = (date, Some(at));
            }
        } else if key.time.is_none()
            && evidence.is_of_small_numbers()
            && let Some(other) = taken.other_time()
        {
            bail!(
                "column {:?} has small numbers, which as times are in 1970, and there is also {:?}; name the column of times with --time",
                names[at],
                names[other]
            );
        }
        let times = sheet.evidence(at).settle(&key.times);
        Ok(Self { at, clock, times: times.with_context(|| format!("column {:?}", names[at]))? })
    }

    #[inline]
    pub(super) fn read(&self, sheet: &Sheet, row: &Row<'_>) -> Result<Moment> {
        let (text, quote) = (sheet.required(row, self.at)?, || sheet.quote(row, self.at));
        let Some(clock) = self.clock else { return self.times.read(text).with_context(quote) };
        let both = format!("{text} {}", sheet.required(row, clock)?);
        self.times
            .read(&both)
            .with_context(|| format!("{} and {}", quote(), sheet.quote(row, clock)))
    }

    /// Names a row's time and shows it, for an error.
    pub(super) fn quote(&self, sheet: &Sheet, row: &Row<'_>) -> String {
        sheet.quote(row, self.at)
    }

    pub(super) fn describe(&self, sheet: &Sheet) -> String {
        let clock = self.clock.map(|at| format!(" and {}", sheet.names()[at]));
        format!("time from {}{}{}", sheet.names()[self.at], clock.unwrap_or_default(), self.times)
    }
}
