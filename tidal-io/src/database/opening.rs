//! Opening a folder for a user who has not said whether there is a database in it.

use std::path::Path;

use tidal::{Db, DbBuilder, Retention, Schema};

use crate::report::Result;

/// Opens a database as it is, or creates one that has no signals and keeps everything, as an
/// import's does. A [schema file](crate::SchemaChange::apply) can shorten that until the first event.
///
/// `builder` gives the settings, and no schema. It is called twice if there is no database.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// let db = tidal_io::open_or_create(folder.path().join("shop.tidal"), tidal::Db::builder)?;
/// assert_eq!(db.schema()?.retention(), tidal::Retention::FOREVER);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn open_or_create(path: impl AsRef<Path>, builder: impl Fn() -> DbBuilder) -> Result<Db> {
    let keeps_everything = Schema::builder().retention(Retention::FOREVER).build()?;
    match builder().open(&path) {
        Ok(db) => {
            if is_blank(&db)? {
                db.extend_schema(&keeps_everything)?;
            }
            Ok(db)
        }
        Err(tidal::Error::NotADatabase { .. }) => {
            Ok(builder().schema(keeps_everything).open(path)?)
        }
        Err(error) => Err(error.into()),
    }
}

/// Whether nothing has ever been written to a database, not even its first schema. Its creation may
/// have been cut short, so whatever goes on with it should still choose its retention.
pub fn is_blank(db: &Db) -> Result<bool, tidal::Error> {
    let stats = db.stats()?;
    let has_no_log = stats.checkpoints == 0 && stats.log_bytes == 0;
    // The log looks empty too while its first checkpoint is being redone.
    let has_no_content = stats.signals.is_empty() && stats.records == 0;
    Ok(has_no_log && has_no_content && db.schema()?.retention() == Retention::default())
}
