//! The workload's events in one table of SQLite, and of DuckDB.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use rusqlite::Connection;

use crate::measure;
use crate::workload::{self, Workload};

/// Its whole table fits its cache, and its sorter has memory and threads.
pub struct Sqlite(Connection);

impl Sqlite {
    pub fn load(workload: &Workload, folder: &Path) -> Result<Self> {
        let sqlite = Connection::open(folder.join("events.sqlite"))?;
        sqlite.execute_batch(
            "PRAGMA cache_size = -4000000; PRAGMA temp_store = MEMORY; PRAGMA threads = 4;
             CREATE TABLE events (entity INTEGER, time INTEGER, weight REAL, brand TEXT); BEGIN",
        )?;
        {
            let mut insert = sqlite.prepare("INSERT INTO events VALUES (?, ?, ?, ?)")?;
            for (n, (entity, time)) in workload.facts().enumerate() {
                insert.execute((entity as i64, time, workload.weight(n), workload::brand(n)))?;
            }
        }
        sqlite.execute_batch("COMMIT")?;
        Ok(Self(sqlite))
    }

    /// It has no `stddev`. A sum of squares is less sound, and its fastest way to one.
    pub fn group_by(&self) -> Result<Vec<f64>> {
        let mut query = self.0.prepare(
            "SELECT count(*), sum(weight), min(weight), max(weight), sum(weight * weight)
             FROM events GROUP BY brand ORDER BY brand",
        )?;
        let rows = query.query_map([], |row| {
            let (count, sum, least, greatest, squares): (f64, f64, f64, f64, f64) =
                row.try_into()?;
            Ok([
                count,
                sum,
                least,
                greatest,
                ((squares - sum * sum / count) / (count - 1.0)).sqrt(),
            ])
        })?;
        Ok(rows.collect::<Result<Vec<_>, _>>()?.concat())
    }
}

/// DuckDB's answer from a table in memory, and the median of the seconds that it says it took.
pub fn duckdb(
    program: &Path,
    workload: &Workload,
    folder: &Path,
    setup: &[&str],
    sql: &str,
) -> Result<(Vec<f64>, f64)> {
    const RUNS: usize = 3;
    let mut file = BufWriter::new(File::create(folder.join("events.csv"))?);
    writeln!(file, "entity,time,weight,brand")?;
    for (n, (entity, time)) in workload.facts().enumerate() {
        writeln!(file, "{},{time},{:?},{}", entity as i64, workload.weight(n), workload::brand(n))?;
    }
    file.flush()?;

    let mut command = Command::new(std::fs::canonicalize(program).context("cannot find DuckDB")?);
    command.current_dir(folder).args(["-csv", "-noheader"]);
    let load = ["CREATE TABLE events AS FROM 'events.csv'"];
    let steps = [&load, setup, &[".timer on"], &[sql; RUNS]].concat().into_iter();
    let ran = command.args(steps.flat_map(|step| ["-c", step])).output()?;
    ensure!(ran.status.success(), "DuckDB failed: {}", String::from_utf8_lossy(&ran.stderr));

    let (mut answer, mut seconds) = (Vec::new(), Vec::new());
    for line in String::from_utf8(ran.stdout)?.lines() {
        match line.split_once("real ") {
            Some((_, times)) => seconds.push(times.split(' ').next().unwrap_or_default().parse()?),
            None if seconds.is_empty() => {
                answer
                    .extend(line.split(',').map(str::parse::<f64>).collect::<Result<Vec<_>, _>>()?);
            }
            None => {}
        }
    }
    ensure!(seconds.len() == RUNS, "DuckDB did not give its times");
    Ok((answer, measure::quantile(seconds, 0.5)))
}
