//! Arrays of atomic words, each in an anonymous memory mapping of its own.
//!
//! Unlike the heap, a mapping starts on a page, so the ledger's slots start on cache lines with no
//! padding. It is also zeroed for free, and goes back to the system as soon as it is dropped.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::Deref;
use std::sync::atomic::AtomicU64;

use memmap2::MmapMut;
use self_cell::{MutBorrow, self_cell};
use zerocopy::FromBytes;

/// The size of the pages behind a mapping.
///
/// A ranking read touches hundreds of unrelated pages, and with small ones much of its time goes
/// to page-table walks. But huge ones are taken 2 MiB at a time, which a budget cannot afford.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pages {
    Small,
    Huge,
}

fn map(bytes: usize, pages: Pages) -> MmapMut {
    let Ok(map) = MmapMut::map_anon(bytes) else {
        // Running out of memory here ends the process, just as it does on the heap.
        let layout = Layout::from_size_align(bytes, 1).unwrap_or(Layout::new::<u8>());
        handle_alloc_error(layout)
    };
    if pages == Pages::Huge {
        // This is only a hint, and may fail: the kernel may have huge pages turned off.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
    }
    map
}

type WordSlice<'a> = &'a [AtomicU64];

self_cell!(
    struct Mapping {
        owner: MutBorrow<MmapMut>,
        #[covariant]
        dependent: WordSlice,
    }
);

/// Zeroed, page-aligned atomics, which take up no memory until they are touched.
pub(crate) struct Words(Mapping);

impl Words {
    pub(crate) fn new(len: usize, pages: Pages) -> Self {
        let map = MutBorrow::new(map(len * size_of::<AtomicU64>(), pages));
        Self(Mapping::new(map, |map| {
            let atomics = <[AtomicU64]>::mut_from_bytes(map.borrow_mut());
            debug_assert!(atomics.is_ok(), "a mapping is aligned, and is whole words");
            atomics.unwrap_or_default()
        }))
    }
}

impl Deref for Words {
    type Target = [AtomicU64];

    #[inline]
    fn deref(&self) -> &[AtomicU64] {
        self.0.borrow_dependent()
    }
}
