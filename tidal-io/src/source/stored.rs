//! The bytes of a file or a pipe, which can be read more than once and are the same each time.
//!
//! A file is read only up to the length that it had when it was opened, so a writer that appends does
//! not change what a later pass sees. A pipe is spooled to a temporary file as it is first read, and
//! not beforehand, so that bad input is refused early.

use std::cell::{Cell, OnceCell, RefCell};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Arc;

use flate2::read::MultiGzDecoder;

use super::frame::Frame;
use super::handle::Handle;
use super::partition;
use crate::report::{Error, Message, Observer, Result};

pub(crate) struct Source {
    name: String,
    /// The file itself, or the spool of a pipe.
    file: Handle,
    /// A copy without its gzip or zstd, if one has been needed and may be held.
    unpacked_copy: OnceCell<Arc<File>>,
    /// How many of the file's bytes belong to the source.
    len: Cell<u64>,
    /// The rest of a pipe, until it ends.
    pipe: RefCell<Option<Box<dyn Read + Send>>>,
    /// A frame, until it is taken to be read.
    frame: Option<Frame>,
    position: Cell<u64>,
    pub(super) partition: Vec<(String, String)>,
    pub(super) note: Option<Message>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Compression {
    None,
    Gzip,
    Zstd,
}

impl Source {
    pub(super) fn of_path(name: String, path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let source = if metadata.is_file() {
            Self::new(name, Handle::of_named(file, path)?, metadata.len(), None)
        } else {
            Self::of_pipe(name, Box::new(file))?
        };
        Ok(Self { partition: partition::of_path(path), ..source })
    }

    pub(super) fn of_pipe(name: String, pipe: Box<dyn Read + Send>) -> io::Result<Self> {
        Ok(Self::new(name, Handle::holding(tempfile::tempfile()?), 0, Some(pipe)))
    }

    pub(super) fn of_frame(name: String, frame: Frame) -> Self {
        Self { frame: Some(frame), ..Self::new(name, Handle::Absent, 0, None) }
    }

    fn new(name: String, file: Handle, len: u64, pipe: Option<Box<dyn Read + Send>>) -> Self {
        Self {
            name,
            file,
            unpacked_copy: OnceCell::new(),
            len: Cell::new(len),
            pipe: RefCell::new(pipe),
            frame: None,
            position: Cell::new(0),
            partition: Vec::new(),
            note: None,
        }
    }

    pub(crate) fn take_frame(&mut self) -> Option<Frame> {
        self.frame.take()
    }

    /// A frame has no bytes until it is written as an IPC stream. Any other source stays as it is.
    pub(super) fn with_bytes(mut self, observer: &dyn Observer) -> Result<Self> {
        let Some(frame) = self.frame.take() else { return Ok(self) };
        let file = frame.into_file(observer).map_err(|error| error.in_file(&self.name))?;
        let len = file.metadata()?.len();
        Ok(Self::new(self.name, Handle::holding(file), len, None))
    }

    /// The keys and values of the `key=value` folders in its path.
    pub(crate) fn partition(&self) -> &[(String, String)] {
        &self.partition
    }

    /// What the search of its folder has to say.
    pub(crate) fn note(&self) -> Option<&Message> {
        self.note.as_ref()
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Its size, unless it is a pipe that has not ended.
    pub(crate) fn size(&self) -> Option<u64> {
        self.pipe.borrow().is_none().then(|| self.len.get())
    }

    /// How far into the stored bytes the last read got.
    pub(crate) fn position(&self) -> u64 {
        self.position.get()
    }

    /// Its bytes from the start, without any gzip or zstd.
    pub(crate) fn unpacked(&self) -> Result<Box<dyn Read + '_>> {
        Ok(match self.compression()? {
            Compression::None => Box::new(self.stored()?),
            Compression::Gzip => {
                Box::new(Unpacker { codec: "gzip", decoder: MultiGzDecoder::new(self.stored()?) })
            }
            Compression::Zstd => {
                Box::new(Unpacker { codec: "zstd", decoder: zstd::Decoder::new(self.stored()?)? })
            }
        })
    }

