//! A file of any format, as rows that can be read any number of times.

use std::borrow::Cow;

use super::arrow::ArrowRows;
use super::csv::Header;
use super::format::{Format, Reader};
use super::parquet::{ParquetCopier, ParquetFile};
use super::reshape::Plan;
use super::row::{Columns, Row, Visit};
use super::wanted::Wanted;
use crate::options::ReadOptions;
use crate::report::{Message, Observer, Result};
use crate::source::{Source, TextEncoding, Window, first_bytes};

pub(crate) struct Table {
    source: Source,
    options: ReadOptions,
    format: Format,
    encoding: TextEncoding,
    /// What is made of the format's rows.
    plan: Plan,
}

impl Table {
    pub(crate) fn open(
        mut source: Source,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
        observer: &dyn Observer,
    ) -> Result<Self> {
        if let Some(rows) = ArrowRows::open(&mut source, observer)? {
            let format = Format::Arrow(rows);
            return Self::of_format(source, format, TextEncoding::KNOWN_UTF_8, options, wanted);
        }
        // A CSV header may start with PAR1 too, but no control character follows it there.
        let magic = first_bytes(source.unpacked()?, 5)?;
        if matches!(magic[..], [b'P', b'A', b'R', b'1', ..=0x1f]) {
            let format = Format::Parquet(ParquetFile::open(source.unpacked_file()?)?);
            return Self::of_format(source, format, TextEncoding::KNOWN_UTF_8, options, wanted);
        }
        let encoding = TextEncoding::detect(&source, options.encoding)?;
        Self::open_text(source, encoding, options, wanted)
    }

    fn open_text(
        source: Source,
        encoding: TextEncoding,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
    ) -> Result<Self> {
        let window = Window::new(encoding.decode(&source)?)?;
        // The window may end within a character, which is no stray byte.
        let has_stray_byte =
            || str::from_utf8(window.rest()).is_err_and(|error| error.error_len().is_some());
        if encoding.is_assumed() && has_stray_byte() {
            drop(window);
            let guess = TextEncoding::guess(&source)?;
            return Self::open_text(source, guess, options, wanted);
        }
        let format = Format::of_text(window, options, wanted, source.partition())?;
        Self::of_format(source, format, encoding, options, wanted)
    }

    fn of_format(
        source: Source,
        format: Format,
        encoding: TextEncoding,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
    ) -> Result<Self> {
        let plan =
            Plan::find(Reader { source: &source, format: &format, encoding }, options, wanted)?;
        Ok(Self { source, options: options.clone(), format, encoding, plan })
    }

    fn reader(&self) -> Reader<'_> {
        Reader { source: &self.source, format: &self.format, encoding: self.encoding }
    }

    /// Whether a row shows that the text is not the UTF-8 that it was assumed to be.
    pub(crate) fn shows_other_encoding(&self, row: &Row<'_>) -> bool {
        self.reader().shows_other_encoding(row)
    }

    /// The same file, in the encoding that it seems to have.
    pub(crate) fn with_guessed_encoding(self, wanted: &Wanted<'_>) -> Result<Self> {
        let guess = TextEncoding::guess(&self.source)?;
        Self::open_text(self.source, guess, &self.options, wanted)
    }

    pub(crate) fn source(&self) -> &Source {
        &self.source
    }

    /// The `key=value` parts of the file's path that are columns of its rows, each by its column's
    /// name. An empty value is null. A key that the file has as a column of its own is not among them.
    ///
    /// These columns come after the file's own, which keep their positions, and they are in neither a
    /// row's bytes nor the header's. In JSON they come after those of the first object.
    pub(crate) fn partition(&self) -> &[(String, String)] {
        self.plan.partition()
    }

    /// The columns that are known before any row is read.
    pub(crate) fn columns(&self) -> Columns {
        if self.plan.is_empty() { self.format.columns() } else { self.plan.columns().clone() }
    }

    /// Whether a column is only what a delimiter at the end of the header makes, unless rows fill it.
    pub(crate) fn is_unnamed(&self, column: usize) -> bool {
        self.header().is_some_and(|header| {
            (header.named_columns()..header.columns().names().len()).contains(&column)
        })
    }

    /// The header, if the format is CSV.
    pub(crate) fn header(&self) -> Option<&Header> {
        match &self.format {
            Format::Csv(header) => Some(header),
            _ => None,
        }
    }

    /// What copies its rows as they are stored, if the format is Parquet and no path has changed them.
    pub(crate) fn copier(&self) -> Result<Option<ParquetCopier<'_>>> {
        match &self.format {
            Format::Parquet(parquet) if !self.plan.has_paths() => {
                Ok(Some(ParquetCopier::new(parquet, self.source.unpacked_file()?)))
            }
            _ => Ok(None),
        }
    }

    /// The number of rows, if the file states it.
    pub(crate) fn stated_rows(&self) -> Option<u64> {
        match &self.format {
            Format::Parquet(file) if !self.plan.has_paths() => Some(file.rows()),
            Format::Arrow(rows) if !self.plan.has_paths() => Some(rows.count()),
            _ => None,
        }
    }

    /// What had to be worked out, and could be wrong.
    pub(crate) fn notes(&self) -> impl Iterator<Item = Message> {
        let of_bytes = self.source.note().cloned().into_iter().chain(self.encoding.note());
        of_bytes.chain(self.format.notes(&self.options)).chain(self.plan.notes().iter().cloned())
    }

    /// Some of the text as the file has it, whichever code page it was read in.
    #[inline]
    pub(crate) fn as_saved<'a>(&self, decoded: &'a [u8]) -> Cow<'a, [u8]> {
        self.encoding.as_saved(decoded)
    }

    /// Hands each row to `visit`. New columns are added to `columns`.
    pub(crate) fn read(&self, columns: &mut Columns, visit: Visit<'_>) -> Result<()> {
        if self.plan.is_empty() {
            self.reader().read(columns, visit)
        } else {
            self.plan.read(self.reader(), columns, visit)
        }
    }
}
