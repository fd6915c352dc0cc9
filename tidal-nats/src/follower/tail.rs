//! Reading a partition's stream in order, from the last message that the database has.
//!
//! The consumer is disposable. At any doubt it is dropped, and another is started from what has
//! been committed. Each starts with the last message that was applied, whose timestamp shows that
//! this is still the same stream.
//!
//! Invariant: messages are applied or skipped in order of sequence, with no gap and no repeat.

use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout};

use super::decode::{Message, Refusal};
use super::replica::{Applied, Step};
use super::state::State;
use crate::error::{Error, Result};
use crate::link::{Allowance, Consumer, Delivery, Link, Pull, PullEnd, RETRY_PAUSE, TRY_FOR};
use crate::wire::Marker;

/// The largest pull, unless the server's `max_payload` calls for more.
const PULL_BYTES: usize = 4 << 20;
/// How long a stream may seem to end too soon. A new leader takes a moment to show all that it has.
const SHORT_STREAM_GRACE: Duration = Duration::from_secs(10);
/// How long a partition waits at a marker before it gives up its consumer.
const HOLD_CONSUMER_FOR: Duration = Duration::from_millis(500);

pub(super) struct Tail<'a> {
    state: &'a State,
    partition: u16,
    allowance: Allowance,
    /// The replica has the config that every message up to this sequence was written under.
    config_is_sure_through: u64,
    /// The change for which it has given up its consumer.
    awaited_change: Option<u64>,
}

/// What came of one pull.
struct Pulled {
    messages: usize,
    end: PullEnd,
}

impl<'a> Tail<'a> {
    pub(super) fn new(state: &'a State, partition: u16, allowance: Allowance) -> Self {
        Self { state, partition, allowance, config_is_sure_through: 0, awaited_change: None }
    }

