//! DuckDB's own program, with the events in one table in memory.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use tidal::EntityId;

use crate::workload::{self, DAY, END, View, WINDOWS, Workload};
use crate::{daemon, measure};

pub const NAME: &str = "DuckDB";

pub struct DuckDb {
    program: PathBuf,
}

/// What some queries gave.
pub struct Ran {
    /// The first query's numbers, row after row.
    pub answer: Vec<f64>,
    /// The median of the times that DuckDB gives for them all.
    pub seconds: f64,
}

impl DuckDb {
    pub fn find(program: &Path) -> Option<Self> {
        // It is run in another folder. A bare name is left for the path to find.
        let program = fs::canonicalize(program).unwrap_or_else(|_| program.to_owned());
        daemon::is_installed(&program).then_some(Self { program })
    }

    /// Loads the workload as the table `events`, runs `setup`, and then times `queries`.
    pub fn run(
        &self,
        workload: &Workload,
        folder: &Path,
        setup: &[&str],
        queries: &[impl AsRef<str>],
    ) -> Result<Ran> {
        write_csv(workload, &folder.join("events.csv"))?;
        let mut steps = vec!["CREATE TABLE events AS FROM 'events.csv'"];
        steps.extend(setup);
        steps.push(".timer on");
        steps.extend(queries.iter().map(AsRef::as_ref));

        let mut command = Command::new(&self.program);
        command.current_dir(folder).args(["-csv", "-noheader"]);
        for step in steps {
            command.args(["-c", step]);
        }
        let ended = command.output()?;
        ensure!(
            ended.status.success(),
            "DuckDB failed: {}",
            String::from_utf8_lossy(&ended.stderr)
        );
        parse_output(&String::from_utf8(ended.stdout)?, queries.len())
    }
}

fn write_csv(workload: &Workload, path: &Path) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "entity,time,weight,brand")?;
    for (n, View { entity, time }) in workload.views().enumerate() {
        let entity = entity as i64;
        writeln!(file, "{entity},{time},{:?},{}", workload.weight(n), workload::brand(n))?;
    }
    Ok(file.flush()?)
}

/// Each query prints its rows, and then a line that has `real SECONDS`.
fn parse_output(output: &str, queries: usize) -> Result<Ran> {
    let mut answer = Vec::new();
    let mut times = Vec::new();
    for line in output.lines() {
        if let Some((_, rest)) = line.split_once("real ") {
            times.push(rest.split(' ').next().context("DuckDB gave no time")?.parse()?);
        } else if times.is_empty() {
            for number in line.split(',') {
                answer.push(number.parse()?);
            }
        }
    }
    ensure!(times.len() == queries, "DuckDB did not give its times");
    Ok(Ran { answer, seconds: measure::median(&times) })
}

/// The query for [`FEATURES`](crate::workload::FEATURES), with a row for each candidate.
pub fn ranking_read(candidates: &[EntityId]) -> String {
    let ids = Vec::from_iter(candidates.iter().map(|id| id.get() as i64));
    let mut counts = String::new();
    for window in WINDOWS {
        let start = (END / window.bucket - window.buckets + 1) * window.bucket;
        counts += &format!(", count(*) FILTER (WHERE time >= {start})");
    }
    format!(
        "WITH wanted AS (SELECT unnest(ids) AS entity, generate_subscripts(ids, 1) AS n FROM (SELECT {ids:?} AS ids)),
         found AS (SELECT entity, sum(pow(2, (time - {END}) / {DAY})){counts}
             FROM events WHERE entity IN (SELECT entity FROM wanted) GROUP BY entity)
         SELECT found.* EXCLUDE (entity) FROM wanted JOIN found USING (entity) ORDER BY n"
    )
}
