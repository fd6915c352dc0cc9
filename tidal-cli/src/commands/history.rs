//! `tidal history`

use std::ops::Bound;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use tidal::{Bucket, Period};

use super::reading::Time;
use crate::output::{Cell, Format, Output, chart, note, print};

#[derive(Clone, Copy, clap::ValueEnum)]
enum By {
    Hour,
    Day,
}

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
    let period = match args.by {
        By::Hour => Period::Hour,
        By::Day => Period::Day,
    };
    let buckets = super::with_db(&args.db, |db| {
        let [from, to] =
            [args.from, args.to].map(|time| time.map(|time| time.resolve(db)).transpose());
        let (from, to) = (from?, to?);
        ensure!(from.zip(to).is_none_or(|(from, to)| from <= to), "--from is later than --to");
        let bounds = [from, to].map(|time| time.map_or(Bound::Unbounded, Bound::Included));
        Ok(db.history(&args.entity, &args.signal, period, <(_, _)>::from(bounds))?)
    })?;
    let row = |bucket: &Bucket| {
        vec![Cell::Time(bucket.start), Cell::Count(bucket.count), Cell::Float(bucket.sum)]
    };
    args.output.print(&["time", "count", "sum"], buckets.iter().map(row))?;
    if args.output.format == Format::Table {
        print(chart(&buckets, period))?;
    }
    if buckets.is_empty() {
        note(format!("note: {:?} has no {} events in that time", args.entity, args.signal));
    }
    Ok(())
}
