//! Measures Tidal beside its yardsticks, and says which targets are met.
//! `docs/performance.md` gives the method.
//!
//! Both sides of a comparison get the same `workload`, and their answers are checked against each
//! other. Each of the `targets` runs Tidal and some of the `yardsticks`, and adds to the `report`.

mod chart;
mod child;
mod cost;
mod daemon;
mod folders;
mod importer;
mod measure;
mod report;
mod suite;
mod targets;
mod threads;
mod usage;
mod workload;
mod yardsticks;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::suite::Suite;
use crate::targets::TARGETS;
use crate::workload::Shape;
use crate::yardsticks::duckdb::DuckDb;

/// Measures Tidal beside its yardsticks. Build with --release, and run it on a quiet machine.
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Args {
    /// The targets to run, such as R1 W1 [default: all]
    targets: Vec<String>,
    /// The size of the workload, in millions of entities
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// The folder to work in, on the disk to be measured
    #[arg(long, default_value = ".")]
    dir: PathBuf,
    /// DuckDB's command-line program
    #[arg(long, value_name = "PROGRAM", default_value = "duckdb")]
    duckdb: PathBuf,
    /// Another build of tidal-bench, such as the first release's, for L5 to compare this one with
    #[arg(long, value_name = "PATH")]
    baseline: Option<PathBuf>,
    /// Print rows of {id, name, measured, target, met}, with both sides' figures, in place of the table
    #[arg(long)]
    json: bool,
    /// Also draw the comparisons with peers in this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    #[command(subcommand)]
    child: Option<child::Job>,
}

fn main() -> Result<()> {
    let args = Args::parse();
    if let Some(job) = args.child {
        return job.run();
    }
    ensure!((0.001..=100.0).contains(&args.scale), "--scale must be from 0.001 to 100");
    let ids: Vec<&str> = TARGETS.iter().map(|target| target.id).collect();
    for wanted in &args.targets {
        ensure!(
            ids.contains(&wanted.as_str()),
            "no target {wanted:?}; there are {}",
            ids.join(" ")
        );
    }

    let mut suite = Suite::new(Shape::at_scale(args.scale), &args.dir)?;
    suite.duckdb = DuckDb::find(&args.duckdb);
    if let Some(path) = args.baseline {
        let program = path.canonicalize();
        suite.baseline = Some(program.with_context(|| format!("no baseline {}", path.display()))?);
    }
    for target in TARGETS {
        if args.targets.is_empty() || args.targets.iter().any(|wanted| wanted == target.id) {
            suite.report.begin(target.id);
            (target.run)(&mut suite)?;
        }
    }
    if args.json {
        println!("{:#}", suite.report.json());
    } else {
        println!("{}", suite.report);
    }
    if let Some(path) = args.chart {
        chart::draw(&suite.report, &path)?;
    }
    Ok(())
}
