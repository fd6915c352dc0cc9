//! Atomic words in a mapping of their own.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::Deref;
use std::sync::atomic::AtomicU64;

use memmap2::MmapMut;
use self_cell::{MutBorrow, self_cell};
use zerocopy::FromBytes;

/// A ranking read touches hundreds of unrelated pages, and with small ones much of its time goes
/// to page-table walks. But huge ones are taken 2 MiB at a time, which a budget cannot afford.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pages {
    Small,
    Huge,
}

type AtomicSlice<'a> = &'a [AtomicU64];

self_cell!(
    struct Mapping {
        owner: MutBorrow<MmapMut>,
        #[covariant]
        dependent: AtomicSlice,
    }
);

/// Zeroed, page-aligned words that take up no memory until they are touched.
pub(crate) struct Words(Mapping);

impl Words {
    pub(crate) fn new(len: usize, pages: Pages) -> Self {
        let out_of_memory = || handle_alloc_error(Layout::new::<AtomicU64>());
        let map = MmapMut::map_anon(len * 8).unwrap_or_else(|_| out_of_memory());
        if pages == Pages::Huge {
            // Only a hint: the kernel may have huge pages turned off.
            #[cfg(target_os = "linux")]
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        Self(Mapping::new(MutBorrow::new(map), |map| {
            // A mapping is aligned, and this one is whole words.
            <[AtomicU64]>::mut_from_bytes(map.borrow_mut()).unwrap_or_default()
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
