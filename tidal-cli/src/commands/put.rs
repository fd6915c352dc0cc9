//! `tidal put`

use std::collections::HashMap;
use std::path::PathBuf;

use anyhow::{Context, Result};
use tidal::{Db, Durability, Entity, Record, Retention, Schema, Written};
use tidal_io::input::{BadRows, DEFAULT_KIND, Reading, RecordFile};

use super::batches::Batches;
use crate::folder;
use crate::output::{counted, note, shell_word};
use crate::{interrupt, remote};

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
    reading: Reading,
}

const EXAMPLES: &str = "\
Examples:
  tidal put shop.tidal products.csv --entity sku
  tidal put shop.tidal users.jsonl --entity id --kind user";

const UNFINISHED: &str = "put a part; the same command does the rest";

pub fn run(args: &Args) -> Result<()> {
    interrupt::watch()?;
    let (file, last_rows, bad) = prepare(args).context("nothing was put")?;
    let records = last_rows.len() as u64;
    if let Some(url) = remote::url(&args.db) {
        let mut producer = remote::connect(url)?.producer();
        let rows = each_last(&file, &last_rows, |record, _| {
            Ok(remote::add(&mut producer, |producer| producer.put(&record))?)
        });
        let rows =
            rows.and_then(|rows| Ok(producer.commit().map(|()| rows)?)).context(UNFINISHED)?;
        note(format!("put {}", counted(records, "record")));
        report(&bad, rows.saturating_sub(records));
        return Ok(());
    }

    // The checkpoint on closing is what makes it durable.
    let builder = || Db::builder().durability(Durability::Batched);
    let fresh = || Ok(Schema::builder().retention(Retention::FOREVER).build()?);
    let db = folder::open_or_create(&args.db, builder, fresh)?;
    interrupt::defer();
    let [rows, inserted, replaced] = write(&db, &file, &last_rows).context(UNFINISHED)?;
    db.close()?;

    let unchanged = records.saturating_sub(inserted + replaced);
    note(format!(
        "put {}: {inserted} inserted, {replaced} replaced, {unchanged} unchanged",
        counted(records, "record")
    ));
    report(&bad, rows.saturating_sub(records));
    let db = shell_word(&args.db.to_string_lossy());
    note(format!("\nnext, try: tidal sql {db} 'SELECT * FROM records LIMIT 5'"));
    Ok(())
}

fn report(bad: &BadRows, superseded: u64) {
    bad.report();
    if superseded > 0 {
        note(format!("note: left out {} whose entity has a later row", counted(superseded, "row")));
    }
}

/// For each entity, the position of its last row.
type LastRows = HashMap<Entity, u64>;

fn prepare(args: &Args) -> Result<(RecordFile<'_>, LastRows, BadRows)> {
    let mut file = RecordFile::open(&args.file, &args.entity, &args.kind, &args.reading)?;
    let (mut last_rows, mut bad) = check(&file, args.reading.skip_bad)?;
    if args.reading.skip_bad && bad.count > 0 {
        file.ignore_bad_rows()?;
        (last_rows, bad) = check(&file, true)?;
    }
    note(file.describe());
    bad.refuse_any(file.rows())?;
    Ok((file, last_rows, bad))
}

/// Reads every row before any is written, and finds the last of each entity. Only that is put, so
/// that putting the same file again changes nothing.
fn check(file: &RecordFile<'_>, skips_bad: bool) -> Result<(LastRows, BadRows)> {
    let (mut last_rows, mut bad, mut at) = (LastRows::new(), BadRows::new(skips_bad), 0);
    file.read("checking", |row| {
        let Ok((entity, ..)) = row.inspect_err(|error| _ = bad.add(error)) else {
            return Ok(bad.wants_more());
        };
        at += 1;
        last_rows.insert(entity, at);
        Ok(true)
    })?;
    Ok((last_rows, bad))
}

/// Gives each entity's last record, and about its size, to `put`. Returns the number of good rows.
fn each_last(
    file: &RecordFile<'_>,
    last_rows: &LastRows,
    mut put: impl FnMut(Record, usize) -> Result<()>,
) -> Result<u64> {
    let mut rows = 0;
    file.read("putting", |row| {
        let Ok((entity, record, bytes)) = row else { return Ok(true) };
        rows += 1;
        if last_rows.get(&entity) == Some(&rows) {
            put(record, bytes)?;
        }
        Ok(true)
    })?;
    Ok(rows)
}

/// Returns the number of good rows, and of records that were inserted and replaced.
fn write(db: &Db, file: &RecordFile<'_>, last_rows: &LastRows) -> Result<[u64; 3]> {
    let (mut rows, mut total) = (0, Written::default());
    Batches::write(db, &mut total, |batches| {
        rows = each_last(file, last_rows, |record, bytes| {
            batches.open.put(record);
            if batches.count_row(bytes) { batches.send() } else { Ok(()) }
        })?;
        batches.send()
    })?;
    Ok([rows, total.inserted as u64, total.replaced as u64])
}
