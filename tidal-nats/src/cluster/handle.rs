//! What the clones of a [`Cluster`] share: the connection, the config, and what they have learnt of
//! each partition's stream.
//!
//! Reads see the handle's own writes by way of a floor for each partition. A commit raises it to the
//! sequence that was acknowledged, and a node answers only once it has applied that sequence.
//!
//! Invariant: neither a floor nor the config ever goes back.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

use tidal::{EntityId, Schema, Timestamp};
use tokio::sync::watch;

use crate::changes::ChangeLog;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::link::Link;
use crate::names::is_token;
use crate::wire;

/// A connection to a cluster. It is cheap to clone and to share between threads, and it reconnects
/// by itself, to any server that it was given or has been told of.
#[derive(Clone)]
pub struct Cluster(Arc<Shared>);

struct Shared {
    link: Link,
    config: watch::Sender<Arc<Config>>,
    streams: Vec<KnownStream>,
    /// The number of a change that is known to be stored, or 0.
    known_change: AtomicU64,
}

/// What is known of one partition's stream.
struct KnownStream {
    /// The sequence that a node must have applied to answer this handle.
    floor: AtomicU64,
    /// A time, in nanoseconds, that the stream's clock has reached.
    clock: AtomicI64,
}

/// A small value that is stored with the cluster. Notes are for `tidal import`, which keeps in them
/// what it has published, and are not part of the API.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Note {
    key: String,
    bytes: Vec<u8>,
    revision: u64,
}

impl Note {
    /// Its value, which is empty until one is stored.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl Cluster {
    pub(super) fn new(link: Link, config: Config) -> Self {
        let unknown = |_| KnownStream { floor: AtomicU64::new(0), clock: AtomicI64::new(i64::MIN) };
        let streams = (0..config.partitions()).map(unknown).collect();
        let config = watch::Sender::new(Arc::new(config));
        Self(Arc::new(Shared { link, config, streams, known_change: AtomicU64::new(0) }))
    }

    /// The number of partitions, which never changes.
    pub fn partitions(&self) -> u16 {
        self.0.streams.len() as u16
    }

    /// The partition that holds an entity, in every signal and of every kind.
    pub fn partition_of(&self, entity: impl Into<EntityId>) -> u16 {
        wire::partition_of(entity.into(), self.partitions())
    }

    /// The schema as it is now.
    pub fn schema(&self) -> Result<Schema> {
        Ok(self.block_on(self.refresh_config())?.schema().clone())
    }

    /// Reads a note. Its name is up to 64 of `a` to `z`, digits, `-` and `_`.
    #[doc(hidden)]
    pub fn note(&self, name: &str) -> Result<Note> {
        if !is_token(name) {
            return Err(Error::invalid(format!(
                "{name:?} cannot name a note; use up to 64 of a to z, digits, - and _"
            )));
        }
        let key = format!("note.{name}");
        Ok(match self.block_on(self.link().get_meta(&key))? {
            Some(stored) => Note { key, bytes: stored.bytes, revision: stored.revision },
            None => Note { key, bytes: Vec::new(), revision: 0 },
        })
    }

    /// Gives a note a new value, unless it has been given another since it was read. Says whether
    /// it has this one.
    #[doc(hidden)]
    pub fn replace_note(&self, note: &Note, bytes: &[u8]) -> Result<bool> {
        self.block_on(self.link().swap_meta(&note.key, note.revision, bytes))
    }

    pub(crate) fn link(&self) -> &Link {
        &self.0.link
    }

    pub(crate) fn changes(&self) -> ChangeLog<'_> {
        ChangeLog::new(self.link(), &self.0.known_change)
    }

    pub(crate) fn block_on<T>(&self, work: impl Future<Output = T>) -> T {
        self.link().network().block_on(work)
    }

    pub(crate) fn check_partition(&self, partition: u16) -> Result<()> {
        let last = self.partitions() - 1;
        if partition > last {
            return Err(Error::invalid(format!(
                "there is no partition {partition}; the cluster has 0 to {last}"
            )));
        }
        Ok(())
    }

    /// The newest config that this handle has seen.
    pub(crate) fn config(&self) -> Arc<Config> {
        self.0.config.borrow().clone()
    }

    /// Loads the config, and returns the newest that this handle has then seen.
    pub(crate) async fn refresh_config(&self) -> Result<Arc<Config>> {
        let Some(loaded) = Config::load(self.link()).await? else {
            return Err(Error::unavailable("read the cluster's config", "it is not there"));
        };
        if loaded.id() != self.config().id() {
            return Err(Error::invalid("the cluster has been deleted, and another has its name"));
        }
        self.0.config.send_modify(|config| {
            if loaded.is_newer_than(config) {
                *config = Arc::new(loaded);
            }
        });
        Ok(self.config())
    }

    pub(crate) fn floor(&self, partition: u16) -> u64 {
        self.stream(partition).floor.load(Relaxed)
    }

    pub(crate) fn raise_floor(&self, partition: u16, sequence: u64) {
        self.stream(partition).floor.fetch_max(sequence, Relaxed);
    }

    /// A time that the clock of a partition's stream is known to have reached.
    pub(crate) fn stream_clock(&self, partition: u16) -> Timestamp {
        Timestamp::from_nanos(self.stream(partition).clock.load(Relaxed))
    }

    pub(crate) fn set_stream_clock(&self, partition: u16, time: Timestamp) {
        self.stream(partition).clock.store(time.as_nanos(), Relaxed);
    }

    fn stream(&self, partition: u16) -> &KnownStream {
        &self.0.streams[usize::from(partition)]
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.link().names().cluster();
        f.debug_struct("Cluster").field("name", &name).finish_non_exhaustive()
    }
}
