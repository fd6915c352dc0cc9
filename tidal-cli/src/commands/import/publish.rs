//! Importing into a cluster.
//!
//! Partitions take their shares of a file at different moments, so no cursor can say how far it has
//! got. Instead an import is noted with the cluster before it starts, and each row goes out with its
//! position. An unfinished import is sent again whole, and followers leave out what they have had.

use std::ops::Range;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tidal_io::input::EventFile;
use tidal_nats::{Cluster, Note};

use super::history::{self, Import, Start, Trail};
use super::summary::{self, Summary};
use super::{Args, check, new_signals};
use crate::output::{note, shell_word};
use crate::remote;

const BATCH_ROWS: u64 = 20_000;

/// The length and the hash of its rows, the rows that came before it, and whether it is unfinished.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Noted(u64, u64, u64, bool);

/// The imports of files with one key.
struct Register {
    key: String,
    note: Note,
    imports: Vec<Noted>,
}

impl Register {
    fn of(cluster: &Cluster, file: &EventFile<'_>) -> Result<Self> {
        let key = format!("import-{}", history::key_of(file)?);
        let note = cluster.note(&key)?;
        let stored = Some(note.bytes()).filter(|bytes| !bytes.is_empty());
        let imports = stored.map_or(Ok(Vec::new()), serde_json::from_slice);
        Ok(Self {
            imports: imports.with_context(|| format!("the cluster's note {key}"))?,
            key,
            note,
        })
    }

    /// Each import is a source of its own, so any that is owed comes first, however old it is.
    fn start(&self, file: &EventFile<'_>) -> Result<Start> {
        let start = |only_owed: bool| {
            let import = |&Noted(length, hash, _, is_owed): &Noted| Import {
                length: if only_owed && !is_owed { 0 } else { length },
                hash,
                is_owed,
            };
            history::start(&Vec::from_iter(self.imports.iter().map(import)), file)
        };
        match start(true)? {
            owed if owed.unfinished.is_some() => Ok(owed),
            _ => start(false),
        }
    }

    fn source(&self, nth: usize) -> String {
        format!("{}/{nth}", self.key)
    }

    /// Notes an import. Gives its number, unless another has got in first.
    fn add(&mut self, cluster: &Cluster, import: Noted) -> Result<Option<usize>> {
        self.imports.push(import);
        Ok(self.store(cluster)?.then(|| self.imports.len() - 1))
    }

    /// Says whether it is stored, which it is not if another import has got in between.
    fn store(&self, cluster: &Cluster) -> Result<bool> {
        Ok(cluster.replace_note(&self.note, &serde_json::to_vec(&self.imports)?)?)
    }
}

pub(super) fn run(args: &Args, url: &str) -> Result<()> {
    let (cluster, files) = prepare(args, url).context("nothing was imported")?;
    let mut summary = Summary::new(args.reading.skip_bad);
    import_all(&cluster, &files, args, &mut summary).with_context(|| {
        let flag = if args.again { ", without --again," } else { "" };
        format!("imported a part; the same command{flag} does the rest")
    })?;
    summary.print_published();
    if let Some(features) = summary.leading_features(&cluster.schema()?, None) {
        note(format!(
            "\nnext, try: tidal top {} {} --at latest",
            shell_word(&remote::shown(url)),
            features[0]
        ));
    }
    Ok(())
}

fn prepare<'a>(args: &'a Args, url: &str) -> Result<(Cluster, Vec<EventFile<'a>>)> {
    let (cluster, mut files) = (remote::connect(url)?, args.open_files()?);
    let contents = check::all(&mut files, args.reading.skip_bad, |file| {
        let register = Register::of(&cluster, file)?;
        let start = if args.again { Start::default() } else { register.start(file)? };
        Ok(start.unfinished.map_or(start.rows, |nth| register.imports[nth].2))
    })?;
    // The largest row is tried on a batch that is never sent.
    cluster.extend_schema(&new_signals(&cluster.schema()?, contents.signals)?)?;
    if let Some((place, event)) = &contents.largest {
        let longest_source = "import-".repeat(8);
        cluster.producer().push_from(&longest_source, u64::MAX, event).context(place.clone())?;
    }
    Ok((cluster, files))
}

