//! Pacing: when the background takes a checkpoint, and when writers must wait for one.
//!
//! ```text
//! length of the log's segment   0 ──────────── due ───── full
//!                                              │         └ writers wait
//!                                              └ a checkpoint starts
//! ```
//!
//! That backpressure bounds the memtables' memory, and the time that a replay takes. Derived events
//! cost both and are not logged, so the length counts them as if they were.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::write::apply::StateMachine;
use crate::model::{Error, Result};
use crate::wal::{Health, Log};

/// A checkpoint that was put off is tried again after this long.
const RETRY_AFTER: Duration = Duration::from_millis(if cfg!(test) { 5 } else { 200 });
/// Once checkpoints have been put off for this long, a full log refuses writers and does not hold them.
const PATIENCE: Duration = Duration::from_millis(if cfg!(test) { 100 } else { 10_000 });

/// The segment that is being written.
#[derive(Clone, Copy)]
pub(super) struct ActiveSegment<'a> {
    pub(super) log: &'a Log,
    pub(super) state: &'a StateMachine,
}

impl ActiveSegment<'_> {
    fn len(self) -> u64 {
        self.log.end().offset + self.state.unlogged_bytes()
    }
}

pub(super) struct Pacer {
    interval: Duration,
    due_bytes: u64,
    full_bytes: u64,
    state: Mutex<State>,
    is_due: Condvar,
    has_room: Condvar,
    has_merges: Condvar,
}

#[derive(Default)]
struct State {
    is_stopped: bool,
    are_merges_asked_for: bool,
    postponed: Option<Postponed>,
}

/// Checkpoints are failing in a way that may pass.
struct Postponed {
    since: Instant,
    cause: Error,
}

impl Pacer {
    pub(super) fn new(interval: Duration, due_bytes: u64) -> Self {
        Self {
            interval,
            due_bytes,
            full_bytes: due_bytes + due_bytes / 4,
            state: Mutex::default(),
            is_due: Condvar::new(),
            has_room: Condvar::new(),
            has_merges: Condvar::new(),
        }
    }

    /// Waits until the next checkpoint is due. Says false if it is stopped instead.
    pub(super) fn wait_until_due(&self, segment: ActiveSegment<'_>) -> bool {
        let mut state = self.state.lock();
        let is_early = |state: &mut State| {
            !state.is_stopped && state.postponed.is_none() && segment.len() < self.due_bytes
        };
        self.is_due.wait_while_for(&mut state, is_early, self.interval);
        if state.postponed.is_some() {
            self.is_due.wait_while_for(&mut state, |state| !state.is_stopped, RETRY_AFTER);
        }
        !state.is_stopped
    }

    pub(super) fn stop(&self) {
        self.state.lock().is_stopped = true;
        self.is_due.notify_all();
        self.has_merges.notify_all();
        self.has_room.notify_all();
    }

    /// Has the background see whether any merge is due.
    pub(super) fn ask_for_merges(&self) {
        self.state.lock().are_merges_asked_for = true;
        self.has_merges.notify_all();
    }

    /// Says false if it is stopped instead.
    pub(super) fn wait_until_merges_are_asked_for(&self) -> bool {
        let mut state = self.state.lock();
        self.has_merges
            .wait_while(&mut state, |state| !state.is_stopped && !state.are_merges_asked_for);
        state.are_merges_asked_for = false;
        !state.is_stopped
    }

    pub(super) fn start_checkpoint_if_due(&self, segment: ActiveSegment<'_>) {
        if segment.len() >= self.due_bytes {
            self.wake(&self.is_due);
        }
    }

    /// Holds a writer back until the log has room, or writes have stopped.
    pub(super) fn wait_for_room(&self, segment: ActiveSegment<'_>, health: &Health) -> Result<()> {
        let must_wait = || segment.len() >= self.full_bytes && health.failure().is_none();
        if !must_wait() {
            return Ok(());
        }
        self.wake(&self.is_due);
        let mut state = self.state.lock();
        while must_wait() {
            if state.is_stopped {
                return Err(Error::Closed);
            }
            if let Some(postponed) = &state.postponed
                && postponed.since.elapsed() >= PATIENCE
            {
                return Err(postponed.cause.clone());
            }
            self.has_room.wait(&mut state);
        }
        Ok(())
    }

    /// Notes that a checkpoint has been put off, and has the background try it again soon.
    pub(super) fn postpone(&self, cause: &Error) {
        let mut state = self.state.lock();
        if state.postponed.is_none() {
            tracing::warn!(%cause, "a checkpoint is put off until files can be opened");
            state.postponed = Some(Postponed { since: Instant::now(), cause: cause.clone() });
            self.is_due.notify_all();
        }
    }

    /// Notes that a checkpoint has got further, so that writers wait for it again.
    pub(super) fn resume(&self) {
        if let Some(postponed) = self.state.lock().postponed.take() {
            tracing::info!(after = ?postponed.since.elapsed(), "checkpoints have resumed");
        }
    }

    /// Has writers that wait for room look again, for room or for a failure.
    pub(super) fn wake_writers(&self) {
        self.wake(&self.has_room);
    }

    /// Taking the lock first means that no waiter is between its check and its sleep.
    fn wake(&self, waiters: &Condvar) {
        drop(self.state.lock());
        waiters.notify_all();
    }
}
