//! An ephemeral pull consumer of a partition's stream, with no acknowledgements.
//!
//! The server keeps nothing of it that matters. After any error it is dropped, and the caller makes
//! another from the sequence that it has committed.
//!
//! It reads the leader's copy of the stream, which is the one that acknowledged each write. Another
//! copy may be behind or cut off, and on NATS 2.9 a deposed leader's can lack a message for good.
//!
//! Invariant: at most one pull is open, so the pull's `max_bytes` bounds what is on its way.

use std::fmt::Display;
use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, IntoConsumerConfig, pull};
use async_nats::jetstream::stream::ClusterInfo;
use async_nats::{Message, StatusCode, Subject};
use bytes::Bytes;
use futures_util::StreamExt;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;
use tidal::Timestamp;
use tokio::time::timeout;

use super::connection::{Inbox, Link};
use super::retry::TRY_FOR;
use super::streams::{api_subject, timestamp};
use crate::error::{Error, Result};

const PULL_MESSAGES: usize = 512;
/// The server deletes a consumer that has had no pull for this long.
const INACTIVE_THRESHOLD: Duration = Duration::from_secs(30);
/// The server puts each new consumer on a replica at random. With five, about one search in a million
/// takes more tries than this, and then starts again.
const PLACEMENT_TRIES: usize = 64;

pub(crate) struct Consumer<'a> {
    link: &'a Link,
    partition: u16,
    pull_subject: Subject,
    inbox: Inbox,
    last_used: Instant,
    /// What the open pull may still bring.
    messages_left: usize,
    bytes_left: usize,
}

/// A request for the next messages.
#[derive(Clone, Copy)]
pub(crate) struct Pull {
    pub(crate) max_bytes: usize,
    /// Whether it stays open for new messages once it has brought all that the stream has.
    pub(crate) waits: bool,
}

pub(crate) enum Delivery {
    Message {
        sequence: u64,
        stamped: Timestamp,
        /// How many messages the stream has after this one.
        pending: u64,
        payload: Bytes,
    },
    End(PullEnd),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PullEnd {
    /// It brought as much as it asked for.
    Filled,
    /// The next message is larger than what was left of its bytes.
    Overflowed,
    /// No more messages came.
    Expired,
}

impl<'a> Consumer<'a> {
    /// `leader` is the server that leads the stream, unless there is only one.
    pub(crate) async fn create(
        link: &'a Link,
        partition: u16,
        start_sequence: u64,
        leader: Option<&str>,
    ) -> Result<Self> {
        let stream = link.names().log_stream(partition);
        let name = create_on(leader, link, partition, start_sequence).await?;
        Ok(Self {
            link,
            partition,
            pull_subject: api_subject(&format!("CONSUMER.MSG.NEXT.{stream}.{name}")).into(),
            inbox: link
                .open_inbox()
                .await
                .map_err(|error| Error::cannot_follow(partition, error))?,
            last_used: Instant::now(),
            messages_left: 0,
            bytes_left: 0,
        })
    }

    /// Whether it has been idle for so long that the server may delete it before the next pull.
    pub(crate) fn may_have_expired(&self) -> bool {
        self.last_used.elapsed() > INACTIVE_THRESHOLD / 2
    }

    /// Opens a pull. The one before must have ended.
    pub(crate) async fn pull(&mut self, pull: Pull) -> Result<()> {
        debug_assert!(self.messages_left == 0 || self.bytes_left == 0, "a pull is still open");
        let request = pull::BatchConfig {
            batch: PULL_MESSAGES,
            max_bytes: pull.max_bytes,
            no_wait: !pull.waits,
            expires: Some(TRY_FOR),
            ..Default::default()
        };
        let request = serde_json::to_vec(&request).map_err(|error| self.failed(error))?;
        let sent = self.link.request_into(&self.inbox, self.pull_subject.clone(), request).await;
        sent.map_err(|error| self.failed(error))?;
        self.last_used = Instant::now();
        self.messages_left = PULL_MESSAGES;
        self.bytes_left = pull.max_bytes;
        Ok(())
    }

    /// The open pull's next message, or its end.
    pub(crate) async fn next(&mut self) -> Result<Delivery> {
        // A server need not say that a pull is filled, so both of its limits are counted here.
        if self.messages_left == 0 || self.bytes_left == 0 {
            return Ok(Delivery::End(PullEnd::Filled));
        }
        loop {
            let Ok(Some(message)) = timeout(TRY_FOR * 3 / 2, self.inbox.messages.next()).await
            else {
                return Err(self.failed("its consumer is silent"));
            };
            let Some(status) = message.status else { return self.count(message) };
            let description = message.description.as_deref().unwrap_or("");
            let end = match status {
                StatusCode::TIMEOUT | StatusCode::NOT_FOUND => PullEnd::Expired,
                _ if description.contains("MaxBytes") => PullEnd::Overflowed,
                // From 2.10 on, this follows a filled pull. It is not about the one that is open.
                _ if description.contains("Batch Completed") => continue,
                _ => return Err(self.failed(format!("{status} {description}"))),
            };
            self.messages_left = 0;
            return Ok(Delivery::End(end));
        }
    }

    /// Counts a message against the open pull, as the server does, and reads its metadata.
    fn count(&mut self, message: Message) -> Result<Delivery> {
        self.messages_left -= 1;
        self.bytes_left = self.bytes_left.saturating_sub(message.length);
        let message = self.link.as_delivery(message);
        let info = message.info().map_err(|error| self.failed(error))?;
        Ok(Delivery::Message {
            sequence: info.stream_sequence,
            stamped: timestamp(info.published.unix_timestamp_nanos()),
            pending: info.pending,
            payload: message.payload.clone(),
        })
    }

    fn failed(&self, cause: impl Display) -> Error {
        Error::cannot_follow(self.partition, cause)
    }
}

/// Creates consumers until one is on `leader`, since a server cannot be asked for. Returns its name.
async fn create_on(
    leader: Option<&str>,
    link: &Link,
    partition: u16,
    start_sequence: u64,
) -> Result<String> {
    #[derive(Deserialize)]
    struct Created {
        name: String,
        cluster: Option<ClusterInfo>,
    }
    let stream = link.names().log_stream(partition);
    let config = pull::Config {
        deliver_policy: DeliverPolicy::ByStartSequence { start_sequence },
        ack_policy: AckPolicy::None,
        inactive_threshold: INACTIVE_THRESHOLD,
        memory_storage: true,
        num_replicas: 1,
        ..Default::default()
    };
    let api = format!("CONSUMER.CREATE.{stream}");
    let request = json!({ "stream_name": stream, "config": config.into_consumer_config() });
    for _ in 0..PLACEMENT_TRIES {
        let created = timeout(TRY_FOR, link.call::<Created>(&api, &request)).await;
        let created = created.map_err(|error| Error::cannot_follow(partition, error))?;
        let Created { name, cluster } =
            created.map_err(|error| Error::cannot_follow(partition, error))?;
        let server = cluster.and_then(|cluster| cluster.leader);
        if leader.is_none() || server.as_deref() == leader {
            return Ok(name);
        }
        // If this fails, the server deletes the consumer once it has been idle.
        let delete = format!("CONSUMER.DELETE.{stream}.{name}");
        let _deleted = timeout(TRY_FOR, link.call::<IgnoredAny>(&delete, &json!({}))).await;
    }
    Err(Error::cannot_follow(partition, "no consumer was placed on its stream's leader"))
}
