//! The parts of an open database, and what readers are lent of them.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};

use parking_lot::{FairMutex, Mutex};

use super::files::folder::Folder;
use super::files::manifest::{Manifest, ManifestFile};
use super::options::Options;
use super::pacer::{ActiveSegment, Pacer};
use super::write::apply::StateMachine;
use super::write::checked::CheckedBatch;
use super::write::writer::{WritePath, Writer};
use crate::cache::SeriesCache;
use crate::cold::ColdTier;
use crate::features::{SortRoom, Vocabulary, When, check_as_of};
use crate::keying::RecordCache;
use crate::ledger::SeriesTables;
use crate::model::{Clock, Error, Result, Written};
use crate::query::Executor;
use crate::schema::Catalog;
use crate::wal::{CommitQueue, Health, Log, Syncer};

/// A database's handles and its threads share one of these.
pub(crate) struct Engine {
    pub(super) state: StateMachine,
    pub(super) clock: Box<dyn Clock>,
    pub(super) options: Options,
    pub(super) health: Arc<Health>,
    pub(super) queue: CommitQueue<CheckedBatch, Written>,
    /// Fair, so that a stream of writes cannot keep a checkpoint waiting.
    pub(super) writer: FairMutex<Writer>,
    /// Held by one change of schema at a time.
    pub(super) changing_schema: Mutex<()>,
    /// Held while a derived signal is filled, and by an erasure, whose keys a fill could bring back.
    pub(super) filling: Mutex<()>,
    pub(super) log: Log,
    pub(super) syncer: Syncer,
    pub(super) pacer: Pacer,
    pub(super) manifest: ManifestFile,
    /// Whether the last checkpoint may have left files that it has made needless.
    pub(super) has_needless_files: AtomicBool,
    /// Whether a view has been created or dropped whose checkpoint then failed.
    pub(super) has_unstored_views: AtomicBool,
    path: PathBuf,
    spill_folder: Option<PathBuf>,
    is_closed: AtomicBool,
}

/// What recovery has found, for an engine to go on from.
pub(super) struct Recovered {
    pub(super) state: StateMachine,
    pub(super) log: Log,
    pub(super) health: Arc<Health>,
    pub(super) manifest: Manifest,
}

/// What one query may use. With `None`, the database's setting holds, or there is no limit.
#[derive(Debug, Clone, Default)]
pub(crate) struct QueryLimits {
    pub(crate) bytes: Option<usize>,
    pub(crate) time: Option<Duration>,
    /// The query stops once its caller sets this.
    pub(crate) stop: Option<Arc<AtomicBool>>,
}

