//! Threads whose work can fail.

use std::thread::{self, ScopedJoinHandle};

use anyhow::{Result, anyhow};

/// Waits for a thread, and makes an error of a panic.
pub fn join<T>(thread: ScopedJoinHandle<'_, Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a thread panicked"))?
}

/// Runs `work` on `count` threads at once, and gives each its number.
pub fn run_on<T: Send>(count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    let work = &work;
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|nth| scope.spawn(move || work(nth))));
        threads.into_iter().map(join).collect()
    })
}
