//! `tidal erase`

use std::path::{Path, PathBuf};

use anyhow::Result;
use tidal::{DEFAULT_KIND, Db};
use tidal_io::{mentions_of, notes};

use super::files::print_notes;
use crate::folder::{self, Access};
use crate::output::{counted, note, shell_sentence, shell_word};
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

/// This many of the longest entities still fit in one argument of a command, which Linux holds to 128 KiB.
const ENTITIES_PER_COMMAND: usize = 50;

pub fn run(args: &Args) -> Result<()> {
    match remote::url(&args.db) {
        Some(url) => erase_in_cluster(url, &args.kind, &args.entities),
        None => folder::with_db(&args.db, Access::Write, |db| {
            erase(db, &args.kind, &args.entities)?;
            for entities in args.entities.chunks(ENTITIES_PER_COMMAND) {
                note_mentions(db, &args.db, &args.kind, entities)?;
            }
            Ok(())
        }),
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
    print_notes(&notes::on_erased_keys(&db.schema()?, kind));
    // This removes their bytes. It runs even if none was found, since an earlier run may have been
    // cut short just here.
    Ok(db.compact()?)
}

/// Says how many events of other entities name these in a field, and gives the command that removes them.
fn note_mentions(db: &Db, path: &Path, kind: &str, entities: &[String]) -> Result<()> {
    let Some(condition) = mentions_of(db, kind, entities)? else { return Ok(()) };
    let mut mentions = 0;
    for row in db.sql(format!("SELECT count(*) AS n FROM events WHERE {condition}")).run()? {
        mentions += row?.get::<u64>("n")?;
    }
    if mentions == 0 {
        return Ok(());
    }
    let whom = match entities {
        [only] => format!("{kind} {only:?}"),
        _ => "them".to_owned(),
    };
    let events = counted(mentions, "event");
    let (mention, those) = if mentions == 1 { ("mentions", "it") } else { ("mention", "those") };
    // A path that starts with a dash would be taken for a flag.
    let path = path.to_string_lossy();
    let path = shell_word(&if path.starts_with('-') { format!("./{path}") } else { path.into() });
    let statement = shell_sentence(&format!("DELETE FROM events WHERE {condition}"));
    note(format!(
        "note: {events} still {mention} {whom} in a field; to remove {those} too:\n  \
         tidal sql {path} {statement}"
    ));
    Ok(())
}

fn erase_in_cluster(url: &str, kind: &str, entities: &[String]) -> Result<()> {
    let cluster = remote::connect(url)?;
    for entity in entities {
        cluster.erase_of_kind(kind, entity)?;
        note(format!("every follower erases {kind} {entity:?}"));
    }
    print_notes(&notes::on_erased_keys(&cluster.schema()?, kind));
    note("note: their events stay in the streams for as long as those keep messages");
    Ok(())
}
