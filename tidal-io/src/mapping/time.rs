//! When a row is. The time is in one column, or in one of dates and one of times of day.

use tidal::{Clock, DbBuilder, SystemClock, Timestamp};

use super::columns::{ColumnPicker, RARER_TIME, TIME};
use crate::formats::Row;
use crate::options::KeyOptions;
use crate::report::{Error, Result, Setting, TimeFormat, counted, message};
use crate::scalars::numbers::{is_digits, without_point_zero};
use crate::scalars::times::{Moment, TimeReader};
use crate::scalars::words::is_like;
use crate::survey::Sheet;

pub(crate) struct RowTime {
    columns: TimeColumns,
    reader: TimeReader,
}

pub(super) struct TimeColumns {
    /// The whole time, or else its date.
    pub(super) main: usize,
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
            None => [TIME, RARER_TIME].concat(),
        }
    }

    pub(crate) fn find(
        sheet: &Sheet<'_>,
        picker: &mut ColumnPicker<'_>,
        options: &KeyOptions,
    ) -> Result<Self> {
        let columns = TimeColumns::find(sheet, picker, options)?;
        let reader = sheet.time_reader(columns.main)?;
        if options.time.is_none() {
            columns.remark_on_rivals(sheet, picker);
        }
        if options.time_format.is_none() {
            columns.remark_on_small_numbers(sheet);
        }
        Ok(Self { columns, reader })
    }

    /// The column that has the whole time, if one does.
    pub(super) fn only_column(&self) -> Option<usize> {
        self.columns.time_of_day.is_none().then_some(self.columns.main)
    }

    #[inline]
    pub(crate) fn read(&self, sheet: &Sheet<'_>, row: &Row<'_>) -> Result<Moment> {
        let main = self.columns.main;
        let text = sheet.required(row, main)?;
        let Some(time_of_day) = self.columns.time_of_day else {
            return self.reader.read(text).map_err(|error| sheet.blame(error, row, main));
        };
        let clock = sheet.required(row, time_of_day)?;
        let read_with = |clock: &str| self.reader.read(&format!("{text} {clock}"));
        let moment = read_with(clock).or_else(|error| {
            with_colons(clock).and_then(|clock| read_with(&clock).ok()).ok_or(error)
        });
        moment.map_err(|error| {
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

/// `14:00` for an hour alone, and likewise for `1430` and `143000`.
fn with_colons(clock: &str) -> Option<String> {
    let digits = Some(without_point_zero(clock)).filter(|digits| is_digits(digits))?;
    match digits.len() {
        1 | 2 => Some(format!("{digits}:00")),
        4 => Some(format!("{}:{}", &digits[..2], &digits[2..])),
        6 => Some(format!("{}:{}:{}", &digits[..2], &digits[2..4], &digits[4..])),
        _ => None,
    }
}

impl TimeColumns {
    pub(super) fn find(
        sheet: &Sheet<'_>,
        picker: &mut ColumnPicker<'_>,
        options: &KeyOptions,
    ) -> Result<Self> {
        match &options.time {
            Some(names) => Self::named(picker, names),
            None => Self::guess(sheet, picker),
        }
    }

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
        let likeliest = picker.guess_required(&[TIME, RARER_TIME].concat(), Setting::Time)?;
        let evidence = sheet.time_evidence(likeliest);
        if evidence.is_of_times_of_day()
            && let Some(date) = picker.guess(TIME).or_else(|| picker.guess(RARER_TIME))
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

    /// Warns of a free column that may be meant in place of a guess, or beside it.
    fn remark_on_rivals(&self, sheet: &Sheet<'_>, picker: &ColumnPicker<'_>) {
        let names = sheet.names();
        let taken = &names[self.main];
        let is_among = |name: &str, usual: &[&str]| usual.iter().any(|each| is_like(name, each));
        let is_rival = |&column: &usize| {
            let name = &names[column];
            // `created_at` is as often when the item or the user was made.
            let is_any_time = is_like(taken, "created_at")
                && sheet.looks_like_times(column)
                && !is_among(name, &["updated_at", "modified_at", "deleted_at"]);
            is_any_time || (is_among(name, RARER_TIME) && !is_like(name, "event_date"))
        };
        let is_hour = |&column: &usize| is_like(&names[column], "hour");
        if let Some(rival) = picker.free().find(is_rival) {
            let doubt = format!("the time is from {taken}, but there is also {}", names[rival]);
            sheet.remark(message!(doubt, "; if that is meant, name it with ", Setting::Time));
        } else if self.time_of_day.is_none()
            && is_among(taken, &["date", "event_date"])
            && let Some(hour) = picker.free().find(is_hour)
        {
            let doubt =
                format!("the time is from {taken} alone, but there is also {}", names[hour]);
            let advice = "; to read them together, give both to ";
            sheet.remark(message!(doubt, advice, Setting::Time, ", with a comma between"));
        }
    }

    /// Counts of days or of steps, and dates like `14102100`, pass for the first years of Unix time.
    fn remark_on_small_numbers(&self, sheet: &Sheet<'_>) {
        const SECONDS_IN_1970: u64 = 365 * 24 * 3600;
        let Some(largest) = sheet.time_evidence(self.main).largest_small_number() else { return };
        let years = if largest < SECONDS_IN_1970 { "1970" } else { "1970 to 1973" };
        let name = &sheet.names()[self.main];
        let doubt = format!("{name} has small numbers, which as Unix seconds fall in {years}");
        let mut note = message!(doubt, "; if they are not that, give ");
        if largest >= 10_000_000 {
            let pattern = TimeFormat::Pattern("%y%m%d%H".to_owned());
            note.push(message!("a pattern, as in ", Setting::TimeFormat(Some(pattern))));
        } else {
            note.push(Setting::TimeFormat(None));
        }
        sheet.remark(note);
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
