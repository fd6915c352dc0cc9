//! The library's `sync`, in terms that loom can follow. Each item has the interface of its twin
//! there, and orders no more than that does, so that loom finds an ordering that is missing.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

pub use foldhash::quality::FixedState as RandomState;
use loom::sync::atomic::AtomicBool;
pub use loom::sync::atomic::{AtomicI64, AtomicU64, AtomicUsize, fence};

#[derive(Default)]
pub struct Backoff;

impl Backoff {
    pub fn wait(&mut self) {
        loom::thread::yield_now();
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pages {
    Small,
    Huge,
}

pub struct Words(Box<[AtomicU64]>);

impl Words {
    pub fn new(len: usize, _: Pages) -> Self {
        Self((0..len).map(|_| AtomicU64::default()).collect())
    }
}

impl Deref for Words {
    type Target = [AtomicU64];

    fn deref(&self) -> &[AtomicU64] {
        &self.0
    }
}

#[derive(Default)]
pub struct Mutex<T>(loom::sync::Mutex<T>);

pub struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    /// `None` while the lock has been let go.
    held: Option<loom::sync::MutexGuard<'a, T>>,
}

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard { mutex: self, held: self.0.lock().ok() }
    }
}

impl<T> MutexGuard<'_, T> {
    pub fn unlocked(guard: &mut Self, meanwhile: impl FnOnce()) {
        guard.held = None;
        meanwhile();
        guard.held = guard.mutex.0.lock().ok();
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.held.as_ref().unwrap()
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.held.as_mut().unwrap()
    }
}

pub struct Condvar(loom::sync::Condvar);

impl Condvar {
    pub fn new() -> Self {
        Self(loom::sync::Condvar::new())
    }

    pub fn wait_while<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) {
        while condition(guard) {
            guard.held = self.0.wait(guard.held.take().unwrap()).ok();
        }
    }

    pub fn notify_one(&self) {
        self.0.notify_one();
    }

    pub fn notify_all(&self) {
        self.0.notify_all();
    }
}

/// loom sees the flag and the lock. The value is behind them, in a cell that it does not follow.
pub struct OnceLock<T> {
    value: std::sync::OnceLock<T>,
    is_set: AtomicBool,
    setting: Mutex<()>,
    was_set: Condvar,
}

impl<T> Default for OnceLock<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> OnceLock<T> {
    pub fn new() -> Self {
        Self {
            value: std::sync::OnceLock::new(),
            is_set: AtomicBool::new(false),
            setting: Mutex::new(()),
            was_set: Condvar::new(),
        }
    }

    pub fn get(&self) -> Option<&T> {
        self.is_set.load(Acquire).then(|| self.value.get().unwrap())
    }

    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        if let Some(value) = self.get() {
            return value;
        }
        let _setting = self.setting.lock();
        let value = self.value.get_or_init(make);
        self.is_set.store(true, Release);
        self.was_set.notify_all();
        value
    }

    pub fn wait(&self) -> &T {
        self.was_set.wait_while(&mut self.setting.lock(), |()| self.value.get().is_none());
        self.value.get().unwrap()
    }
}

pub type Guard<T> = T;

/// A load acquires what a store released, and orders nothing else.
pub struct ArcSwap<T> {
    versions: std::sync::Mutex<Vec<Arc<T>>>,
    current: AtomicUsize,
}

impl<T> ArcSwap<T> {
    pub fn from_pointee(value: T) -> Self {
        Self { versions: vec![Arc::new(value)].into(), current: AtomicUsize::new(0) }
    }

    pub fn load(&self) -> Arc<T> {
        let current = self.current.load(Acquire);
        self.versions.lock().unwrap()[current].clone()
    }

    pub fn store(&self, value: Arc<T>) {
        self.versions.lock().unwrap().push(value);
        let newest = self.versions.lock().unwrap().len() - 1;
        self.current.store(newest, Release);
    }
}

impl<T: Default> Default for ArcSwap<T> {
    fn default() -> Self {
        Self::from_pointee(T::default())
    }
}
