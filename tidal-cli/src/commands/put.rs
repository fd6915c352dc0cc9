//! `tidal put`

use std::path::PathBuf;

use anyhow::{Context, Result};
use tidal::{DEFAULT_KIND, Db, Durability, Retention, Schema};
use tidal_io::{Input, Put, PutOptions, PutReport, notes};

use super::derived::print_notes_about;
use super::files::{NatsCluster, ReadFlags, Terminal, TimeFlags, print_notes, with_flags};
use crate::output::{counted, note, shell_word};
use crate::{folder, interrupt, remote};

const UNFINISHED: &str = "put a part; the same command does the rest";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group(clap::ArgGroup::new("times").args(["time", "types"]).multiple(true)))]
#[command(mut_arg("tz", |flag| flag.requires("times")))]
#[command(mut_arg("time_format", |flag| flag.requires("times")))]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
    db: PathBuf,
    /// CSV, TSV, JSON Lines, a JSON array, Parquet or Arrow, plain or in gzip or zstd. - is standard input
    file: PathBuf,
    /// The column of entities, or several to join with |. The others become fields
    #[arg(long, required = true, value_name = "COL[,COL]", value_delimiter = ',')]
    entity: Vec<String>,
    /// The kind of the entities
    #[arg(long, default_value = DEFAULT_KIND)]
    kind: String,
    /// The column of times, or one of dates and one of times of day. Each row is then a version, which holds from its time
    #[arg(long, value_name = "COL[,COL]")]
    time: Option<String>,
    #[command(flatten)]
    spelling: TimeFlags,
    #[command(flatten)]
    read: ReadFlags,
}

const EXAMPLES: &str = "\
Examples:
  tidal put shop.tidal products.csv --entity sku
  tidal put shop.tidal users.jsonl --entity id --kind user
  tidal put shop.tidal prices.csv --entity sku --time valid_from";

pub fn run(args: &Args) -> Result<()> {
    interrupt::watch()?;
    let mut options = PutOptions::new(&args.entity);
    options.read = args.read.options();
    options.kind = args.kind.clone();
    options.time = args.time.clone();
    options.time_zone = args.spelling.tz.clone();
    options.time_format = args.spelling.time_format.clone();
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
    note(format!("put {}", what_was_put(&report)));
    print_notes(&report.notes);
    Ok(())
}

fn put_to_folder(put: Put<'_>, args: &Args) -> Result<()> {
    // The checkpoint on closing is what makes it durable.
    let builder = || Db::builder().durability(Durability::Batched);
    let new_schema = || Ok(Schema::builder().retention(Retention::FOREVER).build()?);
    let db = folder::open_or_create(&args.db, builder, new_schema)?;
    let report = put.write(&db).map_err(with_flags).context(UNFINISHED)?;
    let waiting = notes::on_lacked_records(&db, &args.kind)?;
    db.close()?;

    let PutReport { records, versions, inserted, replaced, .. } = report;
    let what = what_was_put(&report);
    if versions > 0 {
        note(format!("put {what}: {} new", counted(inserted, "record")));
    } else {
        let unchanged = records.saturating_sub(inserted + replaced);
        note(format!(
            "put {what}: {inserted} inserted, {replaced} replaced, {unchanged} unchanged"
        ));
    }
    print_notes(&report.notes);
    print_notes_about(&args.db, &waiting);
    let db = shell_word(&args.db.to_string_lossy());
    note(format!("\nnext, try: tidal sql {db} 'SELECT * FROM records LIMIT 5'"));
    Ok(())
}

fn what_was_put(report: &PutReport) -> String {
    let records = counted(report.records, "record");
    match report.versions {
        0 => records,
        versions => format!("{} of {records}", counted(versions, "version")),
    }
}
