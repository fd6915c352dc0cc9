//! The same reads of a database's folder and of a cluster.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use tidal::expr::Expr;
use tidal::{
    Among, AsOf, Clock, Context, Db, Entity, EntityId, Feature, Ranked, Signal, SystemClock,
    Timestamp, TopList, Value,
};
use tidal_io::{ReadTime, entity_list};
use tidal_nats::Cluster;

use super::context::with_context_flag;
use crate::folder::{self, Access};
use crate::remote;

/// What answers reads.
#[derive(Clone, Copy)]
pub enum Reader<'a> {
    Local(&'a Db),
    Remote(&'a Cluster),
}

/// Features of some entities.
pub(super) struct Matrix {
    /// A row for each entity, one after another.
    pub(super) values: Vec<f64>,
    /// The names of the features that are approximate.
    pub(super) approximate: Vec<String>,
}

/// What a top list asks for, wherever it is asked.
pub struct Ranking<'a> {
    pub feature: &'a str,
    pub n: usize,
    pub condition: Option<&'a str>,
    /// Lists of entities, with commas between them.
    pub except: &'a [String],
    pub context: &'a Context,
}

impl Reader<'_> {
    /// Runs `work` on a folder or a URL.
    pub fn with<T>(db: &Path, work: impl FnOnce(Reader<'_>) -> Result<T>) -> Result<T> {
        let outcome = match remote::url(db) {
            Some(url) => work(Reader::Remote(&remote::connect_to_read(url)?)),
            None => folder::with_db(db, Access::Read, |db| work(Reader::Local(db))),
        };
        outcome.map_err(with_context_flag)
    }

    /// A database that knows what each feature needs. For a cluster it has the schema and no events.
    pub(super) fn planner(self) -> Result<Db> {
        Ok(match self {
            Self::Local(db) => db.clone(),
            Self::Remote(cluster) => Db::builder().schema(cluster.schema()?).in_memory()?,
        })
    }

    /// The same time, in a form that means the same to the [planner](Self::planner).
    pub(super) fn settled(self, time: ReadTime) -> Result<ReadTime> {
        let Self::Remote(cluster) = self else { return Ok(time) };
        Ok(past_time(cluster, time)?.map_or(time, ReadTime::At))
    }

    /// Whether it can read a derived signal. A node has only a share of a series that lacks `entity`.
    pub(super) fn offers(self, derived: &Signal) -> bool {
        matches!(self, Self::Local(_)) || derived.is_keyed_by_entity()
    }

    /// The time of the newest event. Given some entities, a cluster asks only their partitions.
    pub(super) fn newest(self, entities: &[Entity]) -> Result<Option<Timestamp>> {
        match self {
            Self::Local(db) => Ok(db.stats()?.newest()),
            Self::Remote(cluster) => newest_in_cluster(cluster, entities),
        }
    }

    pub(super) fn read(
        self,
        time: ReadTime,
        entities: &[EntityId],
        names: &[String],
        context: &Context,
    ) -> Result<Matrix> {
        match self {
            Self::Local(db) => {
                let features = time.view(db)?.features(names)?.with_context(context)?;
                let mut values = vec![0.0; entities.len() * names.len()];
                features.read(entities, &mut values)?;
                let approximate = features.approximate()?.into_iter().map(str::to_owned).collect();
                Ok(Matrix { values, approximate })
            }
            Self::Remote(cluster) => {
                let matrix = cluster.read_with_context(
                    context,
                    past_time(cluster, time)?,
                    names,
                    entities,
                )?;
                Ok(Matrix { values: matrix.values, approximate: matrix.approximate })
            }
        }
    }

    /// The features of a top list that are approximate.
    pub(super) fn approximate_in_top(
        self,
        time: ReadTime,
        names: &[String],
        leaders: &[Ranked],
    ) -> Result<Vec<String>> {
        if let Self::Local(db) = self {
            return Ok(db.features(names)?.approximate()?.into_iter().map(str::to_owned).collect());
        }
        let is_score =
            |name: &String| name.parse::<Feature>().is_ok_and(|it| it.half_life().is_some());
        if !names.iter().any(is_score) {
            return Ok(Vec::new());
        }
        // A node's top list does not say, and its read of one leader does, in any context at all.
        let needed = self.planner()?.features(names)?.join()?.context_fields();
        let context = Context::from_iter(needed.into_iter().map(|name| (name, Value::Null)));
        let first = Vec::from_iter(leaders.first().map(|first| first.entity.id()));
        Ok(self.read(time, &first, names, &context)?.approximate)
    }

    pub(super) fn top(self, time: ReadTime, ranking: &Ranking<'_>) -> Result<TopList> {
        match self {
            Self::Local(db) => Ok(ranking.list_of(&time.view(db)?)?),
            Self::Remote(cluster) => {
                let mut top = cluster
                    .top(ranking.feature, ranking.n)
                    .except(ranking.left_out())
                    .context(ranking.context.clone());
                if let Some(condition) = ranking.parsed_condition()? {
                    top = top.filter(condition);
                }
                if let Some(time) = past_time(cluster, time)? {
                    top = top.as_of(time);
                }
                let mut list = TopList::default();
                list.leaders = top.run()?;
                Ok(list)
            }
        }
    }
}

fn newest_in_cluster(cluster: &Cluster, entities: &[Entity]) -> Result<Option<Timestamp>> {
    let partitions: BTreeSet<u16> = if entities.is_empty() {
        (0..cluster.partitions()).collect()
    } else {
        entities.iter().map(|entity| cluster.partition_of(entity)).collect()
    };
    let mut newest = None;
    for partition in partitions {
        newest = newest.max(cluster.progress(partition)?.newest);
    }
    Ok(newest)
}

/// The time to read a cluster as of, unless the read is live.
fn past_time(cluster: &Cluster, time: ReadTime) -> Result<Option<Timestamp>> {
    if let ReadTime::At(time) = time {
        return Ok(Some(time));
    }
    if time == ReadTime::Latest {
        let newest = newest_in_cluster(cluster, &[])?;
        return Ok(Some(newest.unwrap_or_else(|| SystemClock.now())));
    }
    debug_assert_eq!(time, ReadTime::Now);
    Ok(None)
}

impl Ranking<'_> {
    /// The leaders of one database.
    pub fn of(&self, view: &AsOf) -> Result<Vec<Ranked>, tidal::Error> {
        Ok(self.list_of(view)?.leaders)
    }

    fn list_of(&self, view: &AsOf) -> Result<TopList, tidal::Error> {
        let mut among = Among::all().except(self.left_out()).context(self.context.clone());
        if let Some(condition) = self.parsed_condition()? {
            among = among.filter(condition);
        }
        view.top_list(self.feature, self.n, &among)
    }

    fn parsed_condition(&self) -> Result<Option<Expr>, tidal::Error> {
        self.condition.map(str::parse).transpose()
    }

    fn left_out(&self) -> Vec<String> {
        self.except.iter().flat_map(|list| entity_list(list)).collect()
    }
}
