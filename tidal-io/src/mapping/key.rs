//! The columns that say when a row is, and what it is about.
//!
//! The time is in one column, or in one of dates and one of times of day.

use std::borrow::Cow;

use super::columns::{ColumnPicker, ENTITY, TIME};
use super::describe::describe_entity;
use crate::formats::{Row, Wanted};
use crate::options::KeyOptions;
use crate::report::{Error, Result, Setting, message};
use crate::scalars::times::{Moment, TimeReader};
use crate::survey::Sheet;

pub(crate) struct KeyColumns {
    time: TimeColumns,
    time_reader: TimeReader,
    entity: Vec<usize>,
}

struct TimeColumns {
    /// The whole time, or else its date.
    main: usize,
    time_of_day: Option<usize>,
}

impl KeyColumns {
    /// The names that the columns may have, before the file is opened.
    pub(crate) fn wanted(options: &KeyOptions) -> Wanted<'_> {
        let mut wanted = Wanted::entity_in(&options.entity);
        if options.entity.is_empty() {
            wanted.entity.push(ENTITY.to_vec());
        }
        wanted.time = match options.time.as_deref() {
            // The comma may part two names, or be within one.
            Some(names) => names.split(',').chain([names]).collect(),
            None => TIME.to_vec(),
        };
        wanted
    }

    pub(crate) fn find(
        sheet: &Sheet<'_>,
        picker: &mut ColumnPicker<'_>,
        options: &KeyOptions,
    ) -> Result<Self> {
        let mut entity = picker.all_named(&options.entity)?;
        let time = match &options.time {
            Some(names) => TimeColumns::named(picker, names)?,
            None => TimeColumns::guess(sheet, picker)?,
        };
        let time_reader = sheet
            .time_evidence(time.main)
            .settle(options.time_zone.as_ref(), options.time_format.as_ref())
            .map_err(|error| error.in_column(&sheet.names()[time.main]))?;
        if entity.is_empty() {
            entity.push(picker.guess_required(ENTITY, Setting::Entity)?);
        }
        Ok(Self { time, time_reader, entity })
    }

    pub(crate) fn is_of_entity(&self, column: usize) -> bool {
        self.entity.contains(&column)
    }

    #[inline]
    pub(crate) fn entity<'r>(&self, sheet: &Sheet<'_>, row: &Row<'r>) -> Result<Cow<'r, str>> {
        sheet.entity(row, &self.entity)
    }

    #[inline]
    pub(crate) fn time(&self, sheet: &Sheet<'_>, row: &Row<'_>) -> Result<Moment> {
        let main = self.time.main;
        let text = sheet.required(row, main)?;
        let Some(time_of_day) = self.time.time_of_day else {
            return self.time_reader.read(text).map_err(|error| sheet.blame(error, row, main));
        };
        let both = format!("{text} {}", sheet.required(row, time_of_day)?);
        self.time_reader.read(&both).map_err(|error| {
            let cells = format!("{} and {}", sheet.quote(row, main), sheet.quote(row, time_of_day));
            error.about_column(&sheet.names()[main]).context(cells)
        })
    }

    /// Makes an error name a row's time and show it.
    pub(super) fn blame_time(&self, error: Error, sheet: &Sheet<'_>, row: &Row<'_>) -> Error {
        sheet.blame(error, row, self.time.main)
    }

    /// A phrase for the time, and one for the entity.
    pub(crate) fn describe(&self, sheet: &Sheet<'_>) -> Vec<String> {
        let mut time = format!("time from {}", sheet.names()[self.time.main]);
        if let Some(column) = self.time.time_of_day {
            time += &format!(" and {}", sheet.names()[column]);
        }
        time += &self.time_reader.describe();
        vec![time, describe_entity(sheet, &self.entity)]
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
