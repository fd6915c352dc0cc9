//! The measures that need a process of their own: one to be killed, and one with a clean heap.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result};
use tidal::Db;

use crate::measure;
use crate::workload::{CANDIDATES, FEATURES, Shape, Workload};

/// Each prints a line of numbers, and waits to be killed.
#[derive(clap::Subcommand)]
pub enum Job {
    /// Ingests a workload, and prints the seconds that it took
    #[command(hide = true)]
    Ingest {
        path: PathBuf,
        #[command(flatten)]
        shape: Shape,
    },
    /// Loads every series, keeps a top list unless there is a budget, and prints the bytes by which
    /// resident memory grew
    #[command(hide = true)]
    Load {
        path: PathBuf,
        #[command(flatten)]
        shape: Shape,
        #[arg(long)]
        budget: Option<usize>,
    },
    /// Rolls up the paths of records, and prints the seconds, the bytes by which resident memory
    /// grew at most, the number of rows and a digest of them
    #[command(hide = true)]
    Prefixes {
        path: PathBuf,
        #[command(flatten)]
        shape: Shape,
        #[arg(long)]
        budget: usize,
    },
}

impl Job {
    pub fn run(self) -> Result<()> {
        let (_db, numbers) = match self {
            Self::Ingest { path, shape } => {
                let (workload, db) = (Workload::new(shape)?, shape.builder()?.open(path)?);
                let seconds = workload.ingest(&db)?.as_secs_f64();
                (db, vec![seconds])
            }
            Self::Load { path, shape, budget } => {
                let (all, before) = (shape.all(), measure::resident_bytes()?);
                let builder = shape.builder()?.cache_bytes(0);
                let db =
                    budget.into_iter().fold(builder, tidal::DbBuilder::memory_budget).open(path)?;
                db.preload()?;
                if budget.is_none() {
                    db.top(FEATURES[0], 100)?;
                }
                let (features, mut out) =
                    (db.features(FEATURES)?, [0.0; CANDIDATES * FEATURES.len()]);
                all.chunks_exact(CANDIDATES)
                    .try_for_each(|candidates| features.read(candidates, &mut out))?;
                (db, vec![measure::resident_bytes()? - before])
            }
            Self::Prefixes { path, shape, budget } => {
                let db = shape.builder()?.query_memory(budget).open(path)?;
                roll_up(&db).map(|numbers| (db, numbers))?
            }
        };
        println!("{}", Vec::from_iter(numbers.iter().map(f64::to_string)).join(" "));
        // This ends if the parent goes away first.
        io::stdin().read_to_end(&mut Vec::new())?;
        Ok(())
    }
}

fn roll_up(db: &Db) -> Result<Vec<f64>> {
    // This fills the store's cache, which has its own limit.
    db.sql("SELECT count(path) FROM records").run()?;
    let (before, started) = (measure::resident_bytes()?, Instant::now());
    let (mut rows, mut digest) = (0_u32, DefaultHasher::new());
    let sql = "SELECT prefixes(path, '/') AS prefix, count(*) AS files, sum(bytes) AS bytes FROM records GROUP BY 1";
    for row in db.sql(sql).run()? {
        let row = row?;
        (row.get::<String>("prefix")?, row.get::<u64>("files")?, row.get::<u64>("bytes")?)
            .hash(&mut digest);
        rows += 1;
    }
    let seconds = started.elapsed().as_secs_f64();
    Ok(vec![seconds, measure::peak_bytes()? - before, rows.into(), (digest.finish() >> 11) as f64])
}

/// Runs a job in a child, and kills it the moment that it has given its numbers.
pub fn spawn<const N: usize>(
    job: &str,
    path: &Path,
    shape: Shape,
    budget: Option<usize>,
) -> Result<[f64; N]> {
    let mut child = Command::new(std::env::current_exe()?)
        .arg(job)
        .arg(path)
        .args([format!("--entities={}", shape.entities), format!("--days={}", shape.days)])
        .args(shape.weighted.then_some("--weighted"))
        .args(shape.branded.then_some("--branded"))
        .args(budget.map(|bytes| format!("--budget={bytes}")))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let line = child.stdout.take().and_then(|output| BufReader::new(output).lines().next());
    child.kill()?;
    child.wait()?;
    let line = line.context("the child process gave no figure")??;
    let numbers = line.split(' ').map(str::parse).collect::<Result<Vec<_>, _>>()?;
    Ok(numbers[..].try_into()?)
}
