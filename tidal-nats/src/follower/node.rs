//! Answering reads. The nodes of a partition form a queue group, and each request goes to one.
//!
//! A request that no node could answer is `Refused`. One that this node cannot answer now gets
//! `Retry`, and its asker sends it again, perhaps to another node.
//!
//! Invariant: a node answers only once it has applied the sequences that the request names.

use std::sync::Arc;
use std::time::Duration;

use async_nats::Subscriber;
use futures_util::StreamExt;
use tidal::Remedy;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::answers::{Answerer, too_large};
use super::state::State;
use crate::error::{Error, Result};
use crate::wire::{self, Answer, Question, Request};

const QUEUE_GROUP: &str = "tidal";
/// How long a request may wait for the node to apply what its asker has written.
const MAX_LAG: Duration = Duration::from_secs(1);
/// The requests in hand at once, besides top lists. Past these, the asker is told to try again.
const MAX_REQUESTS: usize = 256;
/// Top lists have a lower limit of their own, since one may read every series.
const MAX_TOP_LISTS: usize = 16;

/// The limits that all of a node's partitions share.
struct Limits {
    requests: Semaphore,
    top_lists: Semaphore,
}

/// Answers for one partition.
struct Responder {
    state: Arc<State>,
    limits: Arc<Limits>,
    partition: u16,
}

/// Starts to answer. Returns a channel for each partition, which is sent to once the node answers
/// for it, or closed once the follower has stopped.
pub(super) fn start(state: &Arc<State>) -> Vec<oneshot::Receiver<()>> {
    let limits = Arc::new(Limits {
        requests: Semaphore::new(MAX_REQUESTS),
        top_lists: Semaphore::new(MAX_TOP_LISTS),
    });
    let mut readiness = Vec::new();
    for partition in state.partitions() {
        let responder = Responder { state: state.clone(), limits: limits.clone(), partition };
        let (ready, is_ready) = oneshot::channel();
        state.link().network().spawn(Arc::new(responder).run(ready));
        readiness.push(is_ready);
    }
    readiness
}

impl Responder {
    async fn run(self: Arc<Self>, ready: oneshot::Sender<()>) {
        let outcome = match self.state.unless_stopped(self.subscribe()).await {
            Ok(requests) => {
                ready.send(()).ok();
                self.state.unless_stopped(self.listen(requests)).await
            }
            Err(error) => Err(error),
        };
        if let Err(error) = outcome {
            // Closing the database blocks, which the network's thread must not.
            spawn_blocking(move || self.state.fail(error)).await.ok();
        }
    }

    /// Joins the queue group once the partition has caught up.
    async fn subscribe(&self) -> Result<Subscriber> {
        // The end moves on meanwhile, so it has caught up once a round of reaching the end is quick.
        loop {
            let end = self.state.track(self.partition).end;
            if self.reaches_soon(self.partition, end).await {
                break;
            }
            self.state.check_running()?;
        }
        let link = self.state.link();
        let subject = link.names().read_subject(self.partition);
        link.join_queue_group(subject, QUEUE_GROUP).await.map_err(|error| self.failed(error))
    }

    async fn listen(self: &Arc<Self>, mut requests: Subscriber) -> Result<()> {
        while let Some(request) = requests.next().await {
            let Some(reply_to) = request.reply else { continue };
            let responder = self.clone();
            tokio::spawn(async move {
                let link = responder.state.link();
                let mut answer = wire::encode(&responder.answer(&request.payload).await);
                if answer.len() > link.room() {
                    answer = wire::encode(&too_large());
                }
                link.reply(reply_to, answer).await;
            });
        }
        Err(self.failed("the connection has closed"))
    }

    async fn answer(self: &Arc<Self>, payload: &[u8]) -> Answer {
        let Request { cluster, after, question } = match wire::decode_one(payload) {
            Ok(request) => request,
            Err(reason) => {
                return Answer::Retry(format!("a node cannot read the request: {reason}"));
            }
        };
        if cluster != self.state.cluster().config().id() {
            return Answer::Retry("a node follows another cluster of that name".to_owned());
        }
        let limit = match question {
            Question::Top(_) | Question::TopGiven(..) => &self.limits.top_lists,
            _ => &self.limits.requests,
        };
        let Ok(_permit) = limit.try_acquire() else {
            return Answer::Retry("its nodes are overloaded".to_owned());
        };
        if !self.reaches_soon(self.partition, after).await {
            return Answer::Retry(format!("none has caught up with message {after}"));
        }

        if let Question::Totals(totals) = &question {
            for partition in self.state.partitions() {
                let after = totals.after.get(usize::from(partition)).copied().unwrap_or(0);
                if !self.reaches_soon(partition, after).await {
                    return Answer::Retry(format!(
                        "none has caught up with message {after} of partition {partition}"
                    ));
                }
            }
        }

        let responder = self.clone();
        let read = move || {
            Answerer { state: &responder.state, partition: responder.partition }.answer(&question)
        };
        match spawn_blocking(read).await {
            Ok(Ok(answer)) => answer,
            // Another node may have been upgraded.
            Ok(Err(error @ Error::NewerFormat { .. })) => Answer::Retry(error.to_string()),
            Ok(Err(error)) if error.remedy() == Remedy::FixInput => {
                Answer::Refused(error.to_string())
            }
            Ok(Err(error)) => Answer::Retry(error.to_string()),
            Err(panic) => Answer::Retry(panic.to_string()),
        }
    }

    async fn reaches_soon(&self, partition: u16, sequence: u64) -> bool {
        let applied = self.state.wait_until_applied(partition, sequence);
        matches!(timeout(MAX_LAG, applied).await, Ok(Ok(())))
    }

    fn failed(&self, cause: impl ToString) -> Error {
        Error::unavailable(format!("answer for partition {}", self.partition), cause)
    }
}
