//! A file's format, and its rows as that alone gives them.
//!
//! The format is told by the content, so that the file's name makes no difference.

use std::io::Read;

use super::arrow::ArrowRows;
use super::csv::Header;
use super::json::{self, Envelope};
use super::parquet::{ParquetFile, Shape};
use super::row::{Columns, Row, Visit};
use super::wanted::Wanted;
use super::web_log;
use crate::options::ReadOptions;
use crate::report::{Message, Result, Setting, message};
use crate::source::{Source, TextEncoding, Window};

pub(super) enum Format {
    Csv(Header),
    Json(Option<Envelope>),
    WebLog,
    Parquet(ParquetFile),
    Arrow(ArrowRows),
}

/// All that a pass over a file needs.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub(super) source: &'a Source,
    pub(super) format: &'a Format,
    pub(super) encoding: TextEncoding,
}

impl Format {
    /// `window` is at the start of the text.
    pub(super) fn of_text(
        window: Window<impl Read>,
        options: &ReadOptions,
        wanted: &Wanted<'_>,
        partition: &[(String, String)],
    ) -> Result<Self> {
        let beyond_path = wanted.beyond(partition);
        if json::starts_like_json(window.rest()) {
            return Ok(Self::Json(Envelope::find(window, &beyond_path)?));
        }
        let may_be_log = options.delimiter.is_none() && web_log::starts_like_log(window.rest());
        // A header that has all the wanted columns comes first, whatever the path has too.
        let is_doubtful = may_be_log || !partition.is_empty();
        if !is_doubtful || Header::is_in(&window, options, wanted) {
            return Ok(Self::Csv(Header::find(window, options, wanted)?));
        }
        if may_be_log {
            return Ok(Self::WebLog);
        }
        Ok(Self::Csv(Header::find(window, options, &beyond_path)?))
    }

    /// The columns that are known before any row is read.
    pub(super) fn columns(&self) -> Columns {
        match self {
            Self::Csv(header) => header.columns().clone(),
            Self::Json(_) => Columns::default(),
            Self::WebLog => web_log::usual_columns(),
            Self::Parquet(file) => file.columns().clone(),
            Self::Arrow(rows) => rows.columns().clone(),
        }
    }

    /// Whether those are all that it has.
    pub(super) fn states_its_columns(&self) -> bool {
        matches!(self, Self::Csv(_) | Self::Parquet(_) | Self::Arrow(_))
    }

    /// Where each column stands in the schema, if the format is Parquet or Arrow.
    pub(super) fn leaves(&self) -> &[Shape] {
        match self {
            Self::Parquet(file) => file.shapes(),
            Self::Arrow(rows) => rows.shapes(),
            _ => &[],
        }
    }

    /// What had to be worked out, and which of the caller's options do not apply.
    pub(super) fn notes(&self, options: &ReadOptions) -> Vec<Message> {
        let (name, mut notes) = match self {
            Self::Csv(header) => return header.notes().to_vec(),
            Self::Json(envelope) => ("JSON", Vec::from_iter(envelope.as_ref().map(Envelope::note))),
            Self::WebLog => ("a web server's log", Vec::new()),
            Self::Parquet(file) => ("Parquet", file.notes()),
            Self::Arrow(rows) => ("Arrow", rows.notes()),
        };
        let columns = (!options.columns.is_empty()).then_some(Setting::Columns);
        let delimiter = options.delimiter.is_some().then_some(Setting::Delimiter);
        for setting in columns.into_iter().chain(delimiter) {
            notes.push(message!(
                format!("the file is {name}, so "),
                setting,
                " does not apply to it"
            ));
        }
        notes
    }
}

impl Reader<'_> {
    /// Whether a row shows that the text is not the UTF-8 that it was assumed to be.
    pub(super) fn shows_other_encoding(self, row: &Row<'_>) -> bool {
        row.fault.is_some() && self.encoding.is_assumed() && str::from_utf8(row.bytes).is_err()
    }

    /// Hands each row to `visit`. New columns are added to `columns`.
    pub(super) fn read(self, columns: &mut Columns, visit: Visit<'_>) -> Result<()> {
        let mismatch = self.encoding.mismatch();
        let mut visit_decoded = |row: &Row<'_>| {
            if self.encoding.failed_in(row.bytes) {
                visit(&Row { fault: Some(&mismatch), ..*row })
            } else {
                visit(row)
            }
        };
        let window = || Window::new(self.encoding.decode(self.source)?);
        match self.format {
            Format::Csv(header) => header.read_rows(window()?, &mut visit_decoded),
            Format::Json(envelope) => {
                json::read_rows(window()?, envelope.as_ref(), columns, &mut visit_decoded)
            }
            Format::WebLog => web_log::read_rows(window()?, columns, &mut visit_decoded),
            Format::Parquet(file) => {
                file.read_rows(self.source.unpacked_file()?, &mut visit_decoded)
            }
            Format::Arrow(rows) => rows.read_rows(self.source, &mut visit_decoded),
        }
    }
}
