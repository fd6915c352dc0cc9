//! Looking for damage: first in the files, and if they are sound, between the tiers.
//!
//! Damage is a finding, and the search goes on past it. Any other error ends the search.

use std::path::Path;

use crate::api::DbBuilder;
use crate::cold::{Audit, Maintenance};
use crate::engine::{
    Folder, MANIFEST, Manifest, Options, Purpose, SPARE, Spare, recovery, unfinished_repair,
    upgrade,
};
use crate::model::{Error, Remedy, Result, SystemClock};
use crate::storage::{Depth, FileCheck, Inventory};
use crate::wal;

/// What [`DbBuilder::verify`] has read, and found.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Verification {
    /// The segments and tables whose checksums were checked.
    pub files: u64,
    /// Their length.
    pub bytes: u64,
    /// The series whose tiers were compared. None is while a file is damaged.
    pub series: u64,
    /// The stored rows that were read.
    pub rows: u64,
    /// An [`Error::Damaged`] for each finding. The database is sound if there is none.
    pub damage: Vec<Error>,
}

impl DbBuilder {
    /// Checks every checksum of a database that is not open, and then that its tiers agree with one
    /// another. If a file is damaged, nothing is changed. If none is, the database is recovered as
    /// by any open, which upgrades an earlier format, and a checkpoint is taken.
    ///
    /// ```
    /// # use tidal::{Db, Event, Schema, Signal};
    /// # let path = tempfile::tempdir().unwrap();
    /// # let db = Db::builder().schema(Schema::builder().signal(Signal::new("view")).build()?).open(&path)?;
    /// db.write(Event::new("view", 42))?;
    /// db.close()?;
    /// let found = Db::builder().verify(&path)?;
    /// assert_eq!((found.series, found.damage.len()), (1, 0));
    /// # Ok::<(), tidal::Error>(())
    /// ```
    pub fn verify(self, path: impl AsRef<Path>) -> Result<Verification> {
        self.options.check()?;
        let folder = Folder::on_disk(path.as_ref(), Purpose::Inspect)?;
        Ok(Findings::of(&folder, &self.options)?.verification)
    }
}

/// A verification, with what a repair needs of it.
#[derive(Default)]
pub(super) struct Findings {
    pub(super) verification: Verification,
    /// There is none if it is damaged, and likewise no spare.
    manifest: Option<Manifest>,
    spare: Option<Spare>,
    damaged_partitions: Vec<String>,
}

impl Findings {
    pub(super) fn of(folder: &Folder, options: &Options) -> Result<Self> {
        let mut findings = Self::of_files(folder, options)?;
        if !findings.verification.damage.is_empty() {
            return Ok(findings);
        }
        let Some(audit) = findings.note(audit(folder, options, |_| Ok(())))? else {
            return Ok(findings);
        };
        if !audit.faults.is_empty() {
            // A repair will need the files as they are, and the audit's checkpoint has changed them.
            findings = Self::of_files(folder, options)?;
        }
        findings.verification.series = audit.series;
        findings.verification.rows = audit.rows;
        findings.verification.damage = audit.faults;
        Ok(findings)
    }

    fn of_files(folder: &Folder, options: &Options) -> Result<Self> {
        let mut findings = Self::default();
        if let Some(error) = unfinished_repair(&folder.path) {
            findings.verification.damage.push(error);
            return Ok(findings);
        }

        let manifest = Manifest::read(&*folder.disk, &folder.path);
        findings.manifest = findings.note(required(manifest, folder, MANIFEST))?;
        if findings.manifest.as_ref().is_some_and(|manifest| manifest.segments.is_empty()) {
            // The database's creation was cut short, and the next open starts that again.
            return Ok(findings);
        }
        let spare = Spare::read(&*folder.disk, &folder.path);
        findings.spare = findings.note(required(spare, folder, SPARE))?;

        if let Some(manifest) = findings.best_manifest() {
            findings.note(upgrade::finish(folder, &manifest, options.cache_bytes))?;
            // The spare does not say which segments there should be.
            if findings.manifest.is_some() {
                findings.check_log(folder, &manifest)?;
            }
            findings.check_store(folder, &manifest.partitions)?;
        }
        Ok(findings)
    }

    fn check_log(&mut self, folder: &Folder, manifest: &Manifest) -> Result<()> {
        let outcome = wal::scan(&folder.segments(manifest.key), &manifest.segments);
        let Some(segments) = self.note(outcome)? else { return Ok(()) };
        for scanned in segments {
            self.verification.files += 1;
            self.verification.bytes += scanned.end.offset;
        }
        Ok(())
    }

    fn check_store(&mut self, folder: &Folder, partitions: &Inventory) -> Result<()> {
        let check = FileCheck::of(&folder.store_path(), partitions, Depth::Whole);
        self.verification.files += check.tables;
        self.verification.bytes += check.bytes;
        for fault in check.faults {
            self.note_error(fault.error)?;
            self.damaged_partitions.extend(fault.partition);
        }
        Ok(())
    }

    /// Gives `None` for damage, and keeps it as a finding.
    fn note<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Ok(value) => Ok(Some(value)),
            Err(error) => {
                self.note_error(error)?;
                Ok(None)
            }
        }
    }

    fn note_error(&mut self, error: Error) -> Result<()> {
        if error.remedy() != Remedy::Repair {
            return Err(error);
        }
        self.verification.damage.push(error);
        Ok(())
    }

    /// The manifest, or what the spare knows of it.
    pub(super) fn best_manifest(&self) -> Option<Manifest> {
        if self.manifest.is_some() {
            return self.manifest.clone();
        }
        let spare = self.spare.as_ref()?;
        let Spare { format, key, .. } = *spare;
        Some(Manifest { format, key, segments: Vec::new(), partitions: spare.partitions.clone() })
    }

    /// The spare's copy of the row that describes a checkpoint, if it is of the manifest's format.
    pub(super) fn spare_checkpoint_row(&self, manifest: &Manifest) -> Option<&[u8]> {
        let spare = self.spare.as_ref().filter(|spare| spare.format == manifest.format)?;
        Some(&spare.checkpoint_row)
    }

    pub(super) fn is_damaged(&self, partition: &str) -> bool {
        self.damaged_partitions.iter().any(|name| name == partition)
    }
}

/// Takes the absence of a file for damage.
fn required<T>(read: Result<Option<T>>, folder: &Folder, name: &str) -> Result<T> {
    read?.ok_or_else(|| Error::missing(folder.path.join(name)))
}

/// Recovers a database with none of its threads, stores its log, runs `mend` and compares its tiers.
pub(super) fn audit(
    folder: &Folder,
    options: &Options,
    mend: fn(&Maintenance<'_>) -> Result<()>,
) -> Result<Audit> {
    let engine = recovery::recover(folder, options.clone(), Box::new(SystemClock))?;
    let audit = engine.audit(mend);
    engine.close_store();
    audit
}
