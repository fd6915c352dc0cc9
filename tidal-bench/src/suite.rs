//! What the targets share: a scratch folder, the report, and the workload already ingested.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Result, ensure};
use tempfile::TempDir;
use tidal::{Db, Tier};

use crate::measure;
use crate::report::Report;
use crate::workload::{FEATURES, Shape, Workload};
use crate::yardsticks::duckdb::DuckDb;

pub struct Suite {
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
    pub folder: TempDir,
    /// From opening until `close` returned.
    pub seconds: f64,
    pub written_bytes: f64,
}

impl Suite {
    pub fn new(scale: f64, dir: &Path, duckdb: Option<DuckDb>) -> Result<Self> {
        let shape =
            Shape { entities: (scale * 1e6) as usize, days: 7, weighted: false, branded: false };
        let scratch = TempDir::with_prefix_in("tidal-bench-", dir)?;
        Ok(Self {
            shape,
            report: Report::default(),
            duckdb,
            scratch,
            standard: None,
            branded: None,
        })
    }

    pub fn folder(&self) -> Result<TempDir> {
        Ok(TempDir::new_in(&self.scratch)?)
    }

    /// The standard workload. Targets that use it must not write to it.
    pub fn standard(&mut self) -> Result<Rc<Ingested>> {
        let standard =
            self.standard.take().map_or_else(|| self.ingest(self.shape).map(Rc::new), Ok)?;
        Ok(self.standard.insert(standard).clone())
    }

    /// The same with random weights and a brand.
    pub fn branded(&mut self) -> Result<Rc<Ingested>> {
        let shape = Shape { weighted: true, branded: true, ..self.shape };
        let branded = self.branded.take().map_or_else(|| self.ingest(shape).map(Rc::new), Ok)?;
        Ok(self.branded.insert(branded).clone())
    }

    pub fn ingest(&self, shape: Shape) -> Result<Ingested> {
        let (workload, folder) = (Workload::new(shape)?, self.folder()?);
        let (before, started) = (measure::written_bytes()?, Instant::now());
        let db = shape.builder()?.open(&folder)?;
        // From here on, each write also keeps the leaders of this score.
        db.top(FEATURES[0], 100)?;
        workload.ingest(&db)?;
        db.close()?;
        let (seconds, after) = (started.elapsed().as_secs_f64(), measure::written_bytes()?);
        let written_bytes = (after[0] - before[0]).max(after[1] - before[1]);

        let stats = shape.builder()?.open(&folder)?.stats()?;
        let whole = stats.tiers.iter().filter(|tier| shape.days <= 7 || tier.tier != Tier::Raw);
        ensure!(
            whole.map(|tier| tier.events).all(|events| events == workload.len() as u64),
            "a tier lacks events"
        );
        Ok(Ingested { workload, folder, seconds, written_bytes })
    }
}

impl Ingested {
    pub fn path(&self) -> PathBuf {
        self.folder.path().to_owned()
    }

    pub fn open(&self) -> Result<Db> {
        Ok(self.workload.shape.builder()?.open(&self.folder)?)
    }

    pub fn preloaded(&self) -> Result<Db> {
        let db = self.open()?;
        db.preload()?;
        Ok(db)
    }

    pub fn events_per_second(&self) -> f64 {
        self.workload.len() as f64 / self.seconds
    }
}
