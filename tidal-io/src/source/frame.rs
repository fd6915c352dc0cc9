//! Rows that a caller gives as Arrow batches, and those batches as a temporary file.

use std::fs::File;
use std::io::BufWriter;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::ByteViewType;
use arrow_array::{Array, ArrayRef, GenericByteViewArray, RecordBatch, RecordBatchReader};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, SchemaRef};

use super::arrow_damage::{guarded, without_panic};
use crate::report::{Error, ErrorKind, Observer, Result};

/// A longer batch is written in parts, since a reader must hold all of one.
const MOST_ROWS_WRITTEN: usize = 64 << 10;

/// It can be read once. Each batch is checked, which Arrow's C interface does not do.
pub(crate) struct Frame {
    batches: Box<dyn RecordBatchReader + Send>,
    schema: SchemaRef,
    rows_read: u64,
}

impl Frame {
    pub(super) fn new(batches: impl RecordBatchReader + Send + 'static) -> Self {
        Self { schema: batches.schema(), batches: Box::new(batches), rows_read: 0 }
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub(crate) fn next_batch(&mut self, observer: &dyn Observer) -> Result<Option<RecordBatch>> {
        if observer.should_stop() {
            return Err(Error::stopped());
        }
        let first_row = self.rows_read.saturating_add(1);
        self.next_checked().map_err(|error| error.context(format_args!("from row {first_row}")))
    }

    fn next_checked(&mut self) -> Result<Option<RecordBatch>> {
        let next = without_panic(|| self.batches.next())?;
        let Some(batch) = next.transpose().map_err(of_producer)? else { return Ok(None) };
        if batch.num_columns() != self.schema.fields().len() {
            return Err(Error::invalid("a batch does not have the columns of the frame's schema"));
        }
        for (field, column) in self.schema.fields().iter().zip(batch.columns()) {
            check(column, field.data_type()).map_err(|error| error.in_column(field.name()))?;
        }
        self.rows_read = self.rows_read.saturating_add(batch.num_rows() as u64);
        Ok(Some(batch))
    }

    pub(super) fn into_file(self, observer: &dyn Observer) -> Result<File> {
        FrameFile::new(&self.schema)?.finish_with(self, observer)
    }
}

fn check(column: &ArrayRef, stated: &DataType) -> Result<()> {
    let found = column.data_type();
    if found != stated {
        return Err(Error::invalid(format!("its type changes from {stated} to {found}")));
    }
    guarded(|| column.to_data().validate_full())
}

/// A [`Table`](crate::Table) that is given as a frame has errors of this crate.
fn of_producer(error: ArrowError) -> Error {
    match error {
        ArrowError::ExternalError(inner) => {
            inner.downcast().map_or_else(Error::refused, |own| *own)
        }
        other => Error::invalid(other.to_string()),
    }
}

/// An IPC stream that is being written to a file with no name.
pub(crate) struct FrameFile {
    writer: StreamWriter<BufWriter<File>>,
}

impl FrameFile {
    pub(crate) fn new(schema: &SchemaRef) -> Result<Self> {
        let writer = writing(|| StreamWriter::try_new_buffered(tempfile::tempfile()?, schema))?;
        Ok(Self { writer })
    }

    pub(crate) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_columns() == 0 {
            return Ok(());
        }
        let rows = batch.num_rows();
        let must_stay_whole = batch.columns().iter().any(has_views_within);
        let step = if must_stay_whole { rows.max(1) } else { MOST_ROWS_WRITTEN };
        for start in (0..rows).step_by(step) {
            writing(|| {
                self.writer.write(&compacted(&batch.slice(start, step.min(rows - start)))?)
            })?;
        }
        Ok(())
    }

    /// Adds the batches that a frame has left.
    pub(crate) fn finish_with(mut self, mut frame: Frame, observer: &dyn Observer) -> Result<File> {
        while let Some(batch) = frame.next_batch(observer)? {
            self.write(&batch)?;
        }
        writing(|| {
            Ok(self.writer.into_inner()?.into_inner().map_err(|error| error.into_error())?)
        })
    }
}

fn writing<T>(call: impl FnOnce() -> Result<T, ArrowError>) -> Result<T> {
    without_panic(call)?.map_err(|error| match error {
        ArrowError::IoError(_, cause) => {
            let folder = std::env::temp_dir();
            Error::foreign(ErrorKind::Io, cause)
                .context(format_args!("cannot keep it in a temporary file in {}", folder.display()))
        }
        other => Error::invalid(other.to_string()),
    })
}

/// A slice of views shares all the bytes of the whole, and IPC would write them for each batch.
fn compacted(batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    let columns = batch.columns().iter().map(|column| match column.data_type() {
        DataType::Utf8View => without_unused_bytes(column.as_string_view()),
        DataType::BinaryView => without_unused_bytes(column.as_binary_view()),
        _ => Arc::clone(column),
    });
    RecordBatch::try_new(batch.schema(), columns.collect())
}

/// Views may also share their bytes with each other, and then a copy would be the larger.
fn without_unused_bytes<T: ByteViewType>(views: &GenericByteViewArray<T>) -> ArrayRef {
    let bytes: usize = views.data_buffers().iter().map(|buffer| buffer.len()).sum();
    Arc::new(if views.total_buffer_bytes_used() < bytes { views.gc() } else { views.clone() })
}

/// Whether each slice of a column would be written with data of the whole, for all that [`compacted`] does.
fn has_views_within(column: &ArrayRef) -> bool {
    let mut arrays = vec![column.to_data()];
    let mut is_top = true;
    while let Some(array) = arrays.pop() {
        match array.data_type() {
            DataType::Utf8View | DataType::BinaryView if !is_top => return true,
            DataType::ListView(_) | DataType::LargeListView(_) => return true,
            // A dictionary's values are written only once.
            DataType::Dictionary(..) => {}
            _ => arrays.extend_from_slice(array.child_data()),
        }
        is_top = false;
    }
    false
}
