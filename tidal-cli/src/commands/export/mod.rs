//! `tidal export`

mod layout;
mod parquet;

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use tidal::{Db, Entity, Signal, StoredEvent, Tier, Value};
use tidal_io::{RowFormat as Format, RowWriter, is_formula};

use self::layout::Survey;
use self::parquet::ParquetWriter;
use crate::folder::{self, Access};
use crate::interrupt;
use crate::output::{Cell, Progress, counted, note};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// The file to write, which ends in .jsonl, .parquet or .csv. - is JSON Lines on standard output
    file: PathBuf,
}

const EXAMPLES: &str = "\
Examples:
  tidal export shop.tidal events.parquet
  tidal export shop.tidal - | zstd -o events.jsonl.zst";

pub fn run(args: &Args) -> Result<()> {
    let is_stdout = args.file == Path::new("-");
    let extension = args.file.extension().map(|ending| ending.to_string_lossy().to_lowercase());
    // `None` is Parquet.
    let format = match extension.as_deref() {
        None if is_stdout => Some(Format::JsonLines),
        Some("jsonl" | "ndjson") => Some(Format::JsonLines),
        Some("csv") => Some(Format::Csv),
        Some("parquet") => None,
        _ => bail!(
            "cannot tell what to write in {}; end its name in .jsonl, .parquet or .csv",
            args.file.display()
        ),
    };
    interrupt::watch()?;
    folder::with_db(&args.db, Access::Read, |db| {
        let events = if is_stdout {
            write(db, format, io::stdout())?
        } else {
            to_file(db, format, &args.file)
                .with_context(|| format!("{} was not written", args.file.display()))?
        };
        note(format!("exported {}", counted(events, "event")));
        note_what_is_missing(db)
    })
}

/// The file appears whole or not at all, and any older one of its name stays until then.
fn to_file(db: &Db, format: Option<Format>, path: &Path) -> Result<u64> {
    interrupt::defer();
    let folder = path.parent().filter(|folder| folder != &Path::new("")).unwrap_or(Path::new("."));
    let draft = tempfile::Builder::new()
        .prefix(".tidal-export-")
        .make_in(folder, |path| File::create_new(path))?;
    let events = write(db, format, draft.as_file().try_clone()?)?;
    draft.as_file().sync_all()?;
    draft.persist(path).map_err(|error| error.error)?;
    Ok(events)
}

/// Scans twice, since the columns have to be known before the first row.
fn write(db: &Db, format: Option<Format>, out: impl io::Write + Send + 'static) -> Result<u64> {
    let stored =
        db.stats()?.tiers.iter().find(|tier| tier.tier == Tier::Raw).map_or(0, |raw| raw.events);
    let mut survey = Survey::default();
    let events = scan(db, "reading", stored, |signal, entity, event| {
        survey.see(signal, entity, &event);
        Ok(())
    })?;

    let layout = survey.into_layout(format.is_none());
    let rows = |push: &mut dyn FnMut(Vec<Value>) -> Result<()>| {
        scan(db, "exporting", events, |signal, entity, event| {
            push(layout.row(signal, entity, event)?)
        })
    };
    if let Some(format) = format {
        let names = Vec::from_iter(layout.columns.iter().map(|(name, _)| name));
        let mut printer = RowWriter::new(format, &names, out);
        let mut has_formula = false;
        rows(&mut |row| {
            has_formula |=
                row.iter().any(|cell| matches!(cell, Value::Text(text) if is_formula(text)));
            Ok(printer.push(row.into_iter().map(Cell::from).collect())?)
        })?;
        printer.finish()?;
        if has_formula && matches!(format, Format::Csv) {
            note(
                "note: a ' was put before texts that a spreadsheet would run; .jsonl and .parquet keep them as they are",
            );
        }
    } else {
        let mut writer = ParquetWriter::new(out, &layout.columns)?;
        rows(&mut |row| writer.push(row))?;
        writer.finish()?;
    }
    Ok(events)
}

/// Visits every event, with a progress bar and until Ctrl-C, and says how many there were.
fn scan(
    db: &Db,
    task: &str,
    expected: u64,
    mut visit: impl FnMut(&Signal, &Entity, StoredEvent) -> Result<()>,
) -> Result<u64> {
    let (progress, mut done) = (Progress::rows(task, expected), 0);
    db.scan_events(|signal, entity, event| {
        done += 1;
        progress.now_and_then(done, || done);
        interrupt::check()?;
        visit(signal, entity, event)
    })?;
    Ok(done)
}

fn note_what_is_missing(db: &Db) -> Result<()> {
    let stats = db.stats()?;
    let cutoff = stats.tiers.iter().find(|tier| tier.tier == Tier::Raw).and_then(|raw| raw.cutoff);
    let oldest = stats.signals.iter().filter_map(|signal| signal.oldest).min();
    if let Some(cutoff) = cutoff.filter(|&cutoff| oldest.is_some_and(|oldest| oldest < cutoff)) {
        note(format!(
            "note: raw events before {cutoff} have expired and are not in the export, though they still count in scores and rollups; `tidal backup` copies everything"
        ));
    }
    if stats.records > 0 {
        note(
            "note: records are not in an export; `tidal sql DB 'SELECT * FROM records' --format jsonl` prints them",
        );
    }
    Ok(())
}
