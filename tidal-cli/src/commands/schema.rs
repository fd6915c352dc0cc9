//! `tidal schema`

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use tidal::{Db, HalfLife, Keep, LeftOut, Retention, Schema, Signal, Tier};
use tidal_io::{Input, SchemaFile, lost_by_rebuild};

use super::derived::{note_left_out, note_since};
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
    #[arg(long, value_name = "FEATURE", value_parser = Score::parse)]
    drop_half_life: Vec<Score>,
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

/// One decay score of one signal.
#[derive(Clone)]
struct Score {
    signal: String,
    half_life: HalfLife,
}

impl Score {
    fn parse(text: &str) -> Result<Self> {
        let (signal, half_life) =
            text.split_once(".decay.").context("write it like view.decay.1h")?;
        Ok(Self { signal: signal.to_owned(), half_life: half_life.parse()? })
    }
}

pub fn run(args: &Args) -> Result<()> {
    let file = match &args.apply {
        Some(path) => Some(SchemaFile::read(Input::path_or_stdin(path))?),
        None => None,
    };
    let schema = match remote::url(&args.db) {
        Some(url) => args.change_cluster(url, file.as_ref())?,
        None => args.change_database(file.as_ref())?,
    };
    print(SchemaFile::of(&schema).to_toml()?)?;
    for signal in schema.signals() {
        if let Some(since) = signal.declared_since() {
            note_since(signal.name(), since);
        }
    }
    Ok(())
}

impl Args {
    /// Makes the changes that were asked for, if any, and returns the schema that results.
    fn change_database(&self, file: Option<&SchemaFile>) -> Result<Schema> {
        let db = self.open(file)?;
        let stored = db.schema()?;
        // All is checked first, so that a mistyped flag changes nothing at all.
        let retention = self.retention(file, &stored)?;
        self.check_drops(&stored)?;
        let wanted = file.map(|file| file.schema(&stored, None)).transpose()?;
        self.check_no_source_is_dropped(&stored, wanted.as_ref())?;
        self.check_rebuilds(&db)?;

        // Half-lives are added while the events that they are built from are still there.
        if let Some(wanted) = &wanted {
            db.extend_schema(wanted)?;
        }
        for score in &self.drop_half_life {
            db.drop_half_life(&score.signal, score.half_life.length())?;
        }
        for signal in &self.rebuild {
            db.rebuild_signal(signal)?;
        }
        // A source cannot go before the signals that are derived from it.
        let mut dropped = Vec::from_iter(stored.signals().iter().filter(|each| self.drops(each)));
        dropped.sort_by_key(|signal| !signal.is_derived());
        for signal in dropped {
            db.drop_signal(signal.name())?;
        }
        db.set_retention(retention)?;
        if !self.drop_signal.is_empty() {
            db.compact()?;
        }

        let schema = db.schema()?;
        if let Some(wanted) = &wanted {
            note_leftovers(&schema, wanted);
        }
        self.note_filled(&db, &stored)?;
        let declared = schema.signals().iter().flat_map(Signal::features);
        for name in db.features(declared)?.approximate()? {
            note(format!("note: {name} is approximate: it was added after raw events had expired"));
        }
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
            self.retention(file, &stored).is_ok_and(|wanted| wanted == stored.retention()),
            "changing retention is not offered over a URL, where signals can only be added"
        );
        if let Some(file) = file {
            cluster.extend_schema(&file.schema(&stored, None)?)?;
        }
        Ok(cluster.schema()?)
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

    fn drops(&self, signal: &Signal) -> bool {
        self.drop_signal.iter().any(|name| name == signal.name())
    }

