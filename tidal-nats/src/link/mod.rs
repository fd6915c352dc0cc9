//! The connection, and the JetStream calls that are made over it.

use std::fmt::Display;
use std::time::{Duration, Instant};

use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::jetstream::stream::{self, LastRawMessageErrorKind as Lookup, Stream};
use async_nats::jetstream::{self, Context, ErrorCode};
use async_nats::{Client, ConnectOptions};
use tidal::Timestamp;
use tokio::runtime::{self, Handle, Runtime};
use tokio::task::coop::unconstrained;

use crate::address::{Address, Names};
use crate::error::{Error, Result};

/// A call that goes to a server just as it dies is never answered.
pub(crate) const TRY_FOR: Duration = Duration::from_secs(2);
pub(crate) const PAUSE: Duration = Duration::from_millis(100);
/// What a message's headers may take of the server's limit.
const HEADER_BYTES: usize = 256;

pub(crate) struct Link {
    pub(crate) client: Client,
    pub(crate) jetstream: Context,
    pub(crate) names: Names,
    pub(crate) timeout: Duration,
    pub(crate) runtime: Network,
}

/// The thread that drives the connection and the timers.
pub(crate) struct Network {
    pub(crate) handle: Handle,
    runtime: Option<Runtime>,
}

impl Network {
    fn start() -> Result<Self> {
        let mut builder = runtime::Builder::new_multi_thread();
        let built = builder.worker_threads(1).thread_name("tidal-nats").enable_all().build();
        let runtime = built.map_err(|error| Error::unavailable("start a thread", error))?;
        Ok(Self { handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    /// Runs `work` on the caller's thread. Unlike tokio's own way, this is allowed on a thread of
    /// another runtime.
    pub(crate) fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        let _entered = self.handle.enter();
        pollster::block_on(unconstrained(work))
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        self.runtime.take().map(Runtime::shutdown_background).unwrap_or_default();
    }
}

/// Why one try failed.
pub(crate) enum Failure {
    Passing(String),
    Lasting(Error),
}

pub(crate) fn passing(cause: impl Display) -> Failure {
    Failure::Passing(cause.to_string())
}

impl Link {
    pub(crate) fn connect(
        Address { servers, names, .. }: Address,
        options: impl Future<Output = std::io::Result<ConnectOptions>>,
        timeout: Duration,
    ) -> Result<Self> {
        let runtime = Network::start()?;
        let failed = |reason: String| Error::Connect { servers: servers.join(","), reason };
        let (client, jetstream) = runtime.wait(async {
            let options = options.await.map_err(|error| failed(error.to_string()))?;
            let options = options.name("tidal").ping_interval(Duration::from_secs(5));
            let client =
                options.connect(&servers).await.map_err(|error| failed(error.to_string()))?;
            Ok::<_, Error>((client.clone(), jetstream::new(client)))
        })?;
        Ok(Self { client, jetstream, names, timeout, runtime })
    }

    /// The most bytes that a message can carry.
    pub(crate) fn room(&self) -> usize {
        self.client.max_payload().saturating_sub(HEADER_BYTES)
    }

    /// Tries a call until it works, fails for good, or `timeout` has run out.
    pub(crate) async fn persist<T, F: Future<Output = Result<T, Failure>>>(
        &self,
        action: impl Display,
        timeout: Duration,
        call: impl Fn() -> F,
    ) -> Result<T> {
        let (started, mut limit) = (Instant::now(), TRY_FOR);
        loop {
            let reason = match tokio::time::timeout(limit, call()).await {
                Ok(Ok(outcome)) => return Ok(outcome),
                Ok(Err(Failure::Lasting(error))) => return Err(error),
                Ok(Err(Failure::Passing(reason))) => reason,
                Err(_) => {
                    // The server may be slow, and not gone.
                    limit = (limit + TRY_FOR / 2).min(TRY_FOR * 4);
                    "JetStream does not answer; it may have no quorum, or deny this user".to_owned()
                }
            };
            if started.elapsed() >= timeout {
                return Err(Error::unavailable(action.to_string(), reason));
            }
            tokio::time::sleep(PAUSE).await;
        }
    }

    async fn stream(&self, name: &str) -> Result<Stream<()>, Failure> {
        self.jetstream.get_stream_no_info(name).await.map_err(passing)
    }

    /// What a partition's stream holds, by its leader's account.
    pub(crate) async fn state(&self, partition: u16, timeout: Duration) -> Result<stream::State> {
        self.info(partition, timeout).await.map(|info| info.state)
    }

    pub(crate) async fn info(&self, partition: u16, timeout: Duration) -> Result<stream::Info> {
        let name = self.names.log_stream(partition);
        let ask = || async {
            let info = self.stream(&name).await?.get_info().await.map_err(passing)?;
            // While a stream has no leader, a replica that may be behind answers for it.
            let is_led = info.cluster.as_ref().is_none_or(|cluster| cluster.leader.is_some());
            if is_led { Ok(info) } else { Err(passing("its stream has no leader")) }
        };
        self.persist(format!("look at partition {partition}"), timeout, ask).await
    }

    /// The timestamp of a message that a partition's stream has had, unless it has been removed.
    pub(crate) async fn time_of(&self, partition: u16, sequence: u64) -> Result<Option<Timestamp>> {
        let name = self.names.log_stream(partition);
        let ask = || async {
            let stream = self.stream(&name).await?;
            if stream.get_info().await.map_err(passing)?.state.last_sequence < sequence {
                return Err(passing(format!("its leader does not have message {sequence}")));
            }
            found(stream.get_raw_message(sequence).await)
        };
        let message = self.persist(format!("look at partition {partition}"), self.timeout, ask);
        Ok(message.await?.map(|message| timestamp(message.time.unix_timestamp_nanos())))
    }

    /// The value of a key of the meta stream, and the sequence that stored it.
    pub(crate) async fn load(&self, key: &str) -> Result<Option<(Vec<u8>, u64)>> {
        let (name, subject) = (self.names.meta_stream(), self.names.meta_subject(key));
        let ask = || async {
            found(self.stream(&name).await?.get_last_raw_message_by_subject(&subject).await)
        };
        let message = self.persist(format!("read {subject}"), self.timeout, ask).await?;
        Ok(message.map(|message| (message.payload.into(), message.sequence)))
    }

    /// Replaces the value that `sequence` stored, or with 0 stores the first. Says whether the key
    /// now has this value, which it has not if someone else got in before.
    pub(crate) async fn store(&self, key: &str, value: &[u8], sequence: u64) -> Result<bool> {
        let subject = self.names.meta_subject(key);
        let message = PublishMessage::build().expected_last_subject_sequence(sequence);
        match self.publish(&subject, message.payload(value.to_vec().into()), &subject).await? {
            Some(_) => Ok(true),
            // An earlier try of this very call may be what got in.
            None => Ok(self.load(key).await?.is_some_and(|(stored, _)| stored == value)),
        }
    }

    /// Gives the message's sequence, or `None` if what it expects of the stream is not so.
    pub(crate) async fn publish(
        &self,
        subject: &str,
        message: PublishMessage,
        place: &str,
    ) -> Result<Option<u64>> {
        let send = || async {
            let sent = self.jetstream.send_publish(subject.to_owned(), message.clone());
            let outcome: Result<_, PublishError> = async { sent.await?.await }.await;
            outcome.map(|ack| Some(ack.sequence)).or_else(|error| match error.kind() {
                PublishErrorKind::WrongLastSequence => Ok(None),
                PublishErrorKind::MaxPayloadExceeded => {
                    Err(Failure::Lasting(Error::invalid(error.to_string())))
                }
                PublishErrorKind::StreamNotFound => Err(passing("its stream has no leader")),
                _ => Err(passing(error)),
            })
        };
        self.persist(format!("write to {place}"), self.timeout, send).await
    }
}

fn found(
    outcome: Result<StreamMessage, stream::LastRawMessageError>,
) -> Result<Option<StreamMessage>, Failure> {
    outcome.map(Some).or_else(|error| match error.kind() {
        Lookup::NoMessageFound => Ok(None),
        Lookup::JetStream(cause) if cause.error_code() == ErrorCode::STREAM_NOT_FOUND => Ok(None),
        _ if lacks_jetstream(&error) => Err(Failure::Lasting(no_jetstream())),
        _ => Err(passing(error)),
    })
}

/// Whether nothing at all listens for JetStream's calls.
pub(crate) fn lacks_jetstream(error: &(dyn std::error::Error + 'static)) -> bool {
    use jetstream::context::{RequestError, RequestErrorKind};
    std::iter::successors(Some(error), |error| error.source())
        .filter_map(|error| error.downcast_ref::<RequestError>())
        .any(|error| error.kind() == RequestErrorKind::NoResponders)
}

pub(crate) fn no_jetstream() -> Error {
    Error::unavailable("reach JetStream", "the server does not run it; start nats-server with -js")
}

pub(crate) fn timestamp(nanos: i128) -> Timestamp {
    Timestamp::from_nanos(nanos.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
}
