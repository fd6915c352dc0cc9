//! An allocator of blocks of words, for the parts of a series that do not fit in its slot.
//!
//! A new block comes from the end of an [`Arena`]. One that its series has outgrown goes on a free
//! list for its length, which is linked through the blocks and so takes no memory of its own.
//!
//! ```text
//! length 16 ─► | 40 | … |     block 40: | NONE | … |
//! ```
//!
//! A block can be reused while a reader is still inside it. That reader will find that its own
//! series has changed, and start again.

use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::arena::Arena;
use crate::sync::{AtomicU64, Pages};

/// What the last block of a free list has for a link. It is too large to be a block's number.
const NONE: u64 = u64::MAX;

/// Blocks are aligned to `UNIT` words, and numbered in such units so that a number fits 32 bits.
pub(super) struct Blocks<const UNIT: usize> {
    arena: Arena,
    pages: Pages,
    /// Only the ledger's writer takes this lock, so it is never waited for.
    allocator: Mutex<Allocator>,
}

#[derive(Default)]
struct Allocator {
    next_word: usize,
    /// Blocks come in only a few lengths, so these are searched in turn.
    free_lists: Vec<FreeList>,
}

struct FreeList {
    len: usize,
    first: u64,
}

pub(super) struct Allocation {
    pub(super) block: u32,
    /// The memory that was taken for it, which is none if the block is reused.
    pub(super) new_bytes: usize,
}

impl<const UNIT: usize> Blocks<UNIT> {
    pub(super) fn new(pages: Pages) -> Self {
        Self { arena: Arena::new(), pages, allocator: Mutex::default() }
    }

    /// A block and whatever follows it, or no words for a number that a torn read made up.
    #[inline(always)]
    pub(super) fn get(&self, block: u32) -> &[AtomicU64] {
        match self.arena.words_from(block as usize * UNIT) {
            Some(words) => words,
            None => no_words(),
        }
    }

    /// A block of `len` words, which may hold anything.
    pub(super) fn allocate(&self, len: usize) -> Allocation {
        let mut allocator = self.allocator.lock();
        if let Some(list) = allocator.free_lists.iter_mut().find(|list| list.len == len)
            && let Ok(block) = u32::try_from(list.first)
        {
            list.first = self.get(block)[0].load(Relaxed);
            return Allocation { block, new_bytes: 0 };
        }
        let len = len.next_multiple_of(UNIT);
        let start = Arena::fit(allocator.next_word, len);
        self.arena.ensure(start, self.pages);
        allocator.next_word = start + len;
        Allocation { block: (start / UNIT) as u32, new_bytes: len * size_of::<u64>() }
    }

    /// Lets another series have a block. The seqlock of the series that had it must be held.
    pub(super) fn free(&self, block: u32, len: usize) {
        let mut allocator = self.allocator.lock();
        let next = match allocator.free_lists.iter_mut().find(|list| list.len == len) {
            Some(list) => std::mem::replace(&mut list.first, block.into()),
            None => {
                allocator.free_lists.push(FreeList { len, first: block.into() });
                NONE
            }
        };
        self.get(block)[0].store(next, Relaxed);
    }
}

/// Marking this cold gives a lookup a branch that is always predicted, and not a chain of selects.
#[cold]
fn no_words() -> &'static [AtomicU64] {
    &[]
}
