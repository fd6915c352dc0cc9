//! A file of any format, as rows of cells.

use std::borrow::Cow;
use std::io::Read;

use anyhow::Result;
use encoding_rs::{Encoding, UTF_8};

use super::columns::Wanted;
use super::delimited::Header;
use super::encoding::{self, Finding, Grounds};
use super::parquet::ParquetFile;
use super::row::{Columns, Row, Visit};
use super::source::{Source, first_bytes};
use super::window::Window;
use super::{header, json};

pub(super) struct Table {
    pub(super) source: Source,
    format: Format,
    text: Finding,
}

enum Format {
    Delimited(Header),
    Json,
    Parquet(ParquetFile),
}

impl Table {
    /// The format is told by the content, so that the name makes no difference.
    pub(super) fn open(
        source: Source,
        named: Option<&'static Encoding>,
        wanted: &Wanted<'_>,
    ) -> Result<Self> {
        if matches!(first_bytes(source.bytes()?, 5)?[..], [b'P', b'A', b'R', b'1', ..=0x1f]) {
            let format = Format::Parquet(ParquetFile::open(source.whole()?)?);
            return Ok(Self {
                source,
                format,
                text: Finding { encoding: UTF_8, grounds: Grounds::Known },
            });
        }
        let text = encoding::of(&source, named)?;
        Self::of_text(source, text, wanted)
    }

    fn of_text(source: Source, text: Finding, wanted: &Wanted<'_>) -> Result<Self> {
        let window = Window::new(encoding::decoded(&source, text.encoding)?)?;
        let head = window.rest();
        if text.grounds == Grounds::Assumed
            && str::from_utf8(head).is_err_and(|error| error.error_len().is_some())
        {
            drop(window);
            let text = encoding::guess(&source)?;
            return Self::of_text(source, text, wanted);
        }
        let format = if json::is_start(head) {
            drop(window);
            Format::Json
        } else {
            let layout = header::find(head, window.is_last, wanted);
            Format::Delimited(Header::read(window, layout)?)
        };
        Ok(Self { source, format, text })
    }

    /// Whether a row shows that the text is not the UTF-8 that it was taken for.
    pub(super) fn is_misread(&self, row: &Row<'_>) -> bool {
        row.fault.is_some()
            && self.text.grounds == Grounds::Assumed
            && str::from_utf8(row.bytes).is_err()
    }

    /// The same file, in the encoding that it seems to have.
    pub(super) fn reconsidered(self, wanted: &Wanted<'_>) -> Result<Self> {
        let text = encoding::guess(&self.source)?;
        Self::of_text(self.source, text, wanted)
    }

    /// The columns that are known before any row is read.
    pub(super) fn columns(&self) -> Columns {
        match &self.format {
            Format::Delimited(header) => header.columns.clone(),
            Format::Json => Columns::default(),
            Format::Parquet(file) => file.columns.clone(),
        }
    }

    pub(super) fn header(&self) -> Option<&Header> {
        if let Format::Delimited(header) = &self.format { Some(header) } else { None }
    }

    /// The number of rows, if the file says.
    pub(super) fn rows(&self) -> Option<u64> {
        if let Format::Parquet(file) = &self.format { Some(file.rows()) } else { None }
    }

    /// What had to be worked out, and could be wrong.
    pub(super) fn notes(&self) -> impl Iterator<Item = String> {
        let guessed = (self.text.grounds == Grounds::Guessed).then(|| {
            let name = self.text.encoding.name();
            format!("the text is not UTF-8, and was read as {name}; --encoding names another")
        });
        let titled = self.header().filter(|header| header.layout.has_title);
        let titled = titled.map(|header| {
            format!("the header is on line {}, and what is above it is left out", header.line)
        });
        guessed.into_iter().chain(titled)
    }

    /// Some of the text as the file has it, whichever code page it was read in.
    pub(super) fn as_saved<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        match self.is_in_code_page().then(|| str::from_utf8(bytes)) {
            Some(Ok(text)) => self.text.encoding.encode(text).0,
            _ => bytes.into(),
        }
    }

    fn is_in_code_page(&self) -> bool {
        self.text.encoding.output_encoding() != UTF_8
    }

    /// Hands each row to `visit`. New columns are added to `columns`.
    pub(super) fn read(&self, columns: &mut Columns, visit: Visit<'_>) -> Result<()> {
        let name = self.text.encoding.name();
        let undecoded = format!("it is not {name} text; name the file's encoding with --encoding");
        // The decoder leaves this mark where it fails, and a code page has no such character.
        let mut checked = |row: &Row<'_>| {
            let has_mark = self.is_in_code_page()
                && memchr::memmem::find(row.bytes, "\u{fffd}".as_bytes()).is_some();
            if has_mark { visit(&Row { fault: Some(&undecoded), ..*row }) } else { visit(row) }
        };
        match &self.format {
            Format::Delimited(header) => header.read_rows(self.window()?, &mut checked),
            Format::Json => json::read(self.window()?, columns, &mut checked),
            Format::Parquet(file) => file.read(&mut checked),
        }
    }

    fn window(&self) -> Result<Window<impl Read>> {
        Window::new(encoding::decoded(&self.source, self.text.encoding)?)
    }
}
