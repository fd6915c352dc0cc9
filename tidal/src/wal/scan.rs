//! Reading the log back, and telling a torn tail from damage. Nothing here changes a file.
//!
//! A bad frame is damage if anything *vouches* for it, which is to say that a sync had covered it.
//! The manifest can, and so can any whole frame after it. Otherwise it is a write that a crash tore.

use std::ops::Range;

use super::frame::{self, Found};
use super::{Lsn, Segments};
use crate::model::{Error, IoContext, Result};

/// The whole frames at the start of one segment.
pub(crate) struct Scanned {
    pub(crate) end: Lsn,
    /// How much of it is known to have been synced.
    vouched: u64,
    bytes: Vec<u8>,
    payloads: Vec<Range<usize>>,
}

impl Scanned {
    /// Reads as far as it can, without asking why it can go no further.
    pub(crate) fn read(segments: &Segments, durable: Lsn) -> Result<Self> {
        let path = segments.path(durable.segment);
        let bytes = segments.disk.read(&path).present("read", &path)?;
        let mut end = Lsn { offset: 0, ..durable };
        let mut vouched = durable.offset;
        let mut payloads = Vec::new();
        while let Ok(found) = frame::read(&segments.key, end, &bytes) {
            end.offset = found.payload.end as u64;
            vouched = vouched.max(found.durable);
            payloads.push(found.payload);
        }
        Ok(Self { end, vouched, bytes, payloads })
    }

    /// Fails if a sync had covered what follows the end.
    pub(crate) fn check(&self, segments: &Segments) -> Result<()> {
        // A whole frame beyond the gap proves nothing by itself, as unsynced frames reach the disk
        // in any order. One that says that a sync had covered the gap does.
        let end = self.end.offset;
        if end < self.vouched || self.found_beyond(segments).any(|found| found.durable > end) {
            let reason =
                "a frame that had been synced is cut short or fails its checksum".to_owned();
            return Err(Error::Damaged {
                path: segments.path(self.end.segment),
                offset: Some(end),
                reason,
            });
        }
        Ok(())
    }

    fn found_beyond<'a>(&'a self, segments: &'a Segments) -> impl Iterator<Item = Found> {
        let frame_at =
            |offset| frame::read(&segments.key, Lsn { offset, ..self.end }, &self.bytes).ok();
        (self.end.offset..self.bytes.len() as u64).filter_map(frame_at)
    }

    /// The payloads of the whole frames that lie beyond the end.
    pub(crate) fn payloads_beyond<'a>(
        &'a self,
        segments: &'a Segments,
    ) -> impl Iterator<Item = &'a [u8]> {
        self.found_beyond(segments).map(|found| &self.bytes[found.payload])
    }

    /// All the bytes before the end.
    pub(crate) fn frames(&self) -> &[u8] {
        &self.bytes[..self.end.offset as usize]
    }

    /// Each frame's payload, with its offset.
    pub(crate) fn payloads(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.payloads.iter().map(|range| (range.start as u64, &self.bytes[range.clone()]))
    }

    /// The last bytes before the end, which no sync is known to have covered.
    pub(crate) fn unvouched(&self) -> &[u8] {
        &self.bytes[self.vouched.min(self.end.offset) as usize..self.end.offset as usize]
    }

    /// Whether anything but zeros follows the last whole frame.
    pub(crate) fn is_torn(&self) -> bool {
        self.bytes[self.end.offset as usize..].iter().any(|&byte| byte != 0)
    }
}

/// Reads the segments that the manifest lists, each with the length that it knows to be durable.
pub(crate) fn scan(segments: &Segments, listed: &[Lsn]) -> Result<Vec<Scanned>> {
    // A crash can leave a new segment that the manifest has yet to list, but only an empty one.
    let newest = listed.last().map(|end| end.segment);
    for segment in segments.list()?.into_iter().filter(|&segment| Some(segment) > newest) {
        if !segments.is_empty(segment)? {
            return Err(Error::damaged(
                segments.path(segment),
                "the manifest is older than this segment",
            ));
        }
    }
    let mut all = Vec::new();
    for &durable in listed {
        let scanned = Scanned::read(segments, durable)?;
        scanned.check(segments)?;
        all.push(scanned);
    }
    Ok(all)
}
