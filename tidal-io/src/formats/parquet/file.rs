//! A Parquet file as rows. Each row group's columns are decoded side by side, a batch at a time.

use std::fs::File;
use std::sync::Arc;

use parquet::column::reader::get_column_reader;
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};

use super::budget::Budget;
use super::damage::guarded;
use super::leaf::Leaf;
use super::pages::{PageSource, Pages};
use super::shape::Shape;
use super::values::Meaning;
use super::{durations, footer};
use crate::formats::row::{Columns, Flow, Visit};
use crate::formats::typed_rows::{RowMaker, columns_of};
use crate::report::{Error, Message, Place, Result};

/// Rows are decoded about this much at a time.
const BATCH_BYTES: i64 = 8 << 20;
const BATCH_ROWS: i64 = 1024;

/// It holds no descriptor, so each pass is given the file.
pub(in crate::formats) struct ParquetFile {
    file_bytes: u64,
    pub(super) metadata: ParquetMetaData,
    /// One for each column.
    shapes: Vec<Shape>,
    columns: Columns,
}

impl ParquetFile {
    pub(in crate::formats) fn open(file: Arc<File>) -> Result<Self> {
        let file_bytes = file.metadata()?.len();
        let metadata = footer::read(&file, file_bytes)?;
        let shapes = guarded(|| Ok(Shape::of_leaves(metadata.file_metadata().schema())))?;
        let columns = columns_of(&shapes)?;
        let mut opened = Self { file_bytes, metadata, shapes, columns };
        opened.mark_durations();
        opened.mark_binary_columns(file)?;
        Ok(opened)
    }

    fn mark_durations(&mut self) {
        let scales = durations::scales_of_leaves(self.metadata.file_metadata());
        let Some(scales) = scales.filter(|scales| scales.len() == self.shapes.len()) else {
            return;
        };
        for (shape, scale) in self.shapes.iter_mut().zip(scales) {
            if shape.meaning == Meaning::Plain {
                shape.true_meaning = scale.map(|scale| Meaning::Seconds { scale });
            }
        }
    }

    /// A column of bytes is text only if all its values are. Otherwise two ids could be one, spelled
    /// as text and in hexadecimal.
    fn mark_binary_columns(&mut self, file: Arc<File>) -> Result<()> {
        let source = self.page_source(file);
        for column in 0..self.shapes.len() {
            if self.shapes[column].is_binary && !self.is_all_text(&source, column)? {
                self.shapes[column].true_meaning = Some(Meaning::Hexadecimal);
            }
        }
        Ok(())
    }

    fn is_all_text(&self, source: &PageSource, column: usize) -> Result<bool> {
        let mut rows_read = 0;
        for group in self.metadata.row_groups() {
            let batch_rows = batch_rows(group);
            let mut leaf = self
                .leaf(source, group, column)
                .map_err(|error| error.at(Place::Row(rows_read + 1)))?;
            let mut rows_left = rows_of(group);
            while rows_left > 0 {
                let rows = batch_rows.min(rows_left);
                leaf.fetch(rows as usize).map_err(|error| from_row(error, rows_read + 1))?;
                if leaf.has_other_than_text() {
                    return Ok(false);
                }
                rows_left -= rows;
                rows_read += rows;
            }
        }
        Ok(true)
    }

    pub(super) fn page_source(&self, file: Arc<File>) -> PageSource {
        PageSource { file, file_bytes: self.file_bytes, budget: Budget::for_file(self.file_bytes) }
    }

    pub(in crate::formats) fn shapes(&self) -> &[Shape] {
        &self.shapes
    }

    /// One for each column that is not read as its type alone would have it.
    pub(in crate::formats) fn notes(&self) -> Vec<Message> {
        self.shapes.iter().filter_map(Shape::note).collect()
    }

    pub(in crate::formats) fn columns(&self) -> &Columns {
        &self.columns
    }

    /// How many rows the footer states. Some writers leave its total at 0, and count only by group.
    pub(in crate::formats) fn rows(&self) -> u64 {
        match self.metadata.file_metadata().num_rows() {
            0 => self.metadata.row_groups().iter().map(rows_of).fold(0, u64::saturating_add),
            total => total.unsigned_abs(),
        }
    }

    pub(in crate::formats) fn read_rows(&self, file: Arc<File>, visit: Visit<'_>) -> Result<()> {
        let source = self.page_source(file);
        let mut rows_read = 0;
        for group in self.metadata.row_groups() {
            if self.read_group(&source, group, &mut rows_read, visit)? == Flow::Stop {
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
        source: &PageSource,
        group: &RowGroupMetaData,
        rows_read: &mut u64,
        visit: Visit<'_>,
    ) -> Result<Flow> {
        let mut rows_left = rows_of(group);
        let batch_rows = batch_rows(group);
        let leaves = (0..self.shapes.len()).map(|column| self.leaf(source, group, column));
        let mut leaves = leaves
            .collect::<Result<Vec<_>>>()
            .map_err(|error| error.at(Place::Row(*rows_read + 1)))?;
        let mut maker = RowMaker::new(&self.shapes, &self.columns);
        while rows_left > 0 && !leaves.is_empty() {
            let rows = batch_rows.min(rows_left);
            for leaf in &mut leaves {
                leaf.fetch(rows as usize).map_err(|error| from_row(error, *rows_read + 1))?;
            }
            rows_left -= rows;
            for _ in 0..rows {
                *rows_read += 1;
                let row = maker.next_row(&mut leaves, *rows_read)?;
                if visit(&row)? == Flow::Stop {
                    return Ok(Flow::Stop);
                }
            }
        }
        Ok(Flow::Continue)
    }

    fn leaf(
        &self,
        source: &PageSource,
        group: &RowGroupMetaData,
        column: usize,
    ) -> Result<Leaf<'_>> {
        guarded(|| {
            let chunk = group.column(column);
            let pages = Pages::new(source, chunk, batch_rows(group));
            let decoder = get_column_reader(chunk.column_descr_ptr(), Box::new(pages));
            Ok(Leaf::new(&self.shapes[column], decoder))
        })
    }
}

fn from_row(error: Error, row: u64) -> Error {
    error.context(format_args!("from row {row}"))
}

fn rows_of(group: &RowGroupMetaData) -> u64 {
    group.num_rows().max(0).cast_unsigned()
}

pub(super) fn batch_rows(group: &RowGroupMetaData) -> u64 {
    let row_bytes = (group.total_byte_size() / group.num_rows().max(1)).max(1);
    (BATCH_BYTES / row_bytes).clamp(1, BATCH_ROWS) as u64
}
