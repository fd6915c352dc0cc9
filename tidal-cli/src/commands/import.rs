//! `tidal import`

use std::collections::BTreeMap;
use std::mem;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tidal::{
    Among, Clock, Db, Durability, Retention, Schema, SchemaBuilder, Signal, SystemClock, Timestamp,
    Written,
};

use super::reading::{At, Time};
use super::{BATCH_BYTES, BATCH_ROWS};
use crate::input::{BadRows, Choices, EventFile, Line};
use crate::output::{Output, counted, note, shell_word};

const MAX_FUTURE: Duration = Duration::from_secs(5 * 60);
const MAX_SIGNALS: usize = 4096;
const SIGNALS_SHOWN: usize = 8;
const LEADERS_SHOWN: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// Files with a header, or with one JSON object a line. - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    choices: Choices,
    #[command(flatten)]
    output: Output,
}

/// What the files hold.
#[derive(Default)]
struct Contents {
    signals: BTreeMap<String, SignalRows>,
    span: Option<(Timestamp, Timestamp)>,
    lacking_weight: u64,
}

struct SignalRows {
    rows: u64,
    /// As the files first spell it, and a spelling that differs in more than case.
    spellings: (String, Option<String>),
}

pub fn run(args: &Args) -> Result<()> {
    let latest = SystemClock.now().saturating_add(MAX_FUTURE);
    let open =
        |path: &PathBuf| EventFile::open(path, &args.choices).inspect(|file| note(file.describe()));
    let checked = args
        .files
        .iter()
        .map(open)
        .collect::<Result<Vec<_>>>()
        .and_then(|files| Ok((check(&files, latest)?, files)));
    let (contents, files) = checked.context("nothing was imported")?;

    let db = prepare(args, &contents)?;
    let written = write(&db, &files, latest).context("the import stopped part of the way")?;
    db.checkpoint()?;
    summarise(&db, &contents, written)?;
    show_leaders(args, &db, &contents)?;
    Ok(db.close()?)
}

