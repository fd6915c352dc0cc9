//! A frame or an IPC file as its own batches, for a call that gives them back.
//!
//! The two are alike here, since a frame reaches a server as an IPC stream.

use arrow_array::RecordBatch;
use arrow_schema::SchemaRef;

use super::rows::ArrowRows;
use crate::report::{Message, Observer, Result};
use crate::source::{Input, Source};

pub(crate) struct StoredFrame {
    source: Source,
    rows: ArrowRows,
}

pub(crate) enum FrameOrFile {
    Frame(Box<StoredFrame>),
    /// It is of another format, or its path gives it more columns.
    File(Input),
}

impl FrameOrFile {
    pub(crate) fn open(input: Input, observer: &dyn Observer) -> Result<Self> {
        let mut source = input.open()?;
        if source.partition().is_empty() {
            let rows = ArrowRows::open(&mut source, observer);
            if let Some(rows) = rows.map_err(|error| error.in_file(source.name()))? {
                return Ok(Self::Frame(Box::new(StoredFrame { source, rows })));
            }
        }
        Ok(Self::File(Input::opened(source)))
    }
}

impl StoredFrame {
    pub(crate) fn name(&self) -> &str {
        self.source.name()
    }

    pub(crate) fn schema(&self) -> &SchemaRef {
        self.rows.schema()
    }

    pub(crate) fn rows(&self) -> u64 {
        self.rows.count()
    }

    /// What its batches alone would not show.
    pub(crate) fn notes(&self) -> impl Iterator<Item = Message> {
        self.source.note().cloned().into_iter().chain(self.rows.note_on_end())
    }

    /// Its batches from the start. They can outlive it.
    pub(crate) fn batches(
        &self,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + Send + use<>> {
        self.rows.batches(&self.source).map_err(|error| error.in_file(self.name()))
    }
}
