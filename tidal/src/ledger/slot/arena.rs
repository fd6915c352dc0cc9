//! A segmented array: memory that grows without moving, so that readers can hold on to it while
//! it does.
//!
//! Each chunk is twice as long as the one before, so an item's chunk follows from the logarithm of
//! its position. A chunk is made when it is first needed, and is never freed by itself.
//!
//! ```text
//! | chunk 0: FIRST | chunk 1: 2 × FIRST | chunk 2: 4 × FIRST | …
//! ```

use crate::sync::{AtomicU64, OnceLock, Words};

pub(super) const CHUNKS: usize = 28;

/// An array in chunks of type `C`. The first has `FIRST` items, which is a power of two.
pub(super) struct Chunks<C, const FIRST: usize> {
    chunks: [OnceLock<C>; CHUNKS],
}

/// Where an item is.
pub(super) struct Location {
    pub(super) chunk: usize,
    pub(super) offset: usize,
}

impl<C, const FIRST: usize> Chunks<C, FIRST> {
    pub(super) fn new() -> Self {
        const { assert!(FIRST.is_power_of_two()) };
        Self { chunks: std::array::from_fn(|_| OnceLock::new()) }
    }

    #[inline]
    pub(super) fn locate(position: usize) -> Location {
        // Setting the lowest bit spares the logarithm its check for zero.
        let chunk = ((position + FIRST) | 1).ilog2() as usize - FIRST.ilog2() as usize;
        Location { chunk, offset: position + FIRST - (FIRST << chunk) }
    }

    /// The chunk that holds an item, if it has been made, and the item's offset in it.
    #[inline(always)]
    pub(super) fn chunk_of(&self, position: usize) -> Option<(&C, usize)> {
        let Location { chunk, offset } = Self::locate(position);
        Some((self.chunks.get(chunk)?.get()?, offset))
    }

    /// Makes the chunk that holds an item, unless it exists. `make` is given its length.
    pub(super) fn ensure(&self, position: usize, make: impl FnOnce(usize) -> C) {
        let chunk = Self::locate(position).chunk;
        self.chunks[chunk].get_or_init(|| make(FIRST << chunk));
    }

    /// The first position from `position` on where `len` items lie in one chunk.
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
}

/// Words in chunks, of which the first is a page.
pub(super) type Arena = Chunks<Words, 512>;

impl Arena {
    /// The words from `position` to the end of their chunk, if it has been made.
    #[inline]
    pub(super) fn words_from(&self, position: usize) -> Option<&[AtomicU64]> {
        let (words, offset) = self.chunk_of(position)?;
        words.get(offset..)
    }

    /// The chunks that have been made, up to the first that has not.
    #[inline]
    pub(super) fn made(&self) -> impl Iterator<Item = &[AtomicU64]> {
        self.chunks.iter().map_while(|chunk| chunk.get().map(|words| &**words))
    }
}
