//! Answering reads, in a queue group for each partition.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use tidal::{Among, AsOf, EntityId, Remedy, Timestamp};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::Shared;
use crate::error::{Error, Result};
use crate::reads::check_offered;
use crate::wire::{self, Answer, Question, Request, When};

const QUEUE_GROUP: &str = "tidal";
/// How long a request may wait for the node to apply what its sender has written.
const WAIT_FOR: Duration = Duration::from_secs(1);
/// The requests in hand at once. Past these, the sender is told to try again.
const MAX_REQUESTS: usize = 256;
/// Of which rankings, since one may read every series.
const MAX_TOPS: usize = 16;

struct Node {
    shared: Arc<Shared>,
    requests: Semaphore,
    tops: Semaphore,
}

/// Gives, for each partition, what is sent once the node answers for it.
pub(super) fn start(shared: &Arc<Shared>) -> Vec<oneshot::Receiver<()>> {
    let (requests, tops) = (Semaphore::new(MAX_REQUESTS), Semaphore::new(MAX_TOPS));
    let node = Arc::new(Node { shared: shared.clone(), requests, tops });
    let start = |&partition: &u16| {
        let (node, (ready, started)) = (node.clone(), oneshot::channel());
        shared.cluster.link().runtime.handle.spawn(async move {
            if let Err(error) =
                node.shared.unless_stopped(node.listen(partition, &mut Some(ready))).await
            {
                let _ = spawn_blocking(move || node.shared.stop(error)).await;
            }
        });
        started
    };
    shared.tracks.keys().map(start).collect()
}

impl Node {
    async fn listen(
        self: &Arc<Self>,
        partition: u16,
        ready: &mut Option<oneshot::Sender<()>>,
    ) -> Result<()> {
        let (link, mut track) =
            (self.shared.cluster.link(), self.shared.tracks[&partition].subscribe());
        // The end moves on meanwhile. It has caught up once a round of reaching it is quick.
        loop {
            let end = track.borrow_and_update().end;
            if timeout(WAIT_FOR, self.shared.reached(partition, end)).await.is_ok() {
                break;
            }
        }
        let subscribed =
            link.client.queue_subscribe(link.names.read_subject(partition), QUEUE_GROUP.to_owned());
        let failed = |cause: &dyn std::fmt::Display| {
            Error::unavailable(format!("answer for partition {partition}"), cause)
        };
        let mut requests = subscribed.await.map_err(|error| failed(&error))?;
        ready.take().map(|ready| ready.send(()));

        while let Some(request) = requests.next().await {
            let (Some(reply), node) = (request.reply, self.clone()) else { continue };
            tokio::spawn(async move {
                let link = node.shared.cluster.link();
                let mut answer = wire::encode(&node.answer(partition, &request.payload).await);
                if answer.len() > link.room() {
                    answer = wire::encode(&too_large());
                }
                // If it cannot be sent, its sender asks again.
                let _ = link.client.publish(reply, answer.into()).await;
            });
        }
        Err(failed(&"the connection has closed"))
    }

    async fn answer(self: &Arc<Self>, partition: u16, payload: &[u8]) -> Answer {
        let Request { cluster, after, question } = match wire::decode_one(payload) {
            Ok(request) => request,
            Err(reason) => {
                return Answer::Retry(format!("a node cannot read the request: {reason}"));
            }
        };
        if cluster != self.shared.cluster.config().id {
            return Answer::Retry("a node follows another cluster of that name".to_owned());
        }
        let lane =
            if matches!(question, Question::Top { .. }) { &self.tops } else { &self.requests };
        let Ok(_turn) = lane.try_acquire() else {
            return Answer::Retry("its nodes are overloaded".to_owned());
        };
        if !matches!(timeout(WAIT_FOR, self.shared.reached(partition, after)).await, Ok(Ok(()))) {
            return Answer::Retry(format!("none has caught up with message {after}"));
        }
        let node = self.clone();
        let work = move || match node.work(partition, &question) {
            Err(Error::Database(tidal::Error::UnknownSignal { .. })) => {
                node.shared.cluster.wait(node.shared.learn_signals())?;
                node.work(partition, &question)
            }
            outcome => outcome,
        };
        match spawn_blocking(work).await {
            Ok(Ok(answer)) => answer,
            // Another node may have been upgraded.
            Ok(Err(error @ Error::NewerFormat { .. })) => Answer::Retry(error.to_string()),
            Ok(Err(error)) if error.remedy() == Remedy::FixInput => {
                Answer::Refused(error.to_string())
            }
            Ok(Err(error)) => Answer::Retry(error.to_string()),
            Err(error) => Answer::Retry(error.to_string()),
        }
    }

    fn work(&self, partition: u16, question: &Question) -> Result<Answer> {
        let cluster = &self.shared.cluster;
        let (room, partitions) = (cluster.link().room(), cluster.partitions());
        // The database may hold other partitions too, and some of them may be stale.
        let is_own = move |entity| wire::partition_of(entity, partitions) == partition;
        Ok(match question {
            Question::Features { when, names, entities } => {
                names.iter().try_for_each(|name| check_offered(name))?;
                let entities = Vec::from_iter(entities.iter().copied().map(EntityId::new));
                if !entities.iter().copied().all(is_own) {
                    return Err(Error::invalid(format!(
                        "an entity is not of partition {partition}"
                    )));
                }
                let cells = entities.len().saturating_mul(names.len());
                if cells > room / size_of::<f64>() {
                    return Ok(too_large());
                }
                let (features, mut values) = (self.at(*when).features(names)?, vec![0.0; cells]);
                features.read(&entities, &mut values)?;
                let approximate = features.approximate()?.into_iter().map(str::to_owned).collect();
                Answer::Features { values, approximate }
            }
            Question::Top { when, feature, n, conditions, except } => {
                check_offered(feature)?;
                let mut among = Among::all().except(except.iter().copied()).passing(is_own);
                for condition in conditions {
                    among = among.filter(condition.parse()?);
                }
                // More than this would not fit, which is found once they are encoded.
                let n = (*n).min((room / size_of::<f64>()) as u64) as usize;
                let top = |among: &Among| self.at(*when).top_among(feature, n, among);
                let (leaders, unknown) = match top(&among) {
                    // Only the asker can tell a typo from a field that other nodes' records have.
                    Err(error @ tidal::Error::InvalidQuery { place, .. }) => {
                        (top(&among.allow_unknown_fields())?, Some((place, error.to_string())))
                    }
                    leaders => (leaders?, None),
                };
                let named = leaders.into_iter().map(|each| (each.entity.to_string(), each.value));
                Answer::Top { leaders: named.collect(), unknown }
            }
            Question::Progress => {
                let progress = self.shared.progress(partition)?;
                let (applied, end, skipped) = (progress.applied, progress.end, progress.skipped);
                Answer::Progress {
                    applied,
                    end,
                    skipped,
                    newest: progress.newest.map(Timestamp::as_nanos),
                }
            }
        })
    }

    fn at(&self, when: When) -> AsOf {
        match when {
            When::Live(now) => self.shared.replica.db.live_at(Timestamp::from_nanos(now)),
            When::AsOf(time) => self.shared.replica.db.as_of(Timestamp::from_nanos(time)),
        }
    }
}

fn too_large() -> Answer {
    Answer::Refused(
        "one partition's answer is larger than the server's max_payload; ask for less".to_owned(),
    )
}
