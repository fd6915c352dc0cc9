//! Sorted runs in temporary files, merged in levels as they pile up.
//!
//! A run is one zstd frame with a checksum. Inside it, the entries follow one another:
//!
//! ```text
//! key length (u32, little-endian) │ key │ value length (u32) │ value │ key length │ …
//! ```
//!
//! A run's file has no name. The system removes it when it is closed, so neither an error nor a
//! crash leaves it behind.

use std::fs;
use std::io::{self, BufRead, BufReader, Cursor, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::merge::{Entries, Entry, Merge};
use crate::model::{IoContext, Result};

/// This many runs of one level are merged into one run of the next, which bounds the open files
/// and their buffers.
const FAN_IN: usize = if cfg!(test) { 3 } else { 24 };
/// A small window keeps a reader to about 300 KiB. It costs little, since a sorted key mostly
/// repeats the one just before it.
const ZSTD_WINDOW_LOG: u32 = 15;
const ZSTD_LEVEL: i32 = 1;
const BUFFER_BYTES: usize = 32 << 10;

const READING: &str = "read a temporary file in";
const WRITING: &str = "write a temporary file in";

/// A temporary file, or a buffer that stands in for one.
trait RunFile: Read + Write + Seek + Send {}

impl<T: Read + Write + Seek + Send> RunFile for T {}

type Run = Box<dyn RunFile>;

/// The runs of one sort. Several threads can add to it at once.
pub(crate) struct Spill {
    /// A database in memory has no folder, and keeps its compressed runs in memory too.
    folder: Option<PathBuf>,
    /// The runs, by how many times they have been merged. Each level has fewer than [`FAN_IN`].
    levels: Mutex<Vec<Vec<Run>>>,
    bytes_written: AtomicU64,
}

impl Spill {
    pub(crate) fn new(folder: Option<&Path>) -> Self {
        Self {
            folder: folder.map(Path::to_owned),
            levels: Mutex::default(),
            bytes_written: AtomicU64::new(0),
        }
    }

    /// How much has been written to runs, before compression.
    pub(crate) fn bytes_written(&self) -> u64 {
        self.bytes_written.load(Relaxed)
    }

    /// Writes sorted entries as a run, and merges each level that this fills.
    pub(crate) fn add(&self, entries: &mut dyn Entries) -> Result<()> {
        let mut run = self.write_run(entries)?;
        let mut level = 0;
        while let Some(full_level) = self.put_in_level(run, level) {
            let mut merged = self.merge(full_level, Vec::new())?;
            run = self.write_run(&mut merged)?;
            level += 1;
        }
        Ok(())
    }

    /// Merges every run with the sorted entries that are still in memory.
    pub(crate) fn finish(&self, in_memory: Vec<Box<dyn Entries>>) -> Result<Merge> {
        let runs = self.levels.lock().drain(..).flatten().collect();
        self.merge(runs, in_memory)
    }

    /// Adds a run to a level. If that fills the level, its runs are taken out and returned, so that
    /// they are merged without the lock.
    fn put_in_level(&self, run: Run, level: usize) -> Option<Vec<Run>> {
        let mut levels = self.levels.lock();
        if levels.len() == level {
            levels.push(Vec::new());
        }
        let runs = &mut levels[level];
        runs.push(run);
        if runs.len() < FAN_IN { None } else { Some(std::mem::take(runs)) }
    }

    fn merge(&self, runs: Vec<Run>, mut streams: Vec<Box<dyn Entries>>) -> Result<Merge> {
        for run in runs {
            let reader = RunReader::open(run, self.path()).context(READING, self.path())?;
            streams.push(Box::new(reader));
        }
        Merge::new(streams)
    }

    fn write_run(&self, entries: &mut dyn Entries) -> Result<Run> {
        let mut encoder = self.create_run().context(WRITING, self.path())?;
        let mut entry = Entry::default();
        let mut buffer = Vec::with_capacity(2 * BUFFER_BYTES);
        while entries.advance(&mut entry)? {
            put_with_length(&entry.key, &mut buffer);
            put_with_length(&entry.value, &mut buffer);
            if buffer.len() >= BUFFER_BYTES {
                self.flush(&mut buffer, &mut encoder)?;
            }
        }
        self.flush(&mut buffer, &mut encoder)?;
        encoder.finish().context(WRITING, self.path())
    }

    fn flush(&self, buffer: &mut Vec<u8>, encoder: &mut impl Write) -> Result<()> {
        encoder.write_all(buffer).context(WRITING, self.path())?;
        self.bytes_written.fetch_add(buffer.len() as u64, Relaxed);
        buffer.clear();
        Ok(())
    }

    fn create_run(&self) -> io::Result<zstd::Encoder<'static, Run>> {
        let run: Run = match &self.folder {
            Some(folder) => {
                fs::create_dir_all(folder)?;
                Box::new(tempfile::tempfile_in(folder)?)
            }
            None => Box::new(Cursor::new(Vec::new())),
        };
        let mut encoder = zstd::Encoder::new(run, ZSTD_LEVEL)?;
        encoder.window_log(ZSTD_WINDOW_LOG)?;
        encoder.include_checksum(true)?;
        Ok(encoder)
    }

    /// The place that errors name.
    fn path(&self) -> &Path {
        self.folder.as_deref().unwrap_or(Path::new("(memory)"))
    }
}

#[inline]
fn put_with_length(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
    out.extend_from_slice(bytes);
}

struct RunReader {
    input: BufReader<zstd::Decoder<'static, BufReader<Run>>>,
    path: PathBuf,
}

impl RunReader {
    fn open(mut run: Run, path: &Path) -> io::Result<Self> {
        run.rewind()?;
        let decoder = zstd::Decoder::with_buffer(BufReader::with_capacity(BUFFER_BYTES, run))?;
        Ok(Self { input: BufReader::with_capacity(BUFFER_BYTES, decoder), path: path.to_owned() })
    }

    fn read_entry(&mut self, entry: &mut Entry) -> io::Result<bool> {
        if self.input.fill_buf()?.is_empty() {
            return Ok(false);
        }
        self.read_with_length(&mut entry.key)?;
        self.read_with_length(&mut entry.value)?;
        Ok(true)
    }

    /// `out` grows only as bytes arrive, so a damaged length cannot ask for gigabytes.
    #[inline]
    fn read_with_length(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        let mut length = [0; 4];
        self.input.read_exact(&mut length)?;
        let mut missing = u32::from_le_bytes(length) as usize;
        while missing > 0 {
            let buffered = self.input.fill_buf()?;
            if buffered.is_empty() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            let taken = buffered.len().min(missing);
            out.extend_from_slice(&buffered[..taken]);
            self.input.consume(taken);
            missing -= taken;
        }
        Ok(())
    }
}

impl Entries for RunReader {
    fn fill(&mut self, entry: &mut Entry) -> Result<bool> {
        self.read_entry(entry).context(READING, &self.path)
    }
}