    /// A flag sets a tier's retention outright. A file can only lengthen it.
    fn retention(&self, file: Option<&SchemaFile>, stored: &Schema) -> Result<Retention> {
        let mut retention = match file {
            Some(file) => file.retention(stored.retention())?,
            None => stored.retention(),
        };
        for (tier, flag) in [
            (Tier::Raw, self.keep_raw),
            (Tier::Hourly, self.keep_hourly),
            (Tier::Daily, self.keep_daily),
        ] {
            if let Some(keep) = flag {
                retention = retention.keep(tier, keep);
                continue;
            }
            let current = stored.retention().of(tier);
            let wanted = retention.of(tier);
            ensure!(
                wanted >= current,
                "the file would shorten {tier} retention from {current} to {wanted}, which deletes \
                 data; to do that, add --keep-{tier} {wanted}"
            );
        }
        // Building a schema checks that the tiers are in order.
        Ok(Schema::builder().retention(retention).build()?.retention())
    }

    fn check_drops(&self, stored: &Schema) -> Result<()> {
        for Score { signal, half_life } in &self.drop_half_life {
            ensure!(
                known_signal(stored, signal)?.declared_half_lives().contains(half_life),
                "signal {signal} has no half-life {half_life}"
            );
        }
        for signal in &self.drop_signal {
            known_signal(stored, signal)?;
        }
        Ok(())
    }

    fn check_no_source_is_dropped(&self, stored: &Schema, wanted: Option<&Schema>) -> Result<()> {
        let signals = stored.signals().iter().chain(wanted.into_iter().flat_map(Schema::signals));
        for signal in signals.filter(|signal| !self.drops(signal)) {
            let name = signal.name();
            if let Some(source) =
                signal.sources().iter().find(|each| self.drop_signal.contains(each))
            {
                bail!("{name} is derived from {source}; to drop both, add --drop-signal {name}");
            }
        }
        Ok(())
    }

    fn check_rebuilds(&self, db: &Db) -> Result<()> {
        for signal in &self.rebuild {
            if let Some(cutoff) = lost_by_rebuild(db, signal)? {
                ensure!(
                    self.yes,
                    "rebuilding {signal} would lose its history before {cutoff}, since those raw \
                     events have expired; to do that, add --yes"
                );
            }
        }
        Ok(())
    }

    /// Says what each derived signal that is new or rebuilt has made of the stored events.
    fn note_filled(&self, db: &Db, before: &Schema) -> Result<()> {
        for signal in db.stats()?.signals {
            let name = &signal.name;
            let was_filled = self.rebuild.contains(name) || find_signal(before, name).is_none();
            if was_filled && signal.left_out.is_some() {
                note(format!("filled {name} with {}", counted(signal.events, "event")));
                note_left_out(&self.db, &signal, LeftOut::default());
            }
        }
        Ok(())
    }
}

fn find_signal<'a>(schema: &'a Schema, name: &str) -> Option<&'a Signal> {
    schema.signals().iter().find(|signal| signal.name() == name)
}

fn known_signal<'a>(schema: &'a Schema, name: &str) -> Result<&'a Signal> {
    let Some(signal) = find_signal(schema, name) else {
        let known = Vec::from_iter(schema.signals().iter().map(Signal::name)).join(", ");
        bail!("unknown signal {name:?}; the schema has {known}");
    };
    Ok(signal)
}

/// Someone who took a line out of the file may think that applying it removes what that declared.
fn note_leftovers(stored: &Schema, wanted: &Schema) {
    let sources = Vec::from_iter(wanted.signals().iter().flat_map(Signal::sources));
    for signal in stored.signals() {
        let name = signal.name();
        let Some(in_file) = find_signal(wanted, name) else {
            if !sources.iter().any(|source| *source == name) {
                note(format!(
                    "note: the file lacks {name}, which stays; --drop-signal {name} deletes it"
                ));
            }
            continue;
        };
        for half_life in signal.declared_half_lives() {
            if !in_file.declared_half_lives().contains(&half_life) {
                let feature = format!("{name}.decay.{half_life}");
                note(format!(
                    "note: the file lacks {feature}, which stays; --drop-half-life {feature} drops it"
                ));
            }
        }
    }
}
