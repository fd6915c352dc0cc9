//! One column of a Parquet file, put back into rows.

use anyhow::{Context, Result, ensure};
use parquet::basic::{ConvertedType, Repetition};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::schema::types::Type;

use super::values::{Meaning, Stored};
use crate::input::row::{MAX_DEPTH, Mark};
use crate::input::window::check_length;

/// Where a column stands in the schema.
#[derive(Clone, Default)]
pub(super) struct Shape {
    pub(super) name: String,
    meaning: Meaning,
    /// The definition level of a value that is there.
    defined: i16,
    /// For each list around it, outermost first, the level at which that has an element.
    lists: Vec<i16>,
}

impl Shape {
    pub(super) fn of_leaves(schema: &Type) -> Result<Vec<Self>> {
        let mut leaves = Vec::new();
        for field in schema.get_fields() {
            Self::default().descend(field, 0, 1, &mut leaves)?;
        }
        Ok(leaves)
    }

    /// `wrappers` is how many levels from here are only the format's way to write a list.
    fn descend(
        mut self,
        node: &Type,
        wrappers: usize,
        depth: usize,
        leaves: &mut Vec<Self>,
    ) -> Result<()> {
        ensure!(depth <= MAX_DEPTH, "it is nested deeper than the limit of {MAX_DEPTH}");
        let info = node.get_basic_info();
        if wrappers == 0 {
            self.name += &format!("{}{}", if depth > 1 { "." } else { "" }, node.name());
        }
        self.defined += i16::from(info.repetition() != Repetition::REQUIRED);
        self.lists.extend((info.repetition() == Repetition::REPEATED).then_some(self.defined));
        if node.is_primitive() {
            leaves.push(Self { meaning: Meaning::of(node), ..self });
            return Ok(());
        }
        let below = match info.converted_type() {
            ConvertedType::LIST => 2,
            ConvertedType::MAP => 1,
            _ if node.get_fields().len() == 1 => wrappers.saturating_sub(1),
            _ => 0,
        };
        node.get_fields()
            .iter()
            .try_for_each(|child| self.clone().descend(child, below, depth + 1, leaves))
    }
}

pub(super) struct Leaf<'a> {
    shape: &'a Shape,
    reader: ColumnReader,
    /// The batch in hand: each entry's definition and repetition levels, and the values.
    levels: [Vec<i16>; 2],
    values: std::vec::IntoIter<Stored>,
    next: usize,
}

impl<'a> Leaf<'a> {
    pub(super) fn new(shape: &'a Shape, reader: ColumnReader) -> Self {
        Self { shape, reader, levels: Default::default(), values: Default::default(), next: 0 }
    }

    /// Decodes the next rows.
    pub(super) fn fetch(&mut self, rows: usize) -> Result<()> {
        fn read<T: DataType>(
            reader: &mut ColumnReaderImpl<T>,
            (rows, [defined, repeated]): (usize, &mut [Vec<i16>; 2]),
            stored: impl Fn(T::T) -> Stored,
        ) -> Result<Vec<Stored>> {
            let mut values = Vec::new();
            let (read, ..) =
                reader.read_records(rows, Some(defined), Some(repeated), &mut values)?;
            ensure!(read == rows, "a column ends early");
            Ok(values.into_iter().map(stored).collect())
        }
        self.levels.iter_mut().for_each(Vec::clear);
        let batch = (rows, &mut self.levels);
        let values = match &mut self.reader {
            ColumnReader::BoolColumnReader(own) => read(own, batch, Stored::Bool),
            ColumnReader::Int32ColumnReader(own) => read(own, batch, Stored::Int32),
            ColumnReader::Int64ColumnReader(own) => read(own, batch, Stored::Int64),
            ColumnReader::Int96ColumnReader(own) => read(own, batch, Stored::Int96),
            ColumnReader::FloatColumnReader(own) => read(own, batch, Stored::Float),
            ColumnReader::DoubleColumnReader(own) => read(own, batch, Stored::Double),
            ColumnReader::ByteArrayColumnReader(own) => read(own, batch, Stored::Bytes),
            ColumnReader::FixedLenByteArrayColumnReader(own) => {
                read(own, batch, |bytes| Stored::Bytes(bytes.into()))
            }
        };
        (self.values, self.next) = (values?.into_iter(), 0);
        Ok(())
    }

    /// The levels of the next entry. A column that can have only one level stores none.
    fn peek(&self) -> (i16, usize) {
        let [defined, repeated] =
            self.levels.each_ref().map(|levels| levels.get(self.next).copied());
        (defined.unwrap_or(self.shape.defined), repeated.unwrap_or(0).unsigned_abs().into())
    }

    fn write_value(&mut self, out: &mut String) -> Result<Mark> {
        let value =
            self.values.next().context("the Parquet data is damaged: a value is missing")?;
        self.shape.meaning.write(&value, out)
    }

    /// Adds the next row's cell to `out`, which is nothing if it is null.
    pub(super) fn write_next(&mut self, out: &mut String) -> Result<Mark> {
        let (defined, _) = self.peek();
        match self.shape.lists.first() {
            None if defined == self.shape.defined => {
                self.next += 1;
                return self.write_value(out);
            }
            Some(&list) if defined >= list - 1 => self.write_list(out)?,
            _ => self.next += 1,
        }
        Ok(Mark::Text)
    }

    fn write_list(&mut self, out: &mut String) -> Result<()> {
        let (lists, mut open) = (&self.shape.lists, 0);
        loop {
            let (defined, _) = self.peek();
            while lists.get(open).is_some_and(|&list| defined >= list) {
                out.push('[');
                open += 1;
            }
            let start = out.len();
            match lists.get(open) {
                Some(&list) if defined == list - 1 => *out += "[]",
                None if defined == self.shape.defined => match self.write_value(out)? {
                    Mark::Literal => {}
                    _ => {
                        let text = out.split_off(start);
                        *out += &serde_json::to_string(&text)?;
                    }
                },
                _ => *out += "null",
            }
            check_length(out.len())?;
            self.next += 1;
            let stays_open = self.peek().1.min(open);
            out.extend((stays_open..open).map(|_| ']'));
            if stays_open == 0 {
                return Ok(());
            }
            out.push(',');
            open = stays_open;
        }
    }
}
