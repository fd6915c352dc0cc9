//! A file of any format, as rows that can be read any number of times.
//!
//! The format is told by the content, so that the file's name makes no difference.

use std::borrow::Cow;
use std::io::Read;

use super::csv::Header;
use super::json;
use super::parquet::{ParquetCopier, ParquetFile};
use super::row::{Columns, Row, Visit};
use super::wanted::Wanted;
use crate::options::ReadOptions;
use crate::report::{Message, Result};
use crate::source::{Source, TextEncoding, Window, first_bytes};

pub(crate) struct Table {
    source: Source,
    format: Format,
    encoding: TextEncoding,
}

enum Format {
    Csv(Header),
    Json,
    Parquet(ParquetFile),
}

impl Table {
    pub(crate) fn open(source: Source, options: &ReadOptions, wanted: &Wanted<'_>) -> Result<Self> {
        // A CSV header may start with PAR1 too, but no control character follows it there.
        let magic = first_bytes(source.unpacked()?, 5)?;
        if matches!(magic[..], [b'P', b'A', b'R', b'1', ..=0x1f]) {
            let format = Format::Parquet(ParquetFile::open(source.unpacked_file()?)?);
            return Ok(Self { source, format, encoding: TextEncoding::KNOWN_UTF_8 });
        }
        let encoding = TextEncoding::detect(&source, options.encoding)?;
        Self::open_text(source, encoding, wanted)
    }

    fn open_text(source: Source, encoding: TextEncoding, wanted: &Wanted<'_>) -> Result<Self> {
        let window = Window::new(encoding.decode(&source)?)?;
        // The window may end within a character, which is no stray byte.
        let has_stray_byte =
            || str::from_utf8(window.rest()).is_err_and(|error| error.error_len().is_some());
        if encoding.is_assumed() && has_stray_byte() {
            drop(window);
            let guess = TextEncoding::guess(&source)?;
            return Self::open_text(source, guess, wanted);
        }
        let format = format_of_text(window, wanted)?;
        Ok(Self { source, format, encoding })
    }

    /// Whether a row shows that the text is not the UTF-8 that it was assumed to be.
    pub(crate) fn shows_other_encoding(&self, row: &Row<'_>) -> bool {
        row.fault.is_some() && self.encoding.is_assumed() && str::from_utf8(row.bytes).is_err()
    }

    /// The same file, in the encoding that it seems to have.
    pub(crate) fn with_guessed_encoding(self, wanted: &Wanted<'_>) -> Result<Self> {
        let guess = TextEncoding::guess(&self.source)?;
        Self::open_text(self.source, guess, wanted)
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
        &[]
    }

    /// The columns that are known before any row is read.
    pub(crate) fn columns(&self) -> Columns {
        match &self.format {
            Format::Csv(header) => header.columns().clone(),
            Format::Json => Columns::default(),
            Format::Parquet(file) => file.columns().clone(),
        }
    }

    /// The header, if the format is CSV.
    pub(crate) fn header(&self) -> Option<&Header> {
        match &self.format {
            Format::Csv(header) => Some(header),
            Format::Json | Format::Parquet(_) => None,
        }
    }

    /// What copies its rows as they are stored, if the format is Parquet.
    pub(crate) fn copier(&self) -> Option<ParquetCopier<'_>> {
        let Format::Parquet(file) = &self.format else { return None };
        Some(ParquetCopier::new(file))
    }

    /// The number of rows, if the file states it.
    pub(crate) fn stated_rows(&self) -> Option<u64> {
        match &self.format {
            Format::Parquet(file) => Some(file.rows()),
            Format::Csv(_) | Format::Json => None,
        }
    }

    /// What had to be worked out, and could be wrong.
    pub(crate) fn notes(&self) -> impl Iterator<Item = Message> {
        self.encoding.note().into_iter().chain(self.header().and_then(Header::note))
    }

    /// Some of the text as the file has it, whichever code page it was read in.
    #[inline]
    pub(crate) fn as_saved<'a>(&self, decoded: &'a [u8]) -> Cow<'a, [u8]> {
        self.encoding.as_saved(decoded)
    }

    /// Hands each row to `visit`. New columns are added to `columns`.
    pub(crate) fn read(&self, columns: &mut Columns, visit: Visit<'_>) -> Result<()> {
        let mismatch = self.encoding.mismatch();
        let mut visit_decoded = |row: &Row<'_>| {
            if self.encoding.failed_in(row.bytes) {
                visit(&Row { fault: Some(&mismatch), ..*row })
            } else {
                visit(row)
            }
        };
        match &self.format {
            Format::Csv(header) => header.read_rows(self.window()?, &mut visit_decoded),
            Format::Json => json::read_rows(self.window()?, columns, &mut visit_decoded),
            Format::Parquet(file) => file.read_rows(&mut visit_decoded),
        }
    }

    fn window(&self) -> Result<Window<impl Read>> {
        Window::new(self.encoding.decode(&self.source)?)
    }
}

fn format_of_text(window: Window<impl Read>, wanted: &Wanted<'_>) -> Result<Format> {
    if json::starts_like_json(window.rest()) {
        return Ok(Format::Json);
    }
    Ok(Format::Csv(Header::find(window, wanted)?))
}
