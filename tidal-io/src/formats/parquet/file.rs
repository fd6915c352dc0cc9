//! A Parquet file as rows. Each row group's columns are decoded side by side, a batch at a time.

use std::fs::File;
use std::sync::Arc;

use parquet::column::reader::get_column_reader;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};

use super::budget::Budget;
use super::damage::guarded;
use super::footer;
use super::leaf::Leaf;
use super::pages::{PageSource, Pages};
use super::shape::Shape;
use crate::formats::cells::Cells;
use crate::formats::row::{Columns, Flow, Row, Visit};
use crate::report::{Error, Place, Result};
use crate::scalars::words::trim;
use crate::source::check_row_length;

/// Rows are decoded about this much at a time.
const BATCH_BYTES: i64 = 8 << 20;
const BATCH_ROWS: i64 = 1024;

pub(in crate::formats) struct ParquetFile {
    pub(super) source: PageSource,
    pub(super) metadata: ParquetMetaData,
    /// One for each column.
    shapes: Vec<Shape>,
    columns: Columns,
}

impl ParquetFile {
    pub(in crate::formats) fn open(file: File) -> Result<Self> {
        let file_bytes = file.metadata()?.len();
        let metadata = footer::read(&file, file_bytes)?;
        let shapes = guarded(|| Ok(Shape::of_leaves(metadata.file_metadata().schema())))?;
        let mut columns = Columns::default();
        for shape in &shapes {
            columns.push(trim(&shape.name))?;
        }
        let budget = Budget::for_file(file_bytes);
        let source = PageSource { file: Arc::new(file), file_bytes, budget };
        Ok(Self { source, metadata, shapes, columns })
    }

    pub(in crate::formats) fn columns(&self) -> &Columns {
        &self.columns
    }

    /// How many rows the footer states.
    pub(in crate::formats) fn rows(&self) -> u64 {
        self.metadata.file_metadata().num_rows().unsigned_abs()
    }

    pub(in crate::formats) fn read_rows(&self, visit: Visit<'_>) -> Result<()> {
        let mut rows_read = 0;
        for group in self.metadata.row_groups() {
            if self.read_group(group, &mut rows_read, visit)? == Flow::Stop {
                return Ok(());
            }
        }
        if rows_read != self.rows() {
            return Err(Error::invalid(format!(
                "the Parquet data is damaged: it has {rows_read} of its {} rows",
                self.rows()
            )));
        }
        Ok(())
    }

    fn read_group(
        &self,
        group: &RowGroupMetaData,
        rows_read: &mut u64,
        visit: Visit<'_>,
    ) -> Result<Flow> {
        let mut rows_left = group.num_rows().max(0) as u64;
        let batch_rows = batch_rows(group);
        let mut leaves =
            self.leaves(group, batch_rows).map_err(|error| error.at(Place::Row(*rows_read + 1)))?;
        let mut cells = Cells::default();
        while rows_left > 0 && !leaves.is_empty() {
            let rows = batch_rows.min(rows_left);
            for leaf in &mut leaves {
                leaf.fetch(rows as usize)
                    .map_err(|error| error.context(format_args!("from row {}", *rows_read + 1)))?;
            }
            rows_left -= rows;
            for _ in 0..rows {
                *rows_read += 1;
                let place = Place::Row(*rows_read);
                fill(&mut cells, &mut leaves).map_err(|error| error.at(place))?;
                let row = Row {
                    place,
                    names: self.columns.names(),
                    cells: &cells,
                    fault: None,
                    bytes: cells.text.as_bytes(),
                    may_be_several: false,
                    is_ended: true,
                    element: None,
                };
                if visit(&row)? == Flow::Stop {
                    return Ok(Flow::Stop);
                }
            }
        }
        Ok(Flow::Continue)
    }

    fn leaves(&self, group: &RowGroupMetaData, batch_rows: u64) -> Result<Vec<Leaf<'_>>> {
        guarded(|| {
            let mut leaves = Vec::new();
            for (column, shape) in self.shapes.iter().enumerate() {
                let chunk = group.column(column);
                let pages = Pages::new(&self.source, chunk, batch_rows);
                let decoder = get_column_reader(chunk.column_descr_ptr(), Box::new(pages));
                leaves.push(Leaf::new(shape, decoder));
            }
            Ok(leaves)
        })
    }
}

pub(super) fn batch_rows(group: &RowGroupMetaData) -> u64 {
    let row_bytes = (group.total_byte_size() / group.num_rows().max(1)).max(1);
    (BATCH_BYTES / row_bytes).clamp(1, BATCH_ROWS) as u64
}

/// Makes cells of the next row.
fn fill(cells: &mut Cells, leaves: &mut [Leaf<'_>]) -> Result<()> {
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
