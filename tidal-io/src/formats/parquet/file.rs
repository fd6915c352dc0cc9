//! A Parquet file as rows. Each row group's columns are decoded side by side, a batch at a time.

use std::collections::HashSet;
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
use crate::formats::cells::Cells;
use crate::formats::row::{Columns, Flow, Row, Visit};
use crate::report::{Error, Message, Place, Result};
use crate::scalars::words::{shown, trim};
use crate::source::check_row_length;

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
        let note = |shape: &Shape| {
            let reading = match shape.true_meaning? {
                Meaning::Hexadecimal => {
                    "has bytes that are not text, so it is all read as hexadecimal"
                }
                _ => "is a duration, and is read as seconds",
            };
            Some(format!("{} {reading}", shown(&shape.name)).into())
        };
        self.shapes.iter().filter_map(note).collect()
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
        let true_meanings = self.shapes.iter().map(|shape| shape.true_meaning).enumerate();
        let respelled =
            Vec::from_iter(true_meanings.filter_map(|(column, meaning)| Some((column, meaning?))));
        let mut cells = Cells::default();
        while rows_left > 0 && !leaves.is_empty() {
            let rows = batch_rows.min(rows_left);
            for leaf in &mut leaves {
                leaf.fetch(rows as usize).map_err(|error| from_row(error, *rows_read + 1))?;
            }
            rows_left -= rows;
            for _ in 0..rows {
                *rows_read += 1;
                let place = Place::Row(*rows_read);
                fill(&mut cells, &mut leaves).map_err(|error| error.at(place))?;
                // The row is known by what has been written so far, whatever its cells become.
                let known_len = cells.text.len();
                for &(column, meaning) in &respelled {
                    let start = cells.text.len();
                    let origin = leaves[column].rewrite(meaning, &mut cells.text);
                    cells.close(column, start, origin.map_err(|error| error.at(place))?);
                }
                let row = Row {
                    place,
                    names: self.columns.names(),
                    cells: &cells,
                    fault: None,
                    bytes: &cells.text.as_bytes()[..known_len],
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
