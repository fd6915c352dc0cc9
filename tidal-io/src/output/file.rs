//! The files that rows are written to: their formats, and making one appear whole or not at all.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use super::writer::{RowFormat, RowWriter};
use crate::report::{Error, Message, Observer, Result, Setting, counted, message};

/// What an export or a join writes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// One JSON object a line.
    JsonLines,
    /// Parquet, compressed with zstd.
    Parquet,
    /// CSV. A text that a spreadsheet would run as a formula gets a `'` before it, and a note says so.
    Csv,
    /// CSV in which every text is as it is. That suits a program, and is not safe for a spreadsheet.
    UnescapedCsv,
}

impl ExportFormat {
    /// The format that a file's name ends in: `.jsonl`, `.ndjson`, `.parquet` or `.csv`, in any case.
    pub fn of_path(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let extension = path.extension().map(|ending| ending.to_string_lossy().to_lowercase());
        match extension.as_deref() {
            Some("jsonl" | "ndjson") => Ok(Self::JsonLines),
            Some("parquet") => Ok(Self::Parquet),
            Some("csv") => Ok(Self::Csv),
            _ => Err(Error::invalid(format!(
                "cannot tell what to write in {}; end its name in .jsonl, .parquet or .csv",
                path.display()
            ))),
        }
    }

    /// How it spells rows, unless it is Parquet.
    pub(crate) fn as_text(self) -> Option<RowFormat> {
        match self {
            Self::JsonLines => Some(RowFormat::JsonLines),
            Self::Csv => Some(RowFormat::Csv),
            Self::UnescapedCsv => Some(RowFormat::UnescapedCsv),
            Self::Parquet => None,
        }
    }
}

/// Has `write` fill a draft beside `path`, which takes that name once it is whole and on disk. Any
/// older file of the name stays until then.
pub(crate) fn write_whole<T>(
    path: &Path,
    observer: &dyn Observer,
    write: impl FnOnce(&File) -> Result<T>,
) -> Result<T> {
    let folder = match path.parent() {
        Some(folder) if folder != Path::new("") => folder,
        _ => Path::new("."),
    };
    observer.writing_started();
    // The draft is made as any file is, since a temporary one could be read only by its owner.
    let draft = tempfile::Builder::new()
        .prefix(".tidal-export-")
        .make_in(folder, |path| File::create_new(path))?;
    let written = write(draft.as_file())?;
    draft.as_file().sync_all()?;
    draft.persist(path).map_err(|failure| failure.error)?;
    Ok(written)
}

/// Ends a file of text. If any of its cells has gained a `'`, this gives the note that says so.
pub(crate) fn finish_text(writer: RowWriter<impl Write>) -> Result<Option<Message>> {
    let escaped = writer.escaped();
    writer.finish()?;
    let note = message!(
        format!("a ' was put before {} that a spreadsheet would run; ", counted(escaped, "text")),
        ".jsonl and .parquet keep texts as they are, and so does ",
        Setting::NoEscape,
    );
    Ok((escaped > 0).then_some(note))
}
