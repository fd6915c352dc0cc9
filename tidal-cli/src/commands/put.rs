//! `tidal put`

use std::collections::HashMap;
use std::mem;
use std::path::PathBuf;

use anyhow::{Context, Result};
use tidal::{Batch, Db, Durability, Entity, Retention, Schema};

use super::{BATCH_BYTES, BATCH_ROWS};
use crate::input::{BadRows, RecordFile};
use crate::output::{counted, note, shell_word};

#[derive(clap::Args)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// A file with a header, or with one JSON object a line. - is standard input
    file: PathBuf,
    /// The column of entities, or several to join with |. The others become fields
    #[arg(long, required = true, value_name = "COL[,COL]", value_delimiter = ',')]
    entity: Vec<String>,
    /// The kind of the entities
    #[arg(long, default_value = "item")]
    kind: String,
}

pub fn run(args: &Args) -> Result<()> {
    let opened = RecordFile::open(&args.file, &args.entity, &args.kind)
        .inspect(|file| note(file.describe()));
    let checked = opened.and_then(|file| Ok((check(&file)?, file)));
    let (last_rows, file) = checked.context("nothing was put")?;

    // The checkpoint on closing is what makes it durable.
    let builder = || Db::builder().durability(Durability::Batched);
    let fresh = || Ok(Schema::builder().retention(Retention::FOREVER).build()?);
    let db = super::open_or_create(&args.db, builder, fresh)?;
    let [rows, inserted, replaced] =
        write(&db, &file, &last_rows).context("it stopped part of the way")?;
    db.close()?;

    let records = last_rows.len() as u64;
    let unchanged = records.saturating_sub(inserted + replaced);
    note(format!(
        "put {}: {inserted} new, {replaced} replaced, {unchanged} unchanged",
        counted(records, "record")
    ));
    if rows > records {
        note(format!(
            "note: left out {} whose entity has a later row",
            counted(rows - records, "row")
        ));
    }
    let db = shell_word(&args.db.to_string_lossy());
    note(format!("\nnext, try: tidal sql {db} 'SELECT * FROM records LIMIT 5'"));
    Ok(())
}

/// Reads every row before any is written, and finds the last of each entity. Only that is put, so
/// that putting the same file again changes nothing.
fn check(file: &RecordFile<'_>) -> Result<HashMap<Entity, u64>> {
    let (mut last_rows, mut bad, mut at) = (HashMap::new(), BadRows::default(), 0);
    file.read(|row| {
        at += 1;
        match row {
            Ok((entity, ..)) => _ = last_rows.insert(entity.into(), at),
            Err(error) => bad.add(&error),
        }
        Ok(())
    })?;
    bad.refuse_any().map(|()| last_rows)
}

/// Returns the number of rows, and of records that were inserted and replaced.
fn write(db: &Db, file: &RecordFile<'_>, last_rows: &HashMap<Entity, u64>) -> Result<[u64; 3]> {
    let (mut batch, mut bytes, [mut rows, mut inserted, mut replaced]) = (Vec::new(), 0, [0; 3]);
    let mut commit = |batch: &mut Vec<_>| {
        let written = db.commit(Batch::from_iter(mem::take(batch)))?;
        inserted += written.inserted as u64;
        replaced += written.replaced as u64;
        anyhow::Ok(())
    };
    file.read(|row| {
        let (entity, record, size) = row?;
        rows += 1;
        if last_rows.get(&entity.into()) == Some(&rows) {
            batch.push(record);
            bytes += size;
        }
        if batch.len() < BATCH_ROWS && bytes < BATCH_BYTES {
            return Ok(());
        }
        bytes = 0;
        commit(&mut batch)
    })?;
    commit(&mut batch)?;
    Ok([rows, inserted, replaced])
}
