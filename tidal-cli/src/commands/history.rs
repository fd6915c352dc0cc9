//! `tidal history`

use std::path::PathBuf;

use anyhow::Result;
use tidal::Period;
use tidal_io::{History, ReadTime};

use crate::folder::{self, Access};
use crate::output::{Format, Output, chart, note, print};
use crate::reading::{ContextFlag, with_context_flag};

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
    from: Option<ReadTime>,
    /// End with the bucket that holds this time [default: the last]
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    to: Option<ReadTime>,
    #[command(flatten)]
    context: ContextFlag,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum By {
    Hour,
    Day,
}

const EXAMPLES: &str = "\
Examples:
  tidal history shop.tidal 1004856 view --by hour
  tidal history shop.tidal 1004856 view --by day --from 2024-01-01 --to 2024-01-31
  tidal history shop.tidal 1004856 taste --context user=42";

pub fn run(args: &Args) -> Result<()> {
    let period = match args.by {
        By::Hour => Period::Hour,
        By::Day => Period::Day,
    };
    let context = args.context.parse()?;
    let history = folder::with_db(&args.db, Access::Read, |db| {
        let Args { entity, signal, from, to, .. } = args;
        Ok(History::read_with_context(db, &context, entity, signal, period, *from, *to)?)
    })
    .map_err(with_context_flag)?;
    args.output.print(&History::HEADER, history.rows())?;
    if args.output.format == Format::Table {
        print(chart(history.buckets(), period))?;
    }
    if history.buckets().is_empty() {
        note(format!("note: {:?} has no {} events in that time", args.entity, args.signal));
    }
    Ok(())
}
