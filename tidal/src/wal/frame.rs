//! The frame: one group of writes, which reaches the log whole or not at all.
//!
//! ```text
//! 0        4          20       24        32
//! | marker | checksum | length | durable | payload … |
//!                     └──────── checksummed ─────────┘
//! ```
//!
//! The checksum is keyed with the database's [`LogKey`] and the frame's position, so a frame is
//! valid only where it was written. `durable` is how much of the segment had been synced by then,
//! which lets recovery tell a torn tail from damage to what had been acknowledged.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

use super::Lsn;
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::first_128_bits;

const MARKER: Range<usize> = 0..4;
const CHECKSUM: Range<usize> = 4..20;
const LENGTH: Range<usize> = 20..24;
const DURABLE: Range<usize> = 24..32;
const HEADER_BYTES: usize = DURABLE.end;

/// Random bytes that belong to one database. They key every checksum, so that neither another
/// database's segment nor a frame spelled out inside an event's text can pass for a frame.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct LogKey(pub(crate) [u8; 32]);

impl LogKey {
    pub(crate) fn random() -> Self {
        // The standard hasher is seeded by the operating system.
        let source = RandomState::new();
        Self(std::array::from_fn(|at| source.hash_one(at) as u8))
    }

    /// How every frame starts. It is never zero, as free space is.
    fn marker(&self) -> [u8; 4] {
        let [a, b, c, d, ..] = self.0;
        [a | 1, b, c, d]
    }

    /// The checksum binds a frame to its place, so a copy elsewhere in the log is not a frame.
    fn checksum(&self, at: Lsn, covered: &[u8]) -> [u8; 16] {
        let mut key = self.0;
        key[16..24].copy_from_slice(&at.segment.0.to_le_bytes());
        key[24..].copy_from_slice(&at.offset.to_le_bytes());
        first_128_bits(blake3::keyed_hash(&key, covered)).to_le_bytes()
    }
}

/// A frame being built: room for the header, then log entries.
pub(crate) struct Frame {
    bytes: Vec<u8>,
}

impl Frame {
    pub(crate) fn new() -> Self {
        Self { bytes: vec![0; HEADER_BYTES] }
    }

    /// Empties it for use as another, and keeps up to `room` bytes of its buffer.
    pub(crate) fn clear(&mut self, room: usize) {
        self.bytes.truncate(HEADER_BYTES);
        self.bytes.shrink_to(room);
    }

    /// The buffer to append entries to.
    pub(crate) fn entries(&mut self) -> &mut Vec<u8> {
        &mut self.bytes
    }

    pub(crate) fn payload(&self) -> &[u8] {
        &self.bytes[HEADER_BYTES..]
    }

    /// Fills in the header, and returns the bytes to write at `at`. `durable` is how much of the
    /// segment a sync has covered.
    pub(super) fn seal(&mut self, key: &LogKey, at: Lsn, durable: u64) -> &[u8] {
        // The queue's capacity and the limit on a batch keep a frame far below 4 GiB.
        debug_assert!(u32::try_from(self.payload().len()).is_ok());
        debug_assert!(durable <= at.offset, "a sync covers only what has been written");
        let length = self.payload().len() as u32;
        self.bytes[MARKER].copy_from_slice(&key.marker());
        self.bytes[LENGTH].copy_from_slice(&length.to_le_bytes());
        self.bytes[DURABLE].copy_from_slice(&durable.to_le_bytes());
        let checksum = key.checksum(at, &self.bytes[CHECKSUM.end..]);
        self.bytes[CHECKSUM].copy_from_slice(&checksum);
        &self.bytes
    }
}

/// A frame that has passed its checksum.
pub(super) struct Found {
    /// Where its payload is in the segment.
    pub(super) payload: Range<usize>,
    /// How much of the segment had been synced when it was written.
    pub(super) durable: u64,
}

/// Reads the frame that starts at `at`, given all the bytes of its segment.
pub(super) fn read(key: &LogKey, at: Lsn, segment: &[u8]) -> Decoded<Found> {
    let start = at.offset as usize;
    let mut reader = Reader::new(segment.get(start..).ok_or(Malformed)?);
    if reader.array()? != key.marker() {
        return Err(Malformed);
    }
    let checksum = reader.array()?;
    let length = u32::from_le_bytes(reader.array()?) as usize;
    let durable = reader.u64()?;
    let end = start + HEADER_BYTES + reader.take(length)?.len();
    if key.checksum(at, &segment[start + CHECKSUM.end..end]) != checksum {
        return Err(Malformed);
    }
    Ok(Found { payload: start + HEADER_BYTES..end, durable })
}
