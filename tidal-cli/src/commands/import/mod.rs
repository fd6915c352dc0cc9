//! `tidal import`

mod check;
mod history;
mod publish;
mod summary;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tidal::{
    Batch, Clock, Db, DbBuilder, Durability, Retention, Schema, SchemaBuilder, Signal, SystemClock,
    Written,
};
use tidal_io::input::{Choices, EventFile, Reading};

use self::history::{History, Start, Trail};
use self::summary::Summary;
use super::batches::Batches;
use crate::folder;
use crate::interrupt::{self, Interrupted};
use crate::output::{Output, counted};
use crate::remote;

const MAX_FUTURE: Duration = tidal::DbBuilder::DEFAULT_MAX_FUTURE;
/// Events wait in memory until a checkpoint, so its size is where an import's memory levels off. But
/// each rewrites every series that it touches, so it is larger when the ledger is.
const CHECKPOINT_BYTES: RangeInclusive<u64> = 8 << 20..=32 << 20;
const CHECKPOINT_BYTES_PER_ENTITY: u64 = 64;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
    db: PathBuf,
    /// CSV, TSV, JSON Lines, a JSON array or Parquet, plain or in gzip or zstd. - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    reading: Reading,
    /// Import rows that have been imported before, so that they count twice
    #[arg(long)]
    again: bool,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal import shop.tidal events.csv
  tidal import shop.tidal january.parquet february.jsonl.gz
  tidal import shop.tidal events.csv --entity user_id --kind user
  tidal import shop.tidal orders.csv --signal-name purchase --weight price --tz Europe/Paris --time-format day-first";

/// The checkpoint at the end is what makes an import durable.
fn builder(checkpoint_bytes: u64) -> DbBuilder {
    let builder = Db::builder().durability(Durability::Batched).max_future(MAX_FUTURE);
    builder.checkpoint_after(Duration::MAX, checkpoint_bytes)
}

pub fn run(args: &Args) -> Result<()> {
    interrupt::watch()?;
    if let Some(url) = remote::url(&args.db) {
        return publish::run(args, url);
    }
    let (db, files) = prepare(args).context("nothing was imported")?;

    interrupt::defer();
    let (mut summary, mut total) = (Summary::new(args.reading.skip_bad), Written::default());
    let written =
        files.iter().try_for_each(|file| write(&db, file, args.again, &mut summary, &mut total));
    if let Err(error) = written {
        // What was written stays, and the next import starts after it.
        let kept = error.is::<Interrupted>() && db.flush().is_ok();
        let so_far = if kept { counted(total.new as u64, "event") } else { "a part".to_owned() };
        let flag = if args.again { ", without --again," } else { "" };
        return Err(
            error.context(format!("imported {so_far}; the same command{flag} does the rest"))
        );
    }
    db.checkpoint()?;
    summary.print(&db, total)?;
    summary.show_leaders(&db, &args.db, &args.output)?;
    Ok(db.close()?)
}

impl Args {
    fn open_files(&self) -> Result<Vec<EventFile<'_>>> {
        let latest = SystemClock.now().saturating_add(MAX_FUTURE);
        super::allow_open_files();
        self.files
            .iter()
            .map(|path| EventFile::open(path, &self.choices, &self.reading, latest))
            .collect()
    }
}

/// Reads every row before any is written, so that a bad one imports nothing. The database is
/// created only if they pass.
fn prepare(args: &Args) -> Result<(Db, Vec<EventFile<'_>>)> {
    let mut files = args.open_files()?;
    let (least, most) = CHECKPOINT_BYTES.into_inner();
    let db = folder::existing(builder(least), &args.db)?;

    let contents = check::all(&mut files, args.reading.skip_bad, |file| match &db {
        Some(db) if !args.again => Ok(History::of(db, file)?.start(file)?.rows),
        _ => Ok(0),
    })?;

    let bytes = (contents.entities() * CHECKPOINT_BYTES_PER_ENTITY).clamp(least, most);
    let fresh = || Ok(schema_of(&contents.signals).retention(Retention::FOREVER).build()?);
    let db = db.filter(|_| bytes == least);
    let db = db.map_or_else(|| folder::open_or_create(&args.db, || builder(bytes), fresh), Ok)?;
    db.extend_schema(&new_signals(&db.schema()?, contents.signals)?)?;
    if args.again {
        // So that the files that it does not reach, if it is stopped, are not taken as done.
        let mut batch = Batch::new();
        for file in &files {
            History::of(&db, file)?.record(&mut batch, &mut Trail::default(), true);
        }
        db.commit(batch)?;
    }
    Ok((db, files))
}

fn schema_of(signals: &BTreeMap<String, String>) -> SchemaBuilder {
    let signals = signals.iter().map(|(name, kind)| Signal::new(name).kind(kind));
    signals.fold(Schema::builder(), SchemaBuilder::signal)
}

/// The signals that a schema lacks. Those that it has are left as they are.
fn new_signals(stored: &Schema, mut signals: BTreeMap<String, String>) -> Result<Schema> {
    for signal in stored.signals() {
        let (name, own) = (signal.name(), signal.entity_kind());
        if let Some(kind) = signals.remove(name).filter(|kind| kind != own) {
            bail!("signal {name} is about the kind {own}, not {kind}");
        }
    }
    Ok(schema_of(&signals).build()?)
}

fn write(
    db: &Db,
    file: &EventFile<'_>,
    is_again: bool,
    summary: &mut Summary,
    total: &mut Written,
) -> Result<()> {
    // An earlier file of the same command may have been this one.
    let history = History::of(db, file)?;
    let start = if is_again { Start::default() } else { history.start(file)? };
    let is_owed = is_again || start.unfinished.is_some();
    summary::note_start(file, start);
    if start.rows == file.rows() {
        return Ok(());
    }
    let (mut trail, mut nth) = (Trail::default(), 0);
    Batches::write(db, total, |batches| {
        file.read(Some("importing"), |row| {
            nth += 1;
            let line = (nth > start.rows).then(|| file.line(row));
            trail.add_row(file, row, matches!(line, Some(Err(_))));
            let Some(line) = line else { return Ok(true) };
            let bytes = match line {
                Ok(line) => {
                    summary.add(&line);
                    batches.open.push(line.event);
                    line.bytes
                }
                Err(error) => summary.leave_out(error).map(|()| 0)?,
            };
            let is_last = nth == file.rows();
            if batches.count_row(bytes) || is_last {
                history.record(&mut batches.open, &mut trail, is_owed && !is_last);
                batches.send()?;
            }
            Ok(true)
        })
    })
}
