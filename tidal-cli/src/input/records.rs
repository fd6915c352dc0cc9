//! A file read as entities' records.

use std::path::Path;

use anyhow::{Context, Result};
use tidal::Record;

use super::columns::{named, other_columns};
use super::sheet::{Fields, Sheet};

pub struct RecordFile<'a> {
    sheet: Sheet,
    entity: Vec<usize>,
    fields: Fields,
    kind: &'a str,
}

impl<'a> RecordFile<'a> {
    pub fn open(path: &Path, entity: &[String], kind: &'a str) -> Result<Self> {
        Record::new(0).kind(kind).check()?;
        let sheet = Sheet::open(path)?;
        let entity = entity.iter().map(|wanted| named(sheet.names(), wanted));
        let entity = entity.collect::<Result<Vec<_>>>().context(sheet.source.name.clone())?;
        let fields = other_columns(sheet.names(), &entity, Record::RESERVED_FIELDS);
        Ok(Self { sheet, entity, fields, kind })
    }

    pub fn describe(&self) -> String {
        self.sheet.describe(&[self.sheet.describe_entity(&self.entity)], &self.fields)
    }

    /// Hands each row to `visit`: as its entity, its record and about how much room that takes in
    /// a batch, or as what is wrong with it.
    pub fn read(
        &self,
        mut visit: impl FnMut(Result<(String, Record, usize)>) -> Result<()>,
    ) -> Result<()> {
        self.sheet.read(|row, place| {
            let read = || {
                let entity = self.sheet.entity(row, &self.entity)?;
                let (mut record, mut bytes) =
                    (Record::new(&entity).kind(self.kind), entity.len() + self.kind.len());
                for (name, value, size) in self.sheet.values(row, &self.fields) {
                    (record, bytes) = (record.field(name, value), bytes + size);
                }
                record.check()?;
                anyhow::Ok((entity, record, bytes))
            };
            visit(read().with_context(place))
        })
    }
}
