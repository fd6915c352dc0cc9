//! The long calls that are running, by the names with which their clients stop them.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

#[derive(Default)]
pub(crate) struct RunningCalls {
    flags: Mutex<HashMap<String, Weak<AtomicBool>>>,
    started: AtomicU64,
    /// It makes names that a server will not use again after a restart.
    names: RandomState,
}

impl RunningCalls {
    /// Names a call, whose flag can be set for as long as the call holds it.
    pub(super) fn add(&self, flag: &Arc<AtomicBool>) -> String {
        let name = format!("{:016x}", self.names.hash_one(self.started.fetch_add(1, Relaxed)));
        let mut flags = self.flags();
        flags.retain(|_, flag| flag.strong_count() > 0);
        flags.insert(name.clone(), Arc::downgrade(flag));
        name
    }

    /// Asks a call to stop, and says whether it was still running.
    pub(super) fn stop(&self, name: &str) -> bool {
        let Some(flag) = self.flags().get(name).and_then(Weak::upgrade) else { return false };
        flag.store(true, Relaxed);
        true
    }

    fn flags(&self) -> MutexGuard<'_, HashMap<String, Weak<AtomicBool>>> {
        self.flags.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
