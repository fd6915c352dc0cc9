//! `tidal backup`

use std::path::PathBuf;

use anyhow::Result;

use crate::folder::{self, Access};
use crate::output::note;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// The folder for the copy, which must be missing or empty
    dest: PathBuf,
}

const EXAMPLES: &str = "\
Examples:
  tidal backup shop.tidal backups/monday.tidal";

pub fn run(args: &Args) -> Result<()> {
    folder::with_db(&args.db, Access::Read, |db| Ok(db.backup(&args.dest)?))?;
    note(format!("copied {} to {}", args.db.display(), args.dest.display()));
    Ok(())
}
