//! The measures that need a process of their own: one to be killed, and those that need a clean heap.
//!
//! The child is this program again, with a hidden subcommand. It prints one line of numbers, and
//! waits with its database open until the parent kills it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result};
use tidal::Db;

use crate::usage;
use crate::workload::{CANDIDATES, FEATURES, Shape, Workload};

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

/// What a rollup of paths cost, and what it gave.
pub struct Rollup {
    pub seconds: f64,
    pub peak_bytes: f64,
    pub rows: f64,
    /// 53 bits of a hash of the rows, which a float holds exactly.
    pub digest: f64,
}

/// Ingests a workload in a child that is killed as its last write returns. Returns the seconds.
pub fn ingest_and_kill(path: &Path, shape: Shape) -> Result<f64> {
    let [seconds] = spawn("ingest", path, shape, None)?;
    Ok(seconds)
}

/// The bytes by which a child's resident memory grows as it reads every series.
pub fn resident_bytes(path: &Path, shape: Shape, budget: Option<usize>) -> Result<f64> {
    let [bytes] = spawn("load", path, shape, budget)?;
    Ok(bytes)
}

/// Rolls up the paths of a database's records in a child, with this much memory for the query.
pub fn roll_up(path: &Path, shape: Shape, budget: usize) -> Result<Rollup> {
    let [seconds, peak_bytes, rows, digest] = spawn("prefixes", path, shape, Some(budget))?;
    Ok(Rollup { seconds, peak_bytes, rows, digest })
}

/// Runs a job in a child, and kills it the moment that it has given its numbers.
fn spawn<const N: usize>(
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

impl Job {
    /// The child's side.
    pub fn run(self) -> Result<()> {
        match self {
            Self::Ingest { path, shape } => run_ingest(&path, shape),
            Self::Load { path, shape, budget } => run_load(&path, shape, budget),
            Self::Prefixes { path, shape, budget } => run_prefixes(&path, shape, budget),
        }
    }
}

fn run_ingest(path: &Path, shape: Shape) -> Result<()> {
    let workload = Workload::new(shape)?;
    let db = shape.builder()?.open(path)?;
    let seconds = workload.ingest(&db)?.as_secs_f64();
    report_and_wait(&db, &[seconds])
}

fn run_load(path: &Path, shape: Shape, budget: Option<usize>) -> Result<()> {
    let entities = shape.all_entities();
    let before = usage::resident_bytes()?;
    let mut builder = shape.builder()?.cache_bytes(0);
    if let Some(budget) = budget {
        builder = builder.memory_budget(budget);
    }
    let db = builder.open(path)?;
    db.preload()?;
    if budget.is_none() {
        db.top(FEATURES[0], 100)?;
    }
    let features = db.features(FEATURES)?;
    let mut out = [0.0; CANDIDATES * FEATURES.len()];
    for candidates in entities.chunks_exact(CANDIDATES) {
        features.read(candidates, &mut out)?;
    }
    report_and_wait(&db, &[usage::resident_bytes()? - before])
}

fn run_prefixes(path: &Path, shape: Shape, budget: usize) -> Result<()> {
    const SQL: &str = "SELECT prefixes(path, '/') AS prefix, count(*) AS files, sum(bytes) AS bytes FROM records GROUP BY 1";
    let db = shape.builder()?.query_memory(budget).open(path)?;
    // This fills the store's cache, which has its own limit.
    db.sql("SELECT count(path) FROM records").run()?;

    let before = usage::resident_bytes()?;
    let started = Instant::now();
    let mut rows = 0_u32;
    let mut hasher = DefaultHasher::new();
    for row in db.sql(SQL).run()? {
        let row = row?;
        row.get::<String>("prefix")?.hash(&mut hasher);
        row.get::<u64>("files")?.hash(&mut hasher);
        row.get::<u64>("bytes")?.hash(&mut hasher);
        rows += 1;
    }
    let seconds = started.elapsed().as_secs_f64();
    let peak_bytes = usage::peak_bytes(std::process::id())? - before;
    report_and_wait(&db, &[seconds, peak_bytes, rows.into(), (hasher.finish() >> 11) as f64])
}

/// Borrowing the database keeps it open for the kill.
fn report_and_wait(_db: &Db, numbers: &[f64]) -> Result<()> {
    println!("{}", Vec::from_iter(numbers.iter().map(f64::to_string)).join(" "));
    // This ends if the parent goes away first.
    io::stdin().read_to_end(&mut Vec::new())?;
    Ok(())
}
