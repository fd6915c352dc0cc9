//! The calls that write and erase.

use super::Db;
use super::intake::{self, Checked};
use crate::model::{
    Batch, DEFAULT_KIND, EntityId, Error, Event, Result, Written, check_word, limits,
};

impl Db {
    /// Writes one event. Once this returns, every thread sees it.
    pub fn write(&self, event: Event) -> Result<Written> {
        self.write_batch([event]).map_err(|error| match error {
            Error::InvalidEvent { cause, .. } => *cause,
            other => other,
        })
    }

    /// Writes all of the events or none, also across a crash. A reader sees each series whole,
    /// but may see one series of the batch before another.
    ///
    /// After an [`Error::Io`] the outcome is unknown. Give events ids, and a retry is safe.
    pub fn write_batch(&self, events: impl IntoIterator<Item = Event>) -> Result<Written> {
        self.core().submit(self.check(events, Vec::new())?)
    }

    /// Like [`Db::write_batch`], for a batch that also moves cursors.
    ///
    /// ```
    /// # use tidal::{Batch, Db, Event, Schema, Signal};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// let mut batch = Batch::from(Event::new("view", 42));
    /// batch.set_cursor("views.log", 4096);
    /// db.commit(batch)?;
    /// assert_eq!(db.cursor("views.log")?, Some(4096));
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn commit(&self, batch: Batch) -> Result<Written> {
        self.core().submit(self.check(batch.events, batch.cursors)?)
    }

    /// Checks an event or a batch and queues it, without ever waiting for the disk. It fails with
    /// [`Error::Busy`] if the queue is full.
    ///
    /// The write is not acknowledged: it is visible a moment later, and certain to be durable
    /// only after [`Db::flush`].
    pub fn try_write(&self, batch: impl Into<Batch>) -> Result<()> {
        let Batch { events, cursors } = batch.into();
        let batch = self.check(events, cursors)?;
        let bytes = batch.bytes;
        self.core().queue.try_push(batch, bytes)
    }

    /// Waits until every write that was made or queued before this call is durable. If a queued
    /// write has been refused since the last flush, this gives its error.
    pub fn flush(&self) -> Result<()> {
        self.drain()?;
        self.core().log.sync()?;
        self.core().queue.report_unattended()
    }

    /// Where the last batch that set this cursor left it.
    pub fn cursor(&self, name: &str) -> Result<Option<u64>> {
        self.core().tiers.check_open()?;
        limits::check_name("a cursor's name", name)?;
        self.core().tiers.cold.cursor(name)
    }

    /// Erases an `item`. See [`Db::erase_of_kind`].
    pub fn erase(&self, entity: impl Into<EntityId>) -> Result<bool> {
        self.erase_of_kind(DEFAULT_KIND, entity)
    }

    /// Removes an entity's series, raw events, rollups and text, in every signal of this kind,
    /// and says whether it had any. It is durable when it returns. Totals over all entities keep
    /// its share, and fields of other entities that mention it are untouched.
    ///
    /// Its bytes leave the log at the next checkpoint, and the store when they are next compacted,
    /// which [`Db::compact`] forces.
    pub fn erase_of_kind(&self, kind: &str, entity: impl Into<EntityId>) -> Result<bool> {
        let (core, entity) = (self.core(), entity.into());
        check_word("the kind", kind)?;
        self.drain()?;
        let mut writer = core.writer.lock();
        let exists = core.tiers.has_events(&core.tiers.ledger.tables(), kind, entity)?
            || core.tiers.cold.name(kind, entity)?.is_some();
        if exists {
            writer.erase(core, kind, entity)?;
        }
        Ok(exists)
    }

    /// Waits until all that is queued has been committed.
    pub(super) fn drain(&self) -> Result<()> {
        self.core().submit(Checked::default()).map(drop)
    }

    fn check(
        &self,
        events: impl IntoIterator<Item = Event>,
        cursors: Vec<(String, u64)>,
    ) -> Result<Checked> {
        let core = self.core();
        core.tiers.check_open()?;
        core.health.check()?;
        intake::check(
            events,
            cursors,
            &core.tiers.ledger.tables(),
            &*core.tiers.clock,
            &core.options,
        )
    }
}