impl Engine {
    pub(super) fn new(
        recovered: Recovered,
        folder: &Folder,
        options: Options,
        clock: Box<dyn Clock>,
    ) -> Result<Self> {
        let Recovered { state, log, health, manifest } = recovered;
        Ok(Self {
            writer: FairMutex::new(Writer::new(&state)?),
            changing_schema: Mutex::new(()),
            filling: Mutex::new(()),
            state,
            clock,
            health,
            queue: CommitQueue::new(options.queue_bytes as usize),
            log,
            syncer: Syncer::new(options.durability, options.sync_events, options.sync_delay),
            pacer: Pacer::new(options.checkpoint_interval, options.checkpoint_bytes),
            manifest: ManifestFile::new(folder.disk.clone(), folder.path.clone(), manifest),
            has_needless_files: AtomicBool::new(true),
            has_unstored_views: AtomicBool::new(false),
            path: folder.path.clone(),
            spill_folder: folder.spill_path(),
            is_closed: AtomicBool::new(false),
            options,
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn spill_folder(&self) -> Option<&Path> {
        self.spill_folder.as_deref()
    }

    pub(crate) fn options(&self) -> &Options {
        &self.options
    }

    #[inline]
    pub(crate) fn cache(&self) -> SeriesCache<'_> {
        self.state.cache()
    }

    pub(crate) fn records(&self) -> &RecordCache {
        self.state.records()
    }

    /// What the names of features mean under a catalog.
    pub(crate) fn vocabulary<'a>(&'a self, catalog: &'a Catalog) -> Vocabulary<'a> {
        Vocabulary { catalog, cold: self.state.cold(), records: self.state.records() }
    }

    /// The cold tier, unless the database has been closed.
    pub(crate) fn cold(&self) -> Result<&ColdTier> {
        self.check_open()?;
        Ok(self.state.cold())
    }

    /// What has been logged since the last checkpoint began.
    pub(crate) fn log_bytes(&self) -> u64 {
        self.log.end().offset
    }

    #[cfg(any(test, fuzzing))]
    pub(crate) fn log(&self) -> &Log {
        &self.log
    }

    #[cfg(test)]
    pub(crate) fn is_writer_locked(&self) -> bool {
        self.writer.is_locked()
    }

    /// Why writes have stopped, if they have.
    pub(crate) fn failure(&self) -> Option<&str> {
        self.health.failure()
    }

    #[cfg(test)]
    pub(crate) fn stop_writes(&self, cause: &Error) {
        self.health.fail(cause);
        self.pacer.wake_writers();
    }

    #[inline]
    pub(crate) fn check_open(&self) -> Result<()> {
        if self.is_closed.load(Acquire) { Err(Error::Closed) } else { Ok(()) }
    }

    /// Refuses all later calls, and lets go of the store once the reads under way have ended.
    pub(crate) fn close_store(&self) {
        self.state.cold().abandon_merges();
        let merger = self.state.cold().merger();
        let maintenance = self.state.cold().maintenance();
        self.is_closed.store(true, Release);
        // The store waits for its snapshots, and one of their holders may ask for these guards.
        drop(maintenance);
        drop(merger);
        self.state.cold().close();
    }

    /// The time of a read that starts now, which is the clock's unless one was `given`.
    #[inline]
    pub(crate) fn time_of_read(&self, given: Option<When>) -> Result<When> {
        self.check_open()?;
        let Some(when) = given else { return Ok(When::Live(self.clock.now())) };
        if let When::AsOf(time) = when {
            check_as_of(self.state.cold().raw_cutoff(), time)?;
        }
        Ok(when)
    }

    /// Runs `read` against the schema, and again if the schema changed meanwhile.
    #[inline]
    pub(crate) fn with_tables<T>(
        &self,
        mut read: impl FnMut(&SeriesTables) -> Result<T>,
    ) -> Result<T> {
        let ledger = self.state.ledger();
        loop {
            self.check_open()?;
            let tables = ledger.tables();
            let outcome = read(&tables);
            if ledger.is_current(tables.version) {
                return outcome;
            }
        }
    }

    pub(crate) fn with_executor<T>(
        &self,
        limits: QueryLimits,
        run: impl FnOnce(&Executor<'_>) -> Result<T>,
    ) -> Result<T> {
        self.check_open()?;
        let timer = limits.time.map(|limit| (Instant::now(), limit));
        let may_go_on = || match timer {
            Some((started, limit)) if started.elapsed() >= limit => Err(Error::TimedOut { limit }),
            _ if limits.stop.as_ref().is_some_and(|stop| stop.load(Relaxed)) => Err(Error::Stopped),
            _ => self.check_open(),
        };
        run(&Executor {
            cold: self.state.cold(),
            views: self.state.views(),
            clock: &*self.clock,
            may_go_on: &may_go_on,
            budget: limits.bytes.unwrap_or(self.options.query_bytes),
            spill_folder: self.spill_folder.as_deref(),
        })
    }

    pub(crate) fn sort_room(&self) -> SortRoom<'_> {
        SortRoom { memory: self.options.query_bytes, folder: self.spill_folder.as_deref() }
    }

    /// Loads every series, or as many as the budget has room for.
    pub(crate) fn preload(&self) -> Result<()> {
        let maintenance = self.state.cold().maintenance();
        self.check_open()?;
        for (_, table) in self.state.ledger().tables().iter() {
            self.cache().preload(&maintenance, table, &|| Ok(()))?;
        }
        Ok(())
    }

    pub(super) fn active_segment(&self) -> ActiveSegment<'_> {
        ActiveSegment { log: &self.log, state: &self.state }
    }

    pub(super) fn write_path(&self) -> WritePath<'_> {
        WritePath {
            state: &self.state,
            log: &self.log,
            syncer: &self.syncer,
            health: &self.health,
            retention_clock: (!self.options.trusts_times).then_some(&*self.clock),
        }
    }
}
