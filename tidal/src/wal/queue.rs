//! Group commit. Writers queue their requests, and one of them, the leader, commits all that wait.
//!
//! A lone writer leads at once, so it never waits for a timer or another thread. Those who arrive
//! during its sync make the next group, and the first of them is handed the lead.

use std::mem;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::model::{Error, Result};

pub(crate) struct CommitQueue<T, R> {
    /// No request is let in while this many bytes wait.
    capacity: usize,
    state: Mutex<State<T, R>>,
    has_room: Condvar,
    /// Wakes [`CommitQueue::serve`].
    lacks_leader: Condvar,
}

struct State<T, R> {
    requests: Vec<T>,
    /// For each request, the writer that waits for it, if one does.
    writers: Vec<Option<Arc<Writer<R>>>>,
    bytes: usize,
    has_leader: bool,
    closed: bool,
}

struct Writer<R> {
    message: Mutex<Option<Message<R>>>,
    sent: Condvar,
}

enum Message<R> {
    Lead,
    Done(Result<R>),
}

impl<R> Writer<R> {
    fn send(&self, message: Message<R>) {
        *self.message.lock() = Some(message);
        self.sent.notify_one();
    }

    fn receive(&self) -> Message<R> {
        let mut slot = self.message.lock();
        loop {
            match slot.take() {
                Some(message) => return message,
                None => self.sent.wait(&mut slot),
            }
        }
    }
}

/// Commits a group, and gives each request's outcome in order. It must not panic.
pub(crate) trait Commit<T, R>: Fn(Vec<T>) -> Vec<Result<R>> {}
impl<T, R, F: Fn(Vec<T>) -> Vec<Result<R>>> Commit<T, R> for F {}

impl<T, R> CommitQueue<T, R> {
    pub(crate) fn new(capacity: usize) -> Self {
        let (requests, writers) = Default::default();
        let state = State { requests, writers, bytes: 0, has_leader: false, closed: false };
        let (has_room, lacks_leader) = Default::default();
        Self { capacity, state: Mutex::new(state), has_room, lacks_leader }
    }

    /// Waits for room, then for the request to be committed, by this thread or another.
    pub(crate) fn submit(&self, request: T, bytes: usize, commit: impl Commit<T, R>) -> Result<R> {
        let writer = Arc::new(Writer { message: Mutex::new(None), sent: Condvar::new() });
        let mut state = self.state.lock();
        self.has_room.wait_while(&mut state, |s| s.bytes >= self.capacity && !s.closed);
        state.push(request, bytes, Some(writer.clone()))?;
        if state.has_leader {
            drop(state);
        } else {
            self.lead(state, &commit);
        }
        loop {
            match writer.receive() {
                Message::Lead => self.lead(self.state.lock(), &commit),
                Message::Done(outcome) => return outcome,
            }
        }
    }

    /// Queues a request that nobody waits for.
    pub(crate) fn try_push(&self, request: T, bytes: usize) -> Result<()> {
        let mut state = self.state.lock();
        if state.bytes >= self.capacity && !state.closed {
            return Err(Error::Busy);
        }
        state.push(request, bytes, None)?;
        if !state.has_leader {
            self.lacks_leader.notify_one();
        }
        Ok(())
    }

    /// Leads the groups in which nobody waits. Returns once the queue is closed and drained.
    pub(crate) fn serve(&self, commit: impl Commit<T, R>) {
        loop {
            let mut state = self.state.lock();
            self.lacks_leader.wait_while(&mut state, |s| !s.needs_serving());
            if state.requests.is_empty() {
                return;
            }
            self.lead(state, &commit);
        }
    }

    /// Refuses new requests. Those already queued are still committed.
    pub(crate) fn close(&self) {
        self.state.lock().closed = true;
        self.has_room.notify_all();
        self.lacks_leader.notify_all();
    }

    fn lead(&self, mut state: MutexGuard<'_, State<T, R>>, commit: &impl Commit<T, R>) {
        state.has_leader = true;
        state.bytes = 0;
        let (requests, writers) = (mem::take(&mut state.requests), mem::take(&mut state.writers));
        drop(state);
        self.has_room.notify_all();

        for (writer, outcome) in writers.into_iter().zip(commit(requests)) {
            match (writer, outcome) {
                (Some(writer), outcome) => writer.send(Message::Done(outcome)),
                (None, Err(error)) => tracing::error!(%error, "a queued write was not committed"),
                (None, Ok(_)) => {}
            }
        }

        let mut state = self.state.lock();
        if let Some(next) = state.writers.iter().flatten().next().cloned() {
            drop(state);
            next.send(Message::Lead);
        } else {
            state.has_leader = false;
            if state.needs_serving() {
                self.lacks_leader.notify_one();
            }
        }
    }
}

impl<T, R> State<T, R> {
    fn push(&mut self, request: T, bytes: usize, writer: Option<Arc<Writer<R>>>) -> Result<()> {
        if self.closed {
            return Err(Error::Closed);
        }
        self.requests.push(request);
        self.writers.push(writer);
        // A request takes room even if it carries nothing.
        self.bytes += bytes + size_of::<T>();
        Ok(())
    }

    fn needs_serving(&self) -> bool {
        !self.has_leader && (self.closed || !self.requests.is_empty())
    }
}
