//! Appending to the log, syncing it, and starting and removing segments.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Frame, Health, LogKey};
use crate::disk::{Disk, DiskFile};
use crate::model::{IoContext, Result};
use crate::sync::Mutex;

/// A sync that must also grow the file costs about a third more. So ahead of small frames, zeros
/// are written: as many as the segment is long, up to this. Large frames would only pay to write
/// their bytes twice.
const MAX_PADDING: u64 = 1 << 20;
const SMALL_FRAME: usize = 64 << 10;
/// Zeros go in a page at a time. After one large write the kernel caches the range in one piece,
/// and handles all of it for each sync.
const PAGE: u64 = 4096;

/// The number of a segment, from 1, and of the checkpoint that stores what it holds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Segment(pub(crate) u64);

impl Segment {
    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// Tells it from its neighbours, in one bit.
    pub(crate) fn parity(self) -> bool {
        self.0 % 2 == 1
    }
}

/// A position in the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lsn {
    pub(crate) segment: Segment,
    pub(crate) offset: u64,
}

/// The log's files.
#[derive(Clone)]
pub(crate) struct Segments {
    pub(crate) disk: Arc<dyn Disk>,
    pub(crate) folder: PathBuf,
    pub(crate) key: LogKey,
}

impl Segments {
    pub(crate) fn path(&self, segment: Segment) -> PathBuf {
        self.folder.join(format!("{:012}.wal", segment.0))
    }

    pub(crate) fn list(&self) -> Result<Vec<Segment>> {
        let names = self.disk.list(&self.folder).present("list", &self.folder)?;
        let number = |name: &String| name.strip_suffix(".wal")?.parse().ok().map(Segment);
        let ours = |name: &String| number(name).filter(|&found| self.path(found).ends_with(name));
        Ok(names.iter().filter_map(ours).collect())
    }

    /// Opens a segment so that it durably exists, and ends at `end` with `last_bytes`.
    fn open(&self, end: Lsn, last_bytes: &[u8]) -> Result<Tail> {
        let path = self.path(end.segment);
        let file = self.disk.open(&path).context("open", &path)?;
        file.set_len(end.offset).context("truncate", &path)?;
        file.write_at(end.offset - last_bytes.len() as u64, last_bytes).context("write", &path)?;
        file.sync().context("sync", &path)?;
        self.disk.sync_folder(&self.folder).context("sync", &self.folder)?;
        Ok(Tail { file, path, end, durable: end.offset, padded: end.offset })
    }

    /// Removes the segments that a checkpoint has made needless.
    pub(crate) fn remove_before(&self, first: Segment) -> Result<()> {
        for segment in self.list()?.into_iter().filter(|&segment| segment < first) {
            let path = self.path(segment);
            self.disk.remove(&path).context("remove", &path)?;
        }
        Ok(())
    }
}

/// The segment being written.
struct Tail {
    file: Arc<dyn DiskFile>,
    path: PathBuf,
    end: Lsn,
    durable: u64,
    padded: u64,
}

/// One thread at a time may append or roll. Any may sync.
pub(crate) struct Log {
    segments: Segments,
    health: Arc<Health>,
    tail: Mutex<Tail>,
    /// Held across a sync. Once one has failed no other may succeed, but any other failure leaves
    /// them to go on, for what has been acknowledged.
    failed_sync: Mutex<bool>,
}

impl Log {
    /// Goes on from `end`. What follows it is cut off for good before anything new is written:
    /// otherwise a whole frame that a crash had left beyond a gap could rejoin the log.
    ///
    /// The `unvouched` bytes before it are written again. After a failed sync the kernel may still
    /// serve them from its cache, but will never put them on the disk.
    pub(crate) fn open(
        segments: Segments,
        end: Lsn,
        unvouched: &[u8],
        health: Arc<Health>,
    ) -> Result<Self> {
        let tail = Mutex::new(segments.open(end, unvouched)?);
        Ok(Self { segments, health, tail, failed_sync: Mutex::new(false) })
    }

    pub(crate) fn segments(&self) -> &Segments {
        &self.segments
    }

    pub(crate) fn end(&self) -> Lsn {
        self.tail.lock().end
    }

    pub(crate) fn unsynced_bytes(&self) -> u64 {
        let tail = self.tail.lock();
        tail.end.offset - tail.durable
    }

    pub(crate) fn append(&self, frame: &mut Frame) -> Result<()> {
        let mut tail = self.tail.lock();
        self.health.guard(|| {
            let bytes = frame.seal(&self.segments.key, tail.end, tail.durable);
            tail.file.write_at(tail.end.offset, bytes).context("append to", &tail.path)?;
            let end = tail.end.offset + bytes.len() as u64;
            if end > tail.padded && bytes.len() < SMALL_FRAME {
                tail.padded = (end + end.min(MAX_PADDING)).next_multiple_of(PAGE);
                let mut pages = (end.next_multiple_of(PAGE)..tail.padded).step_by(PAGE as usize);
                pages
                    .try_for_each(|at| tail.file.write_at(at, &[0; PAGE as usize]))
                    .context("extend", &tail.path)?;
            }
            tail.end.offset = end;
            Ok(())
        })
    }

    /// Makes all that has been appended durable, and returns where that ends.
    pub(crate) fn sync(&self) -> Result<Lsn> {
        let mut failed = self.failed_sync.lock();
        if *failed {
            self.health.check()?;
        }
        self.health.watch(|| self.sync_tail()).inspect_err(|_| *failed = true)
    }

    fn sync_tail(&self) -> Result<Lsn> {
        let (file, end, durable) = {
            let tail = self.tail.lock();
            (tail.file.clone(), tail.end, tail.durable)
        };
        if durable < end.offset {
            if let Err(cause) = file.sync() {
                return Err(cause).context("sync", &self.segments.path(end.segment));
            }
            self.tail.lock().durable = end.offset;
        }
        Ok(end)
    }

    /// Finishes the segment and starts the next. Returns where the finished one ends.
    pub(crate) fn roll(&self) -> Result<Lsn> {
        let end = self.sync()?;
        let start = Lsn { segment: end.segment.next(), offset: 0 };
        *self.tail.lock() = self.health.guard(|| self.segments.open(start, &[]))?;
        Ok(end)
    }
}
