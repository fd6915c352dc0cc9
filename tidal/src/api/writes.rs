//! The calls that write and erase.

use std::mem;

use super::db::Db;
use crate::model::{
    Batch, DEFAULT_KIND, EntityId, Error, Event, EventColumns, Record, Result, Written, check_word,
    limits,
};

impl Db {
    /// Writes one event. Once this returns, every thread sees it.
    pub fn write(&self, event: Event) -> Result<Written> {
        self.write_batch([event]).map_err(Error::alone)
    }

    /// Writes all of the events or none, also across a crash. A reader sees each series whole,
    /// but may see one series of the batch before another.
    ///
    /// After an [`Error::Io`] the outcome is unknown. Give events ids, and a retry is safe.
    pub fn write_batch(&self, events: impl IntoIterator<Item = Event>) -> Result<Written> {
        self.engine().commit(events, Batch::new())
    }

    /// Like [`Db::write_batch`], for a batch that also changes records or moves cursors.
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
    pub fn commit(&self, mut batch: Batch) -> Result<Written> {
        let events = mem::take(&mut batch.events);
        self.engine().commit(events, batch)
    }

    /// Like [`Db::write_batch`], with an event for each row of the columns. It allocates nothing for
    /// each event. [`EventColumns`] has an example.
    pub fn write_columns(&self, columns: &EventColumns<'_>) -> Result<Written> {
        self.commit_columns(columns, Batch::new())
    }

    /// Like [`Db::commit`], as if the rows of the columns were the batch's first events.
    ///
    /// ```
    /// # use tidal::{Batch, Cells, Db, EventColumns, Schema, Signal};
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).in_memory()?;
    /// let views = EventColumns::of_numbers(Cells::same("view"), Cells::of(&[42, 7]));
    /// let mut batch = Batch::new();
    /// batch.set_cursor("views.parquet", 2);
    /// assert_eq!(db.commit_columns(&views, batch)?.new, 2);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn commit_columns(&self, columns: &EventColumns<'_>, mut batch: Batch) -> Result<Written> {
        let events = mem::take(&mut batch.events);
        self.engine().commit_columns(columns, events, batch)
    }

    /// Inserts a record, or replaces all the fields of the one that its entity has. To put many,
    /// collect them into a [`Batch`].
    ///
    /// ```
    /// # use tidal::{Db, Record};
    /// # let db = Db::builder().in_memory()?;
    /// db.put(Record::new("sku-9").field("price", 20))?;
    /// db.put(Record::new("sku-9").field("price", 18))?;
    /// assert_eq!(db.record("item", "sku-9")?.unwrap().updates, 1);
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn put(&self, record: Record) -> Result<Written> {
        self.commit(record.into()).map_err(Error::alone)
    }

    /// Deletes an entity's record, and says whether it had one. Its events stay.
    pub fn delete_record(&self, kind: &str, entity: impl Into<EntityId>) -> Result<bool> {
        let mut batch = Batch::new();
        batch.delete_record(kind, entity);
        Ok(self.commit(batch).map_err(Error::alone)?.deleted > 0)
    }

    /// Checks an event, a record or a batch and queues it, without ever waiting for the disk. It fails with
    /// [`Error::Busy`] if the queue is full.
    ///
    /// The write is not acknowledged: it is visible a moment later, and certain to be durable
    /// only after [`Db::flush`].
    pub fn try_write(&self, batch: impl Into<Batch>) -> Result<()> {
        let mut batch = batch.into();
        let events = mem::take(&mut batch.events);
        self.engine().enqueue(events, batch)
    }

    /// Waits until every write that was made or queued before this call is durable. If a queued
    /// write has been refused since the last flush, this gives its error.
    pub fn flush(&self) -> Result<()> {
        self.engine().flush()
    }

    /// Where the last batch that set this cursor left it.
    pub fn cursor(&self, name: &str) -> Result<Option<u64>> {
        let cold = self.engine().cold()?;
        limits::check_name("a cursor's name", name)?;
        cold.cursor(name)
    }

    /// Erases an `item`. See [`Db::erase_of_kind`].
    pub fn erase(&self, entity: impl Into<EntityId>) -> Result<bool> {
        self.erase_of_kind(DEFAULT_KIND, entity)
    }

    /// Removes an entity's series, raw events and rollups in every signal of this kind, its record
    /// with all its versions, its text, the series of derived signals that have it as a key part, and
    /// the groups of views that have it as a key. No later backfill brings those keys back. It says whether there was any, and
    /// is durable when it returns. Totals over all entities, and other groups of views over events,
    /// keep its share. Fields of other entities that mention it are untouched.
    ///
    /// Its bytes leave the log at the next checkpoint, and the store when they are next merged,
    /// which [`Db::compact`] forces.
    pub fn erase_of_kind(&self, kind: &str, entity: impl Into<EntityId>) -> Result<bool> {
        check_word("the kind", kind)?;
        self.engine().erase(kind, entity.into())
    }
}
