//! Parquet. The names in a struct are joined with dots, and a list becomes JSON, as in a JSON file.

mod leaf;
mod pages;
mod values;

use std::fs::File;
use std::panic::{self, AssertUnwindSafe};

use anyhow::{Context, Result, anyhow, ensure};
use parquet::file::reader::{FileReader, SerializedFileReader};

use self::leaf::{Leaf, Shape};
use super::row::{Cells, Columns, Place, Row, Visit};
use super::window::check_length;

/// Rows are decoded about this much at a time.
const BATCH_BYTES: i64 = 8 << 20;
const BATCH_ROWS: i64 = 1024;

pub(super) struct ParquetFile {
    reader: SerializedFileReader<File>,
    shapes: Vec<Shape>,
    pub(super) columns: Columns,
}

/// Runs a call into the Parquet library, which answers some damage with a panic.
fn guarded<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    let hook = panic::take_hook();
    panic::set_hook(Box::new(|_| ()));
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    panic::set_hook(hook);
    let outcome = outcome.unwrap_or_else(|_| Err(anyhow!("it does not hold what it says it does")));
    outcome.context("the Parquet data is damaged or cut short")
}

impl ParquetFile {
    pub(super) fn open(file: File) -> Result<Self> {
        let (reader, shapes) = guarded(|| {
            let reader = SerializedFileReader::new(file)?;
            let shapes = Shape::of_leaves(reader.metadata().file_metadata().schema());
            Ok((reader, shapes))
        })?;
        let (shapes, mut columns) = (shapes?, Columns::default());
        shapes.iter().try_for_each(|shape| columns.push(super::row::trim(&shape.name)))?;
        Ok(Self { reader, shapes, columns })
    }

    pub(super) fn rows(&self) -> u64 {
        self.reader.metadata().file_metadata().num_rows().unsigned_abs()
    }

    pub(super) fn read(&self, visit: Visit<'_>) -> Result<()> {
        let (names, mut cells, mut nth) = (&self.columns.names[..], Cells::default(), 0);
        for (number, group) in self.reader.metadata().row_groups().iter().enumerate() {
            let leaves = guarded(|| {
                let group = self.reader.get_row_group(number)?;
                let leaf = |(at, shape)| Ok(Leaf::new(shape, pages::column_reader(&*group, at)?));
                self.shapes.iter().enumerate().map(leaf).collect::<Result<Vec<_>>>()
            });
            let (mut leaves, mut left) = (leaves.context(Place::Row(nth + 1))?, group.num_rows());
            let row_bytes = (group.total_byte_size() / left.max(1)).max(1);
            while left > 0 && !leaves.is_empty() {
                let rows = (BATCH_BYTES / row_bytes).clamp(1, BATCH_ROWS).min(left);
                guarded(|| leaves.iter_mut().try_for_each(|leaf| leaf.fetch(rows as usize)))
                    .with_context(|| format!("from row {}", nth + 1))?;
                left -= rows;
                for _ in 0..rows {
                    nth += 1;
                    let place = Place::Row(nth);
                    fill(&mut cells, &mut leaves).context(place)?;
                    let (cells, bytes) = (&cells, cells.text.as_bytes());
                    if !visit(&Row {
                        place,
                        names,
                        cells,
                        fault: None,
                        bytes,
                        may_be_rows: false,
                        is_ended: true,
                    })? {
                        return Ok(());
                    }
                }
            }
        }
        ensure!(
            nth == self.rows(),
            "the Parquet data is damaged: it has {nth} of its {} rows",
            self.rows()
        );
        Ok(())
    }
}

fn fill(cells: &mut Cells, leaves: &mut [Leaf<'_>]) -> Result<()> {
    cells.clear();
    for (column, leaf) in leaves.iter_mut().enumerate() {
        let start = cells.text.len();
        let mark = leaf.write_next(&mut cells.text)?;
        cells.close(column, start, mark);
        // The text is also what the row is known by, so it must show where each cell ends.
        cells.text.push('\x1f');
        check_length(cells.text.len())?;
    }
    Ok(())
}
