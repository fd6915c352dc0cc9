//! A file read as the rows of a join: an entity, a time, and cells to be printed again.

use std::path::Path;

use anyhow::{Context, Result};
use tidal::{Timestamp, Value};

use super::columns::{Key, Taken};
use super::sheet::Sheet;
use super::times::Unit;

pub struct ProbeFile {
    sheet: Sheet,
    time: (usize, Option<Unit>),
    entity: Vec<usize>,
}

impl ProbeFile {
    pub fn open(path: &Path, key: &Key) -> Result<Self> {
        let sheet = Sheet::open(path)?;
        let settle = || {
            let (time, entity) = Taken::new(sheet.names()).key(key)?;
            anyhow::Ok(((time, sheet.unit_of(time)?), entity))
        };
        let (time, entity) = settle().context(sheet.source.name.clone())?;
        Ok(Self { sheet, time, entity })
    }

    pub fn describe(&self) -> String {
        let parts = [self.sheet.describe_time(self.time), self.sheet.describe_entity(&self.entity)];
        self.sheet.describe(&parts, &Vec::new())
    }

    pub fn names(&self) -> &[String] {
        self.sheet.names()
    }

    pub fn rows(&self) -> u64 {
        self.sheet.survey.rows
    }

    /// Hands each row's entity and time to `take`, and what is wrong with a row, or what `take`
    /// found wrong with it, to `refuse`.
    pub fn read_keys(
        &self,
        mut take: impl FnMut(&str, Timestamp) -> Result<()>,
        mut refuse: impl FnMut(anyhow::Error) -> Result<()>,
    ) -> Result<()> {
        self.sheet.read(|row, place| {
            let mut read =
                || take(&self.sheet.entity(row, &self.entity)?, self.sheet.time(row, self.time)?);
            read().with_context(place).or_else(&mut refuse)
        })
    }

    /// Hands each row's cells to `visit`: as the file spells them, or each with its column's type.
    /// An entity is always a text.
    pub fn read_cells(
        &self,
        is_typed: bool,
        mut visit: impl FnMut(Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        self.sheet.read(|row, _| {
            let value = |at: usize| match row.get(at) {
                Some(cell) if is_typed && !self.entity.contains(&at) => {
                    self.sheet.survey.profiles[at].value(cell)
                }
                cell => cell.map(|cell| cell.text).into(),
            };
            visit((0..self.names().len()).map(value).collect())
        })
    }
}
