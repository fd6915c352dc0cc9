//! [`Repair`]: a draft that has been built and checked, and waits for the word to be put in place.

use std::fmt;
use std::path::{Path, PathBuf};

use super::draft::{self, History};
use super::swap;
use super::verify::Findings;
use crate::api::DbBuilder;
use crate::engine::{Folder, Options, Purpose, unfinished_repair};
use crate::model::{Error, Remedy, Result};

/// A repair that has been worked out and not yet made. It holds the database's lock, and dropping
/// it leaves the database as it was.
///
/// ```
/// # use tidal::{Db, Event, Schema, Signal, Window};
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path();
/// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).open(path)?;
/// # db.write(Event::new("view", 42))?;
/// # db.close()?;
/// std::fs::remove_file(path.join("tidal.manifest")).unwrap();
/// if let Some(repair) = Db::builder().plan_repair(path)? {
///     assert!(repair.losses().is_empty());
///     repair.apply()?;
/// }
/// assert_eq!(Db::builder().open(path)?.read_windowed_count(42, "view", Window::AllTime)?, 1);
/// # Ok::<(), tidal::Error>(())
/// ```
#[must_use]
pub struct Repair {
    folder: Folder,
    damage: Vec<Error>,
    losses: Vec<String>,
}

impl DbBuilder {
    /// Verifies a database that is not open, and if it is damaged works out a repair. That needs
    /// free space for all but the tiers, and for any rollups that have to be made again. One of an
    /// earlier format is upgraded too, and needs room for all of it.
    pub fn plan_repair(self, path: impl AsRef<Path>) -> Result<Option<Repair>> {
        self.options.check()?;
        let folder = Folder::on_disk(path.as_ref(), Purpose::Inspect)?;
        let findings = Findings::of(&folder, &self.options)?;
        let damage = findings.verification.damage.clone();
        if damage.is_empty() {
            return Ok(None);
        }
        // The repair exists before its draft does, so that its drop removes a draft that fails.
        let mut repair = Repair { folder, damage, losses: Vec::new() };
        // One that was interrupted has its new database already, and only has to finish the swap.
        if unfinished_repair(&repair.folder.path).is_none() {
            repair.losses = build_best_draft(&repair.folder, &findings, &self.options)?;
        }
        Ok(Some(repair))
    }
}

/// Builds a draft with the old database's history, or failing that without. Returns what it lacks.
fn build_best_draft(old: &Folder, findings: &Findings, options: &Options) -> Result<Vec<String>> {
    match draft::build(old, findings, options, History::Keep) {
        Err(damage) if damage.remedy() == Remedy::Repair => {
            draft::build(old, findings, options, History::GiveUp)
                .map_err(|_| beyond_repair(&old.path, damage))
        }
        outcome => outcome,
    }
}

fn beyond_repair(path: &Path, cause: Error) -> Error {
    let cause = match cause {
        Error::Damaged { reason, .. } => reason,
        other => other.to_string(),
    };
    Error::invalid(format!("{} cannot be repaired: {cause}; restore a backup", path.display()))
}

impl Repair {
    /// An [`Error::Damaged`] for each thing that is wrong.
    pub fn damage(&self) -> &[Error] {
        &self.damage
    }

    /// What the repaired database will lack, in words.
    pub fn losses(&self) -> &[String] {
        &self.losses
    }

    /// Puts the repaired database in place. Returns the folder, within the database's, to which all
    /// the old files have been moved. After a crash part of the way, another repair finishes it.
    pub fn apply(self) -> Result<PathBuf> {
        swap::put_in_place(&self.folder.path)
    }
}

impl Drop for Repair {
    fn drop(&mut self) {
        // What this leaves is in nobody's way, and the next repair removes it.
        let _ = draft::discard(&self.folder.path);
    }
}

impl fmt::Debug for Repair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Repair")
            .field("damage", &self.damage)
            .field("losses", &self.losses)
            .finish_non_exhaustive()
    }
}
