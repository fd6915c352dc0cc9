//! `tidal verify`

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use tidal::{Db, Error};

use crate::output::{Cell, Output, counted, note, shell_word};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal verify shop.tidal
  tidal verify shop.tidal --format json";

pub fn run(args: &Args) -> Result<()> {
    let found = Db::builder().verify(&args.db)?;
    let (db, header) = (args.db.display().to_string(), ["file", "offset", "damage"]);
    if !found.damage.is_empty() {
        let row = |error| {
            let (file, offset, reason) = parts(error, &args.db);
            vec![Cell::Text(file), offset.map_or(Cell::Missing, Cell::Count), Cell::Text(reason)]
        };
        // The verdict counts even if nobody reads the rows.
        let _ = args.output.print(&header, found.damage.iter().map(row));
        bail!(
            "{db} is damaged; restore a backup, or see what `tidal repair {}` would lose",
            shell_word(&db)
        );
    }
    let (files, bytes, rows) =
        (counted(found.files, "file"), counted(found.bytes, "byte"), counted(found.rows, "row"));
    note(format!(
        "{db} is sound: every checksum holds in {files} of {bytes}, and the tiers agree across {rows}"
    ));
    args.output.print_unless_table(&header)
}

/// The file, as named within the database, the offset, and what is wrong there.
pub(super) fn parts(error: &Error, db: &Path) -> (String, Option<u64>, String) {
    let Error::Damaged { path, offset, reason, .. } = error else {
        return (String::new(), None, error.to_string());
    };
    let within = std::path::absolute(db).ok().and_then(|db| path.strip_prefix(db).ok());
    let file = within.filter(|within| !within.as_os_str().is_empty()).unwrap_or(path);
    (file.display().to_string(), *offset, reason.clone())
}
