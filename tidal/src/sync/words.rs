//! Atomic words in a mapping of their own.

use std::alloc::{Layout, handle_alloc_error};
use std::ops::Deref;
use std::sync::atomic::{AtomicU32, AtomicU64};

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

fn map(bytes: usize, pages: Pages) -> MmapMut {
    let out_of_memory =
        |_| handle_alloc_error(Layout::from_size_align(bytes, 1).unwrap_or(Layout::new::<u8>()));
    let map = MmapMut::map_anon(bytes).unwrap_or_else(out_of_memory);
    if pages == Pages::Huge {
        // Only a hint: the kernel may have huge pages turned off.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
    }
    map
}

/// A macro, because a `self_cell` cannot be generic.
macro_rules! mapped {
    ($name:ident, $mapping:ident, $slice:ident, $atomic:ty) => {
        type $slice<'a> = &'a [$atomic];

        self_cell!(
            struct $mapping {
                owner: MutBorrow<MmapMut>,
                #[covariant]
                dependent: $slice,
            }
        );

        /// Zeroed and page-aligned. They take up no memory until they are touched.
        pub(crate) struct $name($mapping);

        impl $name {
            pub(crate) fn new(len: usize, pages: Pages) -> Self {
                let map = MutBorrow::new(map(len * size_of::<$atomic>(), pages));
                // A mapping is aligned, and this one is whole words.
                Self($mapping::new(map, |map| {
                    <[$atomic]>::mut_from_bytes(map.borrow_mut()).unwrap_or_default()
                }))
            }
        }

        impl Deref for $name {
            type Target = [$atomic];

            #[inline]
            fn deref(&self) -> &[$atomic] {
                self.0.borrow_dependent()
            }
        }
    };
}

mapped!(Words, WordMapping, WordSlice, AtomicU64);
mapped!(HalfWords, HalfWordMapping, HalfWordSlice, AtomicU32);
