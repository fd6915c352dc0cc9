//! Reading features at the time that the user asks for, from a database or from a cluster.

use std::collections::BTreeSet;
use std::mem;
use std::path::Path;
use std::str::FromStr;

use anyhow::Result;
use tidal::Feature;
use tidal::expr::Expr;
use tidal::{
    Among, AsOf, Clock, Db, Entity, EntityId, Features, Ranked, Schema, SystemClock, Timestamp,
};
use tidal_io::parse_time;
use tidal_nats::Cluster;

use crate::folder::{self, Access};
use crate::output::{Cell, Output, note};
use crate::remote;

/// After this many half-lives a score is under a millionth of what it was.
const FADED: u32 = 20;

/// What answers reads.
#[derive(Clone, Copy)]
pub enum Reader<'a> {
    Local(&'a Db),
    Remote(&'a Cluster),
}

impl Reader<'_> {
    /// Runs `work` on a folder or a URL.
    pub fn with<T>(db: &Path, work: impl FnOnce(Reader<'_>) -> Result<T>) -> Result<T> {
        match remote::url(db) {
            Some(url) => work(Reader::Remote(&remote::connect_to_read(url)?)),
            None => folder::with_db(db, Access::Read, |db| work(Reader::Local(db))),
        }
    }

    pub fn schema(self) -> Result<Schema> {
        Ok(match self {
            Self::Local(db) => db.schema()?,
            Self::Remote(cluster) => cluster.schema()?,
        })
    }

    /// The time of the newest event. Given some entities, a cluster asks only their partitions.
    fn newest(self, entities: &[Entity]) -> Result<Option<Timestamp>> {
        let cluster = match self {
            Self::Local(db) => return Ok(db.stats()?.newest()),
            Self::Remote(cluster) => cluster,
        };
        let partitions: BTreeSet<u16> = match entities {
            [] => (0..cluster.partitions()).collect(),
            some => some.iter().map(|entity| cluster.partition_of(entity)).collect(),
        };
        partitions
            .into_iter()
            .try_fold(None, |newest, partition| Ok(cluster.progress(partition)?.newest.max(newest)))
    }
}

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
            _ => parse_time(text).map(Self::At).map_err(|error| format!("{error}, now or latest")),
        }
    }
}

impl Time {
    pub fn resolve(self, reader: Reader<'_>) -> Result<Timestamp> {
        Ok(match self {
            Self::Now => SystemClock.now(),
            Self::Latest => reader.newest(&[])?.unwrap_or_else(|| SystemClock.now()),
            Self::At(time) => time,
        })
    }

    /// A read of now is live, and so leaves out no event.
    pub fn view(self, db: &Db) -> Result<AsOf> {
        let time = self.resolve(Reader::Local(db))?;
        Ok(if self == Self::Now { db.live_at(time) } else { db.as_of(time) })
    }

    /// The time to read a cluster as of, unless the read is live.
    fn past(self, cluster: &Cluster) -> Result<Option<Timestamp>> {
        (self != Self::Now).then(|| self.resolve(Reader::Remote(cluster))).transpose()
    }
}

#[derive(clap::Args)]
pub struct At {
    /// The time to read at: a date, a date and time, Unix time, now, or latest (the newest event)
    #[arg(long = "at", value_name = "TIME", default_value = "now", allow_negative_numbers = true)]
    pub time: Time,
}

/// What a ranking asks for, wherever it is asked.
pub struct Ranking<'a> {
    pub feature: &'a str,
    pub n: usize,
    pub condition: Option<&'a str>,
    /// Lists of entities.
    pub except: &'a [String],
}

impl Ranking<'_> {
    pub fn of(&self, view: &AsOf) -> Result<Vec<Ranked>, tidal::Error> {
        self.among(view, Among::all())
    }

    pub fn among(&self, view: &AsOf, among: Among) -> Result<Vec<Ranked>, tidal::Error> {
        let among = self.condition()?.into_iter().fold(among.except(self.except()), Among::filter);
        view.top_among(self.feature, self.n, &among)
    }

    fn condition(&self) -> Result<Option<Expr>, tidal::Error> {
        self.condition.map(str::parse).transpose()
    }

    /// Commas part the entities of a list, unless they follow a backslash.
    fn except(&self) -> Vec<String> {
        let mut entities = Vec::new();
        for list in self.except {
            let mut entity = String::new();
            for part in list.split_inclusive(',') {
                match part.strip_suffix("\\,") {
                    Some(start) => entity.extend([start, ","]),
                    None => entities.push(mem::take(&mut entity) + part.trim_end_matches(',')),
                }
            }
            entities.extend(Some(entity).filter(|rest| !rest.is_empty()));
        }
        entities.iter().map(|entity| entity.trim().to_owned()).collect()
    }
}

