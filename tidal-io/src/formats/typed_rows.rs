//! Rows from the typed columns of Parquet or Arrow.
//!
//! Both formats make their rows here, so a frame and its copy in Parquet have the same cells, and an
//! import knows them as the same rows.

use std::collections::HashSet;

use super::cells::{Cells, Origin};
use super::parquet::Shape;
use super::parquet::values::Meaning;
use super::row::{Columns, Row};
use crate::report::{Place, Result};
use crate::scalars::words::trim;
use crate::source::check_row_length;

/// One column, which is read a row at a time.
pub(super) trait LeafReader {
    /// Adds the next row's cell to `out`, which is nothing if it is null.
    fn write_next(&mut self, out: &mut String) -> Result<Origin>;

    /// Adds the same cell again, with another meaning.
    fn rewrite(&mut self, meaning: Meaning, out: &mut String) -> Result<Origin>;
}

/// A column for each leaf.
pub(super) fn columns_of(shapes: &[Shape]) -> Result<Columns> {
    let mut columns = Columns::default();
    let outside_lists = shapes.iter().filter(|shape| shape.lists().is_empty());
    let plain_names = HashSet::<&str>::from_iter(outside_lists.map(|shape| &*shape.name));
    for (shape, number) in shapes.iter().zip(1..) {
        // A column that is really named `items.id` keeps that name from a list of structs.
        if !shape.lists().is_empty() && plain_names.contains(&*shape.name) {
            columns.push(&format!("{}_{number}", trim(&shape.name)))?;
        } else {
            columns.push(trim(&shape.name))?;
        }
    }
    Ok(columns)
}

pub(super) struct RowMaker<'a> {
    names: &'a [String],
    /// The columns that have a true meaning, each with it.
    respelled: Vec<(usize, Meaning)>,
    cells: Cells,
}

impl<'a> RowMaker<'a> {
    pub(super) fn new(shapes: &[Shape], columns: &'a Columns) -> Self {
        let true_meanings = shapes.iter().map(|shape| shape.true_meaning).enumerate();
        let respelled = true_meanings.filter_map(|(column, meaning)| Some((column, meaning?)));
        Self { names: columns.names(), respelled: respelled.collect(), cells: Cells::default() }
    }

    /// `number` counts from 1.
    #[inline]
    pub(super) fn next_row(
        &mut self,
        leaves: &mut [impl LeafReader],
        number: u64,
    ) -> Result<Row<'_>> {
        let place = Place::Row(number);
        let cells = &mut self.cells;
        fill(cells, leaves).map_err(|error| error.at(place))?;
        // The row is known by what has been written so far, whatever its cells become.
        let known_len = cells.text.len();
        for &(column, meaning) in &self.respelled {
            let start = cells.text.len();
            let origin = leaves[column].rewrite(meaning, &mut cells.text);
            cells.close(column, start, origin.map_err(|error| error.at(place))?);
        }
        Ok(row_of(self.names, cells, known_len, number))
    }
}

/// The row that is known by the first `known_len` bytes of its cells' text.
#[inline]
pub(super) fn row_of<'a>(
    names: &'a [String],
    cells: &'a Cells,
    known_len: usize,
    number: u64,
) -> Row<'a> {
    Row {
        place: Place::Row(number),
        names,
        cells,
        fault: None,
        bytes: &cells.text.as_bytes()[..known_len],
        may_be_several: false,
        is_ended: true,
        element: None,
    }
}

/// Makes cells of the next row.
fn fill(cells: &mut Cells, leaves: &mut [impl LeafReader]) -> Result<()> {
    cells.clear();
    for (column, leaf) in leaves.iter_mut().enumerate() {
        let start = cells.text.len();
        let origin = leaf.write_next(&mut cells.text)?;
        cells.close(column, start, origin);
        // The text is also what the row is known by, so it must show where each cell ends.
        cells.text.push('\x1f');
        check_row_length(cells.text.len())?;
    }
    Ok(())
}
