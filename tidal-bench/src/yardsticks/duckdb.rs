//! DuckDB's own program, with the events in one table in memory.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use tidal::EntityId;

use crate::workload::{self, DAY, END, HOUR, MINUTE, Workload};
use crate::{daemon, measure};

pub const NAME: &str = "DuckDB";

pub struct DuckDb(PathBuf);

impl DuckDb {
    pub fn find(program: &Path) -> Option<Self> {
        // It is run in another folder.
        let program = fs::canonicalize(program).unwrap_or_else(|_| program.to_owned());
        daemon::is_installed(&program).then_some(Self(program))
    }

    /// The first query's answer, and the median of the seconds that it says they all took.
    pub fn run(
        &self,
        workload: &Workload,
        folder: &Path,
        setup: &[&str],
        queries: &[impl AsRef<str>],
    ) -> Result<(Vec<f64>, f64)> {
        let mut file = BufWriter::new(File::create(folder.join("events.csv"))?);
        writeln!(file, "entity,time,weight,brand")?;
        for (n, (entity, time)) in workload.facts().enumerate() {
            writeln!(
                file,
                "{},{time},{:?},{}",
                entity as i64,
                workload.weight(n),
                workload::brand(n)
            )?;
        }
        file.flush()?;

        let mut command = Command::new(&self.0);
        command.current_dir(folder).args(["-csv", "-noheader"]);
        let load = ["CREATE TABLE events AS FROM 'events.csv'"];
        let steps = [&load, setup, &[".timer on"]]
            .concat()
            .into_iter()
            .chain(queries.iter().map(AsRef::as_ref));
        let ran = command.args(steps.flat_map(|step| ["-c", step])).output()?;
        ensure!(ran.status.success(), "DuckDB failed: {}", String::from_utf8_lossy(&ran.stderr));

        let (mut answer, mut seconds) = (Vec::new(), Vec::new());
        for line in String::from_utf8(ran.stdout)?.lines() {
            match line.split_once("real ") {
                Some((_, times)) => {
                    seconds.push(times.split(' ').next().unwrap_or_default().parse()?)
                }
                None if seconds.is_empty() => {
                    answer.extend(
                        line.split(',').map(str::parse::<f64>).collect::<Result<Vec<_>, _>>()?,
                    );
                }
                None => {}
            }
        }
        ensure!(seconds.len() == queries.len(), "DuckDB did not give its times");
        Ok((answer, measure::quantile(seconds, 0.5)))
    }
}

/// The query for [`FEATURES`](crate::workload::FEATURES), with a row for each candidate.
pub fn ranking_read(candidates: &[EntityId]) -> String {
    let ids = Vec::from_iter(candidates.iter().map(|id| id.get() as i64));
    let counts =
        String::from_iter([(MINUTE, 60), (HOUR, 24), (HOUR, 168)].map(|(bucket, count)| {
            format!(", count(*) FILTER (WHERE time >= {})", (END / bucket - count + 1) * bucket)
        }));
    format!(
        "WITH wanted AS (SELECT unnest(ids) AS entity, generate_subscripts(ids, 1) AS n FROM (SELECT {ids:?} AS ids)),
         found AS (SELECT entity, sum(pow(2, (time - {END}) / {DAY})){counts}
             FROM events WHERE entity IN (SELECT entity FROM wanted) GROUP BY entity)
         SELECT found.* EXCLUDE (entity) FROM wanted JOIN found USING (entity) ORDER BY n"
    )
}