    /// Returns only if the follower cannot go on.
    pub(super) async fn run(mut self) -> Result<()> {
        loop {
            let outcome = self.consume().await;
            if let Some(number) = self.awaited_change.take() {
                self.state.barrier().wait_until_made(number).await;
                continue;
            }
            match outcome {
                Err(error @ Error::Unavailable { .. }) => {
                    tracing::warn!(%error, "the follower tries again");
                }
                outcome => return outcome,
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Follows until the consumer cannot be trusted.
    async fn consume(&mut self) -> Result<()> {
        let link = self.state.link();
        let mut consumer = self.new_consumer().await?;
        loop {
            let full_bytes = PULL_BYTES.max(2 * link.max_payload());
            let max_bytes = self.allowance.bytes().min(full_bytes);
            let mut pulled = self.pull(&mut consumer, Pull { max_bytes, waits: true }).await?;

            // What overflows the allowance is fetched with borrowed bytes. Such a pull does not
            // wait for new messages, since other partitions may be waiting for those bytes.
            while max_bytes < full_bytes && pulled.end == PullEnd::Overflowed {
                let _reserved = link.budget().reserve_pull(full_bytes).await;
                if consumer.may_have_expired() {
                    consumer = self.new_consumer().await?;
                }
                let backlog = Pull { max_bytes: full_bytes, waits: false };
                pulled = self.pull(&mut consumer, backlog).await?;
                if pulled.messages == 0 {
                    break;
                }
            }
            if pulled.messages == 0 {
                self.check_not_stalled().await?;
            }
        }
    }

    async fn new_consumer(&self) -> Result<Consumer<'a>> {
        let link = self.state.link();
        let applied = self.applied().sequence;
        let Resumable { end, leader } = check_resumable(link, self.partition, applied).await?;
        self.state.set_end(self.partition, end);
        Consumer::create(link, self.partition, applied.max(1), leader.as_deref()).await
    }

    /// Makes one pull, and takes each message that it brings.
    async fn pull(&mut self, consumer: &mut Consumer<'_>, pull: Pull) -> Result<Pulled> {
        let partition = self.partition;
        let mut messages = 0;
        consumer.pull(pull).await?;
        loop {
            match consumer.next().await? {
                Delivery::Message { sequence, stamped, pending, payload } => {
                    self.state.raise_end(partition, sequence.saturating_add(pending));
                    self.take(&Message { partition, sequence, stamped, payload: &payload }).await?;
                    messages += 1;
                }
                Delivery::End(end) => return Ok(Pulled { messages, end }),
            }
        }
    }

    /// A consumer on a server that is cut off from the others hears nothing, and says nothing of
    /// it. It has stalled if a whole pull has not brought a message that was known to be there.
    async fn check_not_stalled(&self) -> Result<()> {
        let known = self.state.track(self.partition);
        let end = self.state.link().log_end(self.partition, Duration::ZERO).await?;
        self.state.raise_end(self.partition, end);
        if known.end > known.applied.sequence {
            return Err(Error::cannot_follow(self.partition, "its consumer has stalled"));
        }
        Ok(())
    }

    /// Applies or skips a message if it is the next, and otherwise checks that all is in order.
    async fn take(&mut self, message: &Message<'_>) -> Result<()> {
        let sequence = message.sequence;
        let applied = self.applied();
        if sequence == applied.sequence && message.stamped != applied.stamped {
            return Err(self.out_of_step(format!(
                "the stream has lost messages: its message {sequence} is not the one that the follower applied"
            )));
        }
        if sequence <= applied.sequence {
            return Ok(());
        }
        if sequence > applied.sequence + 1 {
            return self.fail_at_gap().await;
        }
        let applied = self.apply_or_skip(message, applied).await?;
        self.state.set_applied(self.partition, applied);
        Ok(())
    }

    /// Finds out whether the next message is gone from the stream, or was only lost on its way.
    async fn fail_at_gap(&self) -> Result<()> {
        let link = self.state.link();
        let applied = self.applied().sequence;
        let next = applied + 1;
        check_resumable(link, self.partition, applied).await?;
        Err(match link.timestamp_of(self.partition, next).await? {
            Some(_) => Error::cannot_follow(self.partition, "a delivery was lost"),
            None => self.out_of_step(format!("message {next} has been deleted from the stream")),
        })
    }

    async fn apply_or_skip(&mut self, message: &Message<'_>, before: Applied) -> Result<Applied> {
        let replica = self.state.replica();
        let needs_config = |outcome: &Result<Applied, Refusal>| {
            matches!(outcome, Err(Refusal::NeedsNewerConfig(_)))
        };
        let mut outcome = self.apply(message, before).await;
        if needs_config(&outcome) && message.sequence > self.config_is_sure_through {
            let end = self.state.track(self.partition).end;
            self.reload_config().await?;
            outcome = self.apply(message, before).await;

            // Skipping is for good, and a leader that is new or cut off may give an old config. So
            // it is asked for once more, later. That answer holds for all that the stream had.
            if needs_config(&outcome) {
                sleep(TRY_FOR).await;
                self.state.link().await_meta_leader().await?;
                self.reload_config().await?;
                self.config_is_sure_through = end;
                outcome = self.apply(message, before).await;
            }
        }
        match outcome {
            Ok(applied) => Ok(applied),
            Err(Refusal::Failed(error)) => Err(error),
            Err(Refusal::Bad(reason) | Refusal::NeedsNewerConfig(reason)) => {
                let Message { partition, sequence, .. } = *message;
                tracing::warn!(partition, sequence, reason, "a bad message is skipped");
                replica.skip(message, before)
            }
        }
    }

    /// Applies a message. A marker is applied once its change has been made.
    async fn apply(&mut self, message: &Message<'_>, before: Applied) -> Result<Applied, Refusal> {
        loop {
            let marker = match self.state.replica().apply(message, before)? {
                Step::Applied(applied) => return Ok(applied),
                Step::Waits(marker) => marker,
            };
            let number = marker.number;
            if !self.is_genuine(marker).await.map_err(Refusal::Failed)? {
                return Err(Refusal::Bad(format!("the cluster has no such change {number}")));
            }
            let barrier = self.state.barrier();
            barrier.reach(self.partition, number);
            // The pull may have borrowed bytes that another partition needs to reach its own marker.
            if timeout(HOLD_CONSUMER_FOR, barrier.wait_until_made(number)).await.is_err() {
                self.awaited_change = Some(number);
                return Err(Refusal::Failed(Error::cannot_follow(
                    self.partition,
                    "it waits at a marker",
                )));
            }
        }
    }

    /// Whether a marker is that of a change.
    async fn is_genuine(&self, marker: Marker) -> Result<bool> {
        let changes = self.state.cluster().changes();
        let mut change = changes.get(marker.number).await?;
        // Skipping is for good, and a leader that is new or cut off may not show the change.
        if change.is_none() {
            sleep(TRY_FOR).await;
            self.state.link().await_meta_leader().await?;
            change = changes.get(marker.number).await?;
        }
        Ok(change.is_some_and(|change| change.is_marked() && change.marker() == marker))
    }

    async fn reload_config(&self) -> Result<()> {
        let config = self.state.cluster().refresh_config().await?;
        self.state.replica().adopt(config)
    }

    fn applied(&self) -> Applied {
        self.state.track(self.partition).applied
    }

    fn out_of_step(&self, reason: String) -> Error {
        Error::OutOfStep { partition: self.partition, reason }
    }
}

/// A stream that goes on from what a follower has applied.
pub(super) struct Resumable {
    /// Its last sequence.
    pub(super) end: u64,
    /// The server that leads it, if it has several replicas.
    leader: Option<String>,
}

/// Checks that a stream goes on from the message `applied`.
pub(super) async fn check_resumable(
    link: &Link,
    partition: u16,
    applied: u64,
) -> Result<Resumable> {
    let out_of_step = |reason| Error::OutOfStep { partition, reason };
    let next = applied + 1;
    let mut short_since = None;
    loop {
        let stream = link.log_info(partition, link.timeout()).await?;
        let first = stream.state.first_sequence;
        let last = stream.state.last_sequence;
        if first > next {
            return Err(out_of_step(format!(
                "the follower has fallen behind the stream's retention: it needs message {next}, and the oldest is {first}"
            )));
        }
        if last >= applied {
            let replicated = stream.cluster.filter(|cluster| !cluster.replicas.is_empty());
            let leader = replicated.and_then(|cluster| cluster.leader);
            return Ok(Resumable { end: last, leader });
        }
        let short_for = short_since.get_or_insert_with(Instant::now).elapsed();
        if short_for > SHORT_STREAM_GRACE.min(link.timeout()) {
            return Err(out_of_step(format!(
                "the stream has lost messages: it ends at {last}, and the follower has applied {applied}"
            )));
        }
        sleep(RETRY_PAUSE).await;
    }
}
