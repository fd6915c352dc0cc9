//! Copying some rows of a Parquet file to another, as they are stored.
//!
//! Levels and values are decoded and never spelled, so dates, decimals, lists and structs all come out
//! as they went in. They pass the same checks as any read, within a budget of their own.

use std::fs::File;
use std::mem;
use std::slice;
use std::sync::Arc;

use parquet::basic::Type as PhysicalType;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{
    AsBytes, BoolType, ByteArray, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType,
    FloatType, Int32Type, Int64Type, Int96Type,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::RowGroupMetaData;
use parquet::file::writer::SerializedColumnWriter;
use parquet::schema::types::{ColumnDescriptor, TypePtr};

use super::damage::{damaged, guarded};
use super::file::{ParquetFile, batch_rows};
use super::pages::{PageSource, Pages};
use crate::report::Result;

/// It is told of each row of the file in turn, and holds those that are kept until they are written.
pub(crate) struct ParquetCopier<'a> {
    file: &'a ParquetFile,
    source: PageSource,
    groups: slice::Iter<'a, RowGroupMetaData>,
    /// The rows of the group in hand that it has not been told of, and how many to decode at once.
    rows_left: u64,
    batch_rows: u64,
    /// Whether each row is kept, of those that it has been told of and has not decoded.
    undecoded: Vec<bool>,
    leaves: Vec<Box<dyn CopiedLeaf>>,
    held_bytes: usize,
}

impl<'a> ParquetCopier<'a> {
    pub(in crate::formats) fn new(file: &'a ParquetFile, stored: Arc<File>) -> Self {
        let columns = file.metadata.file_metadata().schema_descr().columns();
        Self {
            file,
            source: file.page_source(stored),
            groups: file.metadata.row_groups().iter(),
            rows_left: 0,
            batch_rows: 0,
            undecoded: Vec::new(),
            leaves: columns.iter().map(|column| leaf_for(column)).collect(),
            held_bytes: 0,
        }
    }

    /// The top of the file's schema.
    pub(crate) fn fields(&self) -> &[TypePtr] {
        self.file.metadata.file_metadata().schema().get_fields()
    }

    pub(crate) fn field_names(&self) -> Vec<String> {
        self.fields().iter().map(|field| field.name().to_owned()).collect()
    }

    /// How many leaves the schema has. They are the first columns of the file's rows.
    pub(crate) fn columns(&self) -> usize {
        self.leaves.len()
    }

    pub(crate) fn held_bytes(&self) -> usize {
        self.held_bytes
    }

    pub(crate) fn next_row(&mut self, is_kept: bool) -> Result<()> {
        while self.rows_left == 0 {
            self.start_group()?;
        }
        self.rows_left -= 1;
        self.undecoded.push(is_kept);
        if self.rows_left == 0 || self.undecoded.len() as u64 >= self.batch_rows {
            self.decode()?;
        }
        Ok(())
    }

    fn start_group(&mut self) -> Result<()> {
        let group = self.groups.next().ok_or_else(|| damaged("its rows end early"))?;
        self.rows_left = group.num_rows().max(0) as u64;
        self.batch_rows = batch_rows(group);
        guarded(|| {
            for (leaf, chunk) in self.leaves.iter_mut().zip(group.columns()) {
                let pages = Pages::new(&self.source, chunk, self.batch_rows);
                leaf.start(get_column_reader(chunk.column_descr_ptr(), Box::new(pages)));
            }
            Ok(())
        })
    }

    /// Makes it hold every row that has been kept so far.
    pub(crate) fn decode(&mut self) -> Result<()> {
        if !self.undecoded.is_empty() {
            for leaf in &mut self.leaves {
                self.held_bytes += leaf.decode(&self.undecoded)?;
            }
            self.undecoded.clear();
        }
        Ok(())
    }

    /// Empties the rows that it holds of one column into `out`. The caller does so for each in turn.
    pub(crate) fn write_column(
        &mut self,
        column: usize,
        out: SerializedColumnWriter<'_>,
    ) -> Result<(), ParquetError> {
        debug_assert!(self.undecoded.is_empty());
        self.held_bytes = 0;
        self.leaves[column].write(out)
    }
}

