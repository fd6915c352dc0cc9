//! Answering reads. The nodes of a partition form a queue group, and each request goes to one.
//!
//! A request that no node could answer is `Refused`. One that this node cannot answer now gets
//! `Retry`, and its asker sends it again, perhaps to another node.
//!
//! Invariants:
//! - A node answers only once it has applied the sequence that the request names.
//! - It answers only for entities of the partition that was asked. Its database may hold other
//!   partitions too, and those may be stale.

use std::sync::Arc;
use std::time::Duration;

use async_nats::Subscriber;
use futures_util::StreamExt;
use tidal::{Among, AsOf, EntityId, Remedy, Timestamp};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::state::State;
use crate::error::{Error, Result};
use crate::reads::{Progress, check_offered};
use crate::wire::{self, Answer, FeaturesQuestion, Question, Request, TopQuestion};
use crate::wire::{UnknownField, When};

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
            if self.reaches_soon(end).await {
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
            Question::Top(_) => &self.limits.top_lists,
            Question::Features(_) | Question::Progress => &self.limits.requests,
        };
        let Ok(_permit) = limit.try_acquire() else {
            return Answer::Retry("its nodes are overloaded".to_owned());
        };
        if !self.reaches_soon(after).await {
            return Answer::Retry(format!("none has caught up with message {after}"));
        }

        let responder = self.clone();
        match spawn_blocking(move || responder.read_with_new_signals(&question)).await {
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

    async fn reaches_soon(&self, sequence: u64) -> bool {
        let applied = self.state.wait_until_applied(self.partition, sequence);
        matches!(timeout(MAX_LAG, applied).await, Ok(Ok(())))
    }

    /// A question may name a signal that was added a moment ago.
    fn read_with_new_signals(&self, question: &Question) -> Result<Answer> {
        match self.read(question) {
            Err(Error::Database(tidal::Error::UnknownSignal { .. })) => {
                self.state.cluster().block_on(self.state.learn_signals())?;
                self.read(question)
            }
            outcome => outcome,
        }
    }

    fn read(&self, question: &Question) -> Result<Answer> {
        match question {
            Question::Features(question) => self.read_features(question),
            Question::Top(question) => self.read_top(question),
            Question::Progress => {
                let Progress { applied, end, skipped, newest, .. } =
                    self.state.progress(self.partition)?;
                let newest = newest.map(Timestamp::as_nanos);
                Ok(Answer::Progress { applied, end, skipped, newest })
            }
        }
    }

    fn read_features(&self, question: &FeaturesQuestion) -> Result<Answer> {
        for name in &question.names {
            check_offered(name)?;
        }
        let entities = Vec::from_iter(question.entities.iter().copied().map(EntityId::new));
        if !entities.iter().copied().all(self.is_own()) {
            return Err(Error::invalid(format!(
                "an entity is not of partition {}",
                self.partition
            )));
        }
        let cells = entities.len().saturating_mul(question.names.len());
        if cells > self.max_values() {
            return Ok(too_large());
        }
        let features = self.db_at(question.when).features(&question.names)?;
        let mut values = vec![0.0; cells];
        features.read(&entities, &mut values)?;
        let approximate = features.approximate()?.into_iter().map(str::to_owned).collect();
        Ok(Answer::Features { values, approximate })
    }

    fn read_top(&self, question: &TopQuestion) -> Result<Answer> {
        check_offered(&question.feature)?;
        let mut among = Among::all().except(question.except.iter().copied()).passing(self.is_own());
        for condition in &question.conditions {
            among = among.filter(condition.parse()?);
        }
        // A list that this cuts short cannot fit either, which is found once it is encoded.
        let n = question.n.min(self.max_values() as u64) as usize;
        let top = |among: &Among| self.db_at(question.when).top_among(&question.feature, n, among);

        let mut unknown = None;
        let leaders = match top(&among) {
            // Only the asker can tell a typo from a field that other nodes' records have.
            Err(error @ tidal::Error::InvalidQuery { place, .. }) => {
                unknown = Some(UnknownField { place, error: error.to_string() });
                top(&among.allow_unknown_fields())?
            }
            outcome => outcome?,
        };
        let leaders = leaders.into_iter().map(|leader| (leader.entity.to_string(), leader.value));
        Ok(Answer::Top { leaders: leaders.collect(), unknown })
    }

    /// A test of whether an entity belongs to this partition.
    fn is_own(&self) -> impl Fn(EntityId) -> bool + Send + Sync + use<> {
        let partition = self.partition;
        let partitions = self.state.cluster().partitions();
        move |entity| wire::partition_of(entity, partitions) == partition
    }

    /// The most values that one answer could hold.
    fn max_values(&self) -> usize {
        self.state.link().room() / size_of::<f64>()
    }

    fn db_at(&self, when: When) -> AsOf {
        let db = self.state.replica().db();
        match when {
            When::Live(now) => db.live_at(Timestamp::from_nanos(now)),
            When::AsOf(time) => db.as_of(Timestamp::from_nanos(time)),
        }
    }

    fn failed(&self, cause: impl ToString) -> Error {
        Error::unavailable(format!("answer for partition {}", self.partition), cause)
    }
}

fn too_large() -> Answer {
    Answer::Refused(
        "one partition's answer is larger than the server's max_payload; ask for less".to_owned(),
    )
}
