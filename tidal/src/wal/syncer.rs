//! When the log is synced.
//!
//! Under [`Durability::Sync`] the leader of each group syncs before anyone is answered. Under
//! [`Durability::Batched`] a background thread does, once enough events are waiting or the oldest
//! has waited long enough. What is unsynced is bounded either way.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::Log;
use crate::model::Result;

/// With this much unsynced, a writer has outrun the disk, and waits for a sync itself.
const MAX_UNSYNCED_BYTES: u64 = 16 << 20;

/// What a write has survived by the time it returns. In both modes, every thread then sees it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// A write returns after its sync, and survives a power cut. Concurrent writers share a sync.
    #[default]
    Sync,
    /// A write returns before its sync. It survives the death of the process, but a power cut can
    /// take the last few. See [`DbBuilder::sync_after`](crate::DbBuilder::sync_after).
    Batched,
}

/// Carries out a [`Durability`].
pub(crate) struct Syncer {
    durability: Durability,
    /// A background sync is due once this many events wait for it.
    max_events: usize,
    /// It is also due this long after the first frame that waits for it.
    max_delay: Duration,
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

/// What has been appended since the last background sync began.
#[derive(Default)]
struct Backlog {
    events: usize,
    /// When the first frame was appended, if one has been.
    since: Option<Instant>,
    stopped: bool,
}

impl Syncer {
    pub(crate) fn new(durability: Durability, max_events: usize, max_delay: Duration) -> Self {
        Self {
            durability,
            max_events,
            max_delay,
            backlog: Mutex::default(),
            changed: Condvar::new(),
        }
    }

    /// Syncs the frame just appended, or has that done in time.
    pub(crate) fn appended(&self, log: &Log, events: usize) -> Result<()> {
        if self.durability == Durability::Sync || log.unsynced_bytes() >= MAX_UNSYNCED_BYTES {
            log.sync()?;
            return Ok(());
        }
        let mut backlog = self.backlog.lock();
        backlog.events += events;
        let is_first = backlog.since.is_none();
        if is_first {
            backlog.since = Some(Instant::now());
        }
        if is_first || backlog.events >= self.max_events {
            self.changed.notify_one();
        }
        Ok(())
    }

    /// Starts each sync as it falls due, until stopped or one fails. The log records the failure.
    pub(crate) fn run(&self, log: &Log) {
        if self.durability != Durability::Batched {
            return;
        }
        while self.wait_until_due() {
            if log.sync().is_err() {
                return;
            }
        }
    }

    pub(crate) fn stop(&self) {
        self.backlog.lock().stopped = true;
        self.changed.notify_one();
    }

    /// Waits until a sync is due, and clears the backlog. Returns `false` once stopped.
    fn wait_until_due(&self) -> bool {
        let mut backlog = self.backlog.lock();
        let is_idle = |backlog: &mut Backlog| backlog.since.is_none() && !backlog.stopped;
        self.changed.wait_while(&mut backlog, is_idle);

        let waited = backlog.since.map_or(Duration::ZERO, |since| since.elapsed());
        let too_few = |backlog: &mut Backlog| backlog.events < self.max_events && !backlog.stopped;
        self.changed.wait_while_for(&mut backlog, too_few, self.max_delay.saturating_sub(waited));

        backlog.events = 0;
        backlog.since = None;
        !backlog.stopped
    }
}
