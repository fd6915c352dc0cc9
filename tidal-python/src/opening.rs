//! Opening a folder, and connecting to a server.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use pyo3::prelude::*;
use tidal::{Db, DbBuilder, Dedup, Durability, Retention, Schema};

use crate::arguments::{Arguments, choice, count, mebibytes, path, seconds, text};
use crate::connection::{Address, Connection, Origin};
use crate::errors::{self, invalid};
use crate::handle::Handle;
use crate::job::{Jobs, Work};

const IN_MEMORY: &str = ":memory:";
/// The cursor by which `tidal_nats::is_follower` knows a node's folder. The package does without
/// that crate, which would bring a NATS client with it.
const CLUSTER_CURSOR: &str = "tidal.nats/cluster";

/// What `open` has been told. Whatever is `None` has the builder's default.
struct Settings {
    path: PathBuf,
    create: bool,
    preload: bool,
    durability: Durability,
    dedup: Dedup,
    dedup_capacity: Option<u64>,
    memory_budget: Option<usize>,
    query_memory: Option<usize>,
    cache: Option<usize>,
    max_future: Option<Duration>,
    checkpoint_interval: Duration,
    checkpoint_log: usize,
}

impl Settings {
    fn read(arguments: &Arguments<'_>) -> PyResult<Self> {
        let durabilities = [("sync", Durability::Sync), ("batched", Durability::Batched)];
        let dedups = [("id", Dedup::Id), ("content", Dedup::Content)];
        Ok(Self {
            path: arguments.required("path", path)?,
            create: arguments.flag("create")?,
            preload: arguments.flag("preload")?,
            durability: arguments.required("durability", choice(&durabilities))?,
            dedup: arguments.required("dedup", choice(&dedups))?,
            dedup_capacity: arguments.get("dedup_capacity", count)?,
            memory_budget: arguments.get("memory_budget", mebibytes)?,
            query_memory: arguments.get("query_memory", mebibytes)?,
            cache: arguments.get("cache", mebibytes)?,
            max_future: arguments.get("max_future", seconds)?,
            checkpoint_interval: arguments.required("checkpoint_interval", seconds)?,
            checkpoint_log: arguments.required("checkpoint_log", mebibytes)?,
        })
    }

    fn builder(&self) -> DbBuilder {
        let mut builder = Db::builder()
            .durability(self.durability)
            .dedup(self.dedup)
            .checkpoint_after(self.checkpoint_interval, self.checkpoint_log as u64);
        if let Some(ids) = self.dedup_capacity {
            builder = builder.dedup_capacity(ids);
        }
        if let Some(bytes) = self.memory_budget {
            builder = builder.memory_budget(bytes);
        }
        if let Some(bytes) = self.query_memory {
            builder = builder.query_memory(bytes);
        }
        if let Some(bytes) = self.cache {
            builder = builder.cache_bytes(bytes);
        }
        if let Some(span) = self.max_future {
            builder = builder.max_future(span);
        }
        builder
    }

    fn is_in_memory(&self) -> bool {
        self.path == Path::new(IN_MEMORY)
    }

    fn open(&self) -> tidal_io::Result<Db> {
        if self.is_in_memory() {
            let schema = Schema::builder().retention(Retention::FOREVER).build()?;
            Ok(self.builder().schema(schema).in_memory()?)
        } else if self.create {
            tidal_io::open_or_create(&self.path, || self.builder())
        } else {
            Ok(self.builder().open(&self.path)?)
        }
    }
}

#[pyfunction]
pub(crate) fn open(arguments: Arguments<'_>, progress: Bound<'_, PyAny>) -> PyResult<Handle> {
    let settings = Settings::read(&arguments)?;
    let location = settings.path.display().to_string();
    if location.contains("://") {
        return Err(invalid("path: it is a URL; tidal.connect takes that of a server"));
    }
    let (db, origin) =
        Arc::<Jobs>::default().run(&progress, Work::Writing("opening"), move |_| {
            let db = settings.open()?;
            if settings.preload {
                db.preload()?;
            }
            let origin = match db.cursor(CLUSTER_CURSOR)? {
                Some(_) => Origin::NodeFolder,
                None if settings.is_in_memory() => Origin::Memory,
                None => Origin::Folder,
            };
            Ok((db, origin))
        })?;
    if matches!(origin, Origin::NodeFolder) {
        let note =
            format!("{location} is a node's folder, and has only the partitions that it follows");
        errors::warn(progress.py(), &note)?;
    }
    Ok(Handle { connection: Connection::new(Arc::new(db), location, origin, progress.unbind()) })
}

#[pyfunction]
pub(crate) fn connect(arguments: Arguments<'_>, progress: Bound<'_, PyAny>) -> PyResult<Handle> {
    let address =
        Address { url: arguments.required("url", text)?, token: arguments.get("token", text)? };
    let client = address.connect(&progress)?;
    let location = address.url.clone();
    Ok(Handle {
        connection: Connection::new(client, location, Origin::Server(address), progress.unbind()),
    })
}
