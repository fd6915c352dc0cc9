//! Writing rows as Parquet. They are held by column until there are enough for a row group.

use std::io::Write;
use std::mem;
use std::sync::Arc;

use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as PhysicalType};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::{Type as SchemaNode, TypePtr};
use tidal::Value;

use super::cell::Cell;
use super::value_type::{Column, ValueType};
use crate::formats::ParquetCopier;
use crate::report::{Error, ErrorKind, Result};

const GROUP_ROWS: usize = 128 << 10;
const GROUP_BYTES: usize = 64 << 20;

pub(crate) struct ParquetWriter<'a, W: Write> {
    file: SerializedFileWriter<W>,
    /// The source of the columns that come before its own.
    copier: Option<ParquetCopier<'a>>,
    /// The row group in hand.
    columns: Vec<HeldColumn>,
    rows: usize,
    bytes: usize,
}

/// A null is not held, so a column that few rows have takes little memory and little time.
struct HeldColumn {
    value_type: ValueType,
    /// Each is after its row's position in the group.
    values: Vec<(usize, Value)>,
}

impl<'a, W: Write + Send> ParquetWriter<'a, W> {
    pub(crate) fn new(out: W, columns: &[Column]) -> Result<Self> {
        Self::after_copied(out, None, columns)
    }

    /// A writer whose rows each start with the next row of another file, if there is one.
    pub(crate) fn after_copied(
        out: W,
        copier: Option<ParquetCopier<'a>>,
        columns: &[Column],
    ) -> Result<Self> {
        let copied = copier.as_ref().map_or(&[][..], ParquetCopier::fields);
        let schema = schema_of(copied, columns).map_err(write_failed)?;
        let zstd = Compression::ZSTD(Default::default());
        let properties = WriterProperties::builder().set_compression(zstd).build();
        let file = SerializedFileWriter::new(out, schema.into(), properties.into());
        let held =
            |column: &Column| HeldColumn { value_type: column.value_type, values: Vec::new() };
        let columns = columns.iter().map(held).collect();
        Ok(Self { file: file.map_err(write_failed)?, copier, columns, rows: 0, bytes: 0 })
    }

    /// Adds a row of values, each after its column. It is null in the others.
    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = (usize, Value)>) -> Result<()> {
        for (column, value) in row.into_iter().filter(|(_, value)| *value != Value::Null) {
            self.bytes += size_of::<(usize, Value)>();
            if let Value::Text(text) = &value {
                self.bytes += text.len();
            }
            self.columns[column].values.push((self.rows, value));
        }
        self.rows += 1;
        let mut bytes = self.bytes;
        if let Some(copier) = &mut self.copier {
            copier.next_row(true)?;
            bytes += copier.held_bytes();
        }
        if self.rows >= GROUP_ROWS || bytes >= GROUP_BYTES {
            self.end_group()?;
        }
        Ok(())
    }

    /// Leaves out the next row of the file that is being copied.
    pub(crate) fn pass_over(&mut self) -> Result<()> {
        self.copier.as_mut().map_or(Ok(()), |copier| copier.next_row(false))
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        if self.rows > 0 {
            self.end_group()?;
        }
        let mut out = self.file.into_inner().map_err(write_failed)?;
        Ok(out.flush()?)
    }

    fn end_group(&mut self) -> Result<()> {
        if let Some(copier) = &mut self.copier {
            copier.decode()?;
        }
        self.write_group().map_err(write_failed)
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        let lacking = || ParquetError::General("the schema lacks a column".to_owned());
        let mut group = self.file.next_row_group()?;
        if let Some(copier) = &mut self.copier {
            for column in 0..copier.columns() {
                copier.write_column(column, group.next_column()?.ok_or_else(lacking)?)?;
            }
        }
        for HeldColumn { value_type, values } in &mut self.columns {
            let writer = group.next_column()?.ok_or_else(lacking)?;
            match value_type {
                ValueType::Bool => write_column::<BoolType>(writer, self.rows, values, as_bool)?,
                ValueType::Int | ValueType::Time => {
                    write_column::<Int64Type>(writer, self.rows, values, as_int)?
                }
                ValueType::Float => {
                    write_column::<DoubleType>(writer, self.rows, values, as_float)?
                }
                ValueType::Text => {
                    write_column::<ByteArrayType>(writer, self.rows, values, as_text)?
                }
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

fn schema_of(copied: &[TypePtr], columns: &[Column]) -> Result<SchemaNode, ParquetError> {
    let mut leaves = copied.to_vec();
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

/// Empties `values` into a column of so many rows. One that `convert` does not take is null there.
fn write_column<T: DataType>(
    mut writer: SerializedColumnWriter<'_>,
    rows: usize,
    values: &mut Vec<(usize, Value)>,
    convert: impl Fn(Value) -> Option<T::T>,
) -> Result<(), ParquetError> {
    let mut present = Vec::with_capacity(values.len());
    let mut definition_levels = vec![0; rows];
    for (row, value) in mem::take(values) {
        let converted = convert(value);
        definition_levels[row] = i16::from(converted.is_some());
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
