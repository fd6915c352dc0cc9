//! The observer of a long call, which passes what it hears to the client.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tidal_io::{Description, Message, Observer, Task};
use tokio::sync::mpsc;

use crate::routes::Call;
use crate::wire::frames::{self, Notice};

const TIME_BETWEEN_ADVANCES: Duration = Duration::from_millis(50);

pub(super) struct Relay<'a> {
    stream: &'a mpsc::Sender<Vec<u8>>,
    asked_to_stop: Arc<AtomicBool>,
    deadline: Option<Instant>,
    last_advance: Cell<Instant>,
    /// Progress that came too soon after the last to be sent.
    unsent_advance: Cell<Option<u64>>,
}

impl<'a> Relay<'a> {
    /// Starts the answer. From here on its status is 200, and a failure is its last frame.
    pub(super) fn start(call: &Call<'a>) -> Self {
        let relay = Self {
            stream: call.responder().stream(),
            asked_to_stop: Arc::default(),
            deadline: None,
            last_advance: Cell::new(Instant::now()),
            unsent_advance: Cell::new(None),
        };
        relay.tell(&Notice::Started { call: call.running().add(&relay.asked_to_stop) });
        relay
    }

    /// Has it stop the call after this long, too.
    pub(super) fn within(self, limit: Duration) -> Self {
        Self { deadline: Some(Instant::now() + limit), ..self }
    }

    /// Whether the client has gone, or has asked to stop.
    pub(super) fn is_unwanted(&self) -> bool {
        self.asked_to_stop.load(Relaxed) || self.stream.is_closed()
    }

    pub(super) fn send(&self, kind: u8, payload: &[u8]) {
        // This fails only if the client has gone, which the call learns when it next asks.
        self.stream.blocking_send(frames::encode(kind, payload)).ok();
    }

    fn tell(&self, notice: &Notice) {
        match serde_json::to_vec(notice) {
            Ok(json) => self.send(frames::NOTICE, &json),
            Err(error) => debug_assert!(false, "every notice has a form in JSON: {error}"),
        }
    }

    fn send_advance(&self) {
        if let Some(done) = self.unsent_advance.take() {
            self.last_advance.set(Instant::now());
            self.tell(&Notice::TaskAdvanced(done));
        }
    }
}

impl Observer for Relay<'_> {
    fn task_started(&self, task: &Task<'_>) {
        let Task { step, file, unit, total, .. } = *task;
        self.tell(&Notice::TaskStarted { step, file: file.map(str::to_owned), unit, total });
    }

    fn task_advanced(&self, done: u64) {
        self.unsent_advance.set(Some(done));
        if self.last_advance.get().elapsed() >= TIME_BETWEEN_ADVANCES {
            self.send_advance();
        }
    }

    fn task_ended(&self) {
        self.send_advance();
        self.tell(&Notice::TaskEnded);
    }

    fn described(&self, description: &Description) {
        self.tell(&Notice::Described(description.clone()));
    }

    fn note(&self, note: &Message) {
        self.tell(&Notice::Note(note.clone()));
    }

    fn filled(&self, signal: &str, events: u64) {
        self.tell(&Notice::Filled { signal: signal.to_owned(), events });
    }

    fn writing_started(&self) {
        self.tell(&Notice::WritingStarted);
    }

    fn should_stop(&self) -> bool {
        self.is_unwanted() || self.deadline.is_some_and(|deadline| Instant::now() > deadline)
    }
}
