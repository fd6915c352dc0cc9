//! The library's own files, compiled against loom, which runs each test in every order that the
//! memory model allows, up to a few preemptions. `LOOM_MAX_PREEMPTIONS` raises that.
#![cfg(test)]
#![allow(dead_code, unused_imports, clippy::default_constructed_unit_structs)]

#[path = "../../src/derived/mod.rs"]
mod derived;
#[path = "../../src/disk/mod.rs"]
mod disk;
#[path = "../../src/ledger/mod.rs"]
mod ledger;
#[path = "../../src/model/mod.rs"]
mod model;
#[allow(clippy::wrong_self_convention, reason = "the library exports these names")]
#[path = "../../src/scalar/mod.rs"]
mod scalar;
#[path = "../../src/schema/mod.rs"]
mod schema;
#[path = "../../src/series/mod.rs"]
mod series;
mod sync;
#[path = "../../src/wal"]
mod wal {
    mod frame;
    mod health;
    mod log;
    mod position;
    mod queue;

    pub(crate) use frame::{Frame, LogKey};
    pub(crate) use health::Health;
    pub(crate) use log::{Log, Segments};
    pub(crate) use position::{Lsn, Segment};
    pub(crate) use queue::CommitQueue;
}

mod counter;
mod group_commit;
mod reads;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

/// Runs `test` in every order that has at most this many preemptions.
///
/// A test should write on its own thread and read on one that it spawns. loom runs the spawning
/// thread first, and finds races only with the last access to each atomic. So a writer that runs
/// second, and loads a word before it stores to it, hides the reader's load and with it the race.
fn check(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound.get_or_insert(preemptions);
    model.max_branches = 100_000;
    let test = Arc::new(test);
    let runs = Arc::new(AtomicUsize::new(0));
    let counted = runs.clone();
    model.check(move || {
        counted.fetch_add(1, Ordering::Relaxed);
        let test = test.clone();
        spawn(move || test()).join().unwrap();
    });
    println!("{}: {runs:?} executions", std::thread::current().name().unwrap());
    assert!(runs.load(Ordering::Relaxed) > 1, "loom found no race, so the test shows nothing");
}

/// Starts a thread with a larger stack, because loom's own stacks are too small for a counter.
fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> loom::thread::JoinHandle<T> {
    loom::thread::Builder::new().stack_size(1 << 17).spawn(work).unwrap()
}
