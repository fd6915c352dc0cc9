//! A morsel-driven scan of a snapshot, on one thread or on several.
//!
//! The snapshot is a list of feeds, and a feed gives chunks of rows. A thread holds a feed's lock
//! only to fetch a chunk, and decodes it outside. Each thread claims feeds of its own while there
//! are any, and then helps with those that are not yet finished.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::{io, thread};

use parking_lot::Mutex;

use crate::cold::{Chunk, Feed, ScannedRow, TableSnapshot};
use crate::model::{IoContext, Result};
use crate::query::group::SlotFiller;
use crate::query::plan::{Plan, slot};
use crate::scalar::Datum;

/// Fewer rows than this take less time than starting threads would save.
const MIN_PARALLEL_ROWS: u64 = if cfg!(test) { 40 } else { 30_000 };
/// Each thread fetches under a lock, so past this many they mostly wait.
const MAX_THREADS: usize = 8;

/// A feed that is dropped as soon as it ends, which frees what it holds.
type SharedFeed<'a> = Mutex<Option<Feed<'a>>>;

pub(super) struct Scan<'a> {
    snapshot: &'a TableSnapshot<'a>,
    filler: SlotFiller<'a>,
    needs_entity: bool,
    feeds: Vec<SharedFeed<'a>>,
    /// The first feed that no thread has claimed.
    next_unclaimed: AtomicUsize,
    /// Whether some thread has failed, or has all the rows that it needs.
    is_stopped: AtomicBool,
    rows_read: AtomicU64,
    /// This is asked before each chunk, and its error ends the scan.
    may_go_on: &'a (dyn Fn() -> Result<()> + Sync),
}

impl<'a> Scan<'a> {
    pub(super) fn new(
        snapshot: &'a TableSnapshot<'a>,
        plan: &'a Plan,
        may_go_on: &'a (dyn Fn() -> Result<()> + Sync),
    ) -> Self {
        Self {
            snapshot,
            filler: SlotFiller::new(plan),
            needs_entity: plan.reads(slot::ENTITY),
            feeds: snapshot.feeds().into_iter().map(|feed| Mutex::new(Some(feed))).collect(),
            next_unclaimed: AtomicUsize::new(0),
            is_stopped: AtomicBool::new(false),
            rows_read: AtomicU64::new(0),
            may_go_on,
        }
    }

    pub(super) fn rows_read(&self) -> u64 {
        self.rows_read.load(Relaxed)
    }

    /// Runs `work` once on each of as many threads as are worth it, and tells it how many there
    /// are. Each should call [`Scan::for_each_row`].
    pub(super) fn in_parallel<T: Send>(
        &self,
        work: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let threads = self.threads();
        if threads == 1 {
            return Ok(vec![work(1)?]);
        }
        // The pool is this scan's own, so that it neither waits behind another query nor ties up
        // the service's use of rayon.
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(|_| "tidal-query".into())
            .build()
            .map_err(io::Error::other)
            .context("start threads for", Path::new("a query"))?;
        pool.broadcast(|_| work(threads)).into_iter().collect()
    }

    fn threads(&self) -> usize {
        static CORES: OnceLock<usize> = OnceLock::new();
        if self.snapshot.estimate() < MIN_PARALLEL_ROWS {
            return 1;
        }
        let cores = *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from));
        cores.min(MAX_THREADS)
    }

    /// Hands rows and their slots to `visit`, until there are none left or it breaks or fails on
    /// any thread. The rest of a chunk still comes after a break.
    #[inline]
    pub(super) fn for_each_row(
        &self,
        mut visit: impl FnMut(&ScannedRow<'_>, &[Datum<'_>]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let outcome = self.read_feeds(&mut visit);
        if outcome.is_err() {
            self.is_stopped.store(true, Relaxed);
        }
        outcome
    }

    #[inline]
    fn read_feeds(
        &self,
        visit: &mut impl FnMut(&ScannedRow<'_>, &[Datum<'_>]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let claimed = std::iter::from_fn(|| self.claim_feed());
        for feed in claimed.chain(&self.feeds) {
            while let Some(chunk) = self.fetch(feed)? {
                self.read_chunk(&chunk, visit)?;
            }
        }
        Ok(())
    }

    fn claim_feed(&self) -> Option<&SharedFeed<'a>> {
        self.feeds.get(self.next_unclaimed.fetch_add(1, Relaxed))
    }

    fn fetch(&self, feed: &SharedFeed<'a>) -> Result<Option<Chunk<'a>>> {
        (self.may_go_on)()?;
        let mut feed = feed.lock();
        let chunk = match &mut *feed {
            Some(chunks) if !self.is_stopped.load(Relaxed) => chunks.next(),
            _ => None,
        };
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
        let mut slots = self.filler.empty_slots();
        let mut rows_read = 0;
        // An entity's rows come together, so its text is looked up once for the run of them.
        let mut entity_in_slot = None;
        self.snapshot.visit(chunk, |row| {
            self.snapshot.decoded(self.filler.fill(&row, &mut slots))?;
            if self.needs_entity && entity_in_slot != Some((row.entity, row.kind)) {
                let name = self.snapshot.name(row.kind, row.entity)?;
                let text = name.unwrap_or_else(|| row.entity.to_string());
                slots[slot::ENTITY] = Datum::Text(text.into());
                entity_in_slot = Some((row.entity, row.kind));
            }
            rows_read += 1;
            if visit(&row, &slots)?.is_break() {
                self.is_stopped.store(true, Relaxed);
            }
            Ok(())
        })?;
        self.rows_read.fetch_add(rows_read, Relaxed);
        Ok(())
    }
}
