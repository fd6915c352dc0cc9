//! Asking a partition's nodes, by hedged requests.
//!
//! The server gives each request to a node at random, and a frozen node stays in its queue group.
//! So a request with no answer is soon sent again, while the earlier ones stay open. A slow answer
//! is then not lost, and a frozen node costs only a moment. The first answer abandons the rest.

use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::stream::{FuturesOrdered, FuturesUnordered};
use futures_util::{StreamExt, TryStreamExt};
use tidal::{Clock, SystemClock, Timestamp};

use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::link::{Outgoing, RequestError, TRY_FOR};
use crate::wire::{self, Answer, Question, Request, When};

/// A request that has had no answer for this long is sent again. The wait doubles each time.
const HEDGE_AFTER: Duration = Duration::from_millis(100);
/// A top list may have to read every series, which is too much to do twice over so soon.
const HEDGE_TOP_AFTER: Duration = Duration::from_secs(1);
/// There must be enough requests within the time limit that not all go to a frozen node.
const HEDGE_AT_LATEST: Duration = Duration::from_millis(1500);
/// The wait after a reply that is no answer.
const RETRY_AFTER: Duration = Duration::from_millis(10);
/// About what an entity and its value take in an answer.
const LEADER_BYTES: usize = 32;

/// Asks until some node of the partition answers. The answer is never `Refused` or `Retry`.
pub(super) async fn ask(cluster: &Cluster, partition: u16, question: Question) -> Result<Answer> {
    let link = cluster.link();
    let _reserved = link.budget().reserve_reply(answer_bytes(&question).min(link.room())).await;
    let first_hedge = match question {
        Question::Top(_) | Question::TopGiven(..) => HEDGE_TOP_AFTER,
        _ => HEDGE_AFTER,
    };
    let request =
        Request { cluster: cluster.config().id(), after: cluster.floor(partition), question };
    let request = Outgoing::new(wire::encode(&request));
    let send = || link.request(link.names().read_subject(partition), request.clone());

    let mut tries = Tries::new(link.timeout());
    let mut open = FuturesUnordered::from_iter([send()]);
    let mut hedge = first_hedge;
    let mut wait = first_hedge;
    loop {
        tokio::select! {
            Some(reply) = open.next() => {
                if let Some(answer) = tries.take(reply)? {
                    return Ok(answer);
                }
                wait = RETRY_AFTER;
            }
            () = tokio::time::sleep(wait) => {
                if tries.are_exhausted() {
                    return Err(Error::NoNode { partition, reason: tries.last_failure });
                }
                hedge = if open.is_empty() { first_hedge } else { next_hedge(hedge, first_hedge) };
                wait = hedge;
                open.push(send());
            }
        }
    }
}

/// Runs reads side by side. Returns their results in order, or the first error in that order.
pub(super) async fn gather<T>(
    reads: impl Iterator<Item: Future<Output = Result<T>>>,
) -> Result<Vec<T>> {
    FuturesOrdered::from_iter(reads).try_collect().await
}

/// How the requests for one question have fared.
struct Tries {
    started: Instant,
    timeout: Duration,
    /// Since when every reply has said that the partition has no node.
    no_node_since: Option<Instant>,
    last_failure: String,
}

impl Tries {
    fn new(timeout: Duration) -> Self {
        let last_failure = format!("none has answered in {timeout:?}");
        Self { started: Instant::now(), timeout, no_node_since: None, last_failure }
    }

    /// Returns the answer in a reply, or `None` if the question should be asked again.
    fn take(&mut self, reply: Result<Bytes, RequestError>) -> Result<Option<Answer>> {
        let no_node_since = self.no_node_since.take();
        self.last_failure = match reply {
            Ok(payload) => match wire::decode_one(&payload) {
                Ok(Answer::Refused(reason)) => return Err(Error::invalid(reason)),
                Ok(Answer::Retry(reason)) => reason,
                Ok(answer) => return Ok(Some(answer)),
                Err(reason) => format!("an answer cannot be read: {reason}"),
            },
            Err(RequestError::NoResponders) => {
                self.no_node_since = Some(no_node_since.unwrap_or_else(Instant::now));
                "none is running that has caught up".to_owned()
            }
            Err(RequestError::TooLarge(reason)) => {
                return Err(Error::invalid(format!("the request is too large: {reason}")));
            }
            Err(error @ RequestError::Failed(_)) => error.to_string(),
        };
        Ok(None)
    }

    fn are_exhausted(&self) -> bool {
        // Nodes whose server has died need a moment to join another.
        let has_no_node = self.no_node_since.is_some_and(|since| since.elapsed() >= TRY_FOR);
        has_no_node || self.started.elapsed() >= self.timeout
    }
}

fn next_hedge(last: Duration, first: Duration) -> Duration {
    (last * 2).min(first * 8).min(HEDGE_AT_LATEST)
}

/// About how large the answer can be.
fn answer_bytes(question: &Question) -> usize {
    match question {
        Question::Features(read) | Question::FeaturesGiven(read, _) => {
            read.entities.len() * read.names.len() * size_of::<f64>()
        }
        Question::Top(top) | Question::TopGiven(top, _) => {
            (top.n as usize).saturating_mul(LEADER_BYTES)
        }
        Question::Progress | Question::Totals(_) => 0,
    }
}

/// The time of a read, which is this machine's present unless one is given.
pub(super) fn when(time: Option<Timestamp>) -> When {
    match time {
        Some(time) => When::AsOf(time.as_nanos()),
        None => When::Live(SystemClock.now().as_nanos()),
    }
}

pub(super) fn unfitting(partition: u16) -> Error {
    Error::NoNode { partition, reason: "an answer does not fit the question".to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With one node of two frozen, fewer than one read in a million then fails.
    #[test]
    fn a_request_is_sent_twenty_times_within_the_default_time_limit() {
        for first in [HEDGE_AFTER, HEDGE_TOP_AFTER] {
            let waits = std::iter::successors(Some(first), |&last| Some(next_hedge(last, first)));
            assert!(waits.take(19).sum::<Duration>() < Duration::from_secs(30), "{first:?}");
        }
    }
}
