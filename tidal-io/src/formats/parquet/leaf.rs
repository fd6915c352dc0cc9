//! One column of a Parquet file, put back into rows.
//!
//! Each entry has a definition level, and a repetition level that says how many of the lists around it
//! go on from the entry before. Only entries at the highest definition level have a value.
//!
//! ```text
//! rows:        [1, null]   []   null
//! definition:   3  2       1    0
//! repetition:   0  1       0    0
//! values:       1
//! ```

use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;

use super::damage::{damaged, guarded};
use super::shape::Shape;
use super::values::Stored;
use crate::formats::cells::Origin;
use crate::report::{Error, Result};
use crate::source::check_row_length;

pub(super) struct Leaf<'a> {
    shape: &'a Shape,
    decoder: ColumnReader,
    batch: Batch,
}

/// The rows that have been decoded and not yet written. A column that can have only one level of
/// either kind stores none of that kind.
#[derive(Default)]
struct Batch {
    definition_levels: Vec<i16>,
    repetition_levels: Vec<i16>,
    next_entry: usize,
    values: std::vec::IntoIter<Stored>,
}

impl Batch {
    fn refill<T: DataType>(
        &mut self,
        decoder: &mut ColumnReaderImpl<T>,
        rows: usize,
        wrap: impl Fn(T::T) -> Stored,
    ) -> Result<()> {
        self.definition_levels.clear();
        self.repetition_levels.clear();
        self.next_entry = 0;
        let mut values = Vec::new();
        let (rows_read, ..) = guarded(|| {
            let definitions = Some(&mut self.definition_levels);
            let repetitions = Some(&mut self.repetition_levels);
            decoder.read_records(rows, definitions, repetitions, &mut values)
        })?;
        if rows_read != rows {
            return Err(damaged("a column ends early"));
        }
        self.values = Vec::from_iter(values.into_iter().map(wrap)).into_iter();
        Ok(())
    }
}

impl<'a> Leaf<'a> {
    pub(super) fn new(shape: &'a Shape, decoder: ColumnReader) -> Self {
        Self { shape, decoder, batch: Batch::default() }
    }

    /// Decodes the next rows, in place of those in hand.
    pub(super) fn fetch(&mut self, rows: usize) -> Result<()> {
        let batch = &mut self.batch;
        let outcome = match &mut self.decoder {
            ColumnReader::BoolColumnReader(typed) => batch.refill(typed, rows, Stored::Bool),
            ColumnReader::Int32ColumnReader(typed) => batch.refill(typed, rows, Stored::Int32),
            ColumnReader::Int64ColumnReader(typed) => batch.refill(typed, rows, Stored::Int64),
            ColumnReader::Int96ColumnReader(typed) => batch.refill(typed, rows, Stored::Int96),
            ColumnReader::FloatColumnReader(typed) => batch.refill(typed, rows, Stored::Float),
            ColumnReader::DoubleColumnReader(typed) => batch.refill(typed, rows, Stored::Double),
            ColumnReader::ByteArrayColumnReader(typed) => batch.refill(typed, rows, Stored::Bytes),
            ColumnReader::FixedLenByteArrayColumnReader(typed) => {
                batch.refill(typed, rows, |bytes| Stored::Bytes(bytes.into()))
            }
        };
        outcome.map_err(|error| error.in_column(&self.shape.name))
    }

    /// Adds the next row's cell to `out`, which is nothing if it is null.
    pub(super) fn write_next(&mut self, out: &mut String) -> Result<Origin> {
        let level = self.definition_level();
        match self.shape.list_levels.first() {
            None if level == self.shape.value_level => {
                self.batch.next_entry += 1;
                return self.write_value(out);
            }
            // One level below having an element, a list is there but empty.
            Some(&outermost) if level >= outermost - 1 => self.write_list(out)?,
            _ => {
                self.batch.next_entry += 1;
                return Ok(Origin::Bare);
            }
        }
        Ok(Origin::String)
    }

    fn definition_level(&self) -> i16 {
        let level = self.batch.definition_levels.get(self.batch.next_entry);
        level.copied().unwrap_or(self.shape.value_level)
    }

    /// It is 0 past the end of the batch, since a batch ends with a row.
    fn repetition_level(&self) -> usize {
        let level = self.batch.repetition_levels.get(self.batch.next_entry);
        level.map_or(0, |level| level.unsigned_abs().into())
    }

    fn write_value(&mut self, out: &mut String) -> Result<Origin> {
        match self.batch.values.next() {
            Some(value) => self.shape.meaning.write(&value, out),
            None => Err(Error::invalid("the Parquet data is damaged: a value is missing")),
        }
    }

    /// Writes all the entries of a row as JSON.
    fn write_list(&mut self, out: &mut String) -> Result<()> {
        let list_levels = &self.shape.list_levels;
        let mut open_lists = 0;
        loop {
            let level = self.definition_level();
            while list_levels.get(open_lists).is_some_and(|&list| level >= list) {
                out.push('[');
                open_lists += 1;
            }
            match list_levels.get(open_lists) {
                Some(&list) if level == list - 1 => out.push_str("[]"),
                None if level == self.shape.value_level => self.write_element(out)?,
                _ => out.push_str("null"),
            }
            check_row_length(out.len())?;

            self.batch.next_entry += 1;
            let lists_that_go_on = self.repetition_level();
            while open_lists > lists_that_go_on {
                out.push(']');
                open_lists -= 1;
            }
            if open_lists == 0 {
                return Ok(());
            }
            out.push(',');
        }
    }

    fn write_element(&mut self, out: &mut String) -> Result<()> {
        let start = out.len();
        if self.write_value(out)? != Origin::Literal {
            let text = out.split_off(start);
            out.push_str(&serde_json::to_string(&text).map_err(Error::refused)?);
        }
        Ok(())
    }
}
