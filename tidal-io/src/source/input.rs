//! What a caller gives to be read.

use std::fmt;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::encoding::TextEncoding;
use super::folder;
use super::stored::{Source, first_bytes};
use super::window::{MAX_ROW_BYTES, check_row_length};
use crate::report::{Error, Message, Result, counted};

/// A file, a folder of files or a stream to be read. Its format and any gzip or zstd are told from its content.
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
