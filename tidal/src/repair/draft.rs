//! The draft: a new database that is built inside the damaged one's folder, from what is sound.
//!
//! The state partition is read row by row, so that a bad block costs only its own rows. A partition
//! of a tier is taken whole if it is sound, and otherwise left out. The old files are only read.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::log_salvage::LogSalvage;
use super::verify::{self, Findings};
use crate::cold::Salvage;
use crate::engine::{Folder, Manifest, Options, Purpose};
use crate::model::{Error, IoContext, Result};
use crate::storage::{FjallEngine, Inventory, StorageEngine};

/// The draft's folder, within the database's.
pub(super) const DRAFT: &str = "repair.draft";
/// A store of the old state partition alone, within the draft's folder. There a compaction that
/// trips over the damage does no harm.
const SCRATCH: &str = "scratch";

/// What a draft does with the raw events and the rollups that can still be read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum History {
    Keep,
    GiveUp,
}

/// Builds a draft, in place of any earlier one, and audits it. Returns what it lacks, in words.
pub(super) fn build(
    old: &Folder,
    findings: &Findings,
    options: &Options,
    history: History,
) -> Result<Vec<String>> {
    let manifest = findings.best_manifest().ok_or_else(|| both_copies_lost(old, "manifest"))?;
    discard(&old.path)?;
    let new = Folder::on_disk(&old.path.join(DRAFT), Purpose::OpenOrCreate)?;
    new.make_room()?;

    let draft = Draft { old, new: &new, findings, manifest, cache_bytes: options.cache_bytes };
    let losses = draft.write(history)?;
    let scratch = new.path.join(SCRATCH);
    fs::remove_dir_all(&scratch).context("remove", &scratch)?;

    let audit = verify::audit(&new, options, |maintenance| maintenance.recount_records())?;
    match audit.faults.into_iter().next() {
        Some(fault) => Err(fault),
        None => Ok(losses),
    }
}

/// Removes the draft from a database's folder, if it has one.
pub(super) fn discard(home: &Path) -> Result<()> {
    let draft = home.join(DRAFT);
    if draft.exists() {
        fs::remove_dir_all(&draft).context("remove", &draft)?;
    }
    Ok(())
}

fn both_copies_lost(old: &Folder, what: &str) -> Error {
    Error::damaged(&old.path, format!("both copies of its {what} are lost"))
}

struct Draft<'a> {
    old: &'a Folder,
    new: &'a Folder,
    findings: &'a Findings,
    /// The old database's.
    manifest: Manifest,
    cache_bytes: u64,
}

impl Draft<'_> {
    /// Writes the new store, log and manifest. Returns what they lack.
    fn write(&self, history: History) -> Result<Vec<String>> {
        let key = self.manifest.key;
        let old_state = self.open_old_state()?;
        let old_state = old_state.as_ref().map(|store| store as &dyn StorageEngine);
        let mut rows = Salvage::new(old_state, self.findings.spare_checkpoint_row())
            .ok_or_else(|| both_copies_lost(self.old, "schema"))?;
        let old_log = self.old.segments(key);
        let log = LogSalvage::read(&old_log, &self.manifest.segments, rows.checkpoint())?;

        let sound_tiers =
            self.partitions(|name| name != Salvage::READ_BY_ROW && !self.findings.is_damaged(name));
        let store = Arc::new(self.assemble(&self.new.store_path(), &sound_tiers)?);
        rows.build(store.clone(), log.has_whole_first_segment(), history == History::Keep)?;
        let partitions = store.inventory();
        let segments = log.write(&self.new.segments(key))?;
        store.close();
        Manifest { key, segments, partitions }.write(&*self.new.disk, &self.new.path)?;

        let mut losses = rows.losses;
        losses.extend(log.describe_loss(&old_log));
        Ok(losses)
    }

    /// Gives `None` if the old state partition is not listed, or is too damaged to open.
    fn open_old_state(&self) -> Result<Option<FjallEngine>> {
        let state = self.partitions(|name| name == Salvage::READ_BY_ROW);
        match self.assemble(&self.new.path.join(SCRATCH), &state) {
            Ok(_) if state.is_empty() => Ok(None),
            Ok(store) => Ok(Some(store)),
            Err(Error::Damaged { .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn partitions(&self, is_wanted: impl Fn(&str) -> bool) -> Inventory {
        let mut partitions = self.manifest.partitions.clone();
        partitions.retain(|name, _| is_wanted(name));
        partitions
    }

    fn assemble(&self, path: &Path, partitions: &Inventory) -> Result<FjallEngine> {
        FjallEngine::assemble(path, &self.old.store_path(), partitions, self.cache_bytes)
    }
}
