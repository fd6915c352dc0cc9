//! One series by hour or by day, as the command and the route both give it.

use std::ops::Bound;

use anyhow::{Result, ensure};
use tidal::{Bucket, Db, Period};

use crate::output::Cell;
use crate::reading::{Reader, Time};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum By {
    Hour,
    Day,
}

pub const HEADER: [&str; 3] = ["time", "count", "sum"];

impl By {
    pub fn period(self) -> Period {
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
