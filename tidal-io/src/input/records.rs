//! A file read as entities' records.

use std::path::Path;

use anyhow::{Context, Result};
use tidal::{Entity, Record};

use super::Reading;
use super::columns::{Fields, Wanted, named, other_columns};
use super::row::Row;
use super::sheet::Sheet;
use super::times::Times;

pub struct RecordFile<'a> {
    sheet: Sheet,
    entity: Vec<usize>,
    fields: Fields,
    kind: &'a str,
    /// For fields that the file says are times.
    times: Times,
}

impl<'a> RecordFile<'a> {
    pub fn open(path: &Path, entity: &[String], kind: &'a str, reading: &Reading) -> Result<Self> {
        Record::new(0).kind(kind).check()?;
        let sheet = Sheet::open(path, reading, &Wanted::named(entity))?;
        let entity = entity.iter().map(|wanted| named(sheet.names(), wanted));
        let entity = entity.collect::<Result<Vec<_>>>().context(sheet.name().to_owned())?;
        let fields = other_columns(sheet.names(), &entity, Record::RESERVED_FIELDS);
        let file = Self { sheet, entity, fields, kind, times: Times::default() };
        file.require_clear().map(|()| file)
    }

    fn require_clear(&self) -> Result<()> {
        let outcome = self.fields.iter().try_for_each(|(at, _)| self.sheet.require_clear(*at));
        outcome.context(self.sheet.name().to_owned())
    }

    /// Settles the fields' types afresh, from the rows that can be read.
    pub fn ignore_bad_rows(&mut self) -> Result<()> {
        let survey = self.sheet.survey_of(|row| self.record(row).is_ok())?;
        self.sheet.adopt(survey);
        self.require_clear()
    }

    pub fn rows(&self) -> u64 {
        self.sheet.rows()
    }

    pub fn describe(&self) -> String {
        self.sheet.describe(&[self.sheet.describe_entity(&self.entity)], &self.fields, None)
    }

    /// Hands each row to `visit`, which says whether to go on: as its entity, its record and about
    /// how much room that takes in a batch, or as what is wrong with it.
    pub fn read(
        &self,
        task: &str,
        mut visit: impl FnMut(Result<(Entity, Record, usize)>) -> Result<bool>,
    ) -> Result<()> {
        self.sheet.read(Some(task), |row| visit(self.record(row)))
    }

    fn record(&self, row: &Row<'_>) -> Result<(Entity, Record, usize)> {
        self.sheet.within(row, || {
            let entity = Entity::from(&*self.sheet.entity(row, &self.entity)?);
            let mut record = Record::new(entity.clone()).kind(self.kind);
            let mut bytes = row.bytes.len() + self.kind.len();
            for (name, value, size) in self.sheet.fields(row, &self.fields, &self.times) {
                (record, bytes) = (record.field(name, value), bytes + size);
            }
            record.check()?;
            Ok((entity, record, bytes))
        })
    }
}
