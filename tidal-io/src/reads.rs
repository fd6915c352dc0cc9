//! Reads as people write them, which the command line and the HTTP routes take alike.

use std::mem;
use std::str::FromStr;

use tidal::{AsOf, Clock, Db, SystemClock, Timestamp};

use crate::report::{Error, Result};
use crate::scalars::times::parse_time;

/// The time to read at: `now`, `latest`, or whatever [`parse_time`] takes.
///
/// ```
/// use tidal_io::ReadTime;
///
/// assert_eq!("latest".parse::<ReadTime>()?, ReadTime::Latest);
/// assert!(matches!("2024-01-15".parse()?, ReadTime::At(_)));
/// # Ok::<(), tidal_io::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ReadTime {
    /// The time of day.
    Now,
    /// The time of the newest event, or now if there is none.
    Latest,
    /// This time.
    At(Timestamp),
}

impl FromStr for ReadTime {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "now" => Ok(Self::Now),
            "latest" => Ok(Self::Latest),
            _ => match parse_time(text) {
                Ok(time) => Ok(Self::At(time)),
                Err(error) => Err(Error::invalid(format!("{error}, now or latest"))),
            },
        }
    }
}

impl ReadTime {
    /// The database at this time. A read of now is live, and so leaves out no event.
    pub fn view(self, db: &Db) -> Result<AsOf, tidal::Error> {
        let time = self.resolve(db)?;
        Ok(if self == Self::Now { db.live_at(time) } else { db.as_of(time) })
    }

    pub(crate) fn resolve(self, db: &Db) -> Result<Timestamp, tidal::Error> {
        Ok(match self {
            Self::Now => SystemClock.now(),
            Self::Latest => db.stats()?.newest().unwrap_or_else(|| SystemClock.now()),
            Self::At(time) => time,
        })
    }
}

/// The two ends of a read over time, either of which may be open.
pub(crate) struct ReadSpan {
    pub(crate) from: Option<Timestamp>,
    pub(crate) to: Option<Timestamp>,
}

impl ReadSpan {
    pub(crate) fn resolve(db: &Db, from: Option<ReadTime>, to: Option<ReadTime>) -> Result<Self> {
        let from = from.map(|time| time.resolve(db)).transpose()?;
        let to = to.map(|time| time.resolve(db)).transpose()?;
        if from.zip(to).is_some_and(|(from, to)| from > to) {
            return Err(Error::invalid("`from` is later than `to`"));
        }
        Ok(Self { from, to })
    }
}

/// The entities of a list, which commas part unless they follow a backslash.
///
/// ```
/// assert_eq!(tidal_io::entity_list(r"42, a\,b"), ["42", "a,b"]);
/// ```
pub fn entity_list(list: &str) -> Vec<String> {
    let mut entities = Vec::new();
    let mut entity = String::new();
    for part in list.split_inclusive(',') {
        if let Some(before_comma) = part.strip_suffix("\\,") {
            entity.push_str(before_comma);
            entity.push(',');
        } else {
            entity.push_str(part.trim_end_matches(','));
            entities.push(mem::take(&mut entity).trim().to_owned());
        }
    }
    if !entity.is_empty() {
        entities.push(entity.trim().to_owned());
    }
    entities
}
