//! Creating a cluster's streams.

use std::time::Duration;

use async_nats::jetstream::context::CreateStreamErrorKind;
use async_nats::jetstream::{ErrorCode, stream};
use tidal::Schema;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::link::{Failure, Link, lacks_jetstream, no_jetstream, passing};

const DEFAULT_PARTITIONS: u16 = 4;
const DEFAULT_KEEP_MESSAGES: Duration = Duration::from_secs(7 * 86_400);
/// How long a stream knows a message that is sent again.
const DUPLICATE_WINDOW: Duration = Duration::from_secs(10 * 60);

/// What a new cluster is to be.
///
/// ```no_run
/// use tidal::{Schema, Signal};
/// use tidal_nats::{Cluster, Layout};
///
/// let schema = Schema::builder().signal(Signal::new("view")).build()?;
/// let layout = Layout::new(schema).partitions(16).replicas(3);
/// let cluster = Cluster::builder().init("nats://127.0.0.1:4222/shop", &layout)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Layout {
    pub(super) schema: Schema,
    partitions: Option<u16>,
    replicas: Option<u8>,
    keep_messages: Option<Duration>,
}

impl Layout {
    /// A cluster with this schema, and the defaults.
    pub fn new(schema: Schema) -> Self {
        Self { schema, partitions: None, replicas: None, keep_messages: None }
    }

    /// From 1 to 1,024, and by default 4. It cannot change, and is the most machines that the
    /// entities can be spread over.
    pub fn partitions(mut self, partitions: u16) -> Self {
        self.partitions = Some(partitions);
        self
    }

    /// The servers that store each stream, from 1 to 5. The default is 3, or 1 on a lone server.
    pub fn replicas(mut self, replicas: u8) -> Self {
        self.replicas = Some(replicas);
        self
    }

    /// How long the streams keep a message: by default 7 days, and for ever with `Duration::MAX`.
    /// A follower that is further behind than this has to be seeded from a backup.
    pub fn keep_messages(mut self, age: Duration) -> Self {
        self.keep_messages = Some(age);
        self
    }

    /// The config is stored last, so an attempt that is cut short can be made again. A stream that is
    /// missing after that is never made anew, which would hide its loss.
    pub(super) async fn establish(&self, link: &Link) -> Result<Config> {
        let partitions = self.partitions.unwrap_or(DEFAULT_PARTITIONS);
        let fresh = Config::new(fastrand::u64(..1 << 53), partitions, self.schema.clone(), 0)?;
        loop {
            if let Some(config) = Config::load(link).await? {
                self.check_against(&config)?;
                return self.check_streams(link).await.map(|()| config);
            }
            self.create_streams(link, partitions).await?;
            fresh.store(link).await?;
        }
    }

    fn check_against(&self, config: &Config) -> Result<()> {
        if self.partitions.is_some_and(|wanted| wanted != config.partitions) {
            return Err(Error::invalid(format!(
                "the cluster exists with {} partitions, which cannot change",
                config.partitions
            )));
        }
        if self.schema.retention() != config.schema.retention() {
            return Err(Error::invalid(
                "the cluster exists with another retention, which cannot change",
            ));
        }
        Ok(())
    }

    async fn check_streams(&self, link: &Link) -> Result<()> {
        if self.replicas.is_none() && self.keep_messages.is_none() {
            return Ok(());
        }
        let stream = link.info(0, link.timeout).await?.config;
        let differs = if self.replicas.is_some_and(|own| usize::from(own) != stream.num_replicas) {
            "another number of replicas"
        } else if self.keep_messages.is_some_and(|own| max_age(own) != stream.max_age) {
            "another time to keep messages"
        } else {
            return Ok(());
        };
        Err(Error::invalid(format!(
            "the cluster exists with {differs}; change that on its streams, with NATS's own tools"
        )))
    }

    async fn create_streams(&self, link: &Link, partitions: u16) -> Result<()> {
        let keep_messages = self.keep_messages.unwrap_or(DEFAULT_KEEP_MESSAGES);
        let is_clustered = link.client.server_info().cluster.is_some();
        let replicas = self.replicas.unwrap_or(if is_clustered { 3 } else { 1 });
        if !(1..=5).contains(&replicas) || keep_messages < Duration::from_secs(1) {
            return Err(Error::invalid(
                "a stream has from 1 to 5 replicas, and keeps a message for a second or more",
            ));
        }
        let base = stream::Config { num_replicas: replicas.into(), ..Default::default() };
        let meta = stream::Config {
            name: link.names.meta_stream(),
            subjects: vec![link.names.meta_subject(">")],
            max_messages_per_subject: 1,
            ..base.clone()
        };
        create(link, meta).await?;
        for partition in 0..partitions {
            let log = stream::Config {
                name: link.names.log_stream(partition),
                subjects: vec![link.names.log_subject(partition)],
                max_age: max_age(keep_messages),
                duplicate_window: DUPLICATE_WINDOW.min(keep_messages),
                ..base.clone()
            };
            if create(link, log).await?.last_sequence > 0 && Config::load(link).await?.is_none() {
                return Err(Error::invalid(format!(
                    "the stream {} has messages, but the cluster's config is gone; delete its streams, or choose another name",
                    link.names.log_stream(partition)
                )));
            }
        }
        Ok(())
    }
}

/// To a stream, zero is for ever.
fn max_age(keep: Duration) -> Duration {
    if keep.as_nanos() > i64::MAX as u128 { Duration::ZERO } else { keep }
}

async fn create(link: &Link, config: stream::Config) -> Result<stream::State> {
    let action = format!("create the stream {}", config.name);
    let attempt = || async {
        let created = link.jetstream.create_stream(config.clone()).await;
        created.map(|stream| stream.cached_info().state.clone()).map_err(|error| {
            match error.kind() {
                CreateStreamErrorKind::JetStream(cause) if !is_passing(cause.error_code()) => {
                    Failure::Lasting(Error::invalid(format!("cannot {action}: {cause}")))
                }
                _ if lacks_jetstream(&error) => Failure::Lasting(no_jetstream()),
                _ => passing(error),
            }
        })
    };
    link.persist(&action, link.timeout, attempt).await
}

/// Servers that have just started give these, until they have found one another.
fn is_passing(code: ErrorCode) -> bool {
    [
        ErrorCode::CLUSTER_NOT_AVAILABLE,
        ErrorCode::CLUSTER_NO_PEERS,
        ErrorCode::INSUFFICIENT_RESOURCES,
    ]
    .contains(&code)
}
