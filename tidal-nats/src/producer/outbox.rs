//! Messages that wait to be acknowledged. Delivery is at least once, and the stream drops repeats.
//!
//! Invariants:
//! - A message keeps its id and its bytes through every try, so the stream knows it again.
//! - A partition's messages are sent one at a time, so they reach its stream in order.
//! - A message leaves only when it is acknowledged, or when no other try could succeed.

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::mem;

use async_nats::header::NATS_MESSAGE_ID;
use futures_util::future::join_all;
use tidal::{Remedy, Timestamp};

use super::share::Share;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::link::Outgoing;
use crate::wire::MAX_FUTURE;

#[derive(Default)]
pub(super) struct Outbox {
    queues: BTreeMap<u16, VecDeque<Sealed>>,
    /// Why shares do not count, while the rest of their batch has yet to be acknowledged.
    refusals: Vec<String>,
}

struct Sealed {
    message: Outgoing,
    /// The latest time of its events and puts.
    newest: Option<Timestamp>,
}

impl Outbox {
    pub(super) fn push(&mut self, partition: u16, share: &Share) {
        let message = Outgoing::new(share.to_message()).header(NATS_MESSAGE_ID, message_id());
        let sealed = Sealed { message, newest: share.newest() };
        self.queues.entry(partition).or_default().push_back(sealed);
    }

    /// Sends to all partitions at once.
    pub(super) async fn flush(&mut self, cluster: &Cluster) -> Result<()> {
        let queues = self.queues.iter_mut();
        let errors =
            join_all(queues.map(|(&partition, queue)| drain(cluster, partition, queue))).await;
        self.queues.retain(|_, queue| !queue.is_empty());
        self.settle(errors.into_iter().flatten())
    }

    /// Picks the error to return. One that asks for another try comes first, and refusals are kept
    /// for the try that ends the batch.
    fn settle(&mut self, errors: impl IntoIterator<Item = Error>) -> Result<()> {
        let mut transient = None;
        for error in errors {
            if error.remedy() != Remedy::Retry {
                self.refusals.push(error.to_string());
            } else if transient.is_none() {
                transient = Some(error);
            }
        }
        match transient {
            Some(error) => Err(error),
            None if self.refusals.is_empty() => Ok(()),
            None => Err(Error::invalid(mem::take(&mut self.refusals).join("; "))),
        }
    }
}

/// 128 bits from the system's randomness, by way of the hasher's keys.
fn message_id() -> String {
    let random = RandomState::new();
    format!("{:016x}{:016x}", random.hash_one(0), random.hash_one(1))
}

/// Sends a partition's messages until one needs another try. Returns the errors that it met.
async fn drain(cluster: &Cluster, partition: u16, queue: &mut VecDeque<Sealed>) -> Vec<Error> {
    let mut errors = Vec::new();
    while let Some(sealed) = queue.front() {
        if let Err(error) = send(cluster, partition, sealed).await {
            let needs_another_try = error.remedy() == Remedy::Retry;
            errors.push(error);
            if needs_another_try {
                break;
            }
        }
        queue.pop_front();
    }
    errors
}

async fn send(cluster: &Cluster, partition: u16, sealed: &Sealed) -> Result<()> {
    let sequence = cluster.link().append(partition, &sealed.message).await?;
    debug_assert!(sequence > 0);
    cluster.raise_floor(partition, sequence);
    match sealed.newest {
        Some(newest) => check_not_ahead(cluster, partition, sequence, newest).await,
        None => Ok(()),
    }
}

/// Followers skip a message with a time too far past the stream's timestamp, so a producer whose
/// clock is ahead must not call it written. This asks the server about once in four minutes.
async fn check_not_ahead(
    cluster: &Cluster,
    partition: u16,
    sequence: u64,
    newest: Timestamp,
) -> Result<()> {
    // The fifth that is left allows for a new leader whose clock is behind.
    if newest <= cluster.stream_clock(partition).saturating_add(MAX_FUTURE * 4 / 5) {
        return Ok(());
    }
    let Some(stamped) = cluster.link().timestamp_of(partition, sequence).await? else {
        return Err(Error::unavailable(
            format!("confirm a write to partition {partition}"),
            "its stream does not have it",
        ));
    };
    cluster.set_stream_clock(partition, stamped);
    if newest > stamped.saturating_add(MAX_FUTURE) {
        return Err(Error::invalid(format!(
            "the batch's share of partition {partition} does not count: one of its times, {newest}, is more than 5 minutes past the server's clock, which read {stamped}"
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_outlasts_the_tries_that_another_partition_needs() {
        let mut outbox = Outbox::default();
        let transient = Error::unavailable("write", "no leader");
        let tries = [vec![transient, Error::invalid("a")], vec![Error::invalid("b")], vec![]];
        assert_eq!(
            tries.map(|errors| outbox.settle(errors).map_err(|error| error.to_string())),
            [Err("cannot write: no leader".to_owned()), Err("a; b".to_owned()), Ok(())]
        );
    }
}
