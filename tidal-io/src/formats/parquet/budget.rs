//! A limit on the memory that the pages of one file hold at once, in proportion to the file's size.
//!
//! A limit on each page would not do: every column holds a page, and a batch of rows keeps alive all
//! the pages that its texts point into. So memory is leased before it is allocated, and the lease
//! lasts as long as the memory does.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;

use crate::report::{Error, Result};

/// Any file may hold this much. It has room for two of DuckDB's largest data pages, of 100 MB.
const BASE_BYTES: u64 = 256 << 20;
/// And this much for each of its own bytes, which is about the most that gzip can pack into one.
const BYTES_PER_FILE_BYTE: u64 = 1000;

#[derive(Clone)]
pub(in crate::formats) struct Budget {
    left: Arc<AtomicU64>,
}

/// A part of a budget, which goes back when this is dropped.
pub(in crate::formats) struct Lease {
    budget: Budget,
    bytes: u64,
}

impl Budget {
    pub(in crate::formats) fn for_file(file_bytes: u64) -> Self {
        let limit = BASE_BYTES.saturating_add(file_bytes.saturating_mul(BYTES_PER_FILE_BYTE));
        Self { left: Arc::new(AtomicU64::new(limit)) }
    }

    pub(super) fn empty_lease(&self) -> Lease {
        Lease { budget: self.clone(), bytes: 0 }
    }

    pub(in crate::formats) fn lease(&self, bytes: u64) -> Result<Lease> {
        let mut lease = self.empty_lease();
        lease.grow_to(bytes)?;
        Ok(lease)
    }
}

impl Lease {
    /// Makes it cover at least this much. It never shrinks, as the vectors that it stands for do not.
    pub(super) fn grow_to(&mut self, bytes: u64) -> Result<()> {
        let more = bytes.saturating_sub(self.bytes);
        let take = |left: u64| left.checked_sub(more);
        if self.budget.left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).is_err() {
            return Err(Error::invalid(format!(
                "it needs {} MiB of memory, which takes the file past its limit of 256 MiB and \
                 1,000 times its size; write it with smaller pages, or as CSV or JSON",
                bytes.div_ceil(1 << 20)
            )));
        }
        self.bytes += more;
        Ok(())
    }

    /// Makes the lease last as long as any slice of `bytes` does.
    pub(super) fn attach_to(self, bytes: Vec<u8>) -> Bytes {
        Bytes::from_owner(LeasedBytes { bytes, _lease: self })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.budget.left.fetch_add(self.bytes, Ordering::Relaxed);
    }
}

struct LeasedBytes {
    bytes: Vec<u8>,
    _lease: Lease,
}

impl AsRef<[u8]> for LeasedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