/// One column, of any physical type.
trait CopiedLeaf {
    /// Moves on to a row group.
    fn start(&mut self, decoder: ColumnReader);
    /// Decodes a row for each flag, holds those that are kept, and says how many bytes that takes.
    fn decode(&mut self, kept: &[bool]) -> Result<usize>;
    fn write(&mut self, out: SerializedColumnWriter<'_>) -> Result<(), ParquetError>;
}

fn leaf_for(column: &ColumnDescriptor) -> Box<dyn CopiedLeaf> {
    match column.physical_type() {
        PhysicalType::BOOLEAN => Leaf::<BoolType>::boxed(column, |value| value),
        PhysicalType::INT32 => Leaf::<Int32Type>::boxed(column, |value| value),
        PhysicalType::INT64 => Leaf::<Int64Type>::boxed(column, |value| value),
        PhysicalType::INT96 => Leaf::<Int96Type>::boxed(column, |value| value),
        PhysicalType::FLOAT => Leaf::<FloatType>::boxed(column, |value| value),
        PhysicalType::DOUBLE => Leaf::<DoubleType>::boxed(column, |value| value),
        PhysicalType::BYTE_ARRAY => {
            Leaf::<ByteArrayType>::boxed(column, |value| unshared(value.data()))
        }
        PhysicalType::FIXED_LEN_BYTE_ARRAY => {
            Leaf::<FixedLenByteArrayType>::boxed(column, |value| unshared(value.data()).into())
        }
    }
}

/// A decoded text shares its page, which would stay in memory and in the budget for as long as it did.
fn unshared(bytes: &[u8]) -> ByteArray {
    bytes.to_vec().into()
}

struct Leaf<T: DataType> {
    max_definition: i16,
    max_repetition: i16,
    unshare: fn(T::T) -> T::T,
    decoder: Option<ColumnReaderImpl<T>>,
    held: Entries<T::T>,
}

/// Rows as Parquet has them. `leaf.rs` explains the levels.
#[derive(Default)]
struct Entries<V> {
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
    values: Vec<V>,
}

impl<T: DataType> Leaf<T> {
    fn boxed(column: &ColumnDescriptor, unshare: fn(T::T) -> T::T) -> Box<dyn CopiedLeaf> {
        Box::new(Self {
            max_definition: column.max_def_level(),
            max_repetition: column.max_rep_level(),
            unshare,
            decoder: None,
            held: Entries::default(),
        })
    }
}

impl<T: DataType> CopiedLeaf for Leaf<T> {
    fn start(&mut self, decoder: ColumnReader) {
        self.decoder = T::get_column_reader(decoder);
    }

    fn decode(&mut self, kept: &[bool]) -> Result<usize> {
        let decoder = self.decoder.as_mut().ok_or_else(|| damaged("a column has two types"))?;
        let Entries { mut definitions, mut repetitions, mut values } = Entries::<T::T>::default();
        let (rows, _, entries) = guarded(|| {
            let definitions = Some(&mut definitions);
            decoder.read_records(kept.len(), definitions, Some(&mut repetitions), &mut values)
        })?;
        if rows != kept.len() {
            return Err(damaged("a column ends early"));
        }

        let mut values = values.into_iter();
        let mut rows = kept.iter();
        let mut is_kept = None;
        let mut bytes = 0;
        for entry in 0..entries {
            let definition = definitions.get(entry).copied().unwrap_or(self.max_definition);
            let repetition = repetitions.get(entry).copied().unwrap_or(0);
            if repetition == 0 {
                is_kept = rows.next().copied();
            }
            let has_value = definition == self.max_definition;
            let value = if has_value { values.next() } else { None };
            // The writer believes its levels.
            let is_sound = (0..=self.max_definition).contains(&definition)
                && (0..=self.max_repetition).contains(&repetition)
                && has_value == value.is_some();
            match is_kept.filter(|_| is_sound) {
                None => return Err(damaged("a column's levels do not fit its schema")),
                Some(false) => continue,
                Some(true) => {}
            }
            self.held.definitions.push(definition);
            self.held.repetitions.push(repetition);
            bytes += 2 * size_of::<i16>();
            if let Some(value) = value {
                bytes += size_of::<T::T>() + value.as_bytes().len();
                self.held.values.push((self.unshare)(value));
            }
        }
        Ok(bytes)
    }

    fn write(&mut self, mut out: SerializedColumnWriter<'_>) -> Result<(), ParquetError> {
        let Entries { definitions, repetitions, values } = mem::take(&mut self.held);
        let definitions = (self.max_definition > 0).then_some(&definitions[..]);
        let repetitions = (self.max_repetition > 0).then_some(&repetitions[..]);
        out.typed::<T>().write_batch(&values, definitions, repetitions)?;
        out.close()
    }
}
