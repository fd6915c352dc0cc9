//! Settings, and opening.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::db::Db;
use crate::engine::{Folder, Options, Purpose, RunningEngine, UpgradeObserver, recovery};
use crate::model::{Clock, Result, SystemClock};
use crate::schema::Schema;
use crate::wal::{Dedup, Durability};

/// Opens a [`Db`]. The schema and the dedup capacity are stored. Every other setting lasts until
/// the database is closed.
///
/// ```
/// use tidal::{Db, Durability, Schema, Signal};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("signals.tidal");
/// let db = Db::builder()
///     .schema(Schema::builder().signal(Signal::new("view")).build()?)
///     .durability(Durability::Batched)
///     .memory_budget(512 << 20)
///     .open(&path)?;
/// # Ok::<(), tidal::Error>(())
/// ```
#[must_use]
pub struct DbBuilder {
    schema: Option<Schema>,
    clock: Box<dyn Clock>,
    pub(crate) options: Options,
}

impl Db {
    /// Starts with the default settings.
    pub fn builder() -> DbBuilder {
        let options = Options {
            durability: Durability::Sync,
            sync_events: 100,
            sync_delay: Duration::from_millis(10),
            dedup: Dedup::Id,
            dedup_capacity: None,
            max_future: DbBuilder::DEFAULT_MAX_FUTURE,
            trusts_times: false,
            queue_bytes: 8 << 20,
            checkpoint_interval: Duration::from_secs(30),
            checkpoint_bytes: 32 << 20,
            memory_budget: None,
            cache_bytes: 32 << 20,
            query_bytes: DbBuilder::DEFAULT_QUERY_MEMORY,
            on_upgrade: None,
        };
        DbBuilder { schema: None, clock: Box::new(SystemClock), options }
    }
}

impl DbBuilder {
    /// The default of [`DbBuilder::max_future`].
    pub const DEFAULT_MAX_FUTURE: Duration = Duration::from_secs(5 * 60);
    /// The default of [`DbBuilder::query_memory`].
    pub const DEFAULT_QUERY_MEMORY: usize = 256 << 20;

    /// The schema to create the database with. If the database exists, what is new is added to it
    /// and nothing is removed, as by [`Db::extend_schema`].
    pub fn schema(mut self, schema: Schema) -> Self {
        self.schema = Some(schema);
        self
    }

    /// Where the time of day comes from. The default is the system's clock.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.clock = Box::new(clock);
        self
    }

    /// Whether a write returns after its sync, which is the default, or before it.
    pub fn durability(mut self, durability: Durability) -> Self {
        self.options.durability = durability;
        self
    }

    /// With [`Durability::Batched`], a sync starts when this many events wait or the oldest has
    /// waited this long. The defaults are 100 and 10 ms.
    pub fn sync_after(mut self, events: usize, delay: Duration) -> Self {
        self.options.sync_events = events;
        self.options.sync_delay = delay;
        self
    }

    /// Which events count as duplicates. The default is those with the same id.
    pub fn dedup(mut self, dedup: Dedup) -> Self {
        self.options.dedup = dedup;
        self
    }

    /// The last `ids` ids are always remembered, and at most twice as many. It is stored, so the
    /// default is what was last set, or else 1,000,000.
    pub fn dedup_capacity(mut self, ids: u64) -> Self {
        self.options.dedup_capacity = Some(ids);
        self
    }

    /// How far past the clock an event's time may be. The default is 5 minutes.
    pub fn max_future(mut self, span: Duration) -> Self {
        self.options.max_future = span;
        self
    }

    /// For a replica, whose events have had their times checked elsewhere. No event is refused for
    /// being past the clock, and retention counts back from the newest event alone, so what is kept
    /// does not depend on the clock. One event dated far ahead would expire all the others.
    pub fn trust_event_times(mut self) -> Self {
        self.options.trusts_times = true;
        self
    }

    /// How much may wait to be logged before writers wait and [`Db::try_write`] fails. The
    /// default is 8 MiB.
    pub fn queue_bytes(mut self, bytes: usize) -> Self {
        self.options.queue_bytes = bytes as u64;
        self
    }

    /// A checkpoint starts after this long, or when the log has grown by this much. The defaults
    /// are 30 s and 32 MiB. A larger log means less written to disk, but more memory and a longer
    /// replay after a crash.
    pub fn checkpoint_after(mut self, interval: Duration, log_bytes: u64) -> Self {
        self.options.checkpoint_interval = interval;
        self.options.checkpoint_bytes = log_bytes;
        self
    }

    /// The most memory that series may take up. Past it the least recently used are evicted, and
    /// load again when they are read. By default there is no limit.
    pub fn memory_budget(mut self, bytes: usize) -> Self {
        self.options.memory_budget = Some(bytes);
        self
    }

    /// The size of the cache of blocks read from disk. The default is 32 MiB.
    pub fn cache_bytes(mut self, bytes: usize) -> Self {
        self.options.cache_bytes = bytes as u64;
        self
    }

    /// The most memory that one query's groups and sort may take up. Past it they go to temporary
    /// files in the database's folder. The default is 256 MiB.
    pub fn query_memory(mut self, bytes: usize) -> Self {
        self.options.query_bytes = bytes;
        self
    }

    /// Leaves the dedup capacity as it is stored, whatever [`DbBuilder::dedup_capacity`] has been
    /// told. Replicas agree only while they remember the same ids.
    pub fn stored_dedup_capacity(mut self) -> Self {
        self.options.dedup_capacity = None;
        self
    }

    /// Has `observer` told how far an upgrade has got, from 0 to 1, if opening has to make one.
    pub fn on_upgrade(mut self, observer: impl Fn(f64) + Send + Sync + 'static) -> Self {
        self.options.on_upgrade = Some(UpgradeObserver(Arc::new(observer)));
        self
    }

    /// Opens the database in the folder `path`, and recovers it if it was not closed. If a schema
    /// was given and the folder is missing or empty, the database is created.
    ///
    /// A database of an earlier format is first upgraded. That needs free space about the size of its
    /// store, and the release that wrote it cannot open it afterwards.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Db> {
        self.options.check()?;
        let purpose = if self.schema.is_some() { Purpose::OpenOrCreate } else { Purpose::Open };
        self.open_in(Folder::on_disk(path.as_ref(), purpose)?)
    }

    /// Opens an empty database that touches no file, and is gone once it is closed.
    pub fn in_memory(self) -> Result<Db> {
        self.options.check()?;
        self.open_in(Folder::in_memory())
    }

    pub(crate) fn open_in(self, folder: Folder) -> Result<Db> {
        let engine = recovery::recover(&folder, self.options, self.clock)?;
        let db = Db::new(RunningEngine::start(engine, folder)?);
        if let Some(schema) = self.schema {
            db.adopt_schema(schema)?;
        }
        Ok(db)
    }
}

impl fmt::Debug for DbBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DbBuilder")
            .field("schema", &self.schema)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
