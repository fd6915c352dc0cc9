//! Appending to the log, syncing it, and starting and removing segments.
//!
//! ```text
//! a segment   │ frame │ frame │ frame │ frame │ zeros │
//!                             ▲ durable       ▲ end   ▲ padded
//! ```
//!
//! A segment is synced to its end before the next takes any frame. So whatever a power cut takes is
//! the newest of the log, and never a part from the middle.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Frame, Health, LogKey, Lsn, Segment};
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
        let mut segments = Vec::new();
        for name in names {
            let Some(Ok(number)) = name.strip_suffix(".wal").map(str::parse) else { continue };
            // Only the name that Tidal itself would give that number counts.
            if self.path(Segment(number)).ends_with(&name) {
                segments.push(Segment(number));
            }
        }
        Ok(segments)
    }

    pub(crate) fn is_empty(&self, segment: Segment) -> Result<bool> {
        let path = self.path(segment);
        Ok(self.disk.read(&path).context("read", &path)?.is_empty())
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

/// A segment that durably exists, and that the log has not yet gone on to.
pub(crate) struct NextSegment(Tail);

/// One thread at a time may append or switch segments. Any may sync.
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
                for page in (end.next_multiple_of(PAGE)..tail.padded).step_by(PAGE as usize) {
                    tail.file.write_at(page, &[0; PAGE as usize]).context("extend", &tail.path)?;
                }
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
        let outcome = self.health.watch(|| self.sync_tail());
        *failed |= outcome.is_err();
        outcome
    }

    fn sync_tail(&self) -> Result<Lsn> {
        let tail = self.tail.lock();
        let end = tail.end;
        if tail.durable == end.offset {
            return Ok(end);
        }
        // Appends go on during the sync.
        let file = tail.file.clone();
        drop(tail);
        if let Err(cause) = file.sync() {
            return Err(cause).context("sync", &self.segments.path(end.segment));
        }
        self.tail.lock().durable = end.offset;
        Ok(end)
    }

    /// Creates the segment after this one, while appends go on. Recovery passes over an empty
    /// segment that the manifest does not list, so a failure or a crash here changes nothing.
    pub(crate) fn prepare_next_segment(&self) -> Result<NextSegment> {
        let start = Lsn { segment: self.end().segment.next(), offset: 0 };
        self.segments.open(start, &[]).map(NextSegment)
    }

    /// Goes on to the next segment. This one must have been synced to its end.
    pub(crate) fn switch_to(&self, NextSegment(next): NextSegment) {
        let mut tail = self.tail.lock();
        debug_assert_eq!(tail.durable, tail.end.offset);
        debug_assert_eq!(next.end.segment, tail.end.segment.next());
        *tail = next;
    }
}