fn import_all(
    cluster: &Cluster,
    files: &[EventFile<'_>],
    args: &Args,
    summary: &mut Summary,
) -> Result<()> {
    let skips_bad = args.reading.skip_bad;
    if !args.again {
        return files.iter().try_for_each(|file| import(cluster, file, skips_bad, summary));
    }
    // All are noted first, so that the files that it does not reach, if it is stopped, are owed.
    let imports = files.iter().map(|file| measure(file, 0, skips_bad));
    let (imports, mut noted) = (imports.collect::<Result<Vec<_>>>()?, Vec::new());
    for (file, import) in files.iter().zip(imports) {
        noted.push(loop {
            let mut register = Register::of(cluster, file)?;
            if let Some(nth) = register.add(cluster, import)? {
                break (register.source(nth), nth);
            }
        });
    }
    for (file, (source, nth)) in files.iter().zip(noted) {
        send(cluster, file, &source, 0..file.rows(), summary)?;
        finish(cluster, file, nth)?;
    }
    Ok(())
}

fn import(
    cluster: &Cluster,
    file: &EventFile<'_>,
    skips_bad: bool,
    summary: &mut Summary,
) -> Result<()> {
    let mut is_first = true;
    loop {
        let mut register = Register::of(cluster, file)?;
        let start = register.start(file)?;
        let (nth, rows) = match start.unfinished {
            Some(nth) => {
                note(format!(
                    "note: an import of {} was cut short, so its rows are sent again; each still counts once",
                    file.name()
                ));
                (nth, register.imports[nth].2..start.rows)
            }
            None if start.rows == file.rows() => {
                is_first.then(|| summary::note_start(file, start));
                return Ok(());
            }
            None => {
                let Some(nth) = register.add(cluster, measure(file, start.rows, skips_bad)?)?
                else {
                    continue;
                };
                summary::note_start(file, start);
                (nth, start.rows..file.rows())
            }
        };
        send(cluster, file, &register.source(nth), rows, summary)?;
        finish(cluster, file, nth)?;
        if start.unfinished.is_none() {
            return Ok(());
        }
        is_first = false;
    }
}

/// What is noted of an import of the rows after `imported`.
fn measure(file: &EventFile<'_>, imported: u64, skips_bad: bool) -> Result<Noted> {
    let (mut trail, mut nth) = (Trail::default(), 0);
    file.read(Some("hashing"), |row| {
        nth += 1;
        trail.add_row(file, row, skips_bad && nth > imported && file.line(row).is_err());
        Ok(true)
    })?;
    let (length, hash) = trail.consumed();
    Ok(Noted(length, hash, imported, length > 0))
}

fn send(
    cluster: &Cluster,
    file: &EventFile<'_>,
    source: &str,
    rows: Range<u64>,
    summary: &mut Summary,
) -> Result<()> {
    let (mut producer, mut position) = (cluster.producer(), 0);
    file.read(Some("importing"), |row| {
        match rows.contains(&position).then(|| file.line(row)) {
            Some(Ok(line)) => {
                remote::add(&mut producer, |producer| {
                    producer.push_from(source, position, &line.event)
                })?;
                summary.add(&line);
            }
            Some(Err(error)) => summary.leave_out(error)?,
            None => {}
        }
        position += 1;
        if position % BATCH_ROWS == 0 {
            producer.commit()?;
        }
        Ok(position < rows.end)
    })?;
    Ok(producer.commit()?)
}

fn finish(cluster: &Cluster, file: &EventFile<'_>, nth: usize) -> Result<()> {
    loop {
        let mut register = Register::of(cluster, file)?;
        register.imports.get_mut(nth).context("the cluster has lost its note of this import")?.3 =
            false;
        if register.store(cluster)? {
            return Ok(());
        }
    }
}
