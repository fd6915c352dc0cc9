//! `tidal init`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use tidal::{Keep, Retention, Schema};
use tidal_io::{Input, SchemaFile, stored_or_new};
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
    let layout = args.layout(args.wanted_schema()?);
    let cluster = remote::builder()?.init(&args.url, &layout)?;

    let url = remote::shown(&args.url);
    let partitions = counted(cluster.partitions().into(), "partition");
    let signals = counted(cluster.schema()?.signals().len() as u64, "signal");
    note(format!("{url} has {partitions} and {signals}"));
    note(format!("\nnext, start a node: tidal node {} node.tidal", shell_word(&url)));
    Ok(())
}

impl Args {
    /// What the command leaves out stays as a cluster that exists has it.
    fn wanted_schema(&self) -> Result<Schema> {
        if let Some(path) = &self.schema {
            let file = SchemaFile::read(Input::path_or_stdin(path))?;
            let stored = self.stored_schema()?.unwrap_or_default();
            return Ok(file.schema(&stored, Some(file.retention(stored.retention())?))?);
        }
        let stored = match self.stored_schema()? {
            Some(stored) => stored,
            None => Schema::builder().retention(Retention::FOREVER).build()?,
        };
        let mut schema = Schema::builder().retention(stored.retention());
        for name in &self.signals {
            schema = schema.signal(stored_or_new(&stored, name));
        }
        Ok(schema.build()?)
    }

    /// It is `None` if the cluster does not exist yet.
    fn stored_schema(&self) -> Result<Option<Schema>> {
        match remote::builder()?.connect(&self.url) {
            Ok(cluster) => Ok(Some(cluster.schema()?)),
            Err(Error::Invalid { .. }) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    fn layout(&self, schema: Schema) -> Layout {
        let mut layout = Layout::new(schema);
        if let Some(partitions) = self.partitions {
            layout = layout.partitions(partitions);
        }
        if let Some(replicas) = self.replicas {
            layout = layout.replicas(replicas);
        }
        if let Some(keep) = self.keep_messages {
            layout = layout.keep_messages(match keep {
                Keep::Days(days) => Duration::from_secs(u64::from(days) * 86_400),
                _ => Duration::MAX,
            });
        }
        layout
    }
}
