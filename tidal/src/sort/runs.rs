//! Sorted runs in zstd files.
//!
//! A run's file has no name. The system removes it when it is closed, which is how it goes after
//! an error or a crash too.

use std::fs;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::merge::{Entries, Entry, Merge};
use crate::model::codec::Decoded;
use crate::model::{Error, IoContext, Result};

/// This many runs of one size are merged into one, which bounds open files and their buffers.
const FAN_IN: usize = if cfg!(test) { 3 } else { 24 };
/// A small window keeps a reader to about 300 KiB. Sorted keys repeat what is just before them.
const WINDOW_LOG: u32 = 15;
const BUFFER_BYTES: usize = 32 << 10;

trait Medium: Read + Write + Seek + Send {}

impl<T: Read + Write + Seek + Send> Medium for T {}

/// The runs of one step of a query.
pub(crate) struct Spill {
    /// A database in memory has none, and keeps its compressed runs in memory too.
    folder: Option<PathBuf>,
    /// By how many times they have been merged.
    levels: Mutex<Vec<Vec<Box<dyn Medium>>>>,
    bytes: AtomicU64,
}

impl Spill {
    pub(crate) fn new(folder: Option<&Path>) -> Self {
        Self {
            folder: folder.map(Path::to_owned),
            levels: Mutex::default(),
            bytes: AtomicU64::new(0),
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    fn path(&self) -> &Path {
        self.folder.as_deref().unwrap_or(Path::new("(memory)"))
    }

    pub(crate) fn add(&self, entries: &mut dyn Entries) -> Result<()> {
        let mut run = self.write(entries)?;
        for level in 0.. {
            let mut levels = self.levels.lock();
            if levels.len() == level {
                levels.push(Vec::new());
            }
            levels[level].push(run);
            if levels[level].len() < FAN_IN {
                break;
            }
            let full = std::mem::take(&mut levels[level]);
            drop(levels);
            run = self.write(&mut self.open(full, Vec::new())?)?;
        }
        Ok(())
    }

    /// Merges every run with what is still in memory.
    pub(crate) fn finish(&self, in_memory: Vec<Box<dyn Entries>>) -> Result<Merge> {
        let runs = self.levels.lock().drain(..).flatten().collect();
        self.open(runs, in_memory)
    }

    fn open(
        &self,
        runs: Vec<Box<dyn Medium>>,
        mut sources: Vec<Box<dyn Entries>>,
    ) -> Result<Merge> {
        for mut medium in runs {
            let decoder = medium.rewind().and_then(|()| {
                zstd::Decoder::with_buffer(BufReader::with_capacity(BUFFER_BYTES, medium))
            });
            let decoder = decoder.context("read a temporary file in", self.path())?;
            let input = BufReader::with_capacity(BUFFER_BYTES, decoder);
            sources.push(Box::new(RunReader { input, path: self.path().to_owned() }));
        }
        Merge::new(sources)
    }

    fn write(&self, entries: &mut dyn Entries) -> Result<Box<dyn Medium>> {
        let failed = |cause| Error::io("write a temporary file in", self.path(), cause);
        let mut output = self.create().map_err(failed)?;
        let (mut entry, mut buffer) = (Entry::default(), Vec::with_capacity(2 * BUFFER_BYTES));
        loop {
            let has_more = entries.advance(&mut entry)?;
            for part in [&entry.key, &entry.value].into_iter().filter(|_| has_more) {
                buffer.extend_from_slice(&(part.len() as u32).to_le_bytes());
                buffer.extend_from_slice(part);
            }
            if buffer.len() >= BUFFER_BYTES || !has_more {
                output.write_all(&buffer).map_err(failed)?;
                self.bytes.fetch_add(buffer.len() as u64, Relaxed);
                buffer.clear();
            }
            if !has_more {
                return output.finish().map_err(failed);
            }
        }
    }

    fn create(&self) -> io::Result<zstd::Encoder<'static, Box<dyn Medium>>> {
        let medium: Box<dyn Medium> = match &self.folder {
            Some(folder) => {
                Box::new(fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder))?)
            }
            None => Box::new(Cursor::new(Vec::new())),
        };
        let mut encoder = zstd::Encoder::new(medium, 1)?;
        encoder.window_log(WINDOW_LOG)?;
        encoder.include_checksum(true)?;
        Ok(encoder)
    }
}

struct RunReader<R> {
    input: R,
    path: PathBuf,
}

impl<R: BufRead> RunReader<R> {
    fn read(&mut self, entry: &mut Entry) -> io::Result<bool> {
        if self.input.fill_buf()?.is_empty() {
            return Ok(false);
        }
        for part in [&mut entry.key, &mut entry.value] {
            let mut len = [0; 4];
            self.input.read_exact(&mut len)?;
            let mut left = u32::from_le_bytes(len) as usize;
            while left > 0 {
                let bytes = self.input.fill_buf()?;
                let taken = Some(bytes.len().min(left)).filter(|&taken| taken > 0);
                let taken = taken.ok_or(io::ErrorKind::UnexpectedEof)?;
                part.extend_from_slice(&bytes[..taken]);
                self.input.consume(taken);
                left -= taken;
            }
        }
        Ok(true)
    }
}

impl<R: BufRead + Send> Entries for RunReader<R> {
    fn fill(&mut self, entry: &mut Entry) -> Result<bool> {
        self.read(entry).context("read a temporary file in", &self.path)
    }
}

/// Gives the error for bytes that a query encoded itself and cannot decode.
pub(crate) trait Unreadable<T> {
    fn or_unreadable(self) -> Result<T>;
}

impl<T> Unreadable<T> for Decoded<T> {
    fn or_unreadable(self) -> Result<T> {
        self.map_err(|_| {
            Error::io("read", Path::new("a query's own data"), io::ErrorKind::InvalidData.into())
        })
    }
}
