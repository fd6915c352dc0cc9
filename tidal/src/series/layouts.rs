//! One version of the schema, with the layout of each of its signals worked out.

use super::layout::Layout;
use crate::schema::{Catalog, Declared, SignalId};

pub(crate) struct Layouts {
    catalog: Catalog,
    /// In the order of the catalog's signals.
    layouts: Vec<Layout>,
}

impl Layouts {
    pub(crate) fn new(catalog: Catalog) -> Self {
        let layouts = catalog.signals().iter().map(Layout::of).collect();
        Self { catalog, layouts }
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// `None` if the signal has been dropped.
    pub(crate) fn get(&self, signal: SignalId) -> Option<&Layout> {
        self.catalog.position_of(signal).map(|position| self.at(position))
    }

    /// The layout of the signal at a position in the catalog.
    pub(crate) fn at(&self, position: usize) -> &Layout {
        &self.layouts[position]
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&Declared, &Layout)> {
        self.catalog.signals().iter().zip(&self.layouts)
    }
}
