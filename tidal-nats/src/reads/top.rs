//! A top list over all partitions. No entity is in two partitions, so the best `n` of all are among
//! the best `n` of each.

use tidal::expr::Expr;
use tidal::{EntityId, Ranked, Timestamp};

use super::ask::{ask, check_offered, gather, unfitting, when};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::wire::{Answer, Question, TopQuestion, UnknownField, When};

/// A ranking over all partitions, from [`Cluster::top`].
#[derive(Debug, Clone)]
#[must_use]
pub struct Top {
    cluster: Cluster,
    feature: String,
    n: usize,
    time: Option<Timestamp>,
    conditions: Vec<String>,
    except: Vec<EntityId>,
}

impl Top {
    pub(super) fn new(cluster: Cluster, feature: &str, n: usize) -> Self {
        let feature = feature.to_owned();
        Self { cluster, feature, n, time: None, conditions: Vec::new(), except: Vec::new() }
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

    /// Leaves these out.
    pub fn except(mut self, entities: impl IntoIterator<Item: Into<EntityId>>) -> Self {
        self.except.extend(entities.into_iter().map(Into::into));
        self
    }

    /// The leaders and their values: highest first, then by id.
    pub fn run(&self) -> Result<Vec<Ranked>> {
        check_offered(&self.feature)?;
        let cluster = &self.cluster;
        let when = when(self.time);
        let partitions = 0..cluster.partitions();
        let asks =
            partitions.map(|partition| ask(cluster, partition, self.question(partition, when)));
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

    fn question(&self, partition: u16, when: When) -> Question {
        let is_own = |entity: &&EntityId| self.cluster.partition_of(**entity) == partition;
        Question::Top(TopQuestion {
            when,
            feature: self.feature.clone(),
            n: self.n as u64,
            conditions: self.conditions.clone(),
            except: self.except.iter().filter(is_own).map(|entity| entity.get()).collect(),
        })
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
