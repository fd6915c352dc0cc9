//! `tidal join`

use std::path::PathBuf;

use anyhow::{Context, Result};
use tidal::{Error, Features, Joined};
use tidal_io::input::{BadRows, Key, ProbeFile, Reading};

use super::QueryMemory;
use crate::folder::{self, Access};
use crate::interrupt;
use crate::output::{Cell, Format, Output, Progress, counted, note};
use crate::reading::note_approximate;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// Rows with an entity and a time, in any format that import reads. - is standard input
    file: PathBuf,
    /// The features to add to each row, from the events strictly before its time
    #[arg(long, required = true, value_name = "F,F", value_delimiter = ',', value_parser = super::trimmed)]
    features: Vec<String>,
    #[command(flatten)]
    key: Key,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    memory: QueryMemory,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal join shop.tidal labels.csv --features view.decay.1h,view.count.24h --format csv > training.csv
  tidal join shop.tidal shown.parquet --features click.per.view.7d --entity ad_id --time shown_at";

pub fn run(args: &Args) -> Result<()> {
    interrupt::watch()?;
    // The file is read before the database is held, since another command may be piping it in.
    let file = ProbeFile::open(&args.file, &args.key, &args.reading)?;
    let db = folder::open(args.memory.builder(), &args.db, Access::Read)?;
    let features = db.features(&args.features)?;
    note(file.describe());
    let mut bad = BadRows::new(args.reading.skip_bad);
    let (mut joined, left_out) = join(&features, &file, &mut bad).context("nothing was joined")?;
    note_approximate(&features)?;
    db.close()?;

    let is_typed = matches!(args.output.format, Format::Json | Format::Jsonl);
    let mut printer = args.output.printer(&[file.names(), &args.features].concat());
    let (mut left_out, mut positions) = (left_out.into_iter().peekable(), 0..);
    file.read_cells(is_typed, |cells| {
        if positions.next().is_some_and(|nth| left_out.next_if_eq(&nth).is_some()) {
            return Ok(());
        }
        let values = joined.next().context("the file has changed")??;
        let features =
            args.features.iter().zip(values).map(|(name, value)| Cell::of_feature(name)(value));
        printer.push(cells.into_iter().map(Cell::from).chain(features).collect())
    })?;
    printer.finish()?;
    note(format!("joined {}", counted(file.rows() - bad.count, "row")));
    bad.report();
    Ok(())
}

/// The features of the good rows, and the positions of the others.
fn join(features: &Features, file: &ProbeFile, bad: &mut BadRows) -> Result<(Joined, Vec<u64>)> {
    let (mut join, mut left_out) = (features.join()?, Vec::new());
    let refuse = |nth, error: anyhow::Error| match error.downcast_ref() {
        Some(Error::Io { .. }) => Err(error),
        _ => {
            left_out.push(nth);
            Ok(bad.add(&error))
        }
    };
    file.read_keys(|entity, time| Ok(join.push(entity, time)?), refuse)?;
    bad.refuse_any(file.rows())?;
    let progress = Progress::rows("joining", file.rows() - bad.count);
    Ok((join.run_with_progress(|done| progress.set(done))?, left_out))
}
