//! The measures that need a process of their own: one to be killed, and one with a clean heap.

use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use crate::measure;
use crate::workload::{CANDIDATES, FEATURES, Shape, Workload};

/// Each prints one number, and waits to be killed.
#[derive(clap::Subcommand)]
pub enum Job {
    /// Ingests a workload, and prints the seconds that it took
    #[command(hide = true)]
    Ingest {
        path: PathBuf,
        #[command(flatten)]
        shape: Shape,
    },
    /// Loads every series, and prints the bytes by which resident memory grew
    #[command(hide = true)]
    Load {
        path: PathBuf,
        #[command(flatten)]
        shape: Shape,
        #[arg(long)]
        budget: Option<usize>,
    },
}

impl Job {
    pub fn run(self) -> Result<()> {
        let (_db, number) = match self {
            Self::Ingest { path, shape } => {
                let (workload, db) = (Workload::new(shape)?, shape.builder()?.open(path)?);
                let seconds = workload.ingest(&db)?.as_secs_f64();
                (db, seconds)
            }
            Self::Load { path, shape, budget } => {
                let (all, before) = (shape.all(), measure::resident_bytes()?);
                let builder = shape.builder()?.cache_bytes(0);
                let db =
                    budget.into_iter().fold(builder, tidal::DbBuilder::memory_budget).open(path)?;
                db.preload()?;
                let (features, mut out) =
                    (db.features(FEATURES)?, [0.0; CANDIDATES * FEATURES.len()]);
                all.chunks_exact(CANDIDATES)
                    .try_for_each(|candidates| features.read(candidates, &mut out))?;
                (db, measure::resident_bytes()? - before)
            }
        };
        println!("{number}");
        // This ends if the parent goes away first.
        io::stdin().read_to_end(&mut Vec::new())?;
        Ok(())
    }
}

/// Runs a job in a child, and kills it the moment that it has given its number.
pub fn spawn(job: &str, path: &Path, shape: Shape, budget: Option<usize>) -> Result<f64> {
    let mut child = Command::new(std::env::current_exe()?)
        .arg(job)
        .arg(path)
        .args([format!("--entities={}", shape.entities), format!("--days={}", shape.days)])
        .args(shape.weighted.then_some("--weighted"))
        .args(budget.map(|bytes| format!("--budget={bytes}")))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let line = child.stdout.take().and_then(|output| BufReader::new(output).lines().next());
    child.kill()?;
    child.wait()?;
    Ok(line.context("the child process gave no figure")??.parse()?)
}
