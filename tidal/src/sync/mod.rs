//! What the log and the ledger share between threads with.
//!
//! They take it only from here, so that `tests/loom` can compile the same files against a model
//! checker's version of this module.

mod words;

pub(crate) use std::sync::OnceLock;
pub(crate) use std::sync::atomic::{AtomicI64, AtomicU32, AtomicU64, AtomicUsize, fence};

pub(crate) use arc_swap::{ArcSwap, Guard};
pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};
pub(crate) use words::{HalfWords, Pages, Words};

/// Spins briefly, then yields, in case the thread that is waited for is not running.
#[derive(Default)]
pub(crate) struct Backoff(u32);

impl Backoff {
    #[cold]
    pub(crate) fn wait(&mut self) {
        self.0 = self.0.saturating_add(1);
        if self.0 < 128 { std::hint::spin_loop() } else { std::thread::yield_now() }
    }
}
