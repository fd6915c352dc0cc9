//! Creating a cluster's streams.
//!
//! The config is stored last, and is the commit point: an attempt that is cut short can be made
//! again. A stream that is missing after that is never made anew, which would hide its loss.

use std::time::Duration;

use async_nats::jetstream::stream;
use tidal::Schema;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::link::Link;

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
    schema: Schema,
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

    pub(super) fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Creates the cluster, or checks that the one which exists agrees. Returns its config.
    pub(super) async fn establish(&self, link: &Link) -> Result<Config> {
        let partitions = self.partitions.unwrap_or(DEFAULT_PARTITIONS);
        // Any reader of JSON holds 53 bits exactly.
        let id = fastrand::u64(..1 << 53);
        let fresh = Config::new(id, partitions, &self.schema, 0)?;
        loop {
            if let Some(config) = Config::load(link).await? {
                self.check_config(&config)?;
                self.check_streams(link).await?;
                return Ok(config);
            }
            self.create_streams(link, partitions).await?;
            fresh.try_store(link).await?;
        }
    }

    fn check_config(&self, config: &Config) -> Result<()> {
        if self.partitions.is_some_and(|wanted| wanted != config.partitions()) {
            return Err(Error::invalid(format!(
                "the cluster exists with {} partitions, which cannot change",
                config.partitions()
            )));
        }
        if self.schema.retention() != config.schema().retention() {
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
        let differs = |setting: &str| {
            Error::invalid(format!(
                "the cluster exists with {setting}; change that on its streams, with NATS's own tools"
            ))
        };
        let stream = link.log_info(0, link.timeout()).await?.config;
        if self.replicas.is_some_and(|wanted| usize::from(wanted) != stream.num_replicas) {
            return Err(differs("another number of replicas"));
        }
        if self.keep_messages.is_some_and(|wanted| max_age(wanted) != stream.max_age) {
            return Err(differs("another time to keep messages"));
        }
        Ok(())
    }

    async fn create_streams(&self, link: &Link, partitions: u16) -> Result<()> {
        let keep_messages = self.keep_messages.unwrap_or(DEFAULT_KEEP_MESSAGES);
        let replicas = self.replicas.unwrap_or(if link.is_clustered() { 3 } else { 1 });
        if !(1..=5).contains(&replicas) || keep_messages < Duration::from_secs(1) {
            return Err(Error::invalid(
                "a stream has from 1 to 5 replicas, and keeps a message for a second or more",
            ));
        }
        let names = link.names();
        let meta = stream::Config {
            name: names.meta_stream(),
            subjects: vec![names.meta_subject(">")],
            num_replicas: replicas.into(),
            max_messages_per_subject: 1,
            ..Default::default()
        };
        link.create_stream(&meta).await?;

        for partition in 0..partitions {
            let log = stream::Config {
                name: names.log_stream(partition),
                subjects: vec![names.log_subject(partition)],
                num_replicas: replicas.into(),
                max_age: max_age(keep_messages),
                duplicate_window: DUPLICATE_WINDOW.min(keep_messages),
                ..Default::default()
            };
            let has_messages = link.create_stream(&log).await?.last_sequence > 0;
            // If there is a config by now, another process has just created the cluster and used it.
            if has_messages && Config::load(link).await?.is_none() {
                return Err(Error::invalid(format!(
                    "the stream {} has messages, but the cluster's config is gone; delete its streams, or choose another name",
                    log.name
                )));
            }
        }
        Ok(())
    }
}

/// A stream's age limit is signed nanoseconds, in which zero means for ever.
fn max_age(keep: Duration) -> Duration {
    if keep.as_nanos() > i64::MAX as u128 { Duration::ZERO } else { keep }
}
