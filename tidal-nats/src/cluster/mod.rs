//! The handle to a cluster: connecting, creating, and what is stored beside the logs.

mod builder;
mod layout;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64};

use tidal::{EntityId, Schema};
use tokio::sync::watch;

pub use self::builder::ClusterBuilder;
pub use self::layout::Layout;
use crate::address::is_token;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::link::Link;
use crate::wire;

/// A connection to a cluster. It is cheap to clone and to share between threads, and it reconnects
/// by itself, to any server that it was given or has been told of.
#[derive(Clone)]
pub struct Cluster(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) link: Link,
    config: watch::Sender<Arc<Config>>,
    /// For each partition, the sequence that a node must have applied to answer this handle.
    pub(crate) floors: Vec<AtomicU64>,
    /// For each partition, a time that its stream's clock is known to have reached.
    pub(crate) stream_times: Vec<AtomicI64>,
}

/// A small value that is stored with the cluster. Notes are for `tidal import`, which keeps in them
/// what it has published, and are not part of the API.
#[doc(hidden)]
#[derive(Debug, Clone)]
pub struct Note {
    key: String,
    bytes: Vec<u8>,
    sequence: u64,
}

impl Note {
    /// Its value, which is empty until one is stored.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

impl Cluster {
    fn new(link: Link, config: Config) -> Self {
        Self(Arc::new(Shared {
            link,
            floors: (0..config.partitions).map(|_| AtomicU64::new(0)).collect(),
            stream_times: (0..config.partitions).map(|_| AtomicI64::new(i64::MIN)).collect(),
            config: watch::Sender::new(Arc::new(config)),
        }))
    }

    /// The number of partitions, which never changes.
    pub fn partitions(&self) -> u16 {
        self.0.floors.len() as u16
    }

    /// The partition that holds an entity, in every signal and of every kind.
    pub fn partition_of(&self, entity: impl Into<EntityId>) -> u16 {
        wire::partition_of(entity.into(), self.partitions())
    }

    /// The schema as it is now.
    pub fn schema(&self) -> Result<Schema> {
        Ok(self.wait(self.refresh())?.schema.clone())
    }

    /// Adds the signals that are new. A signal that is there cannot change, and nor can retention,
    /// since replicas would make the change at different moments and then differ.
    pub fn extend_schema(&self, schema: &Schema) -> Result<()> {
        self.wait(async {
            while let Some(extended) = self.refresh().await?.extended(schema)? {
                extended.store(self.link()).await?;
            }
            Ok(())
        })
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
        let (bytes, sequence) = self.wait(self.link().load(&key))?.unwrap_or_default();
        Ok(Note { key, bytes, sequence })
    }

    /// Gives a note a new value, unless it has been given another since it was read. Says whether
    /// it has this one.
    #[doc(hidden)]
    pub fn replace_note(&self, note: &Note, bytes: &[u8]) -> Result<bool> {
        self.wait(self.link().store(&note.key, bytes, note.sequence))
    }

    pub(crate) fn link(&self) -> &Link {
        &self.0.link
    }

    pub(crate) fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.link().runtime.wait(work)
    }

    /// The newest that has been seen.
    pub(crate) fn config(&self) -> Arc<Config> {
        self.0.config.borrow().clone()
    }

    pub(crate) async fn refresh(&self) -> Result<Arc<Config>> {
        let Some(loaded) = Config::load(self.link()).await? else {
            return Err(Error::unavailable("read the cluster's config", "it is not there"));
        };
        if loaded.id != self.config().id {
            return Err(Error::invalid("the cluster has been deleted, and another has its name"));
        }
        self.0.config.send_modify(|config| {
            if loaded.sequence > config.sequence {
                *config = Arc::new(loaded);
            }
        });
        Ok(self.config())
    }
}

impl fmt::Debug for Cluster {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cluster").field("name", &self.link().names.0).finish_non_exhaustive()
    }
}
