//! The draft: a new database that is built inside the damaged one's folder, from what is sound.
//!
//! A partition of a tier is taken whole if it is sound, and otherwise left out. The others are read
//! row by row, so that a bad block costs only its own rows. The old files are only read. The draft
//! is of the current format, whatever the old database's.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::log_salvage::LogSalvage;
use super::verify::{self, Findings};
use crate::cold::{OldStore, Salvage};
use crate::engine::{Folder, Format, Manifest, Options, Purpose};
use crate::model::{Error, IoContext, Result};
use crate::storage::{FjallEngine, Inventory, StorageEngine};

/// The draft's folder, within the database's.
pub(super) const DRAFT: &str = "repair.draft";
/// Holds stores of the old partitions that are only read, within the draft's folder. Each that may be
/// damaged has a store to itself, so that the others open whether or not it does.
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
        let is_format_1 = self.manifest.format == Format::One;
        let scratch = self.new.path.join(SCRATCH);
        fs::create_dir(&scratch).context("create", &scratch)?;
        let by_row = self.open_each_read_by_row(&scratch)?;
        let sound_tiers =
            self.partitions(|name| OldStore::is_of_a_tier(name) && !self.findings.is_damaged(name));
        let store_path = self.new.store_path();
        let tiers_path = if is_format_1 { scratch.join("tiers") } else { store_path.clone() };
        let tiers = Arc::new(self.assemble(&tiers_path, &sound_tiers)?);
        let store = match is_format_1 {
            true => Arc::new(self.assemble(&store_path, &Inventory::new())?),
            false => tiers.clone(),
        };

        let mut old = OldStore { is_format_1, by_row: BTreeMap::new(), tiers: &*tiers };
        for (name, store) in &by_row {
            old.by_row.insert(name.clone(), store);
        }
        let mut rows = Salvage::new(old, self.findings.spare_checkpoint_row(&self.manifest))
            .ok_or_else(|| both_copies_lost(self.old, "schema"))?;
        let old_log = self.old.segments(key);
        let log = LogSalvage::read(&old_log, &self.manifest.segments, rows.checkpoint())?;
        rows.build(
            store.clone(),
            log.kept(),
            log.has_whole_first_segment(),
            history == History::Keep,
        )?;

        let partitions = store.inventory();
        let segments = log.write(&self.new.segments(key))?;
        store.close();
        Manifest::new(key, segments, partitions).write(&*self.new.disk, &self.new.path)?;

        let mut losses = rows.losses;
        losses.extend(log.describe_loss(&old_log));
        Ok(losses)
    }

    /// Leaves out a partition that is too damaged to open.
    fn open_each_read_by_row(&self, scratch: &Path) -> Result<BTreeMap<String, FjallEngine>> {
        let mut stores = BTreeMap::new();
        for (name, id) in self.partitions(OldStore::is_read_by_row) {
            match self.assemble(&scratch.join(&name), &Inventory::from([(name.clone(), id)])) {
                Ok(store) => _ = stores.insert(name, store),
                Err(Error::Damaged { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(stores)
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
