//! One version of the schema, with a table for each of its signals.
//!
//! It never changes. A change of schema publishes another, which shares every table whose layout
//! is still the same.

use std::sync::Arc;

use super::table::SeriesTable;
use crate::model::Result;
use crate::schema::{Catalog, Declared, SignalId};

#[derive(Default)]
pub(crate) struct SeriesTables {
    pub(crate) catalog: Catalog,
    /// Rises with each change of schema.
    pub(crate) version: u64,
    /// In the order of the catalog's signals.
    tables: Vec<Arc<SeriesTable>>,
}

impl SeriesTables {
    pub(super) fn new(catalog: Catalog, version: u64, tables: Vec<Arc<SeriesTable>>) -> Self {
        debug_assert_eq!(catalog.signals().len(), tables.len());
        Self { catalog, version, tables }
    }

    #[inline]
    pub(crate) fn named(&self, signal: &str) -> Result<&Arc<SeriesTable>> {
        Ok(&self.tables[self.catalog.position(signal)?])
    }

    /// `None` if the signal has been dropped.
    #[inline]
    pub(crate) fn get(&self, signal: SignalId) -> Option<&Arc<SeriesTable>> {
        self.catalog.position_of(signal).map(|position| &self.tables[position])
    }

    /// The table of the signal at a position in the catalog.
    #[inline]
    pub(crate) fn at(&self, position: usize) -> &SeriesTable {
        &self.tables[position]
    }

    /// The table of a signal, unless it is new or has a new revision.
    pub(crate) fn for_revision(&self, declared: &Declared) -> Option<&Arc<SeriesTable>> {
        self.get(declared.id).filter(|table| table.layout.revision == declared.revision)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&Declared, &Arc<SeriesTable>)> {
        self.catalog.signals().iter().zip(&self.tables)
    }

    /// The tables of the plain signals that are about one kind of entity.
    pub(crate) fn of_kind(&self, kind: &str) -> impl Iterator<Item = &Arc<SeriesTable>> {
        self.iter().filter(move |(declared, _)| declared.is_plain_of(kind)).map(|(_, table)| table)
    }

    /// The memory that counts against the budget.
    pub(crate) fn bytes(&self) -> usize {
        self.tables.iter().map(|table| table.directory().bytes()).sum()
    }
}
