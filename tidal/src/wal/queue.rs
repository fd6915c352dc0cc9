//! Group commit. Writers add their requests to the open group, and the first of them leads it: it
//! waits for the group before to finish, then commits all that have joined.
//!
//! So a lone writer never waits for a timer or another thread, those who arrive during a sync
//! share the next, and one system call wakes a whole group.

use std::mem;
use std::sync::Arc;

use crate::model::{Error, Result};
use crate::sync::{Condvar, Mutex, MutexGuard, OnceLock};

pub(crate) struct CommitQueue<T, R> {
    /// No request is let in while this many bytes wait.
    capacity: usize,
    state: Mutex<State<T, R>>,
    has_room: Condvar,
    /// Wakes [`CommitQueue::serve`].
    lacks_leader: Condvar,
}

/// The outcome of each request of a group, once it has been committed.
type Outcomes<R> = Arc<OnceLock<Vec<Result<R>>>>;

struct State<T, R> {
    open: Group<T, R>,
    previous: Option<Outcomes<R>>,
    /// The first failure of a request that nobody waited for, until somebody asks.
    unreported: Option<Error>,
    closed: bool,
}

struct Group<T, R> {
    requests: Vec<T>,
    /// The positions of the requests that nobody waits for.
    unattended: Vec<usize>,
    bytes: usize,
    has_leader: bool,
    outcomes: Outcomes<R>,
}

/// Commits a group, and gives each request's outcome in order. It must not panic.
pub(crate) trait Commit<T, R>: Fn(Vec<T>) -> Vec<Result<R>> {}
impl<T, R, F: Fn(Vec<T>) -> Vec<Result<R>>> Commit<T, R> for F {}

impl<T, R: Clone> CommitQueue<T, R> {
    pub(crate) fn new(capacity: usize) -> Self {
        let state = Mutex::new(State {
            open: Group::new(),
            previous: None,
            unreported: None,
            closed: false,
        });
        Self { capacity, state, has_room: Condvar::new(), lacks_leader: Condvar::new() }
    }

    /// Waits for room, then for the request to be committed, by this thread or another.
    pub(crate) fn submit(&self, request: T, bytes: usize, commit: impl Commit<T, R>) -> Result<R> {
        let mut state = self.state.lock();
        self.has_room.wait_while(&mut state, |state| self.is_full(state));
        let position = state.push(request, bytes)?;
        self.see_through(state, &commit).wait()[position].clone()
    }

    /// Queues a request that nobody waits for.
    pub(crate) fn try_push(&self, request: T, bytes: usize) -> Result<()> {
        let mut state = self.state.lock();
        if self.is_full(&state) {
            return Err(Error::Busy);
        }
        let position = state.push(request, bytes)?;
        state.open.unattended.push(position);
        if !state.open.has_leader {
            self.lacks_leader.notify_one();
        }
        Ok(())
    }

    /// Leads the groups in which nobody waits. Returns once the queue is closed and drained.
    pub(crate) fn serve(&self, commit: impl Commit<T, R>) {
        loop {
            let mut state = self.state.lock();
            let is_idle = |s: &mut State<T, R>| {
                !s.closed && (s.open.has_leader || s.open.requests.is_empty())
            };
            self.lacks_leader.wait_while(&mut state, is_idle);
            // Groups finish in order, so once the last has, even an empty one, all have.
            let is_last = state.closed;
            self.see_through(state, &commit).wait();
            if is_last {
                return;
            }
        }
    }

    /// Refuses new requests. Those already queued are still committed.
    pub(crate) fn close(&self) {
        self.state.lock().closed = true;
        self.has_room.notify_all();
        self.lacks_leader.notify_all();
    }

    /// Fails if a request that nobody waited for has, since this was last called.
    pub(crate) fn report_unattended(&self) -> Result<()> {
        self.state.lock().unreported.take().map_or(Ok(()), Err)
    }

    fn is_full(&self, state: &State<T, R>) -> bool {
        state.open.bytes >= self.capacity && !state.closed
    }

    /// Leads the open group, unless it has a leader. Returns where its outcomes will be.
    fn see_through(
        &self,
        mut state: MutexGuard<'_, State<T, R>>,
        commit: &impl Commit<T, R>,
    ) -> Outcomes<R> {
        if mem::replace(&mut state.open.has_leader, true) {
            return state.open.outcomes.clone();
        }
        if let Some(previous) = state.previous.take().filter(|previous| previous.get().is_none()) {
            MutexGuard::unlocked(&mut state, || _ = previous.wait());
        }
        let group = mem::replace(&mut state.open, Group::new());
        state.previous = Some(group.outcomes.clone());
        drop(state);
        self.has_room.notify_all();

        let is_empty = group.requests.is_empty();
        let outcomes = if is_empty { Vec::new() } else { commit(group.requests) };
        for error in group.unattended.iter().filter_map(|&at| outcomes.get(at)?.as_ref().err()) {
            tracing::error!(%error, "a queued write was not committed");
            self.state.lock().unreported.get_or_insert_with(|| error.clone());
        }
        group.outcomes.get_or_init(|| outcomes);
        group.outcomes
    }
}

impl<T, R> Group<T, R> {
    fn new() -> Self {
        let (requests, unattended, outcomes) = Default::default();
        Self { requests, unattended, bytes: 0, has_leader: false, outcomes }
    }
}

impl<T, R> State<T, R> {
    /// Returns the request's position in the open group.
    fn push(&mut self, request: T, bytes: usize) -> Result<usize> {
        if self.closed {
            return Err(Error::Closed);
        }
        self.open.requests.push(request);
        // A request takes room even if it carries nothing.
        self.open.bytes += bytes + size_of::<T>();
        Ok(self.open.requests.len() - 1)
    }
}
