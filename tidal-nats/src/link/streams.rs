//! JetStream's API for streams, and which of its replies are believed.
//!
//! A stream is replicated by Raft, but its leader answers from its own state without asking a
//! quorum. A leader that has been cut off goes on doing so for up to 20 seconds. So:
//!
//! - A write is acknowledged only by a sequence, above 0, of the stream that it was meant for.
//! - A stream's state is believed only from a leader that holds a lease, which is to say that it
//!   has heard from a majority too lately for them to have elected another.

use std::time::Duration;

use async_nats::jetstream::publish::PublishAck;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{self, ClusterInfo, PeerInfo, RawMessage};
use async_nats::jetstream::{self, ErrorCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tidal::Timestamp;

use super::connection::Link;
use super::requests::{Outgoing, RequestError};
use super::retry::{Failure, retry, transient};
use crate::error::{Error, Result};

/// A leader sends a heartbeat each second, and a replica calls an election after 4 to 9 seconds
/// with none.
const LEASE: Duration = Duration::from_secs(3);
const NO_LEADER: &str = "its stream has no leader";

/// Why a call to JetStream gave no result.
#[derive(Debug, thiserror::Error)]
pub(super) enum CallError {
    #[error(transparent)]
    Request(#[from] RequestError),
    #[error("jetstream error: {0}")]
    Refused(jetstream::Error),
    #[error("a message of JetStream's API is malformed: {0}")]
    Malformed(#[from] serde_json::Error),
}

impl CallError {
    fn is(&self, code: ErrorCode) -> bool {
        matches!(self, Self::Refused(cause) if cause.error_code() == code)
    }
}

/// How a stream took a message.
pub(super) enum Published {
    Stored {
        sequence: u64,
    },
    /// The message expects a last sequence of its subject, and the stream has another.
    Conflict,
}

impl Link {
    /// Creates a stream, or finds that it exists with this very config. Returns what it holds.
    pub(crate) async fn create_stream(&self, config: &stream::Config) -> Result<stream::State> {
        let action = format!("create the stream {}", config.name);
        let create = || async {
            let api = format!("STREAM.CREATE.{}", config.name);
            match self.call::<stream::Info>(&api, config).await {
                Ok(info) => Ok(info.state),
                Err(CallError::Refused(cause)) if !is_starting_up(cause.error_code()) => {
                    Err(Failure::Permanent(Error::invalid(format!("cannot {action}: {cause}"))))
                }
                Err(CallError::Request(RequestError::NoResponders)) => Err(no_jetstream()),
                Err(error) => Err(transient(error)),
            }
        };
        retry(&action, self.timeout(), create).await
    }

    /// The config and the state of a partition's stream, by its leader's account.
    pub(crate) async fn log_info(&self, partition: u16, timeout: Duration) -> Result<stream::Info> {
        let stream = self.names().log_stream(partition);
        retry(format!("look at partition {partition}"), timeout, || self.try_info(&stream)).await
    }

    /// The sequence of the last message of a partition's stream.
    pub(crate) async fn log_end(&self, partition: u16, timeout: Duration) -> Result<u64> {
        Ok(self.log_info(partition, timeout).await?.state.last_sequence)
    }

    /// The timestamp of a message that a partition's stream has had, unless it has been removed.
    pub(crate) async fn timestamp_of(
        &self,
        partition: u16,
        sequence: u64,
    ) -> Result<Option<Timestamp>> {
        let stream = self.names().log_stream(partition);
        let look = || async {
            if self.try_info(&stream).await?.state.last_sequence < sequence {
                return Err(transient(format!("its leader does not have message {sequence}")));
            }
            self.try_get(&stream, json!({ "seq": sequence })).await
        };
        // The reply has the whole message, in base64.
        let _reserved = self.budget().reserve_reply(self.max_payload() / 3 * 4).await;
        let message = retry(format!("look at partition {partition}"), self.timeout(), look).await?;
        Ok(message.map(|message| timestamp(message.time.unix_timestamp_nanos())))
    }

    /// Appends a message to a partition's stream, and returns its sequence. The message must have
    /// an id, by which the stream knows a retry.
    pub(crate) async fn append(&self, partition: u16, message: &Outgoing) -> Result<u64> {
        let stream = self.names().log_stream(partition);
        let subject = self.names().log_subject(partition);
        let append = || async {
            match self.try_publish(&stream, &subject, message).await? {
                Published::Stored { sequence } => Ok(sequence),
                Published::Conflict => Err(transient("it was refused")),
            }
        };
        retry(format!("write to partition {partition}"), self.timeout(), append).await
    }

    pub(super) async fn try_info(&self, stream: &str) -> Result<stream::Info, Failure> {
        let info = self.call(&format!("STREAM.INFO.{stream}"), &json!({})).await;
        let info: stream::Info = info.map_err(transient)?;
        if let Some(cluster) = &info.cluster {
            check_lease(cluster)?;
        }
        Ok(info)
    }

    /// The message that `which` picks, or `None` if it or the stream is not there.
    pub(super) async fn try_get(
        &self,
        stream: &str,
        which: serde_json::Value,
    ) -> Result<Option<RawMessage>, Failure> {
        #[derive(Deserialize)]
        struct Found {
            message: RawMessage,
        }
        match self.call::<Found>(&format!("STREAM.MSG.GET.{stream}"), &which).await {
            Ok(found) => Ok(Some(found.message)),
            Err(error) if error.is(ErrorCode::NO_MESSAGE_FOUND) => Ok(None),
            Err(error) if error.is(ErrorCode::STREAM_NOT_FOUND) => Ok(None),
            Err(CallError::Request(RequestError::NoResponders)) => Err(no_jetstream()),
            Err(error) => Err(transient(error)),
        }
    }

    pub(super) async fn try_publish(
        &self,
        stream: &str,
        subject: &str,
        message: &Outgoing,
    ) -> Result<Published, Failure> {
        match self.exchange::<PublishAck>(subject.to_owned(), message.clone()).await {
            // NATS 2.10.14 to 2.10.29 answer a retry with `{"seq":0,"duplicate":true}` while the
            // first try is only proposed. If the leader then loses its place, that try is lost.
            Ok(ack) if ack.sequence == 0 => {
                Err(transient("its leader has the message, but no quorum has stored it"))
            }
            Ok(ack) if ack.stream != stream => {
                Err(transient(format!("the stream {} answered in place of {stream}", ack.stream)))
            }
            Ok(ack) => Ok(Published::Stored { sequence: ack.sequence }),
            Err(error) if error.is(ErrorCode::STREAM_WRONG_LAST_SEQUENCE) => {
                Ok(Published::Conflict)
            }
            Err(CallError::Request(RequestError::TooLarge(reason))) => {
                Err(Failure::Permanent(Error::invalid(reason)))
            }
            Err(CallError::Request(RequestError::NoResponders)) => Err(transient(NO_LEADER)),
            Err(error) => Err(transient(error)),
        }
    }

    /// Calls JetStream's API once, with no time limit.
    pub(super) async fn call<T: DeserializeOwned>(
        &self,
        api: &str,
        request: &impl Serialize,
    ) -> Result<T, CallError> {
        let request = Outgoing::new(serde_json::to_vec(request)?);
        self.exchange(api_subject(api), request).await
    }

    async fn exchange<T: DeserializeOwned>(
        &self,
        subject: String,
        request: Outgoing,
    ) -> Result<T, CallError> {
        let reply = self.request(subject, request).await?;
        match serde_json::from_slice(&reply)? {
            Response::Ok(result) => Ok(result),
            Response::Err { error } => Err(CallError::Refused(error)),
        }
    }
}

pub(super) fn api_subject(api: &str) -> String {
    format!("$JS.API.{api}")
}

/// Checks that the server which gave this account leads the stream, and holds a lease on it.
fn check_lease(cluster: &ClusterInfo) -> Result<(), Failure> {
    // While a stream has no leader, a replica that may be behind answers for it. `replicas` lists
    // all but the server that answers.
    let others = &cluster.replicas;
    let Some(leader) = &cluster.leader else { return Err(transient(NO_LEADER)) };
    if others.iter().any(|other| other.name == *leader) {
        return Err(transient(NO_LEADER));
    }
    let in_touch = 1 + others.iter().filter(|other| was_just_heard(other)).count();
    let servers = 1 + others.len();
    if in_touch <= servers / 2 {
        return Err(transient("its stream's leader is cut off from the other servers"));
    }
    Ok(())
}

/// `active` is the time since a replica was heard, and is also 0 if it never was.
fn was_just_heard(replica: &PeerInfo) -> bool {
    replica.active < LEASE && (replica.current || !replica.active.is_zero())
}

/// Servers that have just started give these, until they have found one another.
fn is_starting_up(code: ErrorCode) -> bool {
    [
        ErrorCode::CLUSTER_NOT_AVAILABLE,
        ErrorCode::CLUSTER_NO_PEERS,
        ErrorCode::INSUFFICIENT_RESOURCES,
    ]
    .contains(&code)
}

/// The failure when nothing at all listens for JetStream's API.
fn no_jetstream() -> Failure {
    let reason = "the server does not run it; start nats-server with -js -sd FOLDER";
    Failure::Permanent(Error::unavailable("reach JetStream", reason))
}

pub(super) fn timestamp(nanos: i128) -> Timestamp {
    Timestamp::from_nanos(nanos.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
}