    /// The same bytes as a file, for a format that is read out of order.
    pub(crate) fn unpacked_file(&self) -> Result<Arc<File>> {
        if let Some(copy) = self.unpacked_copy.get() {
            return Ok(Arc::clone(copy));
        }
        if self.size().is_some() && self.compression()? == Compression::None {
            return Ok(self.file.open()?);
        }
        let mut copy = tempfile::tempfile()?;
        io::copy(&mut self.unpacked()?, &mut copy)?;
        let copy = Arc::new(copy);
        if self.file.is_held() {
            self.unpacked_copy.get_or_init(|| Arc::clone(&copy));
        }
        Ok(copy)
    }

    pub(super) fn stored(&self) -> io::Result<StoredReader<'_>> {
        Ok(StoredReader { source: self, file: self.file.open()?, offset: 0 })
    }

    fn compression(&self) -> Result<Compression> {
        let magic = first_bytes(self.stored()?, 16)?;
        if let Some(advice) = advice_on_other_format(&magic) {
            return Err(Error::invalid(advice));
        }
        Ok(match magic[..] {
            [0x1f, 0x8b, ..] => Compression::Gzip,
            // The second form is a skippable frame, with which some zstd tools start.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Compression::Zstd,
            _ => Compression::None,
        })
    }

    fn read_file(&self, mut file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<usize> {
        file.seek(SeekFrom::Start(offset))?;
        match file.take(self.len.get() - offset).read(buffer)? {
            0 => Err(io::Error::other("the file has been cut short since it was opened")),
            read => Ok(read),
        }
    }

    /// Reads more of the pipe, if there is one, and adds that to the spool.
    fn read_pipe(&self, mut spool: &File, buffer: &mut [u8]) -> io::Result<usize> {
        let mut pipe = self.pipe.borrow_mut();
        let Some(reader) = pipe.as_mut() else { return Ok(0) };
        let read = reader.read(buffer)?;
        if read == 0 {
            *pipe = None;
        }
        spool.seek(SeekFrom::Start(self.len.get()))?;
        spool.write_all(&buffer[..read]).map_err(|error| {
            io::Error::other(format!("cannot copy it to a temporary file: {error}"))
        })?;
        self.len.set(self.len.get() + read as u64);
        Ok(read)
    }
}

fn advice_on_other_format(magic: &[u8]) -> Option<&'static str> {
    if magic.starts_with(b"PK\x03\x04") {
        Some("it is a zip file or a workbook; unpack it, or save it as CSV")
    } else if magic.starts_with(b"\xd0\xcf\x11\xe0") {
        Some("it is a workbook; save it as CSV")
    } else if magic.starts_with(b"\xfd7zXZ") {
        Some("it is compressed with xz; pipe it in through `xz -dc`")
    } else if magic.starts_with(b"BZh91AY") {
        Some("it is compressed with bzip2; pipe it in through `bzip2 -dc`")
    } else if magic.starts_with(b"SQLite format") {
        Some("it is an SQLite database; export a table as CSV")
    } else {
        None
    }
}

pub(crate) fn first_bytes(input: impl Read, most: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(most as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// One pass over the bytes as they are stored.
pub(super) struct StoredReader<'a> {
    source: &'a Source,
    file: Arc<File>,
    offset: u64,
}

impl Read for StoredReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        debug_assert!(self.offset <= self.source.len.get());
        if buffer.is_empty() {
            return Ok(0);
        }
        let read = if self.offset < self.source.len.get() {
            self.source.read_file(&self.file, self.offset, buffer)?
        } else {
            self.source.read_pipe(&self.file, buffer)?
        };
        self.offset += read as u64;
        self.source.position.set(self.offset);
        Ok(read)
    }
}

/// A decoder, with the name that its errors lack.
struct Unpacker<R> {
    codec: &'static str,
    decoder: R,
}

impl<R: Read> Read for Unpacker<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.decoder.read(buffer).map_err(|error| {
            let cause = format!("its {} data is damaged or cut short: {error}", self.codec);
            io::Error::new(io::ErrorKind::InvalidData, cause)
        })
    }
}
