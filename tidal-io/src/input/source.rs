//! The bytes of a file or a pipe, which can be read more than once and are the same each time.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use flate2::read::MultiGzDecoder;

use super::encoding;
use super::window::{MAX_ROW_BYTES, check_length};

const OTHER_FORMATS: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "it is a zip file or a workbook; unpack it, or save it as CSV"),
    (b"\xd0\xcf\x11\xe0", "it is a workbook; save it as CSV"),
    (b"\xfd7zXZ", "it is compressed with xz; pipe it in through `xz -dc`"),
    (b"BZh91AY", "it is compressed with bzip2; pipe it in through `bzip2 -dc`"),
    (b"SQLite format", "it is an SQLite database; export a table as CSV"),
];

pub struct Source {
    pub name: String,
    file: File,
    /// What a file gains after it is opened is left for another time.
    len: Cell<u64>,
    /// A pipe is copied into the file as it is first read, so that bad input is refused early.
    pipe: RefCell<Option<Box<dyn Read>>>,
    position: Cell<u64>,
}

impl Source {
    /// Opens a file, or standard input if it is `-`.
    pub fn open(path: &Path) -> Result<Self> {
        let is_stdin = path == Path::new("-");
        let name = if is_stdin { "standard input".to_owned() } else { path.display().to_string() };
        let open = || -> io::Result<(File, Option<Box<dyn Read>>)> {
            match (!is_stdin).then(|| File::open(path)).transpose()? {
                Some(file) if file.metadata()?.is_file() => Ok((file, None)),
                Some(pipe) => Ok((tempfile::tempfile()?, Some(Box::new(pipe)))),
                None => Ok((tempfile::tempfile()?, Some(Box::new(io::stdin())))),
            }
        };
        let (file, pipe) = open().with_context(|| format!("cannot read {name}"))?;
        let (len, position) = (Cell::new(file.metadata()?.len()), Cell::new(0));
        Ok(Self { name, file, len, pipe: RefCell::new(pipe), position })
    }

    /// Its size, unless it is a pipe that has not ended.
    pub(super) fn size(&self) -> Option<u64> {
        self.pipe.borrow().is_none().then(|| self.len.get())
    }

    /// How far the last read got.
    pub(super) fn position(&self) -> u64 {
        self.position.get()
    }

    fn stored(&self) -> Stored<'_> {
        Stored { source: self, at: 0 }
    }

    /// From the start, and unpacked if it is gzip or zstd.
    pub(super) fn bytes(&self) -> Result<Box<dyn Read + '_>> {
        let magic = first_bytes(self.stored(), 16)?;
        if let Some((_, advice)) = OTHER_FORMATS.iter().find(|(own, _)| magic.starts_with(own)) {
            bail!("{advice}");
        }
        Ok(match magic[..] {
            [0x1f, 0x8b, ..] => Box::new(Unpacked("gzip", MultiGzDecoder::new(self.stored()))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Box::new(Unpacked("zstd", zstd::Decoder::new(self.stored())?))
            }
            _ => Box::new(self.stored()),
        })
    }

    /// All of it as a file, for a format that is read out of order.
    pub(super) fn whole(&self) -> Result<File> {
        if self.size().is_some() && first_bytes(self.stored(), 4)? == first_bytes(self.bytes()?, 4)?
        {
            return Ok(self.file.try_clone()?);
        }
        let mut copy = tempfile::tempfile()?;
        io::copy(&mut self.bytes()?, &mut copy)?;
        Ok(copy)
    }

    /// All of a small text.
    pub fn read_to_string(&self) -> Result<String> {
        let read = || {
            let text = encoding::decoded(self, encoding::of(self, None)?.encoding)?;
            let bytes = first_bytes(text, MAX_ROW_BYTES + 1)?;
            check_length(bytes.len())?;
            String::from_utf8(bytes).context("it is not UTF-8 text")
        };
        read().with_context(|| format!("cannot read {}", self.name))
    }
}

pub(super) fn first_bytes(input: impl Read, most: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(most as u64).read_to_end(&mut bytes).map(|_| bytes)
}

struct Stored<'a> {
    source: &'a Source,
    at: u64,
}

impl Read for Stored<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Source { file, len, pipe, position, .. } = self.source;
        let (mut file, mut pipe, mut read) = (file, pipe.borrow_mut(), 0);
        file.seek(SeekFrom::Start(self.at))?;
        if buffer.is_empty() {
            return Ok(0);
        } else if self.at < len.get() {
            read = file.take(len.get() - self.at).read(buffer)?;
            if read == 0 {
                return Err(io::Error::other("the file has been cut short since it was opened"));
            }
        } else if let Some(open) = &mut *pipe {
            read = open.read(buffer)?;
            file.write_all(&buffer[..read]).map_err(|error| {
                io::Error::other(format!("cannot copy it to a temporary file: {error}"))
            })?;
            len.set(len.get() + read as u64);
            pipe.take_if(|_| read == 0);
        }
        self.at += read as u64;
        position.set(self.at);
        Ok(read)
    }
}

/// A decoder, with the name that its errors lack.
struct Unpacked<R>(&'static str, R);

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.read(buffer).map_err(|error| {
            io::Error::other(format!("its {} data is damaged or cut short: {error}", self.0))
        })
    }
}
