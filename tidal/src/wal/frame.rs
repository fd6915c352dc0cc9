//! The frame: one group of writes, which reaches the log whole or not at all.
//!
//! ```text
//! | marker 4 | checksum 16 | length 4 | durable 8 | payload … |
//! ```

use std::hash::{BuildHasher, RandomState};

use super::Lsn;
use crate::model::codec::{Decoded, Malformed, Reader};
use crate::model::first_128_bits;

const HEADER: usize = 32;
/// Where the bytes that the checksum covers begin.
const COVERED: usize = 20;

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
        [self.0[0] | 1, self.0[1], self.0[2], self.0[3]]
    }

    /// The checksum binds a frame to its place, so a copy elsewhere in the log is not a frame.
    fn checksum(&self, at: Lsn, covered: &[u8]) -> [u8; 16] {
        let mut key = self.0;
        key[16..24].copy_from_slice(&at.segment.0.to_le_bytes());
        key[24..].copy_from_slice(&at.offset.to_le_bytes());
        first_128_bits(blake3::keyed_hash(&key, covered)).to_le_bytes()
    }
}

/// A frame being built: room for the header, then records.
pub(crate) struct Frame(Vec<u8>);

impl Frame {
    pub(crate) fn new() -> Self {
        Self(vec![0; HEADER])
    }

    /// The buffer to append records to.
    pub(crate) fn records(&mut self) -> &mut Vec<u8> {
        &mut self.0
    }

    pub(crate) fn payload(&self) -> &[u8] {
        &self.0[HEADER..]
    }

    /// Fills in the header. `durable` is how much of the segment a sync has covered.
    pub(super) fn seal(&mut self, key: &LogKey, at: Lsn, durable: u64) -> &[u8] {
        // The queue's capacity and the limit on a batch keep a frame far below 4 GiB.
        let length = self.payload().len() as u32;
        self.0[..4].copy_from_slice(&key.marker());
        self.0[COVERED..24].copy_from_slice(&length.to_le_bytes());
        self.0[24..HEADER].copy_from_slice(&durable.to_le_bytes());
        let checksum = key.checksum(at, &self.0[COVERED..]);
        self.0[4..COVERED].copy_from_slice(&checksum);
        &self.0
    }
}

/// A frame that has passed its checksum.
pub(super) struct Found {
    pub(super) payload: std::ops::Range<usize>,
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
    let end = start + HEADER + reader.take(length)?.len();
    if key.checksum(at, &segment[start + COVERED..end]) != checksum {
        return Err(Malformed);
    }
    Ok(Found { payload: start + HEADER..end, durable })
}