/// Reads every row before any is written, so that a bad one imports nothing.
fn check(files: &[EventFile<'_>], latest: Timestamp) -> Result<Contents> {
    let (mut contents, mut bad) = (Contents::default(), BadRows::default());
    for file in files {
        file.read(latest, |line| match line {
            Ok(line) => contents.add(line),
            Err(error) => {
                bad.add(&error);
                Ok(())
            }
        })?;
    }
    bad.refuse_any().map(|()| contents)
}

impl Contents {
    fn add(
        &mut self,
        Line { time, signal: (signal, spelled), lacks_weight, .. }: Line<'_>,
    ) -> Result<()> {
        let new = || SignalRows { rows: 0, spellings: (spelled.to_owned(), None) };
        let SignalRows { rows, spellings: (first, other) } =
            self.signals.entry(signal).or_insert_with(new);
        *rows += 1;
        if other.is_none() && !first.eq_ignore_ascii_case(spelled) {
            *other = Some(spelled.to_owned());
        }
        self.span = Some(
            self.span.map_or((time, time), |(oldest, newest)| (oldest.min(time), newest.max(time))),
        );
        self.lacking_weight += u64::from(lacks_weight);
        ensure!(
            self.signals.len() <= MAX_SIGNALS,
            "there are more signals than the limit of 4,096; choose the column with --signal, or give --signal-name"
        );
        Ok(())
    }
}

/// Opens the database, with the signals that it lacks. Those that it has are left as they are.
fn prepare(args: &Args, contents: &Contents) -> Result<Db> {
    let kind = &args.choices.kind;
    let with = |names: &mut dyn Iterator<Item = &String>| {
        names
            .map(|name| Signal::new(name).kind(kind))
            .fold(Schema::builder(), SchemaBuilder::signal)
    };
    // The checkpoint at the end is what makes an import durable.
    let builder = || Db::builder().durability(Durability::Batched).max_future(MAX_FUTURE);
    let fresh = || Ok(with(&mut contents.signals.keys()).retention(Retention::FOREVER).build()?);
    let db = super::open_or_create(&args.db, builder, fresh)?;

    let stored = db.schema()?;
    let met = stored.signals().iter().filter(|signal| contents.signals.contains_key(signal.name()));
    if let Some(signal) = met.clone().find(|signal| signal.entity_kind() != kind) {
        bail!("signal {} is about the kind {}, not {kind}", signal.name(), signal.entity_kind());
    }
    let mut lacking =
        contents.signals.keys().filter(|name| !met.clone().any(|signal| signal.name() == *name));
    db.extend_schema(&with(&mut lacking).build()?)?;
    Ok(db)
}

fn write(db: &Db, files: &[EventFile<'_>], latest: Timestamp) -> Result<Written> {
    let (mut batch, mut bytes, mut total) = (Vec::new(), 0, Written::default());
    let mut commit = |batch: &mut Vec<_>| {
        let written = db.write_batch(mem::take(batch))?;
        total.new += written.new;
        total.duplicates += written.duplicates;
        anyhow::Ok(())
    };
    for file in files {
        file.read(latest, |line| {
            let line = line?;
            batch.push(line.event);
            bytes += line.bytes;
            if batch.len() < BATCH_ROWS && bytes < BATCH_BYTES {
                return Ok(());
            }
            bytes = 0;
            commit(&mut batch)
        })?;
    }
    commit(&mut batch)?;
    Ok(total)
}

/// The signals, with the most rows first.
fn by_rows(contents: &Contents) -> Vec<(&String, &SignalRows)> {
    let mut signals = Vec::from_iter(&contents.signals);
    signals.sort_by_key(|(_, signal)| std::cmp::Reverse(signal.rows));
    signals
}

fn summarise(db: &Db, contents: &Contents, written: Written) -> Result<()> {
    let span = contents.span.map(|(oldest, newest)| format!(", from {oldest} to {newest}"));
    note(format!("imported {}{}", counted(written.new as u64, "event"), span.unwrap_or_default()));
    for (name, signal) in by_rows(contents).into_iter().take(SIGNALS_SHOWN) {
        note(format!("  {name}: {}", counted(signal.rows, "row")));
    }
    if let Some(more @ 1..) = contents.signals.len().checked_sub(SIGNALS_SHOWN) {
        note(format!("  and {}", counted(more as u64, "more signal")));
    }
    if written.duplicates > 0 {
        note(format!(
            "note: left out {} whose id had been seen before",
            counted(written.duplicates as u64, "row")
        ));
    }
    if contents.lacking_weight > 0 {
        note(format!("note: {} had no weight, and got 1", counted(contents.lacking_weight, "row")));
    }
    for (name, signal) in &contents.signals {
        if let (first, Some(other)) = &signal.spellings {
            note(format!("note: {first:?} and {other:?} both became the signal {name}"));
        }
    }
    for tier in db.stats()?.tiers {
        if let Some(cutoff) =
            tier.cutoff.filter(|&cutoff| contents.span.is_some_and(|(oldest, _)| oldest < cutoff))
        {
            note(format!(
                "note: the {} tier keeps nothing before {cutoff}; older rows still count in totals",
                tier.tier
            ));
        }
    }
    Ok(())
}

fn show_leaders(args: &Args, db: &Db, contents: &Contents) -> Result<()> {
    let (schema, signals) = (db.schema()?, by_rows(contents));
    let most = signals
        .first()
        .and_then(|(name, _)| schema.signals().iter().find(|signal| signal.name() == *name));
    let Some(signal) = most else { return Ok(()) };
    let total = format!("{}.count.all", signal.name());
    let decay = signal
        .declared_half_lives()
        .first()
        .map(|half_life| format!("{}.decay.{half_life}", signal.name()));
    let features = Vec::from_iter(decay.into_iter().chain([total]));

    let at = At { time: Time::Latest };
    let leaders = at
        .top(db, &features[0], LEADERS_SHOWN, &Among::all())?
        .into_iter()
        .map(|ranked| ranked.entity);
    note("\nleading at the newest event:");
    at.print(db, &Vec::from_iter(leaders), &features, &args.output)?;
    note(format!(
        "\nnext, try: tidal top {} {} --at latest",
        shell_word(&args.db.to_string_lossy()),
        features[0]
    ));
    Ok(())
}
