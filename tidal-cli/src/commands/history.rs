//! `tidal history`

use std::path::PathBuf;

use anyhow::Result;

use crate::folder::{self, Access};
use crate::history::{By, HEADER, read, row};
use crate::output::{Format, Output, chart, note, print};
use crate::reading::Time;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The database's folder
    db: PathBuf,
    /// A number or a text
    #[arg(allow_negative_numbers = true)]
    entity: String,
    /// Such as view
    signal: String,
    /// The length of a bucket, in UTC
    #[arg(long, value_enum, default_value = "day")]
    by: By,
    /// Start with the bucket that holds this time [default: as far back as is kept]
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    from: Option<Time>,
    /// End with the bucket that holds this time [default: the last]
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    to: Option<Time>,
    #[command(flatten)]
    output: Output,
}

const EXAMPLES: &str = "\
Examples:
  tidal history shop.tidal 1004856 view --by hour
  tidal history shop.tidal 1004856 view --by day --from 2024-01-01 --to 2024-01-31";

pub fn run(args: &Args) -> Result<()> {
    let buckets = folder::with_db(&args.db, Access::Read, |db| {
        read(db, &args.entity, &args.signal, args.by, [args.from, args.to])
    })?;
    args.output.print(&HEADER, buckets.iter().map(row))?;
    if args.output.format == Format::Table {
        print(chart(&buckets, args.by.period()))?;
    }
    if buckets.is_empty() {
        note(format!("note: {:?} has no {} events in that time", args.entity, args.signal));
    }
    Ok(())
}
