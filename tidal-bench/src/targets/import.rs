//! The `tidal import` command, on the workload as a CSV file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Result;
use tidal::{Db, Timestamp};

use crate::importer::{self, Cost};
use crate::measure;
use crate::report::{Figure, Goal, Peer};
use crate::suite::Suite;
use crate::workload::{FEATURES, Shape, View, Workload};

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
    let imported = shape.builder()?.open(folder.path().join(importer::DATABASE))?;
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

/// Imports a file that has each event `copies` times, into a database in `folder`.
fn import(workload: &Workload, copies: usize, folder: &Path) -> Result<Cost> {
    write_csv(workload, copies, &folder.join(importer::FILE))?;
    importer::run(folder)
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
