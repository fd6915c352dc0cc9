//! `tidal erase`

use std::path::PathBuf;

use anyhow::Result;

use crate::input::DEFAULT_KIND;
use crate::output::note;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// Numbers or texts
    #[arg(required = true, value_name = "ENTITY", allow_negative_numbers = true)]
    entities: Vec<String>,
    /// The kind of the entities
    #[arg(long, default_value = DEFAULT_KIND)]
    kind: String,
}

const EXAMPLES: &str = "\
Examples:
  tidal erase shop.tidal 1004856 sku-9
  tidal erase shop.tidal 42 --kind user";

pub fn run(args: &Args) -> Result<()> {
    let kind = &args.kind;
    super::with_db(&args.db, |db| {
        for entity in &args.entities {
            note(match db.erase_of_kind(kind, entity)? {
                true => format!("erased {kind} {entity:?}"),
                false => format!("there is no {kind} {entity:?}"),
            });
        }
        // Also when none was found: an earlier run may have been cut short before this.
        Ok(db.compact()?)
    })
}
