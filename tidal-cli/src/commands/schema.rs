//! `tidal schema`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tidal::{Db, HalfLife, Keep, Retention, Schema, Tier};
use tidal_io::{Database, Input, Message, Observer, SchemaChange, SchemaFile, SchemaText};

use super::derived::{note_since, print_notes_about};
use super::files::with_flags;
use crate::folder::{self, Access};
use crate::output::{counted, note, print};
use crate::remote;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
    db: PathBuf,
    /// Add what a TOML file has that is new, and create the database if need be. Nothing is removed
    #[arg(long, value_name = "FILE.toml")]
    apply: Option<PathBuf>,
    /// Keep raw events this long, such as 7d or forever. Older ones are deleted
    #[arg(long, value_name = "DAYS")]
    keep_raw: Option<Keep>,
    /// Keep hourly rollups this long. Older ones are deleted
    #[arg(long, value_name = "DAYS")]
    keep_hourly: Option<Keep>,
    /// Keep daily rollups this long. Older ones are deleted
    #[arg(long, value_name = "DAYS")]
    keep_daily: Option<Keep>,
    /// Delete a signal and all its events
    #[arg(long, value_name = "SIGNAL")]
    drop_signal: Vec<String>,
    /// Stop keeping a score, such as view.decay.1h
    #[arg(long, value_name = "FEATURE", value_parser = score)]
    drop_half_life: Vec<String>,
    /// Fill a derived signal again from the raw events, so that it sees records that came later
    #[arg(long, value_name = "SIGNAL")]
    rebuild: Vec<String>,
    /// Rebuild even if that loses what the signal has from raw events that have expired
    #[arg(long, requires = "rebuild")]
    yes: bool,
}

const EXAMPLES: &str = "\
Examples:
  tidal schema shop.tidal > schema.toml
  tidal schema shop.tidal --apply schema.toml
  tidal schema shop.tidal --keep-raw 30d
  tidal schema shop.tidal --rebuild taste";

/// The name of one decay score of one signal.
fn score(text: &str) -> Result<String> {
    let (_, half_life) = text.split_once(".decay.").context("write it like view.decay.1h")?;
    half_life.parse::<HalfLife>()?;
    Ok(text.to_owned())
}

pub fn run(args: &Args) -> Result<()> {
    let text = args.apply.as_deref().map(read_toml).transpose()?;
    let file = text.as_ref().map(SchemaText::parse).transpose()?;
    let schema = match remote::url(&args.db) {
        Some(url) => args.change_cluster(url, file.as_ref())?,
        None => args.change_database(args.open(file.as_ref())?, text)?,
    };
    Ok(print(SchemaFile::of(&schema).to_toml()?)?)
}

fn read_toml(path: &Path) -> Result<SchemaText> {
    let input = Input::path_or_stdin(path);
    Ok(SchemaText::Toml { name: input.name().to_owned(), text: input.read_to_string()? })
}

impl Observer for Args {
    fn note(&self, message: &Message) {
        print_notes_about(&self.db, [message]);
    }

    fn filled(&self, signal: &str, events: u64) {
        note(format!("filled {signal} with {}", counted(events, "event")));
    }
}

impl Args {
    /// Makes the changes that were asked for, if any, and returns the schema that results.
    fn change_database(&self, db: Db, file: Option<SchemaText>) -> Result<Schema> {
        let mut change = SchemaChange::default();
        change.apply = file;
        change.keep_raw = self.keep_raw;
        change.keep_hourly = self.keep_hourly;
        change.keep_daily = self.keep_daily;
        change.drop_signal = self.drop_signal.clone();
        change.drop_half_life = self.drop_half_life.clone();
        change.rebuild = self.rebuild.clone();
        change.yes = self.yes;
        let schema = db.change_schema(&change, self).map_err(with_flags)?;
        db.close()?;
        Ok(schema)
    }

    fn change_cluster(&self, url: &str, file: Option<&SchemaFile>) -> Result<Schema> {
        let cluster = remote::connect(url)?;
        let stored = cluster.schema()?;
        ensure!(
            !self.drops_something(),
            "--drop-signal and --drop-half-life are not offered over a URL, where signals can only be added"
        );
        ensure!(
            self.rebuild.is_empty(),
            "--rebuild is not offered over a URL, where signals can only be added; declare the signal again under a new name"
        );
        ensure!(
            self.keeps_retention(file, stored.retention()),
            "changing retention is not offered over a URL, where signals can only be added"
        );
        if let Some(file) = file {
            cluster.extend_schema(&file.schema(&stored, None)?)?;
        }
        let schema = cluster.schema()?;
        for signal in schema.signals() {
            if let Some(since) = signal.declared_since() {
                note_since(signal.name(), since);
            }
        }
        Ok(schema)
    }

    /// Only a file can create the database.
    fn open(&self, file: Option<&SchemaFile>) -> Result<Db> {
        if let Some(file) = file {
            return folder::open_or_create(&self.db, Db::builder, || {
                let retention = file.retention(Retention::default())?;
                Ok(file.schema(&Schema::default(), Some(retention))?)
            });
        }
        let sets_retention = self.keep_raw.or(self.keep_hourly).or(self.keep_daily).is_some();
        let is_a_change = sets_retention || self.drops_something() || !self.rebuild.is_empty();
        folder::open(
            Db::builder(),
            &self.db,
            if is_a_change { Access::Write } else { Access::Read },
        )
    }

    fn drops_something(&self) -> bool {
        !self.drop_signal.is_empty() || !self.drop_half_life.is_empty()
    }

    /// Whether each tier stays as it is stored. A flag comes before the file.
    fn keeps_retention(&self, file: Option<&SchemaFile>, stored: Retention) -> bool {
        let Ok(of_file) = file.map_or(Ok(stored), |file| file.retention(stored)) else {
            return false;
        };
        let flags = [
            (Tier::Raw, self.keep_raw),
            (Tier::Hourly, self.keep_hourly),
            (Tier::Daily, self.keep_daily),
        ];
        flags.into_iter().all(|(tier, flag)| flag.unwrap_or(of_file.of(tier)) == stored.of(tier))
    }
}
