//! What a caller gives to be read.

use std::fmt;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use arrow_array::RecordBatchReader;

use super::encoding::TextEncoding;
use super::folder;
use super::frame::Frame;
use super::stored::{Source, first_bytes};
use super::window::{MAX_ROW_BYTES, check_row_length};
use crate::report::{Error, Message, Result, counted};

/// A file, a folder of files, a stream or a frame to be read. The format of bytes, and any gzip or
/// zstd, are told from their content.
pub struct Input {
    name: String,
    origin: Origin,
    /// What the search of its folder has to say.
    note: Option<Message>,
}

enum Origin {
    Path(PathBuf),
    /// A copy of another process's file, with the `key=value` parts of the path that it had there.
    Received {
        path: PathBuf,
        partition: Vec<(String, String)>,
    },
    Reader(Box<dyn Read + Send>),
    Frame(Frame),
    /// One that has been opened to see its format. A pipe cannot be opened again.
    Opened(Box<Source>),
}

impl Input {
    /// A file, or a folder that is searched in depth. It is not opened until it is needed. Folders in
    /// the path that are named like `key=value` give each row a column.
    pub fn path(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        Self { name: path.display().to_string(), origin: Origin::Path(path.to_owned()), note: None }
    }

    /// A stream, which messages call `name`. It is copied to a temporary file as it is read.
    pub fn reader(name: impl Into<String>, reader: impl Read + Send + 'static) -> Self {
        Self { name: name.into(), origin: Origin::Reader(Box::new(reader)), note: None }
    }

    /// A frame of Arrow batches, which messages call `name`. Its types mean what they do in Parquet,
    /// and its rows count from 1 through all the batches. Those after the first 256 MiB wait in a
    /// temporary file.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// use arrow_array::{ArrayRef, RecordBatch, RecordBatchIterator, TimestampSecondArray, UInt64Array};
    /// use tidal_io::{Import, ImportOptions, Input};
    ///
    /// # let schema = tidal::Schema::builder().retention(tidal::Retention::FOREVER).build()?;
    /// # let db = tidal::Db::builder().schema(schema).in_memory()?;
    /// let times: ArrayRef = Arc::new(TimestampSecondArray::from(vec![1_700_000_000, 1_700_000_060]));
    /// let items: ArrayRef = Arc::new(UInt64Array::from(vec![7, 9]));
    /// let batch = RecordBatch::try_from_iter([("time", times), ("item", items)])?;
    /// let views = Input::arrow("views", RecordBatchIterator::new([Ok(batch.clone())], batch.schema()));
    ///
    /// let report = Import::open([views], &ImportOptions::default(), &())?.write(&db)?;
    /// assert_eq!(report.events, 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn arrow(
        name: impl Into<String>,
        batches: impl RecordBatchReader + Send + 'static,
    ) -> Self {
        Self { name: name.into(), origin: Origin::Frame(Frame::new(batches)), note: None }
    }

    /// A file, or standard input if the path is `-`.
    pub fn path_or_stdin(path: impl AsRef<Path>) -> Self {
        if path.as_ref() == Path::new("-") {
            Self::reader("standard input", io::stdin())
        } else {
            Self::path(path)
        }
    }

    /// What messages call it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// All of a text of up to 64 MiB, in UTF-8 or UTF-16, without any byte-order mark.
    pub fn read_to_string(self) -> Result<String> {
        let source = self.open_file()?;
        whole_text(&source).map_err(|error| unreadable(source.name(), error))
    }

    pub(super) fn received(
        name: String,
        path: &Path,
        partition: Vec<(String, String)>,
        note: Option<Message>,
    ) -> Self {
        Self { name, origin: Origin::Received { path: path.to_owned(), partition }, note }
    }

    /// The files of a folder, or else the input itself.
    pub(crate) fn into_files(self) -> Result<Vec<Self>> {
        let Origin::Path(path) = &self.origin else { return Ok(vec![self]) };
        if !path.is_dir() {
            return Ok(vec![self]);
        }
        let listing = folder::list(path)?;
        let mut files = Vec::from_iter(listing.files.iter().map(Self::path));
        if let Some(first) = files.first_mut() {
            first.note = listing.note;
        }
        Ok(files)
    }

    /// Opens the one file that it stands for.
    pub(crate) fn open(self) -> Result<Source> {
        let name = self.name.clone();
        match <[Self; 1]>::try_from(self.into_files()?) {
            Ok([only]) => only.open_file(),
            Err(files) => Err(Error::invalid(format!(
                "{name} is a folder of {}, and only an import reads several at once; give one of \
                 them at a time, such as {}",
                counted(files.len() as u64, "file"),
                files.first().map_or("", Self::name),
            ))),
        }
    }

    pub(crate) fn opened(source: Source) -> Self {
        Self {
            name: source.name().to_owned(),
            origin: Origin::Opened(Box::new(source)),
            note: None,
        }
    }

    fn open_file(self) -> Result<Source> {
        let name = self.name.clone();
        let source = match self.origin {
            Origin::Path(path) => Source::of_path(name, &path),
            Origin::Received { path, partition } => {
                Source::of_path(name, &path).map(|mut source| {
                    source.partition = partition;
                    source
                })
            }
            Origin::Reader(reader) => Source::of_pipe(name, reader),
            Origin::Opened(source) => return Ok(*source),
            Origin::Frame(frame) => Ok(Source::of_frame(name, frame)),
        };
        let mut source = source.map_err(|error| unreadable(&self.name, error.into()))?;
        source.note = self.note;
        Ok(source)
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Input").field("name", &self.name).finish_non_exhaustive()
    }
}

fn whole_text(source: &Source) -> Result<String> {
    let text = TextEncoding::detect(source, None)?.decode(source)?;
    let bytes = first_bytes(text, MAX_ROW_BYTES + 1)?;
    check_row_length(bytes.len())?;
    String::from_utf8(bytes).map_err(|error| Error::refused(error).context("it is not UTF-8 text"))
}

pub(super) fn unreadable(name: &str, error: Error) -> Error {
    error.context(format_args!("cannot read {name}"))
}
