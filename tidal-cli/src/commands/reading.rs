//! Reading features at the time that the user asks for.

use std::str::FromStr;

use anyhow::Result;
use tidal::{
    Among, Clock, Db, Entity, EntityId, Features, HalfLife, Ranked, SystemClock, Timestamp,
};

use crate::input::times;
use crate::output::{Cell, Output, note};

/// After this many half-lives a score is under a millionth of what it was.
const FADED: u32 = 20;

/// A time on the command line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Time {
    Now,
    Latest,
    At(Timestamp),
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "now" => Ok(Self::Now),
            "latest" => Ok(Self::Latest),
            _ => times::parse_alone(text)
                .map(Self::At)
                .map_err(|error| format!("{error}, now or latest")),
        }
    }
}

impl Time {
    pub fn resolve(self, db: &Db) -> Result<Timestamp> {
        Ok(match self {
            Self::Now => SystemClock.now(),
            Self::Latest => db.stats()?.newest().unwrap_or_else(|| SystemClock.now()),
            Self::At(time) => time,
        })
    }
}

#[derive(clap::Args)]
pub struct At {
    /// The time to read at: a date, a date and time, Unix time, now, or latest (the newest event)
    #[arg(long = "at", value_name = "TIME", default_value = "now", allow_negative_numbers = true)]
    pub time: Time,
}

impl At {
    pub fn top(&self, db: &Db, feature: &str, n: usize, among: &Among) -> Result<Vec<Ranked>> {
        Ok(match self.time {
            Time::Now => db.top_among(feature, n, among)?,
            time => db.as_of(time.resolve(db)?).top_among(feature, n, among)?,
        })
    }

    fn features(&self, db: &Db, names: &[String]) -> Result<Features> {
        Ok(match self.time {
            Time::Now => db.features(names)?,
            time => db.as_of(time.resolve(db)?).features(names)?,
        })
    }

    pub fn print_top(
        &self,
        db: &Db,
        feature: &str,
        n: usize,
        among: &Among,
        output: &Output,
    ) -> Result<()> {
        let row = |ranked: &Ranked| {
            vec![Cell::text(&ranked.entity), Cell::feature(feature, ranked.value)]
        };
        output.print(&["entity", feature], self.top(db, feature, n, among)?.iter().map(row))?;
        self.advise(db, &self.features(db, &[feature.to_owned()])?)
    }

    /// Prints a row for each entity, with a column for each feature.
    pub fn print(
        &self,
        db: &Db,
        entities: &[Entity],
        names: &[String],
        output: &Output,
    ) -> Result<()> {
        let features = self.features(db, names)?;
        let mut values = vec![0.0; entities.len() * names.len()];
        features.read(&Vec::from_iter(entities.iter().map(EntityId::from)), &mut values)?;
        let row = |(nth, entity): (usize, &Entity)| {
            let cells = names
                .iter()
                .zip(&values[nth * names.len()..])
                .map(|(name, &value)| Cell::feature(name, value));
            [Cell::text(entity)].into_iter().chain(cells).collect()
        };
        output.print(
            &[&["entity".to_owned()], names].concat(),
            entities.iter().enumerate().map(row),
        )?;
        self.advise(db, &features)
    }

    fn advise(&self, db: &Db, features: &Features) -> Result<()> {
        note_approximate(features)?;
        let Some(newest) = db.stats()?.newest().filter(|_| self.time == Time::Now) else {
            return Ok(());
        };
        let is_too_old = |name: &String| {
            let mut parts = name.split('.').skip(1);
            let (measure, span) =
                (parts.next(), parts.last().and_then(|span| span.parse::<HalfLife>().ok()));
            let reach =
                span.map(|span| span.length() * if measure == Some("decay") { FADED } else { 1 });
            reach.is_some_and(|reach| newest.saturating_add(reach) < SystemClock.now())
        };
        if features.names().iter().any(is_too_old) {
            note(format!(
                "note: the newest event is from {newest}, too long ago to show now; try --at latest"
            ));
        }
        Ok(())
    }
}

pub fn note_approximate(features: &Features) -> Result<()> {
    for name in features.approximate()? {
        note(format!(
            "note: {name} is approximate: its half-life was not declared before raw events expired, \
                 so their weights count at the middle of their hour or day"
        ));
    }
    Ok(())
}
