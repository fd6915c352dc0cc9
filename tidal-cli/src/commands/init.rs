//! `tidal init`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use tidal::{Keep, Retention, Schema, SchemaBuilder};
use tidal_io::Input;
use tidal_io::{SchemaFile, stored_or_new};
use tidal_nats::{Error, Layout};

use crate::output::{counted, note, shell_word};
use crate::remote;

#[derive(clap::Args)]
#[command(after_help = format!("{}\n\n{EXAMPLES}", remote::ENVIRONMENT))]
#[command(group = clap::ArgGroup::new("declared").required(true))]
pub struct Args {
    /// The cluster, as nats://HOST:PORT/NAME
    url: String,
    /// Signals with the default half-lives and windows. Every tier is then kept for ever
    #[arg(long, group = "declared", value_name = "A,B", value_delimiter = ',', value_parser = super::trimmed)]
    signals: Vec<String>,
    /// A schema in the form that `tidal schema` prints
    #[arg(long, group = "declared", value_name = "FILE.toml")]
    schema: Option<PathBuf>,
    /// How many parts the entities are split into. It cannot change [default: 4]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    partitions: Option<u16>,
    /// How many servers store each stream [default: 3, or 1 on a lone server]
    #[arg(long, value_name = "R", value_parser = clap::value_parser!(u8).range(1..=5))]
    replicas: Option<u8>,
    /// How long the streams keep a message, such as 30d or forever [default: 7d]
    #[arg(long, value_name = "DAYS")]
    keep_messages: Option<Keep>,
}

const EXAMPLES: &str = "\
Examples:
  tidal init nats://127.0.0.1:4222/shop --signals view,cart,purchase
  tidal init nats://127.0.0.1:4222/shop --schema schema.toml --partitions 16 --replicas 3";

pub fn run(args: &Args) -> Result<()> {
    let file = args
        .schema
        .as_ref()
        .map(|path| SchemaFile::read(Input::path_or_stdin(path)))
        .transpose()?;
    // What the command leaves out stays as a cluster that exists has it.
    let stored = match remote::builder()?.connect(&args.url) {
        Ok(cluster) => cluster.schema()?,
        Err(Error::Invalid { .. }) if file.is_some() => Schema::default(),
        Err(Error::Invalid { .. }) => Schema::builder().retention(Retention::FOREVER).build()?,
        Err(error) => return Err(error.into()),
    };
    let schema = match file {
        Some(file) => file.schema(&stored, Some(file.retention(stored.retention())?))?,
        None => {
            let signals = args.signals.iter().map(|name| stored_or_new(&stored, name));
            signals
                .fold(Schema::builder().retention(stored.retention()), SchemaBuilder::signal)
                .build()?
        }
    };
    let age = args.keep_messages.map(|keep| match keep {
        Keep::Days(days) => Duration::from_secs(u64::from(days) * 86_400),
        _ => Duration::MAX,
    });
    let layout = args.partitions.into_iter().fold(Layout::new(schema), Layout::partitions);
    let layout = args.replicas.into_iter().fold(layout, Layout::replicas);
    let cluster =
        remote::builder()?.init(&args.url, &age.into_iter().fold(layout, Layout::keep_messages))?;

    let (url, signals) = (remote::shown(&args.url), cluster.schema()?.signals().len() as u64);
    note(format!(
        "{url} has {} and {}",
        counted(cluster.partitions().into(), "partition"),
        counted(signals, "signal")
    ));
    note(format!("\nnext, start a node: tidal node {} node.tidal", shell_word(&url)));
    Ok(())
}
