//! `tidal history`

use std::ops::Bound;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use tidal::{Bucket, Db, Period};

use super::reading::{Reader, Time};
use crate::output::{Cell, Format, Output, chart, note, print};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum By {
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

pub const HEADER: [&str; 3] = ["time", "count", "sum"];

impl By {
    fn period(self) -> Period {
        match self {
            Self::Hour => Period::Hour,
            Self::Day => Period::Day,
        }
    }
}

pub fn read(
    db: &Db,
    entity: &str,
    signal: &str,
    by: By,
    span: [Option<Time>; 2],
) -> Result<Vec<Bucket>> {
    let [from, to] = span.map(|time| time.map(|time| time.resolve(Reader::Local(db))).transpose());
    let (from, to) = (from?, to?);
    ensure!(from.zip(to).is_none_or(|(from, to)| from <= to), "`from` is later than `to`");
    let bounds = [from, to].map(|time| time.map_or(Bound::Unbounded, Bound::Included));
    Ok(db.history(entity, signal, by.period(), <(_, _)>::from(bounds))?)
}

pub fn row(bucket: &Bucket) -> Vec<Cell> {
    vec![Cell::Time(bucket.time), Cell::Count(bucket.count), Cell::Float(bucket.sum)]
}

pub fn run(args: &Args) -> Result<()> {
    let buckets = super::with_db(&args.db, |db| {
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
