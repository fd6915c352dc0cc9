//! Opening a database's folder, which may be a node's.

use std::path::Path;
use std::sync::Mutex;

use anyhow::{Result, ensure};
use tidal::{Db, DbBuilder, Error, Schema};
use tidal_io::is_blank;

use crate::output::{Progress, note};

/// What a command means to do with a database.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// Has a builder say so, and show how far it has got, if opening has to upgrade the database.
pub fn showing_upgrade(builder: DbBuilder, path: &Path) -> DbBuilder {
    let shown = path.display().to_string();
    let bar = Mutex::new(None);
    builder.on_upgrade(move |share| {
        let Ok(mut bar) = bar.lock() else { return };
        let progress = bar.get_or_insert_with(|| {
            note(format!(
                "note: upgrading {shown} to format 2, which earlier releases cannot open"
            ));
            Progress::percent("upgrading")
        });
        progress.set((share * 100.0) as u64);
        if share >= 1.0 {
            *bar = None;
        }
    })
}

/// A node's folder may hold only some entities, and a write would set it apart from its replicas.
pub fn open(builder: DbBuilder, path: &Path, access: Access) -> Result<Db> {
    let db = showing_upgrade(builder, path).open(path)?;
    let shown = path.display();
    if tidal_nats::is_follower(&db)? {
        ensure!(
            access == Access::Read,
            "{shown} is a node's folder, which only its cluster may change; give the cluster's URL"
        );
        note(format!(
            "note: {shown} is a node's folder, and has only the partitions that it follows"
        ));
    }
    Ok(db)
}

/// Opens it to write, if it is there. One whose creation was cut short counts as not there, so that
/// the command which goes on with it still chooses its retention.
pub fn existing(builder: DbBuilder, path: &Path) -> Result<Option<Db>> {
    match open(builder, path, Access::Write) {
        Ok(db) if is_blank(&db)? => Ok(None),
        Ok(db) => Ok(Some(db)),
        Err(error) if matches!(error.downcast_ref(), Some(Error::NotADatabase { .. })) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Opens it as it is, or creates it with `schema` if there is none.
pub fn open_or_create(
    path: &Path,
    builder: impl Fn() -> DbBuilder,
    schema: impl FnOnce() -> Result<Schema>,
) -> Result<Db> {
    match existing(builder(), path)? {
        Some(db) => Ok(db),
        None => Ok(builder().schema(schema()?).open(path)?),
    }
}

/// Runs `work` on a database that exists, and closes it.
pub fn with_db<T>(path: &Path, access: Access, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
    let db = open(Db::builder(), path, access)?;
    let outcome = work(&db)?;
    db.close()?;
    Ok(outcome)
}
