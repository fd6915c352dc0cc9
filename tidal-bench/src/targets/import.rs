//! The `tidal import` command, on the workload as a CSV file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tidal::{Db, Timestamp};

use crate::report::{Figure, Goal};
use crate::suite::Suite;
use crate::workload::{FEATURES, Shape, Workload};
use crate::{daemon, measure};

pub fn from_csv(suite: &mut Suite) -> Result<()> {
    // A fresh ingest, so that both sides meet the machine in the same mood.
    let standard = suite.ingest(suite.shape)?;
    let (workload, folder) = (&standard.workload, suite.folder()?);
    let (seconds, _) = import(workload, 1, folder.path())?;

    let candidates = &suite.shape.all()[..suite.shape.entities.min(10_000)];
    let read = |db: Db| {
        let mut out = vec![0.0; candidates.len() * FEATURES.len()];
        db.features(FEATURES)?.read(candidates, &mut out).map(|()| out)
    };
    let imported = suite.shape.builder()?.open(folder.path().join("db"))?;
    measure::check_equal(&read(imported)?, &read(standard.open()?)?)?;
    let ours = Figure(workload.len() as f64 / seconds, "events/s");
    suite.report.compare(
        "Import from CSV",
        ours,
        ("W1", standard.events_per_second()),
        Goal::AtLeast(0.5),
    );

    // Few entities, so that the ledger is small and the same for both files.
    let few = Workload::new(Shape { entities: suite.shape.entities / 100, ..suite.shape })?;
    let peak = |copies| anyhow::Ok(import(&few, copies, suite.folder()?.path())?.1 / 1e6);
    let (short, long) = (peak(40)?, peak(160)?);
    let quarter = ("a quarter of the file", short);
    suite.report.compare("Its peak memory", Figure(long, "MB"), quarter, Goal::AtMost(1.25));
    Ok(())
}

/// Imports a file that has each event `copies` times. Gives the seconds from the command's start to
/// its end, and the most memory that it had.
fn import(workload: &Workload, copies: usize, folder: &Path) -> Result<(f64, f64)> {
    let mut file = BufWriter::new(File::create(folder.join("events.csv"))?);
    writeln!(file, "time,event,item")?;
    for (entity, time) in workload.facts() {
        let row = format!("{},view,{entity}\n", Timestamp::from_nanos(time));
        (0..copies).try_for_each(|_| file.write_all(row.as_bytes()))?;
    }
    file.into_inner()?.sync_all()?;

    let (program, started) = (daemon::tidal()?, Instant::now());
    let mut command = Command::new(&program);
    command.args(["import", "db", "events.csv"]).current_dir(folder);
    let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn();
    let mut child = child.with_context(|| format!("cannot run {}", program.display()))?;
    let mut peak = 0.0;
    while child.try_wait()?.is_none() {
        peak = measure::peak_bytes_of(child.id()).unwrap_or(peak);
        thread::sleep(Duration::from_millis(10));
    }
    let (seconds, ended) = (started.elapsed().as_secs_f64(), child.wait_with_output()?);
    ensure!(
        ended.status.success(),
        "the import failed: {}",
        String::from_utf8_lossy(&ended.stderr)
    );
    Ok((seconds, peak))
}
