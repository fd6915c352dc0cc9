//! `tidal schema`

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use tidal::{Db, HalfLife, Keep, Retention, Schema, Tier};
use tidal_io::Input;
use tidal_io::SchemaFile;

use crate::folder::{self, Access};
use crate::output::{note, print};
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
    #[arg(long, value_name = "FEATURE", value_parser = decay_feature)]
    drop_half_life: Vec<(String, HalfLife)>,
}

const EXAMPLES: &str = "\
Examples:
  tidal schema shop.tidal > schema.toml
  tidal schema shop.tidal --apply schema.toml
  tidal schema shop.tidal --keep-raw 30d";

fn decay_feature(text: &str) -> Result<(String, HalfLife)> {
    let (signal, half_life) = text.split_once(".decay.").context("write it like view.decay.1h")?;
    Ok((signal.to_owned(), half_life.parse()?))
}

pub fn run(args: &Args) -> Result<()> {
    let file = args
        .apply
        .as_deref()
        .map(|path| SchemaFile::read(Input::path_or_stdin(path)))
        .transpose()?;
    if let Some(url) = remote::url(&args.db) {
        return args.of_cluster(url, file);
    }
    let db = match &file {
        Some(file) => folder::open_or_create(&args.db, Db::builder, || {
            Ok(file.schema(&Schema::default(), Some(file.retention(Retention::default())?))?)
        })?,
        None => folder::open(Db::builder(), &args.db, args.access())?,
    };
    let stored = db.schema()?;
    let retention = args.retention(file.as_ref(), &stored)?;
    args.check_drops(&stored)?;

    // Half-lives are added while the events that they are built from are still there.
    let wanted = file.map(|file| file.schema(&stored, None)).transpose()?;
    wanted.iter().try_for_each(|wanted| db.extend_schema(wanted))?;
    for (signal, half_life) in &args.drop_half_life {
        db.drop_half_life(signal, half_life.length())?;
    }
    args.drop_signal.iter().try_for_each(|signal| db.drop_signal(signal))?;
    db.set_retention(retention)?;
    if !args.drop_signal.is_empty() {
        db.compact()?;
    }

    let schema = db.schema()?;
    wanted.inspect(|wanted| note_leftovers(&schema, wanted));
    let decays = schema.signals().iter().flat_map(|signal| signal.features());
    for name in db.features(decays)?.approximate()? {
        note(format!("note: {name} is approximate: it was added after raw events had expired"));
    }
    db.close()?;
    Ok(print(SchemaFile::of(&schema).to_toml()?)?)
}

impl Args {
    /// What it needs when it is given no file.
    fn access(&self) -> Access {
        let keeps = self.keep_raw.or(self.keep_hourly).or(self.keep_daily);
        let drops = self.drop_signal.len() + self.drop_half_life.len();
        if keeps.is_some() || drops > 0 { Access::Write } else { Access::Read }
    }

    fn of_cluster(&self, url: &str, file: Option<SchemaFile>) -> Result<()> {
        let cluster = remote::connect(url)?;
        let stored = cluster.schema()?;
        ensure!(
            self.drop_signal.is_empty() && self.drop_half_life.is_empty(),
            "--drop-signal and --drop-half-life are not offered over a URL, where signals can only be added"
        );
        ensure!(
            self.retention(file.as_ref(), &stored).is_ok_and(|wanted| wanted == stored.retention()),
            "changing retention is not offered over a URL, where signals can only be added"
        );
        if let Some(file) = file {
            cluster.extend_schema(&file.schema(&stored, None)?)?;
        }
        Ok(print(SchemaFile::of(&cluster.schema()?).to_toml()?)?)
    }

    /// A flag sets a tier's retention outright. A file can only lengthen it.
    fn retention(&self, file: Option<&SchemaFile>, stored: &Schema) -> Result<Retention> {
        let mut retention =
            file.map_or(Ok(stored.retention()), |file| file.retention(stored.retention()))?;
        for (tier, flag) in [
            (Tier::Raw, self.keep_raw),
            (Tier::Hourly, self.keep_hourly),
            (Tier::Daily, self.keep_daily),
        ] {
            let (now, wanted) = (stored.retention().of(tier), retention.of(tier));
            match flag {
                Some(keep) => retention = retention.keep(tier, keep),
                None if wanted < now => bail!(
                    "the file would shorten {tier} retention from {now} to {wanted}, which deletes data; \
                     to do that, add --keep-{tier} {wanted}"
                ),
                None => {}
            }
        }
        Ok(Schema::builder().retention(retention).build()?.retention())
    }

    /// So that a mistyped flag changes nothing at all.
    fn check_drops(&self, stored: &Schema) -> Result<()> {
        let find = |name: &str| {
            let known =
                || Vec::from_iter(stored.signals().iter().map(|signal| signal.name())).join(", ");
            let found = stored.signals().iter().find(|signal| signal.name() == name);
            found.with_context(|| format!("unknown signal {name:?}; the schema has {}", known()))
        };
        for (signal, half_life) in &self.drop_half_life {
            ensure!(
                find(signal)?.declared_half_lives().contains(half_life),
                "signal {signal} has no half-life {half_life}"
            );
        }
        self.drop_signal.iter().try_for_each(|signal| find(signal).map(drop))
    }
}

fn note_leftovers(stored: &Schema, wanted: &Schema) {
    for signal in stored.signals() {
        let name = signal.name();
        let Some(same) = wanted.signals().iter().find(|other| other.name() == name) else {
            note(format!(
                "note: the file lacks {name}, which stays; --drop-signal {name} deletes it"
            ));
            continue;
        };
        for half_life in
            signal.declared_half_lives().iter().filter(|h| !same.declared_half_lives().contains(h))
        {
            let feature = format!("{name}.decay.{half_life}");
            note(format!(
                "note: the file lacks {feature}, which stays; --drop-half-life {feature} drops it"
            ));
        }
    }
}
