//! Values that a forked process must neither use nor drop.
//!
//! A child has a copy of its parent's memory and files, but none of its threads. A lock that one of
//! those held is held for ever, and dropping a database there would sync the parent's log and
//! release the parent's lock on the folder. So the child only ever forgets what it inherited.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{mem, process};

use pyo3::Python;

/// A value that belongs to the process that put it here.
pub(crate) struct PerProcess<T> {
    /// It is locked only with the GIL held, and Python forks with the GIL held, so no child finds it locked.
    slot: Mutex<Owned<T>>,
}

struct Owned<T> {
    process: u32,
    value: Arc<T>,
}

impl<T> Owned<T> {
    fn here(value: Arc<T>) -> Self {
        Self { process: process::id(), value }
    }

    fn is_inherited(&self) -> bool {
        self.process != process::id()
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        if self.is_inherited() {
            // With one reference that is never given back, the value is never dropped.
            mem::forget(self.value.clone());
        }
    }
}

impl<T> PerProcess<T> {
    pub(crate) fn new(value: T) -> Self {
        Self { slot: Mutex::new(Owned::here(Arc::new(value))) }
    }

    /// The value, unless it is another process's.
    pub(crate) fn get(&self, py: Python<'_>) -> Option<Arc<T>> {
        let slot = self.lock(py);
        (!slot.is_inherited()).then(|| slot.value.clone())
    }

    /// Puts a value in place of an inherited one. If another thread already has, that one is given.
    pub(crate) fn renew(&self, py: Python<'_>, value: T) -> Arc<T> {
        let mut slot = self.lock(py);
        if slot.is_inherited() {
            *slot = Owned::here(Arc::new(value));
        }
        slot.value.clone()
    }

    fn lock(&self, _gil: Python<'_>) -> MutexGuard<'_, Owned<T>> {
        self.slot.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
