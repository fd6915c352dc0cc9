//! A table whose columns have the types that its rows turn out to need.

use tidal::Value;

use super::batches::{note_on_mixed, table_of_rows};
use super::spool::Spool;
use super::table::Table;
use crate::output::{Column, SeenTypes};
use crate::report::{Observer, Result};

pub(crate) struct TableBuilder {
    columns: Vec<Column>,
    seen: Vec<SeenTypes>,
    rows: Spool<Vec<Value>>,
}

impl TableBuilder {
    /// A column keeps the type that it has here only if it gets nothing but nulls.
    pub(crate) fn new(columns: Vec<Column>) -> Self {
        Self { seen: vec![SeenTypes::default(); columns.len()], columns, rows: Spool::new() }
    }

    /// Adds a row, which has a value for each column.
    pub(crate) fn push(&mut self, row: Vec<Value>) -> Result<()> {
        debug_assert_eq!(row.len(), self.columns.len());
        for (seen, value) in self.seen.iter_mut().zip(&row) {
            seen.see(value);
        }
        self.rows.push(&row)
    }

    /// The observer hears of each column whose values had to become texts.
    pub(crate) fn finish(mut self, observer: &dyn Observer) -> Result<Table> {
        for (column, seen) in self.columns.iter_mut().zip(self.seen) {
            column.value_type = seen.exact().unwrap_or(column.value_type);
            if let Some(note) = note_on_mixed(&column.name, seen) {
                observer.note(&note);
            }
        }
        let rows = self.rows.into_rows()?.map(|row| Ok(row?.into_iter().enumerate()));
        Ok(table_of_rows(&self.columns, rows))
    }
}
