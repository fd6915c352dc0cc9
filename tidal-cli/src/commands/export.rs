//! `tidal export`

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tidal::Signal;
use tidal_io::{ExportFormat, ExportReport, export, export_to_file};

use super::files::{Terminal, with_flags};
use crate::folder::{self, Access};
use crate::interrupt;
use crate::output::{Escaping, counted, note};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// The file to write, which ends in .jsonl, .parquet or .csv. - is JSON Lines on standard output
    file: PathBuf,
    #[command(flatten)]
    escaping: Escaping,
}

const EXAMPLES: &str = "\
Examples:
  tidal export shop.tidal events.parquet
  tidal export shop.tidal - | zstd -o events.jsonl.zst";

pub fn run(args: &Args) -> Result<()> {
    let is_stdout = args.file == Path::new("-");
    let format =
        if is_stdout { ExportFormat::JsonLines } else { ExportFormat::of_path(&args.file)? };
    let format = args.escaping.apply_to(format);
    interrupt::watch()?;
    let terminal = Terminal::default();
    folder::with_db(&args.db, Access::Read, |db| {
        let report = if is_stdout {
            export(db, format, io::stdout(), &terminal).map_err(with_flags)?
        } else {
            export_to_file(db, format, &args.file, &terminal)
                .map_err(with_flags)
                .with_context(|| format!("{} was not written", args.file.display()))?
        };
        print_report(&report);
        if db.schema()?.signals().iter().any(Signal::is_derived) {
            note("note: derived signals are not in an export; their schema works them out again");
        }
        Ok(())
    })
}

fn print_report(report: &ExportReport) {
    note(format!("exported {}", counted(report.events, "event")));
    if let Some(cutoff) = report.expired_before {
        note(format!(
            "note: raw events before {cutoff} have expired and are not in the export, though they \
             still count in scores and rollups; `tidal backup` copies everything"
        ));
    }
    if report.has_records {
        note(
            "note: records are not in an export; \
             `tidal sql DB 'SELECT * FROM records' --format jsonl` prints them",
        );
    }
}
