//! `tidal repair`

use std::path::PathBuf;

use anyhow::{Result, bail};
use tidal::Db;

use super::verify::parts;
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

pub fn run(args: &Args) -> Result<()> {
    let header = ["what", "detail"];
    let Some(repair) = Db::builder().plan_repair(&args.db)? else {
        note(format!("{} is sound, and needs no repair", args.db.display()));
        return args.output.print_unless_table(&header);
    };
    let damage = repair.damage().iter().map(|error| match parts(error, &args.db) {
        (file, Some(offset), reason) => ("damage", format!("{file} at offset {offset}: {reason}")),
        (file, None, reason) => ("damage", format!("{file}: {reason}")),
    });
    let nothing = repair.losses().is_empty().then(|| "nothing".to_owned());
    let losses = repair.losses().iter().cloned().chain(nothing).map(|loss| ("loses", loss));
    let printed = args.output.print(
        &header,
        damage.chain(losses).map(|(what, detail)| vec![Cell::text(what), Cell::Text(detail)]),
    );
    if !args.yes {
        bail!("nothing was changed; add --yes to repair it, which keeps all the old files");
    }
    let (loses, kept) = (!repair.losses().is_empty(), repair.apply()?);
    note(format!("repaired {}; the old files are in {}", args.db.display(), kept.display()));
    if loses && tidal_nats::is_follower(&Db::builder().open(&args.db)?)? {
        note(
            "note: this is a node's folder, which now differs from its replicas; seed it from a backup of one of them",
        );
    }
    printed
}
