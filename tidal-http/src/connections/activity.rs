//! What a connection is doing, as a small state machine.
//!
//! ```text
//!   ┌─► Idle ── a head is read ─► Answering ── the answer is made ─► Sending ─┐
//!   └────┼────────────────────── its last byte is written ────────────────────┘
//!        └── the pool needs the place ─► Evicted
//! ```
//!
//! Only an idle connection is evicted, and an evicted one starts no request. So an eviction never
//! costs a client the answer to something that was done.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::sync::Notify;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Part of a request's head may have come, so a client cannot hold its place by trickling one.
    Idle {
        since: Instant,
    },
    Answering,
    Sending,
    Evicted,
}

/// It is shared by the connection's task and the pool, which looks only when it is full.
pub(super) struct Activity {
    phase: Mutex<Phase>,
    eviction: Notify,
}

impl Activity {
    pub(super) fn new() -> Self {
        Self { phase: Mutex::new(Phase::Idle { since: Instant::now() }), eviction: Notify::new() }
    }

    fn phase(&self) -> MutexGuard<'_, Phase> {
        self.phase.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns false if the connection has been evicted, in which case the request must not run.
    pub(super) fn begin_request(&self) -> bool {
        let mut phase = self.phase();
        if *phase == Phase::Evicted {
            return false;
        }
        *phase = Phase::Answering;
        true
    }

    pub(super) fn answer_made(&self) {
        let mut phase = self.phase();
        debug_assert!(*phase == Phase::Answering);
        *phase = Phase::Sending;
    }

    /// All that was buffered has been written, which may have been only a `100 Continue`.
    pub(super) fn flushed(&self) {
        let mut phase = self.phase();
        if *phase == Phase::Sending {
            *phase = Phase::Idle { since: Instant::now() };
        }
    }

    pub(super) fn idle_since(&self) -> Option<Instant> {
        match *self.phase() {
            Phase::Idle { since } => Some(since),
            Phase::Answering | Phase::Sending | Phase::Evicted => None,
        }
    }

    /// Evicts the connection if it has stayed idle from `since` on, and returns whether it had.
    pub(super) fn evict(&self, since: Instant) -> bool {
        let mut phase = self.phase();
        if *phase != (Phase::Idle { since }) {
            return false;
        }
        *phase = Phase::Evicted;
        self.eviction.notify_one();
        true
    }

    pub(super) async fn evicted(&self) {
        self.eviction.notified().await;
    }
}
