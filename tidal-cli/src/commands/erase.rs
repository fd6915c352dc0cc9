//! `tidal erase`

use std::path::PathBuf;

use anyhow::Result;
use tidal::DEFAULT_KIND;

use crate::folder::{self, Access};
use crate::output::note;
use crate::remote;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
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
    if let Some(url) = remote::url(&args.db) {
        let cluster = remote::connect(url)?;
        for entity in &args.entities {
            cluster.erase_of_kind(kind, entity)?;
            note(format!("every follower erases {kind} {entity:?}"));
        }
        note("note: their events stay in the streams for as long as those keep messages");
        return Ok(());
    }
    folder::with_db(&args.db, Access::Write, |db| {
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
