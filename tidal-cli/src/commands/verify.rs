//! `tidal verify`

use std::fmt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use tidal::{Db, Error};

use crate::folder;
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

const HEADER: [&str; 3] = ["file", "offset", "damage"];

pub fn run(args: &Args) -> Result<()> {
    let found = folder::showing_upgrade(Db::builder(), &args.db).verify(&args.db)?;
    let db = args.db.display().to_string();
    if !found.damage.is_empty() {
        let rows = found.damage.iter().map(|error| Damage::of(error, &args.db).into_row());
        // The verdict counts even if nobody reads the rows.
        args.output.print(&HEADER, rows).ok();
        bail!(
            "{db} is damaged; restore a backup, or see what `tidal repair {}` would lose",
            shell_word(&db)
        );
    }
    let files = counted(found.files, "file");
    let bytes = counted(found.bytes, "byte");
    let rows = counted(found.rows, "row");
    note(format!(
        "{db} is sound: every checksum holds in {files} of {bytes}, and the tiers agree across {rows}"
    ));
    args.output.print_unless_table(&HEADER)
}

/// One damaged place, as `verify` and `repair` show it.
pub(super) struct Damage {
    /// As it is named within the database.
    file: String,
    offset: Option<u64>,
    reason: String,
}

impl Damage {
    pub(super) fn of(error: &Error, db: &Path) -> Self {
        let Error::Damaged { path, offset, reason, .. } = error else {
            return Self { file: String::new(), offset: None, reason: error.to_string() };
        };
        let mut file = path.as_path();
        if let Ok(db) = std::path::absolute(db)
            && let Ok(within) = path.strip_prefix(db)
            && !within.as_os_str().is_empty()
        {
            file = within;
        }
        Self { file: file.display().to_string(), offset: *offset, reason: reason.clone() }
    }

    fn into_row(self) -> Vec<Cell> {
        let offset = self.offset.map_or(Cell::Missing, Cell::Count);
        vec![Cell::Text(self.file), offset, Cell::Text(self.reason)]
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { file, offset, reason } = self;
        match offset {
            Some(offset) => write!(f, "{file} at offset {offset}: {reason}"),
            None => write!(f, "{file}: {reason}"),
        }
    }
}
