//! Reading a snapshot's rows, on one thread or on several.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::{io, thread};

use parking_lot::Mutex;

use crate::cold::{Chunk, Feed, ScannedRow, TableSnapshot};
use crate::model::{IoContext, Result};
use crate::query::group::Loader;
use crate::query::plan::{ENTITY, Plan};
use crate::scalar::Datum;

/// Fewer rows than this take less time than starting threads would save.
const PARALLEL_FROM: u64 = if cfg!(test) { 40 } else { 30_000 };
/// Each thread fetches under a lock, so past this many they mostly wait.
const MAX_THREADS: usize = 8;

pub(super) struct Scan<'a> {
    snapshot: &'a TableSnapshot<'a>,
    loader: Loader<'a>,
    feeds: Vec<Mutex<Option<Feed<'a>>>>,
    /// The first feed that no thread has started on.
    unclaimed: AtomicUsize,
    is_stopped: AtomicBool,
    read: AtomicU64,
    may_go_on: &'a (dyn Fn() -> Result<()> + Sync),
}

impl<'a> Scan<'a> {
    pub(super) fn new(
        snapshot: &'a TableSnapshot<'a>,
        plan: &'a Plan,
        may_go_on: &'a (dyn Fn() -> Result<()> + Sync),
    ) -> Self {
        let feeds = snapshot.feeds().into_iter().map(|feed| Mutex::new(Some(feed))).collect();
        let (unclaimed, is_stopped, read) = Default::default();
        Self { snapshot, loader: Loader::new(plan), feeds, unclaimed, is_stopped, read, may_go_on }
    }

    pub(super) fn rows_read(&self) -> u64 {
        self.read.load(Relaxed)
    }

    /// Runs `work` on each of as many threads as are worth it, and tells it how many there are.
    pub(super) fn share<T: Send>(
        &self,
        work: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        static CORES: OnceLock<usize> = OnceLock::new();
        let cores = *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from));
        let threads =
            if self.snapshot.estimate() < PARALLEL_FROM { 1 } else { cores.min(MAX_THREADS) };
        if threads == 1 {
            return Ok(vec![work(1)?]);
        }
        // A pool of its own, so that it neither waits behind another query nor ties up the
        // service's use of rayon.
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|_| "tidal-query".into());
        let pool = pool
            .build()
            .map_err(io::Error::other)
            .context("start threads for", Path::new("a query"))?;
        pool.broadcast(|_| work(threads)).into_iter().collect()
    }

    /// Hands rows to `visit` until there are none left, or it breaks or fails on any thread. A few
    /// may come after a break.
    #[inline]
    pub(super) fn each(
        &self,
        mut visit: impl FnMut(&ScannedRow<'_>, &[Datum<'_>]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        // A thread has a feed to itself for as long as there are any, and then helps with the rest.
        let own = std::iter::from_fn(|| self.feeds.get(self.unclaimed.fetch_add(1, Relaxed)));
        let outcome = own.chain(&self.feeds).try_for_each(|feed| {
            while let Some(chunk) = self.fetch(feed)? {
                self.read_chunk(&chunk, &mut visit)?;
            }
            Ok(())
        });
        outcome.inspect_err(|_| self.is_stopped.store(true, Relaxed))
    }

    fn fetch(&self, feed: &Mutex<Option<Feed<'a>>>) -> Result<Option<Chunk<'a>>> {
        (self.may_go_on)()?;
        let mut feed = feed.lock();
        let chunk =
            feed.as_mut().filter(|_| !self.is_stopped.load(Relaxed)).and_then(Iterator::next);
        if chunk.is_none() {
            *feed = None;
        }
        chunk.transpose()
    }

    #[inline]
    fn read_chunk(
        &self,
        chunk: &Chunk<'_>,
        visit: &mut impl FnMut(&ScannedRow<'_>, &[Datum<'_>]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let (mut row, mut named, mut read) = (self.loader.blank(), None, 0);
        self.snapshot.visit(chunk, |fact| {
            self.snapshot.decoded(self.loader.load(&fact, &mut row))?;
            if self.loader.needs_entity && named.replace((fact.entity, fact.kind)) != named {
                let name = self.snapshot.name(fact.kind, fact.entity)?;
                row[ENTITY] = Datum::Text(name.unwrap_or_else(|| fact.entity.to_string()).into());
            }
            read += 1;
            if visit(&fact, &row)?.is_break() {
                self.is_stopped.store(true, Relaxed);
            }
            Ok(())
        })?;
        self.read.fetch_add(read, Relaxed);
        Ok(())
    }
}
