//! The measures that need a process of their own: one to be killed, those that need a clean heap,
//! and those that another build makes.
//!
//! The child is this program again, or another build of it, with a hidden subcommand. It prints one
//! line of numbers, and the parent then kills it. Some keep their database open for that.
//!
//! A baseline is built once and kept, so the jobs that it runs must keep their names, arguments
//! and numbers.

pub mod bulk;
pub mod live;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result};
use tidal::{Db, DbBuilder};

use crate::measure::Side;
use crate::usage;
use crate::workload::live::Live;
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
    /// Loads every series of any database, and prints the bytes by which resident memory grew
    #[command(hide = true)]
    Preload { path: PathBuf },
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
    /// Ingests and reads a workload, and prints the numbers of `BulkFigures`
    #[command(hide = true)]
    Bulk {
        path: PathBuf,
        #[command(flatten)]
        shape: Shape,
    },
    /// Writes the live workload, and prints an empty line
    #[command(hide = true)]
    WriteLive(LiveArgs),
    /// Opens, preloads and closes the live database, and prints the numbers of `Opened`
    #[command(hide = true)]
    OpenLive(LiveArgs),
    /// Reads series of the live database from the store, and prints the numbers of `ColdReads`
    #[command(hide = true)]
    ReadLive(LiveArgs),
    /// Does what `load` does, with the live database
    #[command(hide = true)]
    LoadLive(LiveArgs),
}

#[derive(clap::Args)]
pub struct LiveArgs {
    path: PathBuf,
    #[command(flatten)]
    live: Live,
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

/// The same for any database, as the child opens and preloads it.
pub fn preloaded_bytes(path: &Path) -> Result<f64> {
    let mut command = Command::new(this_program()?);
    command.arg("preload").arg(path);
    let [bytes] = numbers_from(command)?;
    Ok(bytes)
}

/// Rolls up the paths of a database's records in a child, with this much memory for the query.
pub fn roll_up(path: &Path, shape: Shape, budget: usize) -> Result<Rollup> {
    let [seconds, peak_bytes, rows, digest] = spawn("prefixes", path, shape, Some(budget))?;
    Ok(Rollup { seconds, peak_bytes, rows, digest })
}

pub fn this_program() -> Result<PathBuf> {
    Ok(std::env::current_exe()?)
}

/// Runs one of this build's jobs on the bulk workload.
fn spawn<const N: usize>(
    job: &str,
    path: &Path,
    shape: Shape,
    budget: Option<usize>,
) -> Result<[f64; N]> {
    let mut command = command(&this_program()?, job, path, shape);
    command.args(budget.map(|bytes| format!("--budget={bytes}")));
    numbers_from(command)
}

fn command(program: &Path, job: &str, path: &Path, shape: Shape) -> Command {
    let mut command = Command::new(program);
    command
        .arg(job)
        .arg(path)
        .args([format!("--entities={}", shape.entities), format!("--days={}", shape.days)])
        .args(shape.weighted.then_some("--weighted"))
        .args(shape.branded.then_some("--branded"));
    command
}

/// Runs a child, and kills it the moment that it has given its numbers.
fn numbers_from<const N: usize>(mut command: Command) -> Result<[f64; N]> {
    let program = command.get_program().display().to_string();
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut child = spawned.with_context(|| format!("cannot run {program}"))?;
    let line = child.stdout.take().and_then(|output| BufReader::new(output).lines().next());
    child.kill()?;
    child.wait()?;
    let line = line.with_context(|| format!("{program} gave no figure"))??;
    let numbers = line.split_whitespace().map(str::parse).collect::<Result<Vec<f64>, _>>().ok();
    let numbers = numbers.and_then(|numbers| numbers.try_into().ok());
    numbers.with_context(|| format!("{program} printed {line:?}, and not {N} numbers"))
}

impl Job {
    /// The child's side.
    pub fn run(self) -> Result<()> {
        match self {
            Self::Ingest { path, shape } => run_ingest(&path, shape),
            Self::Load { path, shape, budget } => {
                load_every_series(shape.builder()?, &path, shape, budget)
            }
            Self::Preload { path } => run_preload(&path),
            Self::Prefixes { path, shape, budget } => run_prefixes(&path, shape, budget),
            Self::Bulk { path, shape } => bulk::run(&path, shape),
            Self::WriteLive(args) => live::run_write(&args.path, args.live),
            Self::OpenLive(args) => live::run_open(&args.path, args.live),
            Self::ReadLive(args) => live::run_read(&args.path, args.live),
            Self::LoadLive(args) => live::run_load(&args.path, args.live),
        }
    }
}

fn run_ingest(path: &Path, shape: Shape) -> Result<()> {
    let workload = Workload::new(shape)?;
    let db = shape.builder()?.open(path)?;
    let seconds = workload.ingest(&db)?.as_secs_f64();
    report_and_wait(&db, &[seconds])
}

fn load_every_series(
    builder: DbBuilder,
    path: &Path,
    shape: Shape,
    budget: Option<usize>,
) -> Result<()> {
    let entities = shape.all_entities();
    let before = usage::resident_bytes()?;
    let mut builder = builder.cache_bytes(0);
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

fn run_preload(path: &Path) -> Result<()> {
    let before = usage::resident_bytes()?;
    let db = Db::builder().cache_bytes(0).open(path)?;
    db.preload()?;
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

/// The sum of every entity's ranking read, by which two builds' answers are compared.
fn checksum(db: &Db, shape: Shape) -> Result<f64> {
    Ok(Side::ranking(db)?.values(&shape.all_entities())?.iter().sum())
}

fn report(numbers: &[f64]) {
    println!("{}", Vec::from_iter(numbers.iter().map(f64::to_string)).join(" "));
}

/// Borrowing the database keeps it open for the kill.
fn report_and_wait(_db: &Db, numbers: &[f64]) -> Result<()> {
    report(numbers);
    // This ends if the parent goes away first.
    io::stdin().read_to_end(&mut Vec::new())?;
    Ok(())
}
