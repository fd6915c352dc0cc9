//! What the targets share: a scratch folder, the report, and workloads that are already ingested.

use std::path::Path;
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Result, ensure};
use tempfile::TempDir;
use tidal::{Db, Tier};

use crate::report::Report;
use crate::usage::Written;
use crate::workload::{FEATURES, Shape, Workload};
use crate::yardsticks::duckdb::DuckDb;

pub struct Suite {
    /// The shape of the standard workload.
    pub shape: Shape,
    pub report: Report,
    pub duckdb: Option<DuckDb>,
    scratch: TempDir,
    standard: Option<Rc<Ingested>>,
    branded: Option<Rc<Ingested>>,
}

/// A closed database that holds a workload, and what it cost to make.
pub struct Ingested {
    pub workload: Workload,
    pub written_bytes: f64,
    folder: TempDir,
    /// From opening until `close` returned.
    seconds: f64,
}

impl Suite {
    pub fn new(scale: f64, dir: &Path, duckdb: Option<DuckDb>) -> Result<Self> {
        let entities = (scale * 1e6) as usize;
        Ok(Self {
            shape: Shape { entities, days: 7, weighted: false, branded: false },
            report: Report::default(),
            duckdb,
            scratch: TempDir::with_prefix_in("tidal-bench-", dir)?,
            standard: None,
            branded: None,
        })
    }

    /// A new folder on the disk that is measured.
    pub fn folder(&self) -> Result<TempDir> {
        Ok(TempDir::new_in(&self.scratch)?)
    }

    /// The standard workload, which is ingested once. Targets that use it must not write to it.
    pub fn standard(&mut self) -> Result<Rc<Ingested>> {
        if let Some(standard) = &self.standard {
            return Ok(standard.clone());
        }
        let standard = Rc::new(self.ingest(self.shape)?);
        self.standard = Some(standard.clone());
        Ok(standard)
    }

    /// The same with random weights and a brand.
    pub fn branded(&mut self) -> Result<Rc<Ingested>> {
        if let Some(branded) = &self.branded {
            return Ok(branded.clone());
        }
        let branded =
            Rc::new(self.ingest(Shape { weighted: true, branded: true, ..self.shape })?);
        self.branded = Some(branded.clone());
        Ok(branded)
    }

    /// Ingests a workload into a new database, which is the caller's own.
    pub fn ingest(&self, shape: Shape) -> Result<Ingested> {
        let workload = Workload::new(shape)?;
        let folder = self.folder()?;
        let before = Written::so_far()?;
        let started = Instant::now();
        let db = shape.builder()?.open(&folder)?;
        // From here on, each write also keeps the leaderboard of this score.
        db.top(FEATURES[0], 100)?;
        workload.ingest(&db)?;
        db.close()?;
        let seconds = started.elapsed().as_secs_f64();
        let written = Written::since(before)?;

        let written_bytes = written.by_calls.max(written.to_disk);
        let ingested = Ingested { workload, written_bytes, folder, seconds };
        ingested.check_tiers()?;
        Ok(ingested)
    }
}

impl Ingested {
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn open(&self) -> Result<Db> {
        Ok(self.workload.shape.builder()?.open(&self.folder)?)
    }

    /// Opens it with every series in memory.
    pub fn preloaded(&self) -> Result<Db> {
        let db = self.open()?;
        db.preload()?;
        Ok(db)
    }

    pub fn events_per_second(&self) -> f64 {
        self.workload.len() as f64 / self.seconds
    }

    fn check_tiers(&self) -> Result<()> {
        for tier in &self.open()?.stats()?.tiers {
            // Raw events are kept for a week.
            let has_expired = tier.tier == Tier::Raw && self.workload.shape.days > 7;
            ensure!(
                has_expired || tier.events == self.workload.len() as u64,
                "a tier lacks events"
            );
        }
        Ok(())
    }
}
