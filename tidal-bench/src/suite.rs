//! What the targets share: a scratch folder, the report, and workloads that are already ingested.

use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Result, ensure};
use tempfile::TempDir;
use tidal::{Db, Tier};

use crate::cost::{self, Cost, Meter};
use crate::measure;
use crate::report::Report;
use crate::usage::Written;
use crate::workload::live::{Live, Waits};
use crate::workload::{FEATURES, Shape, Workload};
use crate::yardsticks::duckdb::DuckDb;

pub struct Suite {
    /// The shape of the standard workload.
    pub shape: Shape,
    pub report: Report,
    pub duckdb: Option<DuckDb>,
    /// Another build of this program.
    pub baseline: Option<PathBuf>,
    scratch: TempDir,
    standard: Option<Rc<Ingested>>,
    branded: Option<Rc<Ingested>>,
    live: Option<Rc<LiveDay>>,
}

/// A closed database that holds a workload, and what it cost to make.
pub struct Ingested {
    pub workload: Workload,
    pub written_bytes: f64,
    folder: TempDir,
    /// From opening until `close` returned.
    seconds: f64,
}

/// A closed database that holds the live workload, and what its day cost.
pub struct LiveDay {
    pub live: Live,
    /// From the day's first write until `close` returned.
    pub cost: Cost,
    pub waits: Waits,
    folder: TempDir,
}

impl Suite {
    pub fn new(shape: Shape, dir: &Path) -> Result<Self> {
        Ok(Self {
            shape,
            report: Report::default(),
            duckdb: None,
            baseline: None,
            scratch: TempDir::with_prefix_in("tidal-bench-", dir)?,
            standard: None,
            branded: None,
            live: None,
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
        let written_bytes = Written::since(before)?.bytes();

        let ingested = Ingested { workload, written_bytes, folder, seconds };
        ingested.check_tiers()?;
        Ok(ingested)
    }

    /// What the standard workload costs, measured afresh and as live and shop are. Like them it
    /// keeps no top list.
    pub fn bulk_cost(&self) -> Result<Cost> {
        let workload = Workload::new(self.shape)?;
        let folder = self.folder()?;
        let batches = || (0..workload.batches()).map(|number| workload.batch(number).collect());
        let cost = Cost::of_ingest(self.shape.builder()?, folder.path(), batches)?;
        let db = self.shape.builder()?.open(&folder)?;
        db.preload()?;
        measure::check_counts(&db, self.shape)?;
        db.close()?;
        Ok(cost)
    }

    /// The live workload, which is written once. Targets that use it must not write to it.
    pub fn live(&mut self) -> Result<Rc<LiveDay>> {
        if let Some(day) = &self.live {
            return Ok(day.clone());
        }
        let day = Rc::new(self.write_live(Live::beside(self.shape))?);
        self.live = Some(day.clone());
        Ok(day)
    }

    /// Writes a live workload into a new database, which is the caller's own.
    pub fn write_live(&self, live: Live) -> Result<LiveDay> {
        let folder = self.folder()?;
        let service = live.start(folder.path())?;
        cost::wait_until_idle()?;
        let meter = Meter::start()?;
        let waits = service.write_day()?;
        service.db.close()?;
        let cost = meter.stop(live.day_batches())?;
        drop(service);

        let db = live.builder()?.open(&folder)?;
        db.preload()?;
        live.check(&db)?;
        db.close()?;
        Ok(LiveDay { live, cost, waits, folder })
    }
}

impl LiveDay {
    pub fn path(&self) -> &Path {
        self.folder.path()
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
