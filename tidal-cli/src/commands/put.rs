//! `tidal put`

use std::path::PathBuf;

use anyhow::{Context, Result};
use tidal::{DEFAULT_KIND, Db, Durability, Retention, Schema};
use tidal_io::{Input, Put, PutOptions, PutReport};

use super::files::{NatsCluster, ReadFlags, Terminal, print_notes, with_flags};
use crate::output::{counted, note, shell_word};
use crate::{folder, interrupt, remote};

const UNFINISHED: &str = "put a part; the same command does the rest";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
    db: PathBuf,
    /// CSV, TSV, JSON Lines, a JSON array or Parquet, plain or in gzip or zstd. - is standard input
    file: PathBuf,
    /// The column of entities, or several to join with |. The others become fields
    #[arg(long, required = true, value_name = "COL[,COL]", value_delimiter = ',')]
    entity: Vec<String>,
    /// The kind of the entities
    #[arg(long, default_value = DEFAULT_KIND)]
    kind: String,
    #[command(flatten)]
    read: ReadFlags,
}

const EXAMPLES: &str = "\
Examples:
  tidal put shop.tidal products.csv --entity sku
  tidal put shop.tidal users.jsonl --entity id --kind user";

pub fn run(args: &Args) -> Result<()> {
    interrupt::watch()?;
    let mut options = PutOptions::new(&args.entity);
    options.read = args.read.options();
    options.kind = args.kind.clone();
    let terminal = Terminal::default();
    let put = Put::open(Input::path_or_stdin(&args.file), &options, &terminal)
        .map_err(with_flags)
        .context("nothing was put")?;
    match remote::url(&args.db) {
        Some(url) => put_to_cluster(put, url),
        None => put_to_folder(put, args),
    }
}

fn put_to_cluster(put: Put<'_>, url: &str) -> Result<()> {
    let cluster = NatsCluster::connect(url)?;
    let report = put.publish(&cluster).map_err(with_flags).context(UNFINISHED)?;
    note(format!("put {}", counted(report.records, "record")));
    print_notes(&report.notes);
    Ok(())
}

fn put_to_folder(put: Put<'_>, args: &Args) -> Result<()> {
    // The checkpoint on closing is what makes it durable.
    let builder = || Db::builder().durability(Durability::Batched);
    let new_schema = || Ok(Schema::builder().retention(Retention::FOREVER).build()?);
    let db = folder::open_or_create(&args.db, builder, new_schema)?;
    let report = put.write(&db).map_err(with_flags).context(UNFINISHED)?;
    db.close()?;

    let PutReport { records, inserted, replaced, .. } = report;
    let unchanged = records.saturating_sub(inserted + replaced);
    let records = counted(records, "record");
    note(format!("put {records}: {inserted} inserted, {replaced} replaced, {unchanged} unchanged"));
    print_notes(&report.notes);
    let db = shell_word(&args.db.to_string_lossy());
    note(format!("\nnext, try: tidal sql {db} 'SELECT * FROM records LIMIT 5'"));
    Ok(())
}
