//! Writing rows as Parquet. They are held by column until there are enough for a row group.

use std::io::Write;
use std::sync::Arc;

use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as PhysicalType};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type as SchemaNode;
use tidal::Value;

use super::layout::{Column, ValueType};
use crate::output::Cell;
use crate::report::{Error, ErrorKind, Result};

const GROUP_ROWS: usize = 128 << 10;
const GROUP_BYTES: usize = 64 << 20;

pub(super) struct ParquetWriter<W: Write> {
    file: SerializedFileWriter<W>,
    /// The row group in hand.
    columns: Vec<HeldColumn>,
    rows: usize,
    bytes: usize,
}

struct HeldColumn {
    value_type: ValueType,
    values: Vec<Value>,
}

impl<W: Write + Send> ParquetWriter<W> {
    pub(super) fn new(out: W, columns: &[Column]) -> Result<Self> {
        let schema = schema_of(columns).map_err(write_failed)?;
        let zstd = Compression::ZSTD(Default::default());
        let properties = WriterProperties::builder().set_compression(zstd).build();
        let file = SerializedFileWriter::new(out, schema.into(), properties.into());
        let held =
            |column: &Column| HeldColumn { value_type: column.value_type, values: Vec::new() };
        let columns = columns.iter().map(held).collect();
        Ok(Self { file: file.map_err(write_failed)?, columns, rows: 0, bytes: 0 })
    }

    pub(super) fn push(&mut self, row: Vec<Value>) -> Result<()> {
        debug_assert_eq!(row.len(), self.columns.len());
        for (column, value) in self.columns.iter_mut().zip(row) {
            self.bytes += size_of::<Value>();
            if let Value::Text(text) = &value {
                self.bytes += text.len();
            }
            column.values.push(value);
        }
        self.rows += 1;
        if self.rows >= GROUP_ROWS || self.bytes >= GROUP_BYTES {
            self.write_group().map_err(write_failed)?;
        }
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<()> {
        if self.rows > 0 {
            self.write_group().map_err(write_failed)?;
        }
        let mut out = self.file.into_inner().map_err(write_failed)?;
        Ok(out.flush()?)
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        let mut group = self.file.next_row_group()?;
        for HeldColumn { value_type, values } in &mut self.columns {
            let Some(writer) = group.next_column()? else {
                return Err(ParquetError::General("the schema lacks a column".to_owned()));
            };
            match value_type {
                ValueType::Bool => write_column::<BoolType>(writer, values, as_bool)?,
                ValueType::Int | ValueType::Time => {
                    write_column::<Int64Type>(writer, values, as_int)?
                }
                ValueType::Float => write_column::<DoubleType>(writer, values, as_float)?,
                ValueType::Text => write_column::<ByteArrayType>(writer, values, as_text)?,
            }
        }
        group.close()?;
        self.rows = 0;
        self.bytes = 0;
        Ok(())
    }
}

fn write_failed(error: ParquetError) -> Error {
    Error::foreign(ErrorKind::Io, error)
}

fn schema_of(columns: &[Column]) -> Result<SchemaNode, ParquetError> {
    let mut leaves = Vec::new();
    for column in columns {
        let physical = match column.value_type {
            ValueType::Bool => PhysicalType::BOOLEAN,
            ValueType::Int | ValueType::Time => PhysicalType::INT64,
            ValueType::Float => PhysicalType::DOUBLE,
            ValueType::Text => PhysicalType::BYTE_ARRAY,
        };
        let logical = match column.value_type {
            ValueType::Text => Some(LogicalType::String),
            ValueType::Time => Some(LogicalType::timestamp(true, TimeUnit::NANOS)),
            ValueType::Bool | ValueType::Int | ValueType::Float => None,
        };
        let leaf = SchemaNode::primitive_type_builder(&column.name, physical)
            .with_repetition(Repetition::OPTIONAL)
            .with_logical_type(logical)
            .build()?;
        leaves.push(Arc::new(leaf));
    }
    SchemaNode::group_type_builder("events").with_fields(leaves).build()
}

/// Empties `values` into a column. One that `convert` does not take is null there.
fn write_column<T: DataType>(
    mut writer: SerializedColumnWriter<'_>,
    values: &mut Vec<Value>,
    convert: impl Fn(Value) -> Option<T::T>,
) -> Result<(), ParquetError> {
    let mut present = Vec::new();
    let mut definition_levels = Vec::new();
    for value in values.drain(..) {
        let converted = convert(value);
        definition_levels.push(i16::from(converted.is_some()));
        present.extend(converted);
    }
    writer.typed::<T>().write_batch(&present, Some(&definition_levels), None)?;
    writer.close()
}

fn as_bool(value: Value) -> Option<bool> {
    match value {
        Value::Bool(truth) => Some(truth),
        _ => None,
    }
}

fn as_int(value: Value) -> Option<i64> {
    match value {
        Value::Int(number) => Some(number),
        Value::Time(time) => Some(time.as_nanos()),
        _ => None,
    }
}

fn as_float(value: Value) -> Option<f64> {
    match value {
        Value::Int(number) => Some(number as f64),
        Value::Float(number) => Some(number),
        _ => None,
    }
}

fn as_text(value: Value) -> Option<ByteArray> {
    match value {
        Value::Null => None,
        other => Some(Cell::from(other).into_text().into_bytes().into()),
    }
}
