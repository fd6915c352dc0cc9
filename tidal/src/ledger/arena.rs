//! Memory that grows without moving, so that readers can hold on to it while it does.

use crate::sync::{AtomicU64, OnceLock, Words};

pub(super) const CHUNKS: usize = 28;

/// An array in chunks, each twice as long as the last, that are made as they are reached.
pub(super) struct Chunks<C, const FIRST: usize>([OnceLock<C>; CHUNKS]);

impl<C, const FIRST: usize> Chunks<C, FIRST> {
    pub(super) fn new() -> Self {
        Self(std::array::from_fn(|_| OnceLock::new()))
    }

    /// The chunk that holds an item, and the item's place in it.
    #[inline]
    pub(super) fn locate(at: usize) -> (usize, usize) {
        let chunk = ((at + FIRST) | 1).ilog2() as usize - FIRST.ilog2() as usize;
        (chunk, at + FIRST - (FIRST << chunk))
    }

    /// The chunk that holds an item, if it has been made, and the item's place in it.
    #[inline(always)]
    pub(super) fn chunk_of(&self, at: usize) -> Option<(&C, usize)> {
        let (chunk, within) = Self::locate(at);
        Some((self.0.get(chunk)?.get()?, within))
    }

    /// Makes the chunk that holds an item, given its length, unless it exists.
    pub(super) fn reach(&self, at: usize, make: impl FnOnce(usize) -> C) {
        let (chunk, _) = Self::locate(at);
        self.0[chunk].get_or_init(|| make(FIRST << chunk));
    }

    /// The first place from `at` on where `len` items lie in one chunk.
    pub(super) fn fit(mut at: usize, len: usize) -> usize {
        loop {
            let (chunk, within) = Self::locate(at);
            let room = (FIRST << chunk) - within;
            if len <= room {
                return at;
            }
            at += room;
        }
    }
}

/// Words in chunks, of which the first is a page.
pub(super) type Arena = Chunks<Words, 512>;

impl Arena {
    /// The words from `at` to the end of their chunk, if it has been made.
    #[inline]
    pub(super) fn from(&self, at: usize) -> Option<&[AtomicU64]> {
        self.chunk_of(at).and_then(|(words, within)| words.get(within..))
    }

    /// The chunks that have been made, from the first to the first that has not.
    #[inline]
    pub(super) fn made(&self) -> impl Iterator<Item = &[AtomicU64]> {
        self.0.iter().map_while(|chunk| chunk.get().map(|chunk| &**chunk))
    }
}
