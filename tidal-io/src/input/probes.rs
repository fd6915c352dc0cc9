//! A file read as the rows of a join: an entity, a time, and cells to be printed again.

use std::path::Path;

use anyhow::{Context, Result};
use tidal::{Timestamp, Value};

use super::Reading;
use super::columns::{Key, Taken};
use super::sheet::Sheet;
use super::time_column::TimeColumn;
use super::times::Times;

pub struct ProbeFile {
    sheet: Sheet,
    time: TimeColumn,
    /// For other cells that the file says are times.
    cell_times: Times,
    entity: Vec<usize>,
}

impl ProbeFile {
    pub fn open(path: &Path, key: &Key, reading: &Reading) -> Result<Self> {
        let mut sheet = Sheet::open(path, reading, &key.wanted())?;
        let (time, entity) =
            Taken::new(sheet.names()).key(&sheet, key).context(sheet.name().to_owned())?;
        if reading.skip_bad {
            let survey = sheet.survey_of(|row| {
                time.read(&sheet, row).is_ok() && sheet.entity(row, &entity).is_ok()
            })?;
            sheet.adopt(survey);
        }
        Ok(Self { sheet, time, cell_times: key.times.in_any_form(), entity })
    }

    pub fn describe(&self) -> String {
        let parts = [self.time.describe(&self.sheet), self.sheet.describe_entity(&self.entity)];
        self.sheet.describe(&parts, &Vec::new(), None)
    }

    pub fn names(&self) -> &[String] {
        self.sheet.names()
    }

    pub fn rows(&self) -> u64 {
        self.sheet.rows()
    }

    /// Hands each row's entity and time to `take`. What is wrong with a row, or what `take` found
    /// wrong with it, goes to `refuse` with the row's position, and that says whether to go on.
    pub fn read_keys(
        &self,
        mut take: impl FnMut(&str, Timestamp) -> Result<()>,
        mut refuse: impl FnMut(u64, anyhow::Error) -> Result<bool>,
    ) -> Result<()> {
        let (sheet, mut nth) = (&self.sheet, 0);
        sheet.read(Some("checking"), |row| {
            nth += 1;
            let read = || take(&sheet.entity(row, &self.entity)?, self.time.read(sheet, row)?.time);
            sheet.within(row, read).map(|()| true).or_else(|error| refuse(nth - 1, error))
        })
    }

    /// Hands each row's cells to `visit`: as the file spells them, or each with its column's type.
    /// An entity is always a text, and so is a number that can be read two ways.
    pub fn read_cells(
        &self,
        is_typed: bool,
        mut visit: impl FnMut(Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let has_type =
            |at| is_typed && !self.entity.contains(&at) && self.sheet.require_clear(at).is_ok();
        let has_type = Vec::from_iter((0..self.names().len()).map(has_type));
        self.sheet.read(None, |row| {
            let value = |(at, &has_type): (usize, &bool)| match has_type {
                true => self.sheet.value(row, at, &self.cell_times).into(),
                false => row.cells.get(at).map(|cell| cell.text).into(),
            };
            visit(has_type.iter().enumerate().map(value).collect()).map(|()| true)
        })
    }
}
