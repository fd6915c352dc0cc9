//! A result's batches, kept so that they can be read again.
//!
//! The database gives a stream that can be read once, but DuckDB asks a table for several, from
//! threads of its own. So a call drains the stream into a spool. Its errors, its notes and Ctrl-C then
//! reach the caller, and the table depends on no database, socket or lock. The first
//! [`MEMORY_BYTES`] stay in memory, and the rest goes to a file with no name, in Arrow's IPC format.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{ArrowError, DataType, SchemaRef};
use tidal::Remedy;
use tidal_io::{ErrorKind, Table};

use crate::job::{Job, Stage};

const MEMORY_BYTES: usize = 64 << 20;

pub(crate) struct Spool {
    pub(crate) schema: SchemaRef,
    pub(crate) rows: usize,
    in_memory: Vec<RecordBatch>,
    /// The batches that follow those in memory.
    file: Option<Arc<File>>,
}

impl Spool {
    pub(crate) fn drain(table: Table, job: &Job) -> tidal_io::Result<Self> {
        let mut spool = Self { schema: table.schema(), rows: 0, in_memory: Vec::new(), file: None };
        let mut bytes = 0;
        let mut overflow = None;
        for batch in table {
            job.check()?;
            let batch = batch?;
            spool.rows += batch.num_rows();
            let title = "fetching the result".to_owned();
            job.show(Stage { title, done: spool.rows as u64, ..Stage::default() });

            bytes += batch.columns().iter().map(size_of_slice).sum::<usize>();
            if bytes <= MEMORY_BYTES {
                spool.in_memory.push(batch);
                continue;
            }
            let writer = match &mut overflow {
                Some(writer) => writer,
                None => overflow.insert(start_file(&spool.schema).map_err(unwritable)?),
            };
            compacted(&batch).and_then(|batch| writer.write(&batch)).map_err(unwritable)?;
        }
        if let Some(writer) = overflow {
            spool.file = Some(Arc::new(finish_file(writer).map_err(unwritable)?));
        }
        Ok(spool)
    }

    /// Every batch, from the first. Any number of these can be read at once.
    pub(crate) fn batches(
        self: &Arc<Self>,
    ) -> impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + use<> {
        let spool = self.clone();
        let kept = (0..self.in_memory.len()).map(move |index| Ok(spool.in_memory[index].clone()));
        kept.chain(self.file.clone().into_iter().flat_map(batches_of_file))
    }
}

/// The bytes of a column's own rows, where it may be a slice of a much larger one.
fn size_of_slice(column: &ArrayRef) -> usize {
    column.to_data().get_slice_memory_size().unwrap_or_else(|_| column.get_array_memory_size())
}

/// A slice of a column of views shares all the bytes of the whole, and IPC would write them for each batch.
fn compacted(batch: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    let columns = batch.columns().iter().map(|column| -> ArrayRef {
        match column.data_type() {
            DataType::Utf8View => Arc::new(column.as_string_view().gc()),
            DataType::BinaryView => Arc::new(column.as_binary_view().gc()),
            _ => column.clone(),
        }
    });
    RecordBatch::try_new(batch.schema(), columns.collect())
}

fn start_file(schema: &SchemaRef) -> Result<StreamWriter<BufWriter<File>>, ArrowError> {
    StreamWriter::try_new_buffered(tempfile::tempfile()?, schema)
}

fn finish_file(writer: StreamWriter<BufWriter<File>>) -> Result<File, ArrowError> {
    Ok(writer.into_inner()?.into_inner().map_err(io::IntoInnerError::into_error)?)
}

fn unwritable(error: ArrowError) -> tidal_io::Error {
    let folder = std::env::temp_dir();
    let cause = format!(
        "cannot keep a large result in {}: {error}; set TMPDIR to a folder that has room",
        folder.display()
    );
    tidal_io::Error::other(ErrorKind::Io, Remedy::FixInput, cause)
}

fn batches_of_file(
    file: Arc<File>,
) -> Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send> {
    match StreamReader::try_new(BufReader::new(Cursor { file, offset: 0 }), None) {
        Ok(reader) => Box::new(reader),
        Err(error) => Box::new([Err(error)].into_iter()),
    }
}

/// A reader with a position of its own. The file's is shared by threads, and by forked processes.
struct Cursor {
    file: Arc<File>,
    offset: u64,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        #[cfg(unix)]
        let length = std::os::unix::fs::FileExt::read_at(&*self.file, buffer, self.offset)?;
        #[cfg(windows)]
        let length = std::os::windows::fs::FileExt::seek_read(&*self.file, buffer, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}
