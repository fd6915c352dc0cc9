//! The `tidal import` command, on the workload as a CSV file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tidal::{Db, Timestamp};

use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::{FEATURES, Shape, View, Workload};
use crate::{daemon, measure, usage};

pub fn from_csv(suite: &mut Suite) -> Result<()> {
    let shape = suite.shape;
    // The ingest is a fresh one, so that both sides are measured close in time.
    let standard = suite.ingest(shape)?;
    let folder = suite.folder()?;
    let cost = import(&standard.workload, 1, folder.path())?;

    let sample = &shape.all_entities()[..shape.entities.min(10_000)];
    let read = |db: Db| -> Result<Vec<f64>> {
        let mut values = vec![0.0; sample.len() * FEATURES.len()];
        db.features(FEATURES)?.read(sample, &mut values)?;
        Ok(values)
    };
    let imported = shape.builder()?.open(folder.path().join("db"))?;
    measure::check_equal(&read(imported)?, &read(standard.open()?)?)?;
    suite.report.compare(
        "Import from CSV",
        Figure::new(standard.workload.len() as f64 / cost.seconds, "events/s"),
        Peer::new("W1", standard.events_per_second()),
        Goal::AtLeast(0.5),
    );

    // These files have few entities, so that the ledger is small and the same for both.
    let few = Workload::new(Shape { entities: shape.entities / 100, ..shape })?;
    let short = import(&few, 40, suite.folder()?.path())?;
    let long = import(&few, 160, suite.folder()?.path())?;
    suite.report.compare(
        "Its peak memory",
        Figure::new(long.peak_bytes / 1e6, "MB"),
        Peer::new("a quarter of the file", short.peak_bytes / 1e6),
        Goal::AtMost(1.25),
    );
    Ok(())
}

struct Cost {
    /// From the command's start to its end.
    seconds: f64,
    peak_bytes: f64,
}

/// Imports a file that has each event `copies` times, into the database `db` in `folder`.
fn import(workload: &Workload, copies: usize, folder: &Path) -> Result<Cost> {
    write_csv(workload, copies, &folder.join("events.csv"))?;
    let program = daemon::tidal()?;
    let started = Instant::now();
    let mut child = Command::new(&program)
        .args(["import", "db", "events.csv"])
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .with_context(|| format!("cannot run {}", program.display()))?;
    let mut peak_bytes = 0.0;
    while child.try_wait()?.is_none() {
        // A process that has just ended has no figure, so its last one stands.
        peak_bytes = usage::peak_bytes(child.id()).unwrap_or(peak_bytes);
        thread::sleep(Duration::from_millis(10));
    }
    let seconds = started.elapsed().as_secs_f64();
    let ended = child.wait_with_output()?;
    ensure!(
        ended.status.success(),
        "the import failed: {}",
        String::from_utf8_lossy(&ended.stderr)
    );
    Ok(Cost { seconds, peak_bytes })
}

fn write_csv(workload: &Workload, copies: usize, path: &Path) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    writeln!(file, "time,event,item")?;
    for View { entity, time } in workload.views() {
        let row = format!("{},view,{entity}\n", Timestamp::from_nanos(time));
        for _ in 0..copies {
            file.write_all(row.as_bytes())?;
        }
    }
    Ok(file.into_inner()?.sync_all()?)
}
