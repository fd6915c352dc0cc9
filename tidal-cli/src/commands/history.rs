//! `tidal history`

use std::path::PathBuf;

use anyhow::Result;
use tidal::Period;
use tidal_io::{History, HistoryOptions, ReadTime, TimeZone};

use super::files::print_notes;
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
    /// The length of a bucket. A week starts on Monday
    #[arg(long, value_enum, default_value = "day")]
    by: By,
    /// The zone whose hours, days or weeks they are, such as Asia/Tokyo or +05:30 [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    tz: Option<TimeZone>,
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
    Week,
}

const EXAMPLES: &str = "\
Examples:
  tidal history shop.tidal 1004856 view --by hour
  tidal history shop.tidal 1004856 view --by day --from 2024-01-01 --to 2024-01-31
  tidal history shop.tidal 1004856 view --by week --tz Asia/Tokyo
  tidal history shop.tidal 1004856 taste --context user=42";

pub fn run(args: &Args) -> Result<()> {
    let mut options = HistoryOptions::default();
    options.period = match args.by {
        By::Hour => Period::Hour,
        By::Day => Period::Day,
        By::Week => Period::Week,
    };
    options.time_zone = args.tz.clone();
    options.from = args.from;
    options.to = args.to;
    options.context = args.context.parse()?;
    let history = folder::with_db(&args.db, Access::Read, |db| {
        Ok(History::read_with_options(db, &args.entity, &args.signal, &options)?)
    })
    .map_err(with_context_flag)?;
    args.output.print(&History::HEADER, history.rows())?;
    if args.output.format == Format::Table {
        print(chart(&history, options.period))?;
    }
    print_notes(history.notes());
    if history.buckets().is_empty() {
        note(format!("note: {:?} has no {} events in that time", args.entity, args.signal));
    }
    Ok(())
}
