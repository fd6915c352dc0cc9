//! Group commit. Writers add their requests to the open group, and the first of them leads it: it
//! waits for the group before to finish, then commits all that have joined.
//!
//! ```text
//! writer A   | leads group 1: append, sync |
//! writer B        | leads group 2: waits   | append, sync for B and C |
//! writer C             | joins group 2, and waits for its outcomes    |
//! ```
//!
//! So a lone writer never waits for a timer or another thread, those who arrive during a sync
//! share the next, and one system call wakes a whole group.
//!
//! A group has at most one leader. Groups are committed one at a time and in order, and every
//! request that is let in is committed, even if the queue is closed meanwhile.

use std::mem;
use std::sync::Arc;

use crate::model::{Error, Result};
use crate::sync::{Condvar, Mutex, MutexGuard, OnceLock};

/// A queue of requests `T`, each of which is answered with a `Result<R>`.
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
    /// The group that new requests join.
    open: Group<T, R>,
    /// The outcomes of the group before it, which may still be being committed.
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
        let outcomes = self.lead_or_join(state, &commit);
        outcomes.wait()[position].clone()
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
            self.lacks_leader
                .wait_while(&mut state, |state| !state.closed && !state.open.needs_leader());
            // Groups finish in order, so once the last has, even an empty one, all have.
            let is_last = state.closed;
            let outcomes = self.lead_or_join(state, &commit);
            outcomes.wait();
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

    /// Returns the first failure, since the last call, of a request that nobody waited for.
    pub(crate) fn report_unattended(&self) -> Result<()> {
        let unreported = self.state.lock().unreported.take();
        match unreported {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }

    /// A closed queue is never full, so that those who wait for room learn that it is closed.
    fn is_full(&self, state: &State<T, R>) -> bool {
        state.open.bytes >= self.capacity && !state.closed
    }

    /// Leads the open group, unless it has a leader. Returns where its outcomes will be.
    fn lead_or_join(
        &self,
        mut state: MutexGuard<'_, State<T, R>>,
        commit: &impl Commit<T, R>,
    ) -> Outcomes<R> {
        if state.open.has_leader {
            return state.open.outcomes.clone();
        }
        state.open.has_leader = true;
        // More requests join the open group while the one before is being committed.
        if let Some(previous) = state.previous.take()
            && previous.get().is_none()
        {
            MutexGuard::unlocked(&mut state, || {
                previous.wait();
            });
        }
        let group = mem::replace(&mut state.open, Group::new());
        state.previous = Some(group.outcomes.clone());
        drop(state);
        self.has_room.notify_all();
        self.commit_group(group, commit)
    }

    /// Commits a group that can no longer be joined, and wakes its members.
    fn commit_group(&self, group: Group<T, R>, commit: &impl Commit<T, R>) -> Outcomes<R> {
        let count = group.requests.len();
        let outcomes = if count == 0 { Vec::new() } else { commit(group.requests) };
        debug_assert_eq!(outcomes.len(), count, "each request has one outcome");
        for &position in &group.unattended {
            if let Some(Err(error)) = outcomes.get(position) {
                tracing::error!(%error, "a queued write was not committed");
                self.state.lock().unreported.get_or_insert_with(|| error.clone());
            }
        }
        group.outcomes.get_or_init(|| outcomes);
        group.outcomes
    }
}

impl<T, R> Group<T, R> {
    fn new() -> Self {
        Self {
            requests: Vec::new(),
            unattended: Vec::new(),
            bytes: 0,
            has_leader: false,
            outcomes: Outcomes::default(),
        }
    }

    fn needs_leader(&self) -> bool {
        !self.has_leader && !self.requests.is_empty()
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
