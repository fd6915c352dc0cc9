//! A segmented array: memory that grows without moving, so that readers can hold on to it while
//! it does.
//!
//! Each chunk is twice as long as the one before, so a word's chunk follows from the logarithm of
//! its position. A chunk is made when it is first needed, and is never freed by itself.
//!
//! ```text
//! | chunk 0: FIRST | chunk 1: 2 × FIRST | chunk 2: 4 × FIRST | …
//! ```

use crate::sync::{AtomicU64, OnceLock, Pages, Words};

pub(super) const CHUNKS: usize = 28;
/// The words of the first chunk, which is a page.
const FIRST: usize = 512;

pub(super) struct Arena {
    chunks: [OnceLock<Words>; CHUNKS],
}

/// Where a word is.
pub(super) struct Location {
    pub(super) chunk: usize,
    pub(super) offset: usize,
}

impl Arena {
    pub(super) fn new() -> Self {
        Self { chunks: std::array::from_fn(|_| OnceLock::new()) }
    }

    #[inline]
    pub(super) fn locate(position: usize) -> Location {
        // Setting the lowest bit spares the logarithm its check for zero.
        let chunk = ((position + FIRST) | 1).ilog2() as usize - FIRST.ilog2() as usize;
        Location { chunk, offset: position + FIRST - (FIRST << chunk) }
    }

    /// Makes the chunk that holds a word, unless it exists.
    pub(super) fn ensure(&self, position: usize, pages: Pages) {
        let chunk = Self::locate(position).chunk;
        self.chunks[chunk].get_or_init(|| Words::new(FIRST << chunk, pages));
    }

    /// The first position from `position` on where `len` words lie in one chunk.
    pub(super) fn fit(mut position: usize, len: usize) -> usize {
        loop {
            let Location { chunk, offset } = Self::locate(position);
            let room = (FIRST << chunk) - offset;
            if len <= room {
                return position;
            }
            position += room;
        }
    }

    /// The words from `position` to the end of their chunk, if it has been made.
    #[inline(always)]
    pub(super) fn words_from(&self, position: usize) -> Option<&[AtomicU64]> {
        let Location { chunk, offset } = Self::locate(position);
        self.chunks.get(chunk)?.get()?.get(offset..)
    }

    /// The chunks that have been made, up to the first that has not.
    #[inline]
    pub(super) fn made(&self) -> impl Iterator<Item = &[AtomicU64]> {
        self.chunks.iter().map_while(|chunk| chunk.get().map(|words| &**words))
    }
}
