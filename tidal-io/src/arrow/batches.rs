//! Rows of values as batches of columns, once each column's type is known.

use std::iter;
use std::sync::Arc;

use arrow_array::builder::{
    ArrayBuilder, BooleanBuilder, Float64Builder, Int64Builder, StringBuilder,
    TimestampNanosecondBuilder,
};
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use tidal::Value;

use super::table::Table;
use crate::output::{Cell, Column, SeenTypes, ValueType};
use crate::report::{Error, Message, Result};

const UTC: &str = "UTC";

/// A batch ends at the first of these limits. A null takes as much room as a number.
const BATCH_ROWS: usize = 64 << 10;
const BATCH_CELLS: usize = 1 << 20;
const BATCH_TEXT_BYTES: usize = 16 << 20;

/// A table of rows, each of which has its values in order and after their columns. It is null in the
/// columns that it leaves out.
pub(crate) fn table_of_rows<Row: IntoIterator<Item = (usize, Value)>>(
    columns: &[Column],
    mut rows: impl Iterator<Item = Result<Row>> + Send + 'static,
) -> Table {
    let field = |column: &Column| Field::new(&column.name, data_type(column.value_type), true);
    let schema = Arc::new(Schema::new(Vec::from_iter(columns.iter().map(field))));
    let types = Vec::from_iter(columns.iter().map(|column| column.value_type));
    let of_batches = schema.clone();
    let batches = iter::from_fn(move || next_batch(&of_batches, &types, &mut rows).transpose());
    Table::new(schema, batches)
}

/// The note on a column whose numbers, truth values or times have become texts, if any have.
pub(crate) fn note_on_mixed(name: &str, seen: SeenTypes) -> Option<Message> {
    let has_become_text = seen.is_mixed() && seen.exact() == Some(ValueType::Text);
    has_become_text.then(|| {
        format!("column {name:?} has values of several types, so each is given as a text").into()
    })
}

fn data_type(value_type: ValueType) -> DataType {
    match value_type {
        ValueType::Bool => DataType::Boolean,
        ValueType::Int => DataType::Int64,
        ValueType::Float => DataType::Float64,
        ValueType::Text => DataType::Utf8,
        ValueType::Time => DataType::Timestamp(TimeUnit::Nanosecond, Some(UTC.into())),
    }
}

fn next_batch<Row: IntoIterator<Item = (usize, Value)>>(
    schema: &SchemaRef,
    types: &[ValueType],
    rows: &mut impl Iterator<Item = Result<Row>>,
) -> Result<Option<RecordBatch>> {
    let most_rows = (BATCH_CELLS / types.len().max(1)).clamp(1, BATCH_ROWS);
    let mut builders = Vec::from_iter(types.iter().map(|&value_type| Builder::new(value_type)));
    let mut length = 0;
    let mut text_bytes = 0;
    while length < most_rows
        && text_bytes < BATCH_TEXT_BYTES
        && let Some(row) = rows.next()
    {
        for (column, value) in row? {
            if let Value::Text(text) = &value {
                text_bytes += text.len();
            }
            let builder = &mut builders[column];
            builder.pad_to(length);
            builder.push(value).map_err(|error| error.in_column(schema.field(column).name()))?;
        }
        length += 1;
    }
    if length == 0 {
        return Ok(None);
    }
    let arrays = builders.into_iter().map(|builder| builder.finish(length)).collect();
    let options = RecordBatchOptions::new().with_row_count(Some(length));
    let batch = RecordBatch::try_new_with_options(schema.clone(), arrays, &options);
    batch.map(Some).map_err(Error::refused)
}

enum Builder {
    Bool(BooleanBuilder),
    Int(Int64Builder),
    Float(Float64Builder),
    Text(StringBuilder),
    Time(TimestampNanosecondBuilder),
}

/// Evaluates an expression with whichever of Arrow's builders it is.
macro_rules! with_inner {
    ($builder:expr, $inner:ident => $body:expr) => {
        match $builder {
            Builder::Bool($inner) => $body,
            Builder::Int($inner) => $body,
            Builder::Float($inner) => $body,
            Builder::Text($inner) => $body,
            Builder::Time($inner) => $body,
        }
    };
}

impl Builder {
    fn new(value_type: ValueType) -> Self {
        match value_type {
            ValueType::Bool => Self::Bool(BooleanBuilder::with_capacity(0)),
            ValueType::Int => Self::Int(Int64Builder::with_capacity(0)),
            ValueType::Float => Self::Float(Float64Builder::with_capacity(0)),
            ValueType::Text => Self::Text(StringBuilder::with_capacity(0, 0)),
            ValueType::Time => {
                Self::Time(TimestampNanosecondBuilder::with_capacity(0).with_timezone(UTC))
            }
        }
    }

    /// Adds nulls until it is this long.
    #[inline]
    fn pad_to(&mut self, length: usize) {
        with_inner!(self, inner => {
            if inner.len() < length {
                inner.append_nulls(length - inner.len());
            }
        });
    }

    #[inline]
    fn push(&mut self, value: Value) -> Result<()> {
        match (self, value) {
            (builder, Value::Null) => with_inner!(builder, inner => inner.append_null()),
            (Self::Bool(inner), Value::Bool(truth)) => inner.append_value(truth),
            (Self::Int(inner), Value::Int(number)) => inner.append_value(number),
            (Self::Float(inner), Value::Int(number)) => inner.append_value(number as f64),
            (Self::Float(inner), Value::Float(number)) => inner.append_value(number),
            (Self::Time(inner), Value::Time(time)) => inner.append_value(time.as_nanos()),
            (Self::Text(inner), value) => inner.append_value(Cell::from(value).into_text()),
            (_, value) => return Err(Error::invalid(format!("its type cannot hold {value:?}"))),
        }
        Ok(())
    }

    fn finish(mut self, length: usize) -> ArrayRef {
        self.pad_to(length);
        with_inner!(&mut self, inner => ArrayBuilder::finish(inner))
    }
}
