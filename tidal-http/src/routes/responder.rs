//! The way from a route's thread to its connection.
//!
//! Most routes answer by returning. A long call first turns its answer into a stream of frames, and what
//! it returns is then the last of them. Either way that is sent only after the route's slot is free.

use std::cell::{Cell, OnceCell};

use tokio::sync::{mpsc, oneshot};

use super::reply::Reply;
use crate::failure::Outcome;
use crate::wire::frames;

/// A call waits for a client that is this far behind.
const FRAMES_IN_FLIGHT: usize = 8;

pub(crate) enum Answer {
    Whole(Reply),
    Frames(mpsc::Receiver<Vec<u8>>),
}

pub(crate) struct Responder {
    /// It is taken when the stream starts.
    answer: Cell<Option<oneshot::Sender<Outcome<Answer>>>>,
    stream: OnceCell<mpsc::Sender<Vec<u8>>>,
}

impl Responder {
    pub(crate) fn new() -> (Self, oneshot::Receiver<Outcome<Answer>>) {
        let (sender, answer) = oneshot::channel();
        (Self { answer: Cell::new(Some(sender)), stream: OnceCell::new() }, answer)
    }

    /// The stream of frames, which the first call starts. It is closed once the client has gone.
    pub(super) fn stream(&self) -> &mpsc::Sender<Vec<u8>> {
        self.stream.get_or_init(|| {
            let (sender, frames) = mpsc::channel(FRAMES_IN_FLIGHT);
            self.answer_with(Ok(Answer::Frames(frames)));
            sender
        })
    }

    pub(crate) fn finish(self, outcome: Outcome<Reply>) {
        let Some(stream) = self.stream.get() else {
            return self.answer_with(outcome.map(Answer::Whole));
        };
        let last = match outcome {
            Ok(reply) => frames::encode(frames::RESULT, &reply.body),
            Err(failure) => frames::encode(frames::ERROR, failure.to_json().as_bytes()),
        };
        // A client that has gone cannot be told.
        stream.blocking_send(last).ok();
    }

    fn answer_with(&self, answer: Outcome<Answer>) {
        if let Some(sender) = self.answer.take() {
            // Nobody waits for a read that is past its time.
            sender.send(answer).ok();
        }
    }
}
