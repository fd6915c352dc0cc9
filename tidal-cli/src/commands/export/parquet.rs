//! Writing rows as Parquet, a group at a time.

use std::io::Write;
use std::sync::Arc;

use anyhow::{Context, Result};
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type as Node;
use tidal::Value;

use super::layout::Type;
use crate::output::Cell;

const GROUP_ROWS: usize = 128 << 10;
const GROUP_BYTES: usize = 64 << 20;

pub(super) struct ParquetWriter<W: Write> {
    file: SerializedFileWriter<W>,
    /// The group in hand.
    columns: Vec<(Type, Vec<Value>)>,
    rows: usize,
    bytes: usize,
}

impl<W: Write + Send> ParquetWriter<W> {
    pub(super) fn new(out: W, columns: &[(String, Type)]) -> Result<Self> {
        let node = |(name, own): &(String, Type)| {
            let (physical, logical) = match own {
                Type::Bool => (Physical::BOOLEAN, None),
                Type::Int => (Physical::INT64, None),
                Type::Float => (Physical::DOUBLE, None),
                Type::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
                Type::Time => {
                    (Physical::INT64, Some(LogicalType::timestamp(true, TimeUnit::NANOS)))
                }
            };
            let node =
                Node::primitive_type_builder(name, physical).with_repetition(Repetition::OPTIONAL);
            node.with_logical_type(logical).build().map(Arc::new)
        };
        let fields = columns.iter().map(node).collect::<Result<_, _>>()?;
        let schema = Node::group_type_builder("events").with_fields(fields).build()?;
        let properties =
            WriterProperties::builder().set_compression(Compression::ZSTD(Default::default()));
        let file = SerializedFileWriter::new(out, schema.into(), properties.build().into())?;
        Ok(Self {
            file,
            columns: columns.iter().map(|&(_, own)| (own, Vec::new())).collect(),
            rows: 0,
            bytes: 0,
        })
    }

    pub(super) fn push(&mut self, row: Vec<Value>) -> Result<()> {
        for ((_, column), value) in self.columns.iter_mut().zip(row) {
            self.bytes +=
                size_of::<Value>() + if let Value::Text(text) = &value { text.len() } else { 0 };
            column.push(value);
        }
        self.rows += 1;
        if self.rows >= GROUP_ROWS || self.bytes >= GROUP_BYTES {
            self.write_group()
        } else {
            Ok(())
        }
    }

    pub(super) fn finish(mut self) -> Result<()> {
        if self.rows > 0 {
            self.write_group()?;
        }
        Ok(self.file.into_inner()?.flush()?)
    }

    fn write_group(&mut self) -> Result<()> {
        let mut group = self.file.next_row_group()?;
        for (own, values) in &mut self.columns {
            let column = group.next_column()?.context("the schema lacks a column")?;
            match own {
                Type::Bool => write::<BoolType>(column, values, |value| Some(value == true.into())),
                Type::Int | Type::Time => write::<Int64Type>(column, values, |value| match value {
                    Value::Int(number) => Some(number),
                    Value::Time(time) => Some(time.as_nanos()),
                    _ => None,
                }),
                Type::Float => write::<DoubleType>(column, values, |value| match value {
                    Value::Int(number) => Some(number as f64),
                    Value::Float(number) => Some(number),
                    _ => None,
                }),
                Type::Text => write::<ByteArrayType>(column, values, |value| {
                    Some(ByteArray::from(Cell::from(value).into_text().into_bytes()))
                }),
            }?;
        }
        (self.rows, self.bytes) = (0, 0);
        Ok(group.close().map(drop)?)
    }
}

/// Empties `values` into a column.
fn write<T: DataType>(
    mut column: SerializedColumnWriter<'_>,
    values: &mut Vec<Value>,
    convert: impl Fn(Value) -> Option<T::T>,
) -> Result<()> {
    let (mut present, mut levels) = (Vec::new(), Vec::new());
    for value in values.drain(..) {
        let value = Some(value).filter(|value| *value != Value::Null).and_then(&convert);
        levels.push(i16::from(value.is_some()));
        present.extend(value);
    }
    column.typed::<T>().write_batch(&present, Some(&levels), None)?;
    Ok(column.close()?)
}
