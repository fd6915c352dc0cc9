//! When a row is. The time is in one column, or in one of dates and one of times of day.

use tidal::{Clock, DbBuilder, SystemClock, Timestamp};

use super::columns::{ColumnPicker, TIME};
use crate::formats::Row;
use crate::options::KeyOptions;
use crate::report::{Error, Result, Setting, counted, message};
use crate::scalars::times::{Moment, TimeReader};
use crate::survey::Sheet;

pub(crate) struct RowTime {
    columns: TimeColumns,
    reader: TimeReader,
}

struct TimeColumns {
    /// The whole time, or else its date.
    main: usize,
    time_of_day: Option<usize>,
}

/// The latest time that a database takes, with the system's clock and the default `max_future`.
pub(super) fn default_latest() -> Timestamp {
    SystemClock.now().saturating_add(DbBuilder::DEFAULT_MAX_FUTURE)
}

impl RowTime {
    /// The names that its columns may have, before the file is opened.
    pub(crate) fn wanted(options: &KeyOptions) -> Vec<&str> {
        match options.time.as_deref() {
            // The comma may part two names, or be within one.
            Some(names) => names.split(',').chain([names]).collect(),
            None => TIME.to_vec(),
        }
    }

    pub(crate) fn find(
        sheet: &Sheet<'_>,
        picker: &mut ColumnPicker<'_>,
        options: &KeyOptions,
    ) -> Result<Self> {
        let columns = match &options.time {
            Some(names) => TimeColumns::named(picker, names)?,
            None => TimeColumns::guess(sheet, picker)?,
        };
        let reader = sheet
            .time_evidence(columns.main)
            .settle(options.time_zone.as_ref(), options.time_format.as_ref())
            .map_err(|error| error.in_column(&sheet.names()[columns.main]))?;
        Ok(Self { columns, reader })
    }

    #[inline]
    pub(crate) fn read(&self, sheet: &Sheet<'_>, row: &Row<'_>) -> Result<Moment> {
        let main = self.columns.main;
        let text = sheet.required(row, main)?;
        let Some(time_of_day) = self.columns.time_of_day else {
            return self.reader.read(text).map_err(|error| sheet.blame(error, row, main));
        };
        let both = format!("{text} {}", sheet.required(row, time_of_day)?);
        self.reader.read(&both).map_err(|error| {
            let cells = format!("{} and {}", sheet.quote(row, main), sheet.quote(row, time_of_day));
            error.about_column(&sheet.names()[main]).context(cells)
        })
    }

    /// The same for a row that will be written, which is in the future if it is after `latest`.
    #[inline]
    pub(super) fn read_up_to(
        &self,
        latest: Timestamp,
        sheet: &Sheet<'_>,
        row: &Row<'_>,
    ) -> Result<Moment> {
        let moment = self.read(sheet, row)?;
        if moment.time > latest {
            let error = Error::invalid(format!("that is {}, which is in the future", moment.time));
            return Err(sheet.blame(error, row, self.columns.main));
        }
        Ok(moment)
    }

    pub(crate) fn describe(&self, sheet: &Sheet<'_>) -> String {
        let mut phrase = format!("time from {}", sheet.names()[self.columns.main]);
        if let Some(column) = self.columns.time_of_day {
            phrase += &format!(" and {}", sheet.names()[column]);
        }
        phrase + &self.reader.describe()
    }
}

impl TimeColumns {
    fn named(picker: &mut ColumnPicker<'_>, names: &str) -> Result<Self> {
        if let Some(main) = picker.exactly(names) {
            return Ok(Self { main, time_of_day: None });
        }
        Ok(match names.split_once(',') {
            Some((date, time_of_day)) => {
                Self { main: picker.named(date)?, time_of_day: Some(picker.named(time_of_day)?) }
            }
            None => Self { main: picker.named(names)?, time_of_day: None },
        })
    }

    /// A column named `time` may have only times of day, or durations, beside one that has the dates.
    fn guess(sheet: &Sheet<'_>, picker: &mut ColumnPicker<'_>) -> Result<Self> {
        let likeliest = picker.guess_required(TIME, Setting::Time)?;
        let evidence = sheet.time_evidence(likeliest);
        if evidence.is_of_times_of_day()
            && let Some(date) = picker.guess(TIME)
        {
            return Ok(Self { main: date, time_of_day: Some(likeliest) });
        }
        if evidence.is_of_small_numbers()
            && let Some(other) = picker.guess(TIME)
        {
            let names = sheet.names();
            let doubt = format!(
                "column {:?} has small numbers, which as times are in 1970, and there is also {:?}",
                names[likeliest], names[other]
            );
            let cause = message!(doubt, "; name the column of times with ", Setting::Time);
            return Err(Error::invalid(cause).about_column(&names[likeliest]));
        }
        Ok(Self { main: likeliest, time_of_day: None })
    }
}

/// The note on rows whose [`Moment`] is doubtful.
pub(crate) fn doubtful_times_note(rows: u64) -> String {
    format!(
        "{} had a time that the zone's clocks skipped or repeated, \
         and got the offset from before the change",
        counted(rows, "row")
    )
}