impl At {
    pub fn print_top(
        &self,
        reader: Reader<'_>,
        ranking: &Ranking<'_>,
        output: &Output,
    ) -> Result<()> {
        let leaders = match reader {
            Reader::Local(db) => ranking.of(&self.time.view(db)?)?,
            Reader::Remote(cluster) => {
                let top = cluster.top(ranking.feature, ranking.n).except(ranking.except());
                let top = ranking.condition()?.into_iter().fold(top, tidal_nats::Top::filter);
                self.time.past(cluster)?.into_iter().fold(top, tidal_nats::Top::as_of).run()?
            }
        };
        let (names, cell) = ([ranking.feature.to_owned()], Cell::of_feature(ranking.feature));
        let first = Vec::from_iter(leaders.first().map(|first| first.entity.id()));
        let (_, approximate) = self.read(reader, &first, &names)?;
        let row = |each: &Ranked| vec![Cell::text(&each.entity), cell(each.value)];
        output.print(&["entity", ranking.feature], leaders.iter().map(row))?;
        note_approximate_names(approximate);
        self.advise(reader, &[], &names)
    }

    /// Prints a row for each entity, with a column for each feature.
    pub fn print(
        &self,
        reader: Reader<'_>,
        entities: &[Entity],
        names: &[String],
        output: &Output,
    ) -> Result<()> {
        let (values, approximate) =
            self.read(reader, &Vec::from_iter(entities.iter().map(EntityId::from)), names)?;
        let row = |(nth, entity): (usize, &Entity)| {
            let cells = names
                .iter()
                .zip(&values[nth * names.len()..])
                .map(|(name, &value)| Cell::of_feature(name)(value));
            [Cell::text(entity)].into_iter().chain(cells).collect()
        };
        output.print(
            &[&["entity".to_owned()], names].concat(),
            entities.iter().enumerate().map(row),
        )?;
        note_approximate_names(approximate);
        self.advise(reader, entities, names)
    }

    /// The values, row after row, and the features that are approximate.
    fn read(
        &self,
        reader: Reader<'_>,
        entities: &[EntityId],
        names: &[String],
    ) -> Result<(Vec<f64>, Vec<String>)> {
        match reader {
            Reader::Local(db) => {
                let (features, mut values) =
                    (self.time.view(db)?.features(names)?, vec![0.0; entities.len() * names.len()]);
                features.read(entities, &mut values)?;
                Ok((values, features.approximate()?.into_iter().map(str::to_owned).collect()))
            }
            Reader::Remote(cluster) => {
                let matrix = match self.time.past(cluster)? {
                    Some(time) => cluster.read_as_of(time, names, entities)?,
                    None => cluster.read(names, entities)?,
                };
                Ok((matrix.values, matrix.approximate))
            }
        }
    }

    fn advise(&self, reader: Reader<'_>, entities: &[Entity], names: &[String]) -> Result<()> {
        // The answer is out, and a node that has gone since then takes nothing from it.
        let Some(Ok(Some(newest))) = (self.time == Time::Now).then(|| reader.newest(entities))
        else {
            return Ok(());
        };
        let is_too_old = |name: &String| {
            let Ok(feature) = name.parse::<Feature>() else { return false };
            let reach = match feature.half_life() {
                Some(half_life) => Some(half_life * FADED),
                None => feature.window().and_then(|window| window.length()),
            };
            reach.is_some_and(|reach| newest.saturating_add(reach) < SystemClock.now())
        };
        if names.iter().any(is_too_old) {
            note(format!(
                "note: the newest event is from {newest}, too long ago to show now; try --at latest"
            ));
        }
        Ok(())
    }
}

pub fn note_approximate(features: &Features) -> Result<()> {
    features.approximate().map(note_approximate_names).map_err(Into::into)
}

fn note_approximate_names(names: Vec<impl std::fmt::Display>) {
    for name in names {
        note(format!(
            "note: {name} is approximate: its half-life was not declared before raw events expired, \
                 so their weights count at the middle of their hour or day"
        ));
    }
}
