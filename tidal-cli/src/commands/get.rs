//! `tidal get`

use std::path::PathBuf;

use anyhow::Result;
use tidal::Entity;

use crate::output::Output;
use crate::reading::{At, ContextFlag, Reader};

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder, or a cluster's nats://HOST:PORT/NAME
    db: PathBuf,
    /// Numbers or texts
    #[arg(required = true, value_name = "ENTITY", allow_negative_numbers = true)]
    entities: Vec<String>,
    /// Such as view.decay.24h,view.count.1h,item.price [default: what the schema declares]
    #[arg(long, value_name = "F,F", value_delimiter = ',', value_parser = super::trimmed)]
    features: Vec<String>,
    #[command(flatten)]
    at: At,
    #[command(flatten)]
    context: ContextFlag,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal get shop.tidal 1004856 sku-9
  tidal get shop.tidal 1004856 --features view.decay.1h,purchase.per.view.24h --at 2024-01-15T12:00Z
  tidal get shop.tidal 1004856 sku-9 --features taste.decay.7d,item.price --context user=42";

pub fn run(args: &Args) -> Result<()> {
    let context = args.context.parse()?;
    let entities = Vec::from_iter(args.entities.iter().map(Entity::from));
    Reader::with(&args.db, |reader| {
        let mut names = args.features.clone();
        if names.is_empty() {
            names = args.at.declared_features(reader, &entities, &context)?;
        }
        args.at.print(reader, &entities, &names, &context, &args.output)
    })
}
