//! `tidal join`

use std::path::PathBuf;

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use tidal::{Db, Error, Joined};

use super::Memory;
use super::reading::note_approximate;
use crate::input::{BadRows, Key, ProbeFile};
use crate::output::{Cell, Format, Output, counted, note};

#[derive(clap::Args)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// Rows with an entity and a time: a file with a header, or with one JSON object a line. - is standard input
    file: PathBuf,
    /// The features to add to each row, from the events strictly before its time
    #[arg(long, required = true, value_name = "F,F", value_delimiter = ',')]
    features: Vec<String>,
    #[command(flatten)]
    key: Key,
    #[command(flatten)]
    memory: Memory,
    #[command(flatten)]
    output: Output,
}

pub fn run(args: &Args) -> Result<()> {
    let db = args.memory.builder().open(&args.db)?;
    let (file, mut joined) = join(args, &db)?;
    db.close()?;

    let is_typed = matches!(args.output.format, Format::Json | Format::Jsonl);
    let mut printer = args.output.printer(&[file.names(), &args.features].concat());
    file.read_cells(is_typed, |cells| {
        let values = joined.next().context("the file has changed")??;
        let features =
            args.features.iter().zip(values).map(|(name, value)| Cell::feature(name, value));
        printer.push(cells.into_iter().map(Cell::from).chain(features).collect())
    })?;
    printer.finish()?;
    note(format!("joined {}", counted(file.rows(), "row")));
    Ok(())
}

fn join(args: &Args, db: &Db) -> Result<(ProbeFile, Joined)> {
    let features = db.features(&args.features)?;
    let file = ProbeFile::open(&args.file, &args.key)?;
    note(file.describe());
    // The bar is drawn only on a terminal.
    let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len} rows")?;
    let bar = ProgressBar::new(file.rows()).with_style(style).with_message("reading");

    let (mut join, mut bad) = (features.join()?, BadRows::default());
    let take = |entity: &str, time| {
        bar.inc(1);
        Ok(join.push(entity, time)?)
    };
    let read = file.read_keys(take, |error| match error.downcast_ref() {
        Some(Error::Io { .. }) => Err(error),
        _ => {
            bad.add(&error);
            Ok(())
        }
    });
    let joined = read.and_then(|()| bad.refuse_any()).and_then(|()| {
        bar.reset();
        bar.set_message("joining");
        Ok(join.run_with_progress(|done| bar.set_position(done))?)
    });
    bar.finish_and_clear();
    let joined = joined.context("nothing was joined")?;
    note_approximate(&features)?;
    Ok((file, joined))
}
