//! Taking inputs to another process, where they are read just as they would have been here.
//!
//! A file travels as a [`Label`] and its stored bytes. The label has what its path would have told, so
//! the other side never treats a name as a path.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::input::{Input, unreadable};
use super::stored::Source;
use crate::report::{Error, Message, Observer, Result};

/// The observer is asked whether to stop after each piece of a stream.
const PIECE_BYTES: u64 = 1 << 20;

/// All that is known of a file besides its content.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Label {
    /// What messages call it.
    pub name: String,
    /// Its length.
    pub bytes: u64,
    #[serde(default)]
    partition: Vec<(String, String)>,
    #[serde(default)]
    note: Option<Message>,
}

impl Label {
    /// Copies the file from the start of `content` to a new one at `path`, and gives that as an input.
    pub fn receive(self, content: impl Read, path: &Path) -> Result<Input> {
        let copy = || io::copy(&mut content.take(self.bytes), &mut File::create_new(path)?);
        let copied = copy().map_err(|error| {
            Error::from(error).context(format_args!("cannot keep a copy of {}", self.name))
        })?;
        if copied < self.bytes {
            let cause = format!("only {copied} of its {} bytes came", self.bytes);
            return Err(Error::invalid(cause).in_file(&self.name));
        }
        Ok(Input::received(self.name, path, self.partition, self.note))
    }
}

/// A file that is ready to be sent.
pub struct Outgoing {
    source: Source,
    bytes: u64,
}

impl Outgoing {
    /// Each file of some inputs, as an import finds them.
    pub fn all(inputs: Vec<Input>, observer: &dyn Observer) -> Result<Vec<Self>> {
        let mut files = Vec::new();
        for input in inputs {
            for file in input.into_files()? {
                files.push(Self::one(file, observer)?);
            }
        }
        Ok(files)
    }

    /// The one file that an input stands for. A stream is read to its end, so that its length is known.
    pub fn one(input: Input, observer: &dyn Observer) -> Result<Self> {
        let source = input.open()?.with_bytes(observer)?;
        let failed = |error: io::Error| unreadable(source.name(), error.into());
        let mut content = source.stored().map_err(failed)?;
        let bytes = loop {
            if let Some(bytes) = source.size() {
                break bytes;
            }
            if observer.should_stop() {
                return Err(Error::stopped());
            }
            io::copy(&mut content.by_ref().take(PIECE_BYTES), &mut io::sink()).map_err(failed)?;
        };
        drop(content);
        Ok(Self { source, bytes })
    }

    /// What goes before its content.
    pub fn label(&self) -> Label {
        Label {
            name: self.source.name().to_owned(),
            bytes: self.bytes,
            partition: self.source.partition().to_vec(),
            note: self.source.note().cloned(),
        }
    }

    /// Its bytes as they are stored, with any gzip or zstd.
    pub fn content(&self) -> io::Result<impl Read + '_> {
        self.source.stored()
    }

    /// The error for a failure to read its content.
    pub fn unreadable(&self, error: io::Error) -> Error {
        unreadable(self.source.name(), error.into())
    }
}
