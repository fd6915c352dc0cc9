//! `tidal erase`

use std::path::PathBuf;

use anyhow::Result;
use tidal::{DEFAULT_KIND, Db};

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
    match remote::url(&args.db) {
        Some(url) => erase_in_cluster(url, &args.kind, &args.entities),
        None => {
            folder::with_db(&args.db, Access::Write, |db| erase(db, &args.kind, &args.entities))
        }
    }
}

fn erase(db: &Db, kind: &str, entities: &[String]) -> Result<()> {
    for entity in entities {
        if db.erase_of_kind(kind, entity)? {
            note(format!("erased {kind} {entity:?}"));
        } else {
            note(format!("there is no {kind} {entity:?}"));
        }
    }
    // This removes their bytes. It runs even if none was found, since an earlier run may have been
    // cut short just here.
    Ok(db.compact()?)
}

fn erase_in_cluster(url: &str, kind: &str, entities: &[String]) -> Result<()> {
    let cluster = remote::connect(url)?;
    for entity in entities {
        cluster.erase_of_kind(kind, entity)?;
        note(format!("every follower erases {kind} {entity:?}"));
    }
    note("note: their events stay in the streams for as long as those keep messages");
    Ok(())
}
