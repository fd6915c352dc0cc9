//! A result as a stream of batches.

use std::{fmt, iter};

use arrow_array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow_schema::{ArrowError, SchemaRef};

use crate::report::Result;

/// The rows of a result, as Arrow batches that are made as they are asked for. It can be read once,
/// on any thread, and dropped at any point. An error ends it.
///
/// Times are nanoseconds in UTC, entities are texts, and a missing value is null. A field that holds
/// values of several types has the one type that loses none of them, as in a Parquet export.
pub struct Table {
    schema: SchemaRef,
    batches: Box<dyn Iterator<Item = Result<RecordBatch>> + Send>,
}

impl Table {
    /// A table of some batches, each of which has this schema.
    pub fn new(
        schema: SchemaRef,
        batches: impl Iterator<Item = Result<RecordBatch>> + Send + 'static,
    ) -> Self {
        Self { schema, batches: Box::new(batches) }
    }

    /// The columns, which are known even if there are no rows.
    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// The same as Arrow's own kind of stream. Each error is an [`ArrowError::ExternalError`] that
    /// holds this crate's [`Error`](crate::Error).
    pub fn into_reader(self) -> impl RecordBatchReader + Send + 'static {
        let schema = self.schema();
        let batches =
            self.map(|batch| batch.map_err(|error| ArrowError::ExternalError(Box::new(error))));
        RecordBatchIterator::new(batches, schema)
    }
}

impl Iterator for Table {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.batches.next();
        // What the batches are made from, such as temporary files, is released as soon as it can be.
        if !matches!(batch, Some(Ok(_))) {
            self.batches = Box::new(iter::empty());
        }
        batch
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("schema", &self.schema).finish_non_exhaustive()
    }
}
