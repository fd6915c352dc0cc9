//! The two traits.

use std::path::Path;

use tidal::{Context, Entity, EntityId, Event, Record, Schema, Stats, StoredRecord, Written};

use super::requests::{
    EraseOptions, EraseReport, EventsOptions, SchemaChange, SqlOptions, TopOptions,
};
use crate::arrow::Table;
use crate::history::HistoryOptions;
use crate::load::{ImportReport, PutReport};
use crate::options::{ImportOptions, JoinOptions, PutOptions};
use crate::reads::ReadTime;
use crate::report::{Observer, Result};
use crate::source::Input;

/// A database, whether it is a [`Db`](tidal::Db) in this process or a server's. A name or an option
/// means what it does on the command line.
///
/// Rows go in as an [`Input`] and come out as a [`Table`]. Every other argument and result, and
/// [`Error`](crate::Error) too, can be serialized, so a client can pass a call on whole.
///
/// A call gives all its notes to its [`Observer`] before it returns, except those that are in the
/// report of an import or a put. One that reads or writes many rows stops when the observer asks.
///
/// `Db` has methods of its own under some of these names, so call these through `&dyn Database`.
///
/// ```
/// use tidal::{Context, Db, EntityId};
/// use tidal_io::{Database, ImportOptions, Input, ReadTime};
///
/// # let folder = tempfile::tempdir()?;
/// let db: &dyn Database = &tidal_io::open_or_create(folder.path(), Db::builder)?;
/// let views = Input::reader("views.csv", "time,item,signal\n2024-01-15,lamp,view\n".as_bytes());
/// db.import(vec![views], &ImportOptions::default(), &())?;
///
/// let features = db.features(&["view.count.1h".to_owned()], &())?;
/// let mut matrix = [0.0];
/// features.read(&[EntityId::from("lamp")], &Context::new(), ReadTime::Latest, &mut matrix, &())?;
/// assert_eq!(matrix, [1.0]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait Database: Send + Sync {
    /// The schema as it is now. [`SchemaFile::of`](crate::SchemaFile::of) makes it TOML or JSON.
    fn schema(&self) -> Result<Schema>;

    /// Applies a schema file, sets retention, drops and rebuilds, and returns the schema that
    /// results. All of the change is checked before any of it is made.
    fn change_schema(&self, change: &SchemaChange, observer: &dyn Observer) -> Result<Schema>;

    /// Writes all of the events or none.
    fn write(&self, events: Vec<Event>) -> Result<Written>;

    /// Adds the rows of some files or frames as events, and any signals that they need.
    fn import(
        &self,
        inputs: Vec<Input>,
        options: &ImportOptions,
        observer: &dyn Observer,
    ) -> Result<ImportReport>;

    /// Puts the rows of a file or a frame as records.
    fn put(&self, input: Input, options: &PutOptions, observer: &dyn Observer)
    -> Result<PutReport>;

    /// Puts all of the records or none.
    fn put_records(&self, records: Vec<Record>) -> Result<Written>;

    /// An entity's record, if it has one.
    fn record(&self, kind: &str, entity: &Entity) -> Result<Option<StoredRecord>>;

    /// Deletes an entity's record, and says whether it had one. Its events stay.
    fn delete_record(&self, kind: &str, entity: &Entity) -> Result<bool>;

    /// Prepares features to be read or joined. It notes those that are approximate, and those of a
    /// field that no record has.
    fn features(
        &self,
        names: &[String],
        observer: &dyn Observer,
    ) -> Result<Box<dyn PreparedFeatures>>;

    /// The entities with the highest value of a feature. The columns are `entity` and the feature.
    fn top(&self, feature: &str, options: &TopOptions, observer: &dyn Observer) -> Result<Table>;

    /// One series by hour, by day or by week. The columns are `time`, `count` and `sum`.
    fn history(
        &self,
        entity: &Entity,
        signal: &str,
        options: &HistoryOptions,
        observer: &dyn Observer,
    ) -> Result<Table>;

    /// The raw events of one series, oldest first, in the columns of [`Database::all_events`].
    fn events(
        &self,
        entity: &Entity,
        signal: &str,
        options: &EventsOptions,
        observer: &dyn Observer,
    ) -> Result<Table>;

    /// Every raw event that is kept, in no particular order, in the columns of a Parquet export.
    fn all_events(&self, observer: &dyn Observer) -> Result<Table>;

    /// Runs one statement. `CREATE` and `DROP` give a table with no columns.
    fn sql(&self, query: &str, options: &SqlOptions, observer: &dyn Observer) -> Result<Table>;

    /// Erases entities, and notes what that leaves of them.
    fn erase(
        &self,
        entities: &[Entity],
        options: &EraseOptions,
        observer: &dyn Observer,
    ) -> Result<EraseReport>;

    /// Copies the database to a folder that is missing or empty. A server takes only a plain name,
    /// for a folder among its own backups.
    fn backup(&self, destination: &Path) -> Result<()>;

    /// What the database holds. Figures about the store are as of the last checkpoint.
    fn stats(&self) -> Result<Stats>;

    /// Waits until every earlier write is durable.
    fn flush(&self) -> Result<()>;

    /// Stores all that has been written, and empties the log.
    fn checkpoint(&self) -> Result<()>;

    /// Releases the folder, or the connections to a server. Later calls fail.
    fn close(&self) -> Result<()>;
}

/// A list of features that [`Database::features`] has checked. It can be shared between threads.
pub trait PreparedFeatures: Send + Sync {
    /// The features as they were spelled, which is the order of the columns.
    fn names(&self) -> &[String];

    /// Those whose values rest partly on rollups. Every other value is exact.
    fn approximate(&self) -> Result<Vec<String>>;

    /// Fills `out`, which must be just long enough, with a row for each entity and a column for each
    /// feature. A missing value is NaN. `EntityId::from` takes a number or a text.
    ///
    /// It gives no notes, since finding them takes longer than the read. The observer can stop a
    /// read of many thousands of entities.
    fn read(
        &self,
        entities: &[EntityId],
        context: &Context,
        at: ReadTime,
        out: &mut [f64],
        observer: &dyn Observer,
    ) -> Result<()>;

    /// Notes why a read in this context and at this time could mislead: a name in the context that
    /// no feature reads, or events too old to show now. It is for the first of many like reads.
    fn note_on_read(&self, context: &Context, at: ReadTime, observer: &dyn Observer) -> Result<()>;

    /// The rows of a file or a frame, in their order, with a `Float64` column added for each feature
    /// as it stood just before the row's time. Each row is its own context, and a missing value is
    /// null. The columns of a frame or an Arrow file come back as they were, and those of any other
    /// file have the types that it shows.
    fn join(&self, input: Input, options: &JoinOptions, observer: &dyn Observer) -> Result<Table>;
}
