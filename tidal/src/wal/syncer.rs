//! When the log is synced.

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
    max_events: usize,
    max_delay: Duration,
    waiting: Mutex<Waiting>,
    changed: Condvar,
}

#[derive(Default)]
struct Waiting {
    events: usize,
    since: Option<Instant>,
    stopped: bool,
}

impl Syncer {
    pub(crate) fn new(durability: Durability, max_events: usize, max_delay: Duration) -> Self {
        let (waiting, changed) = Default::default();
        Self { durability, max_events, max_delay, waiting, changed }
    }

    /// Syncs the frame just appended, or has that done in time.
    pub(crate) fn appended(&self, log: &Log, events: usize) -> Result<()> {
        if self.durability == Durability::Sync || log.unsynced_bytes() >= MAX_UNSYNCED_BYTES {
            return log.sync().map(drop);
        }
        let mut waiting = self.waiting.lock();
        waiting.events += events;
        if waiting.since.is_none() || waiting.events >= self.max_events {
            waiting.since.get_or_insert_with(Instant::now);
            self.changed.notify_one();
        }
        Ok(())
    }

    /// Starts each sync as it falls due, until stopped or one fails. The log records the failure.
    pub(crate) fn run(&self, log: &Log) {
        while self.durability == Durability::Batched && self.wait_until_due() && log.sync().is_ok()
        {
        }
    }

    pub(crate) fn stop(&self) {
        self.waiting.lock().stopped = true;
        self.changed.notify_one();
    }

    fn wait_until_due(&self) -> bool {
        let mut waiting = self.waiting.lock();
        self.changed.wait_while(&mut waiting, |w| w.since.is_none() && !w.stopped);
        let waited = waiting.since.map_or(Duration::ZERO, |since| since.elapsed());
        let too_few = |w: &mut Waiting| w.events < self.max_events && !w.stopped;
        self.changed.wait_while_for(&mut waiting, too_few, self.max_delay.saturating_sub(waited));
        (waiting.events, waiting.since) = (0, None);
        !waiting.stopped
    }
}
