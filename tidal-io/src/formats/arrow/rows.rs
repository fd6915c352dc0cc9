//! A frame or an IPC file as rows.

use std::vec;

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::ahead::read_ahead;
use super::frame::KeptFrame;
use super::ipc::{Extent, IpcReader, MAGIC_BYTES, starts_like_ipc};
use super::leaf::Leaf;
use super::schema::shapes_of;
use crate::formats::parquet::Shape;
use crate::formats::parquet::values::Meaning;
use crate::formats::row::{Columns, Flow, Visit};
use crate::formats::typed_rows::{RowMaker, columns_of};
use crate::report::{Error, Message, Observer, Place, Result};
use crate::source::arrow_damage::without_panic;
use crate::source::{Source, first_bytes};

const ROWS_BETWEEN_STOPS: usize = 1 << 16;
/// Fewer rows are not worth a thread.
const ROWS_TO_READ_AHEAD: u64 = 4096;

pub(in crate::formats) struct ArrowRows {
    store: Store,
    schema: SchemaRef,
    /// One for each column.
    shapes: Vec<Shape>,
    columns: Columns,
    count: u64,
    lacks_end_marker: bool,
}

enum Store {
    Frame(KeptFrame),
    /// It holds no descriptor, so each pass gets the file from the source.
    Ipc(Extent),
}

/// One pass over the batches. An error ends it.
pub(super) struct Batches {
    held: vec::IntoIter<RecordBatch>,
    stored: Option<IpcReader>,
    rows_read: u64,
    lacks_end_marker: bool,
}

impl ArrowRows {
    /// `None` means that the source is of another format.
    pub(in crate::formats) fn open(
        source: &mut Source,
        observer: &dyn Observer,
    ) -> Result<Option<Self>> {
        let mut rows = if let Some(frame) = source.take_frame() {
            // A type that cannot be read is refused before any batch is asked for.
            let schema = frame.schema().clone();
            let shapes = shapes_of(&schema)?;
            Self::new(Store::Frame(KeptFrame::collect(frame, observer)?), schema, shapes)?
        } else if starts_like_ipc(&first_bytes(source.unpacked()?, MAGIC_BYTES)?) {
            let file = source.unpacked_file()?;
            let bytes = file.metadata()?.len();
            let extent = Extent { bytes, stored_bytes: source.size().unwrap_or(bytes) };
            let schema = IpcReader::open(file, extent)?.schema();
            let shapes = shapes_of(&schema)?;
            Self::new(Store::Ipc(extent), schema, shapes)?
        } else {
            return Ok(None);
        };
        rows.look_through(source, observer)?;
        Ok(Some(rows))
    }

    fn new(store: Store, schema: SchemaRef, shapes: Vec<Shape>) -> Result<Self> {
        let columns = columns_of(&shapes)?;
        Ok(Self { store, schema, shapes, columns, count: 0, lacks_end_marker: false })
    }

    /// Counts the rows, and marks the columns of bytes that are not all text, as for Parquet.
    fn look_through(&mut self, source: &Source, observer: &dyn Observer) -> Result<()> {
        let mut batches = self.batches(source)?;
        for batch in &mut batches {
            let batch = batch?;
            if observer.should_stop() {
                return Err(Error::stopped());
            }
            for column in self.columns_not_of_text(&batch, observer)? {
                self.shapes[column].true_meaning = Some(Meaning::Hexadecimal);
            }
            self.count = self.count.saturating_add(batch.num_rows() as u64);
        }
        self.lacks_end_marker = batches.lacks_end_marker;
        Ok(())
    }

    /// Those that the batch after the rows counted so far is the first to show.
    fn columns_not_of_text(
        &self,
        batch: &RecordBatch,
        observer: &dyn Observer,
    ) -> Result<Vec<usize>> {
        let mut found = Vec::new();
        let mut scratch = String::new();
        for (column, leaf) in Leaf::all_of(batch, &self.shapes)?.iter().enumerate() {
            let shape = &self.shapes[column];
            if !shape.is_binary || shape.true_meaning.is_some() {
                continue;
            }
            for row in 0..batch.num_rows() {
                if row.is_multiple_of(ROWS_BETWEEN_STOPS) && observer.should_stop() {
                    return Err(Error::stopped());
                }
                let at_row = |error: Error| error.at(Place::Row(self.count + row as u64 + 1));
                if without_panic(|| leaf.has_other_than_text(row, &mut scratch))?.map_err(at_row)? {
                    found.push(column);
                    break;
                }
            }
        }
        Ok(found)
    }

    pub(in crate::formats) fn shapes(&self) -> &[Shape] {
        &self.shapes
    }

    pub(in crate::formats) fn columns(&self) -> &Columns {
        &self.columns
    }

    pub(in crate::formats) fn count(&self) -> u64 {
        self.count
    }

    pub(in crate::formats) fn notes(&self) -> Vec<Message> {
        self.shapes.iter().filter_map(Shape::note).chain(self.note_on_end()).collect()
    }

    pub(super) fn note_on_end(&self) -> Option<Message> {
        let note = "the Arrow stream has no marker of its end, so it may have been cut short";
        self.lacks_end_marker.then(|| note.into())
    }

    pub(super) fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub(super) fn batches(&self, source: &Source) -> Result<Batches> {
        let (held, stored) = match &self.store {
            Store::Frame(frame) => (frame.held().to_vec(), frame.spooled()?),
            Store::Ipc(extent) => {
                (Vec::new(), Some(IpcReader::open(source.unpacked_file()?, *extent)?))
            }
        };
        Ok(Batches { held: held.into_iter(), stored, rows_read: 0, lacks_end_marker: false })
    }

    pub(in crate::formats) fn read_rows(&self, source: &Source, visit: Visit<'_>) -> Result<()> {
        if self.shapes.is_empty() {
            return Ok(());
        }
        let batches = self.batches(source)?;
        if self.count < ROWS_TO_READ_AHEAD {
            return self.spell_rows(batches, visit);
        }
        read_ahead(self.columns.names(), |take| self.spell_rows(batches, take), visit)
    }

    fn spell_rows(&self, batches: Batches, visit: Visit<'_>) -> Result<()> {
        let mut maker = RowMaker::new(&self.shapes, &self.columns);
        let mut number = 0;
        for batch in batches {
            let batch = batch?;
            let mut leaves = Leaf::all_of(&batch, &self.shapes)?;
            for _ in 0..batch.num_rows() {
                number += 1;
                let row = without_panic(|| maker.next_row(&mut leaves, number))??;
                if visit(&row)? == Flow::Stop {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}

impl Batches {
    fn next_stored(&mut self) -> Result<Option<RecordBatch>> {
        let Some(mut reader) = self.stored.take() else { return Ok(None) };
        let first_row = self.rows_read.saturating_add(1);
        let batch = reader
            .next_batch()
            .map_err(|error| error.context(format_args!("from row {first_row}")))?;
        self.lacks_end_marker = reader.lacks_end_marker();
        self.stored = batch.is_some().then_some(reader);
        Ok(batch)
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.held.next().map(Ok).or_else(|| self.next_stored().transpose())?;
        if let Ok(batch) = &batch {
            self.rows_read = self.rows_read.saturating_add(batch.num_rows() as u64);
        }
        Some(batch)
    }
}
