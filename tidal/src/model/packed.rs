//! Events as the engine carries them.

use super::{EntityId, Timestamp};

/// A checked event of a signal that its holder knows.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PackedEvent {
    pub(crate) entity: EntityId,
    pub(crate) time: Timestamp,
    pub(crate) weight: f64,
    /// Its [`detail`](super::detail), in a buffer that its holder keeps.
    pub(crate) detail: Extent,
}

/// A part of a buffer. The limits on batches and on the log keep such buffers under 4 GiB.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Extent {
    start: u32,
    len: u32,
}

impl Extent {
    /// The part of `buffer` that `write` appends.
    #[inline]
    pub(crate) fn written(buffer: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) -> Self {
        let start = buffer.len();
        write(buffer);
        Self { start: start as u32, len: (buffer.len() - start) as u32 }
    }

    #[inline]
    pub(crate) fn copied(buffer: &mut Vec<u8>, bytes: &[u8]) -> Self {
        Self::written(buffer, |buffer| buffer.extend_from_slice(bytes))
    }

    #[inline]
    pub(crate) fn of(self, buffer: &[u8]) -> &[u8] {
        &buffer[self.start as usize..][..self.len()]
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.len as usize
    }
}
