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
use super::values::{Meaning, Stored, is_text, make_element};
use crate::formats::cells::Origin;
use crate::formats::typed_rows::LeafReader;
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
    values: Vec<Stored>,
    next: Position,
    /// Where the row that was last written starts.
    last_row: Position,
}

#[derive(Clone, Copy, Default)]
struct Position {
    entry: usize,
    value: usize,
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
        self.values.clear();
        self.next = Position::default();
        let mut values = Vec::new();
        let (rows_read, ..) = guarded(|| {
            let definitions = Some(&mut self.definition_levels);
            let repetitions = Some(&mut self.repetition_levels);
            decoder.read_records(rows, definitions, repetitions, &mut values)
        })?;
        if rows_read != rows {
            return Err(damaged("a column ends early"));
        }
        self.values.extend(values.into_iter().map(wrap));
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

    /// Whether the rows in hand have bytes that are not text.
    pub(super) fn has_other_than_text(&self) -> bool {
        let mut values = self.batch.values.iter();
        values.any(|value| matches!(value, Stored::Bytes(bytes) if !bytes.is_empty() && !is_text(bytes.data())))
    }

    #[inline]
    fn write_row(&mut self, meaning: Meaning, out: &mut String) -> Result<Origin> {
        let level = self.definition_level();
        match self.shape.list_levels.first() {
            None if level == self.shape.value_level => {
                self.batch.next.entry += 1;
                return self.write_value(meaning, out);
            }
            // One level below having an element, a list is there but empty.
            Some(&outermost) if level >= outermost - 1 => self.write_list(meaning, out)?,
            _ => {
                self.batch.next.entry += 1;
                return Ok(Origin::Bare);
            }
        }
        Ok(Origin::String)
    }

    fn definition_level(&self) -> i16 {
        let level = self.batch.definition_levels.get(self.batch.next.entry);
        level.copied().unwrap_or(self.shape.value_level)
    }

    /// It is 0 past the end of the batch, since a batch ends with a row.
    fn repetition_level(&self) -> usize {
        let level = self.batch.repetition_levels.get(self.batch.next.entry);
        level.map_or(0, |level| level.unsigned_abs().into())
    }

    fn write_value(&mut self, meaning: Meaning, out: &mut String) -> Result<Origin> {
        let value = self.batch.values.get(self.batch.next.value);
        self.batch.next.value += 1;
        match value {
            Some(value) => meaning.write(value, out),
            None => Err(Error::invalid("the Parquet data is damaged: a value is missing")),
        }
    }

    /// Writes all the entries of a row as JSON.
    fn write_list(&mut self, meaning: Meaning, out: &mut String) -> Result<()> {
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
                None if level == self.shape.value_level => self.write_element(meaning, out)?,
                _ => out.push_str("null"),
            }
            check_row_length(out.len())?;

            self.batch.next.entry += 1;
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

    fn write_element(&mut self, meaning: Meaning, out: &mut String) -> Result<()> {
        let start = out.len();
        let origin = self.write_value(meaning, out)?;
        make_element(origin, start, out)
    }
}

impl LeafReader for Leaf<'_> {
    fn write_next(&mut self, out: &mut String) -> Result<Origin> {
        self.batch.last_row = self.batch.next;
        self.write_row(self.shape.meaning, out)
    }

    fn rewrite(&mut self, meaning: Meaning, out: &mut String) -> Result<Origin> {
        self.batch.next = self.batch.last_row;
        self.write_row(meaning, out)
    }
}
