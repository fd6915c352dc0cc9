//! A top list over all partitions. No entity is in two partitions, and so no key that has `entity` as
//! a part. The best `n` of all are therefore among the best `n` of each.

use std::slice;

use tidal::expr::Expr;
use tidal::{Context, EntityId, Ranked, Timestamp};

use super::ask::{ask, gather, unfitting, when};
use super::totals::given;
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::wire::{Answer, Given, Question, TopQuestion, UnknownField, When};

/// A ranking over all partitions, from [`Cluster::top`].
#[derive(Debug, Clone)]
#[must_use]
pub struct Top {
    cluster: Cluster,
    feature: String,
    n: usize,
    time: Option<Timestamp>,
    context: Context,
    conditions: Vec<String>,
    except: Vec<EntityId>,
}

impl Top {
    pub(super) fn new(cluster: Cluster, feature: &str, n: usize) -> Self {
        let feature = feature.to_owned();
        Self {
            cluster,
            feature,
            n,
            time: None,
            context: Context::new(),
            conditions: Vec::new(),
            except: Vec::new(),
        }
    }

    /// Ranks the entities as they stood at `time`.
    pub fn as_of(mut self, time: Timestamp) -> Self {
        self.time = Some(time);
        self
    }

    /// Only those whose record meets this condition, and any given before, as in
    /// [`Among::filter`](tidal::Among::filter).
    pub fn filter(mut self, condition: Expr) -> Self {
        self.conditions.push(condition.to_string());
        self
    }

    /// Only the keys that agree with a context, as in [`Among::context`](tidal::Among::context).
    pub fn context(mut self, context: Context) -> Self {
        self.context = context;
        self
    }

    /// Leaves these out.
    pub fn except(mut self, entities: impl IntoIterator<Item: Into<EntityId>>) -> Self {
        self.except.extend(entities.into_iter().map(Into::into));
        self
    }

    /// The leaders and their values: highest first, then by id.
    pub fn run(&self) -> Result<Vec<Ranked>> {
        let cluster = &self.cluster;
        cluster.config().check_offered(&self.feature)?;
        let when = when(self.time);
        let features = slice::from_ref(&self.feature);
        let given = cluster.block_on(given(cluster, when, &self.context, features))?;
        let partitions = 0..cluster.partitions();
        let asks = partitions
            .map(|partition| ask(cluster, partition, self.question(partition, when, &given)));
        let answers = cluster.block_on(gather(asks))?;

        let mut all_leaders = Vec::new();
        let mut unknown_fields = Vec::new();
        for (partition, answer) in (0..).zip(answers) {
            let Answer::Top { leaders, unknown } = answer else {
                return Err(unfitting(partition));
            };
            all_leaders.extend(leaders);
            unknown_fields.push(unknown);
        }
        if let Some(unknown) = unknown_to_all(&unknown_fields) {
            return Err(Error::invalid(&unknown.error));
        }
        Ok(Ranked::best_of(all_leaders, self.n))
    }

    fn question(&self, partition: u16, when: When, given: &Given) -> Question {
        // A derived signal can list several parts joined, whose id says nothing of their partition.
        let config = self.cluster.config();
        let is_plain =
            config.signal_of(&self.feature).is_some_and(|each| !each.signal.is_derived());
        let may_be_listed =
            |entity: &&EntityId| !is_plain || self.cluster.partition_of(**entity) == partition;
        let top = TopQuestion {
            when,
            feature: self.feature.clone(),
            n: self.n as u64,
            conditions: self.conditions.clone(),
            except: self.except.iter().filter(may_be_listed).map(|entity| entity.get()).collect(),
        };
        // Nodes of the first release know only the first form.
        if given.is_empty() { Question::Top(top) } else { Question::TopGiven(top, given.clone()) }
    }
}

/// A field that one node has never seen may just be rare. It is a mistake only if every partition
/// reports the same one.
fn unknown_to_all(reports: &[Option<UnknownField>]) -> Option<&UnknownField> {
    let first = reports.first()?.as_ref()?;
    for report in reports {
        if report.as_ref()?.place != first.place {
            return None;
        }
    }
    Some(first)
}
