//! The atomics, locks and memory through which the log and the ledger share state between threads.
//!
//! They take these only from here, so that `tests/loom` can compile the same files against a model
//! checker's version of this module. Whatever is added here needs a twin in `tests/loom/sync.rs`.

mod words;

pub(crate) use std::sync::OnceLock;
pub(crate) use std::sync::atomic::{AtomicI64, AtomicU64, AtomicUsize, fence};

pub(crate) use arc_swap::{ArcSwap, Guard};
/// A model needs a fixed seed, since it must take the same steps each time that it is run.
pub(crate) use foldhash::quality::RandomState;
pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard};
pub(crate) use words::{Pages, Words};

/// The wait between attempts at a seqlock: it spins for longer each time, and then yields, in case
/// the writer is not running.
#[derive(Default)]
pub(crate) struct Backoff(crossbeam_utils::Backoff);

impl Backoff {
    /// Retries are rare, so the spinning is kept out of the loops that this would be inlined into.
    #[cold]
    #[inline(never)]
    pub(crate) fn wait(&mut self) {
        self.0.snooze();
    }
}
