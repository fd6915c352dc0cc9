//! Events as the engine carries them: 32 bytes each, with no pointer.
//!
//! The batch or memtable that holds an event knows its signal, and keeps the details of all its
//! events end to end in one buffer. So an event costs no allocation.

use super::{EntityId, Timestamp};

/// An event that has been checked and given its time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct PackedEvent {
    pub(crate) entity: EntityId,
    pub(crate) time: Timestamp,
    pub(crate) weight: f64,
    /// Where its [`detail`](super::detail) is in its holder's buffer.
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
        debug_assert!(u32::try_from(buffer.len()).is_ok(), "a buffer has outgrown 32 bits");
        Self { start: start as u32, len: (buffer.len() - start) as u32 }
    }

    /// Appends `bytes` to `buffer`, and returns where they are.
    #[inline]
    pub(crate) fn copied(buffer: &mut Vec<u8>, bytes: &[u8]) -> Self {
        Self::written(buffer, |buffer| buffer.extend_from_slice(bytes))
    }

    /// Its bytes in the buffer that it was made for.
    #[inline]
    pub(crate) fn of(self, buffer: &[u8]) -> &[u8] {
        &buffer[self.start as usize..][..self.len()]
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.len as usize
    }
}
