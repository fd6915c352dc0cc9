//! `tidal repair`

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use tidal::{Db, Repair};

use super::verify::Damage;
use crate::folder;
use crate::output::{Cell, Output, note};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// Make the repair. Without this, nothing is changed
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal repair shop.tidal
  tidal repair shop.tidal --yes";

const HEADER: [&str; 2] = ["what", "detail"];

pub fn run(args: &Args) -> Result<()> {
    let builder = folder::showing_upgrade(Db::builder(), &args.db);
    let Some(repair) = builder.plan_repair(&args.db)? else {
        note(format!("{} is sound, and needs no repair", args.db.display()));
        return args.output.print_unless_table(&HEADER);
    };
    // The repair is made even if nobody reads the plan, so this error waits for the end.
    let printed = args.output.print(&HEADER, plan_rows(&repair, &args.db));
    if !args.yes {
        bail!("nothing was changed; add --yes to repair it, which keeps all the old files");
    }
    let loses_data = !repair.losses().is_empty();
    let kept = repair.apply()?;
    note(format!("repaired {}; the old files are in {}", args.db.display(), kept.display()));
    if loses_data && tidal_nats::is_follower(&Db::builder().open(&args.db)?)? {
        note(
            "note: this is a node's folder, which now differs from its replicas; seed it from a backup of one of them",
        );
    }
    printed
}

fn plan_rows(repair: &Repair, db: &Path) -> Vec<Vec<Cell>> {
    let mut rows = Vec::new();
    for error in repair.damage() {
        rows.push(vec![Cell::text("damage"), Cell::text(Damage::of(error, db))]);
    }
    for loss in repair.losses() {
        rows.push(vec![Cell::text("loses"), Cell::text(loss)]);
    }
    if repair.losses().is_empty() {
        rows.push(vec![Cell::text("loses"), Cell::text("nothing")]);
    }
    rows
}
