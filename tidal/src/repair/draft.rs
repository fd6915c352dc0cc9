//! Repair: a new database is built beside the damaged one and checked, and only then takes its place.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::log_salvage::LogSalvage;
use super::verify::{self, Findings};
use crate::api::DbBuilder;
use crate::cold::Salvage;
use crate::engine::Options;
use crate::engine::{
    Folder, Manifest, PARTS, Purpose, REPAIRED, create_durably, unfinished_repair,
};
use crate::model::{Error, IoContext, Remedy, Result};
use crate::storage::{FjallEngine, Inventory, StorageEngine};

/// Where the new database is built.
const DRAFT: &str = "repair.draft";
/// Where the old parts gather, within the new database's folder.
const REMOVED: &str = "removed";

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
    /// free space for the state partition, and for any rollups that have to be made again.
    pub fn plan_repair(self, path: impl AsRef<Path>) -> Result<Option<Repair>> {
        self.options.check()?;
        let folder = Folder::on_disk(path.as_ref(), Purpose::Inspect)?;
        let findings = Findings::of(&folder, &self.options)?;
        let damage = findings.verification.damage.clone();
        if damage.is_empty() {
            return Ok(None);
        }
        let mut repair = Repair { folder, damage, losses: Vec::new() };
        if unfinished_repair(&repair.folder.path).is_none() {
            let draft = |keep_history| repair.draft(&findings, &self.options, keep_history);
            repair.losses = match draft(true) {
                Err(error) if error.remedy() == Remedy::Repair => {
                    draft(false).map_err(|_| repair.hopeless(error))?
                }
                outcome => outcome?,
            };
        }
        Ok(Some(repair))
    }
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
        let (disk, home) = (&*self.folder.disk, &self.folder.path);
        let (ready, removed) = (home.join(REPAIRED), home.join(REPAIRED).join(REMOVED));
        let shift = |from: &Path, to: &Path| {
            if from.symlink_metadata().is_ok() {
                disk.rename(from, to).context("move", from)?;
                [to, from]
                    .iter()
                    .filter_map(|path| path.parent())
                    .try_for_each(|folder| disk.sync_folder(folder).context("sync", folder))?;
            }
            Ok::<(), Error>(())
        };
        if !ready.exists() {
            shift(&home.join(DRAFT), &ready)?;
        }
        for part in PARTS.into_iter().filter(|part| ready.join(part).exists()) {
            create_durably(&removed)?;
            // A repair that was killed may have created it, and not synced its name.
            disk.sync_folder(&ready).context("sync", &ready)?;
            shift(&home.join(part), &removed.join(part))?;
            shift(&ready.join(part), &home.join(part))?;
        }
        let name = |number: u32| home.join(format!("{REMOVED}-{number}"));
        let used = (1..).take_while(|&number| name(number).exists()).count() as u32;
        let kept = name(used + u32::from(removed.exists()));
        shift(&removed, &kept)?;
        fs::remove_dir_all(&ready).context("remove", &ready)?;
        disk.sync_folder(home).context("sync", home).map(|()| kept)
    }

    fn hopeless(&self, cause: Error) -> Error {
        let cause = match cause {
            Error::Damaged { reason, .. } => reason,
            other => other.to_string(),
        };
        Error::invalid(format!(
            "{} cannot be repaired: {cause}; restore a backup",
            self.folder.path.display()
        ))
    }

    fn discard_draft(&self) -> Result<()> {
        let draft = self.folder.path.join(DRAFT);
        if draft.exists() { fs::remove_dir_all(&draft).context("remove", &draft) } else { Ok(()) }
    }

    /// Builds the new database, and returns what it lacks.
    fn draft(
        &self,
        findings: &Findings,
        options: &Options,
        keep_history: bool,
    ) -> Result<Vec<String>> {
        let (old, cache) = (&self.folder, options.cache_bytes);
        let lacking =
            |what: &str| Error::damaged(&old.path, format!("both copies of its {what} are lost"));
        let manifest = findings.best_manifest().ok_or_else(|| lacking("manifest"))?;
        self.discard_draft()?;
        let new = Folder::on_disk(&old.path.join(DRAFT), Purpose::OpenOrCreate)?;
        new.make_room()?;

        let (state, mut tiers): (Inventory, Inventory) = manifest
            .partitions
            .clone()
            .into_iter()
            .partition(|(name, _)| name == Salvage::READ_BY_ROW);
        tiers.retain(|name, _| !findings.damaged_partitions.contains(name));
        // In a store of its own, where a compaction that trips over the damage does no harm.
        let scratch = new.path.join("scratch");
        let remains = match FjallEngine::assemble(&scratch, &old.store_path(), &state, cache) {
            Err(Error::Damaged { .. }) => None,
            opened => Some(opened?).filter(|_| !state.is_empty()),
        };
        let spare_row = findings.spare.as_ref().map(|spare| &spare.checkpoint_row[..]);
        let mut store = Salvage::new(remains.as_ref().map(|engine| engine as _), spare_row)
            .ok_or_else(|| lacking("schema"))?;
        let log =
            LogSalvage::read(&old.segments(manifest.key), &manifest.segments, store.checkpoint())?;

        let engine =
            Arc::new(FjallEngine::assemble(&new.store_path(), &old.store_path(), &tiers, cache)?);
        store.build(engine.clone(), log.has_whole_first_segment, keep_history)?;
        let (partitions, segments) = (engine.inventory(), log.write(new.segments(manifest.key))?);
        engine.close();
        Manifest { key: manifest.key, segments, partitions }.write(&*new.disk, &new.path)?;
        let losses = [store.losses, log.losses].concat();
        drop(remains);
        fs::remove_dir_all(&scratch).context("remove", &scratch)?;

        let audit = verify::audit(&new, options, |turn| turn.recount_records())?;
        audit.faults.into_iter().next().map_or(Ok(losses), Err)
    }
}

impl Drop for Repair {
    fn drop(&mut self) {
        // What this leaves is in nobody's way, and the next repair removes it.
        let _ = self.discard_draft();
    }
}

impl std::fmt::Debug for Repair {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Repair")
            .field("damage", &self.damage)
            .field("losses", &self.losses)
            .finish_non_exhaustive()
    }
}
