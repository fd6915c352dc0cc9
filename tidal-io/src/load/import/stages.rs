//! An import as its caller sees it: opened, checked, and then written.

use std::fmt;

use tidal::{Db, Schema, SchemaBuilder};

use super::compare::Comparison;
use super::local::LocalImport;
use super::publish;
use super::review::Review;
use super::tally::ImportReport;
use crate::load::cluster::Cluster;
use crate::mapping::EventFile;
use crate::options::ImportOptions;
use crate::report::{Error, Observer, Result, Setting, message};
use crate::source::Input;

/// Files of events that have been opened and surveyed. Each stays open until this is dropped.
///
/// No row is written unless all can be. Rows that an earlier import took are recognised and left out,
/// so an import that was stopped, or a log that has grown, is simply imported again.
///
/// ```
/// use tidal::{Db, Schema, Window};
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
    review: Review,
    comparison: Comparison,
}

impl<'a> Import<'a> {
    /// Reads each file through, to settle its columns.
    pub fn open(
        inputs: impl IntoIterator<Item = Input>,
        options: &ImportOptions,
        observer: &'a dyn Observer,
    ) -> Result<Self> {
        require_one_way(options)?;
        let files = EventFile::open_all(inputs, options, observer)?;
        Ok(Self { files, options: options.clone(), observer })
    }

    /// Checks the rows and writes them to a database: [`Import::check`], then [`CheckedImport::write`].
    pub fn write(self, db: &Db) -> Result<ImportReport> {
        self.check(Some(db))?.write(db)
    }

    /// Tries every row but those that `db` has already had, and writes nothing.
    pub fn check(mut self, db: Option<&Db>) -> Result<CheckedImport<'a>> {
        let (review, comparison) = Review::take(db, &mut self.files, &self.options)?;
        Ok(CheckedImport { import: self, review, comparison })
    }

    /// Checks the rows, adds their signals to a cluster, and sends them to it.
    pub fn publish(mut self, cluster: &impl Cluster) -> Result<ImportReport> {
        publish::publish(cluster, &mut self.files, &self.options, self.observer)
    }
}

impl CheckedImport<'_> {
    /// The signals of its rows, with the default windows and half-lives.
    pub fn schema(&self) -> SchemaBuilder {
        self.review.contents.signals_beyond(&Schema::default())
    }

    /// About how many entities its rows are about, up to a million. Beyond that it is too low.
    pub fn entities(&self) -> u64 {
        self.review.contents.entities()
    }

    /// Adds any new signals to a database, and then the rows. It ends with a checkpoint, so they are
    /// durable when it returns. Only one import may write to a database at a time.
    ///
    /// The rows are checked again if the database is not as the check saw it.
    pub fn write(mut self, db: &Db) -> Result<ImportReport> {
        if !self.review.catch_up(db)? {
            self = self.import.check(Some(db))?;
        }
        let Import { files, options, observer } = &self.import;
        LocalImport { db, files, options, observer: *observer }.write(self.review, self.comparison)
    }
}

fn require_one_way(options: &ImportOptions) -> Result<()> {
    let ways = [
        (options.again, Setting::Again),
        (options.only_new, Setting::OnlyNew),
        (options.replace, Setting::Replace),
    ];
    let mut given = ways.into_iter().filter_map(|(is_given, way)| is_given.then_some(way));
    match (given.next(), given.next()) {
        (Some(one), Some(other)) => {
            Err(Error::invalid(message!("give ", one, " or ", other, ", not both")))
        }
        _ => Ok(()),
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
