//! An import as its caller sees it: opened, checked, and then written.

use std::fmt;

use tidal::{Batch, Db, Schema, SchemaBuilder};

use super::check::{Contents, check_files};
use super::tally::ImportReport;
use super::{local, provenance, publish};
use crate::load::cluster::Cluster;
use crate::mapping::EventFile;
use crate::options::ImportOptions;
use crate::report::{Observer, Result};
use crate::source::Input;

/// Files of events that have been opened and surveyed. Each stays open until this is dropped.
///
/// No row is written unless all can be. Rows that an earlier import took are recognised and left out,
/// so an import that was stopped, or a log that has grown, is simply imported again.
///
/// ```
/// use tidal::{Batch, Db, Schema, Window};
/// use tidal_io::{Import, ImportOptions, Input};
///
/// # let folder = tempfile::tempdir()?;
/// # let file = folder.path().join("orders.csv");
/// std::fs::write(&file, "day;sku;price\n15.01.2024;lamp;19,90\n16.01.2024;lamp;24,90\n")?;
/// let db = Db::builder().schema(Schema::builder().build()?).in_memory()?;
///
/// let mut options = ImportOptions::default();
/// options.key.time = Some("day".into());
/// options.signal_name = Some("purchase".into());
/// options.weight = Some("price".into());
///
/// let report = Import::open([Input::path(&file)], &options, &())?.write(&db)?;
/// assert_eq!(report.events, 2);
/// assert_eq!(db.read_windowed_count("lamp", "purchase", Window::AllTime)?, 2);
///
/// let repeat = Import::open([Input::path(&file)], &options, &())?.write(&db)?;
/// assert_eq!(repeat.events, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Import<'a> {
    files: Vec<EventFile<'a>>,
    options: ImportOptions,
    observer: &'a dyn Observer,
}

/// An [`Import`] whose rows have all been tried. It tells a caller that has no database yet what to
/// create, so that a bad file leaves no empty one behind.
pub struct CheckedImport<'a> {
    import: Import<'a>,
    contents: Contents,
}

impl<'a> Import<'a> {
    /// Reads each file through, to settle its columns.
    pub fn open(
        inputs: impl IntoIterator<Item = Input>,
        options: &ImportOptions,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        let files = EventFile::open_all(inputs, options, observer)?;
        Ok(Self { files, options: options.clone(), observer })
    }

    /// Checks the rows and writes them to a database: [`Import::check`], then [`CheckedImport::write`].
    pub fn write(self, db: &Db) -> Result<ImportReport> {
        self.check(Some(db))?.write(db)
    }

    /// Tries every row but those that `db` has already had, and writes nothing.
    pub fn check(mut self, db: Option<&Db>) -> Result<CheckedImport<'a>> {
        if let Some(db) = db {
            EventFile::follow_stored_types(&mut self.files, db)?;
        }
        let contents = check_files(&mut self.files, self.options.read.skip_bad, |file| match db {
            Some(db) if !self.options.again => local::rows_imported(db, file),
            _ => Ok(0),
        })?;
        Ok(CheckedImport { import: self, contents })
    }

    /// Checks the rows, adds their signals to a cluster, and sends them to it.
    pub fn publish(mut self, cluster: &impl Cluster) -> Result<ImportReport> {
        publish::publish(cluster, &mut self.files, &self.options, self.observer)
    }
}

impl CheckedImport<'_> {
    /// The signals of its rows, with the default windows and half-lives.
    pub fn schema(&self) -> SchemaBuilder {
        self.contents.signals_beyond(&Schema::default())
    }

    /// About how many entities its rows are about, up to a million. Beyond that it is too low.
    pub fn entities(&self) -> u64 {
        self.contents.entities()
    }

    /// Adds any new signals to a database, and then the rows. It ends with a checkpoint, so they are
    /// durable when it returns. Only one import may write to a database at a time.
    pub fn write(self, db: &Db) -> Result<ImportReport> {
        let Import { files, options, observer } = &self.import;
        db.extend_schema(&self.contents.new_signals(&db.schema()?)?)?;
        let mut batch = Batch::new();
        let zone = options.key.time_zone.as_ref();
        provenance::record(db, &mut batch, &self.contents.time_forms(), zone)?;
        db.commit(batch)?;
        local::write(db, files, options, *observer)
    }
}

impl fmt::Debug for Import<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let files: Vec<&str> = self.files.iter().map(EventFile::name).collect();
        f.debug_struct("Import").field("files", &files).finish_non_exhaustive()
    }
}

impl fmt::Debug for CheckedImport<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CheckedImport").field("import", &self.import).finish_non_exhaustive()
    }
}
