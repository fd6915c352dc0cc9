//! Looking for damage: first in the files, and if they are sound, between the tiers.

use std::path::Path;

use crate::api::DbBuilder;
use crate::cold::{Audit, Maintenance};
use crate::engine::Options;
use crate::engine::{
    Folder, MANIFEST, Manifest, Purpose, SPARE, Spare, recovery, unfinished_repair,
};
use crate::model::{Error, Remedy, Result, SystemClock};
use crate::storage::{Depth, FileCheck};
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
    /// by any open, and a checkpoint is taken.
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
pub(crate) struct Findings {
    pub(crate) verification: Verification,
    pub(crate) manifest: Option<Manifest>,
    pub(crate) spare: Option<Spare>,
    pub(crate) damaged_partitions: Vec<String>,
}

impl Findings {
    pub(crate) fn of(folder: &Folder, options: &Options) -> Result<Self> {
        let mut findings = Self::default();
        match unfinished_repair(&folder.path) {
            Some(error) => findings.verification.damage.push(error),
            None => findings.check_files(folder)?,
        }
        if findings.verification.damage.is_empty()
            && let Some(Audit { series, rows, faults }) =
                findings.note(audit(folder, options, |_| Ok(())))?
        {
            if !faults.is_empty() {
                // The checkpoint has changed them.
                findings = Self::default();
                findings.check_files(folder)?;
            }
            findings.verification =
                Verification { series, rows, damage: faults, ..findings.verification };
        }
        Ok(findings)
    }

    fn check_files(&mut self, folder: &Folder) -> Result<()> {
        let (disk, path) = (&*folder.disk, &folder.path);
        let manifest = Manifest::read(disk, path)
            .and_then(|found| found.ok_or_else(|| Error::missing(path.join(MANIFEST))));
        self.manifest = self.note(manifest)?;
        // Its creation was cut short, and the next open starts that again.
        if self.manifest.as_ref().is_some_and(|manifest| manifest.segments.is_empty()) {
            return Ok(());
        }
        let spare = Spare::read(disk, path)
            .and_then(|found| found.ok_or_else(|| Error::missing(path.join(SPARE))));
        self.spare = self.note(spare)?;
        let Some(Manifest { key, segments, partitions }) = self.best_manifest() else {
            return Ok(());
        };

        if self.manifest.is_some() {
            let scanned =
                self.note(wal::scan(&folder.segments(key), &segments))?.unwrap_or_default();
            self.verification.files += scanned.len() as u64;
            self.verification.bytes += scanned.iter().map(|each| each.end.offset).sum::<u64>();
        }
        let survey = FileCheck::of(&folder.store_path(), &partitions, Depth::Whole);
        self.verification.files += survey.tables;
        self.verification.bytes += survey.bytes;
        for fault in survey.faults {
            self.note(Err::<(), _>(fault.error))?;
            self.damaged_partitions.extend(fault.partition);
        }
        Ok(())
    }

    /// The manifest, or what the spare knows of it.
    pub(crate) fn best_manifest(&self) -> Option<Manifest> {
        let of_spare = |spare: &Spare| Manifest {
            key: spare.key,
            segments: Vec::new(),
            partitions: spare.partitions.clone(),
        };
        self.manifest.clone().or_else(|| self.spare.as_ref().map(of_spare))
    }

    /// Damage is a finding. Any other error ends the search.
    fn note<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if error.remedy() == Remedy::Repair => self.verification.damage.push(error),
            other => return other.map(Some),
        }
        Ok(None)
    }
}

/// Recovers a database with none of its threads, stores its log, runs `mend` and compares its tiers.
pub(crate) fn audit(
    folder: &Folder,
    options: &Options,
    mend: fn(&Maintenance<'_>) -> Result<()>,
) -> Result<Audit> {
    let engine = recovery::recover(folder, options.clone(), Box::new(SystemClock))?;
    let audit = engine.audit(mend);
    engine.close_store();
    audit
}
