//! A ratio's counts over all partitions, which its asker gathers before it asks for the ratio.
//!
//! A node has one count for all the partitions that it follows. So a node of each partition is asked,
//! and of their answers some are added up that have every partition once.

use std::cmp::Reverse;

use tidal::{Context, Feature};

use super::ask::{ask, gather, unfitting};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::wire::{Answer, Given, Question, RatioTotals, TotalsQuestion, When};

/// Each request goes to a node at random, so another round may bring answers that fit together.
const ROUNDS: usize = 16;

/// One node's answer.
struct NodeTotals {
    partitions: Vec<u16>,
    ratios: Vec<RatioTotals>,
}

/// What nodes must be told to read some features.
pub(super) async fn given(
    cluster: &Cluster,
    when: When,
    context: &Context,
    features: &[String],
) -> Result<Given> {
    let mut given = Given::new(context)?;
    let is_ratio = |name: &&String| name.parse::<Feature>().is_ok_and(|each| each.is_ratio());
    let mut ratios =
        Vec::from_iter(features.iter().filter(is_ratio).map(|name| (name.clone(), when)));
    if ratios.is_empty() {
        return Ok(given);
    }
    given.totals = add_up(cluster, &ratios).await?;

    // A live ratio is read at the newest event of its signals, if that is ahead of the clock. Nodes
    // that have no such event must then count again, at the same time as the one that has.
    if given.totals.iter().any(|totals| totals.time > when.time()) {
        for ((_, when), totals) in ratios.iter_mut().zip(&given.totals) {
            *when = when.at(totals.time);
        }
        given.totals = add_up(cluster, &ratios).await?;
    }
    Ok(given)
}

/// Each ratio's totals, with the latest time at which a node counted them.
async fn add_up(cluster: &Cluster, ratios: &[(String, When)]) -> Result<Vec<RatioTotals>> {
    let mut answers = Vec::new();
    for _ in 0..ROUNDS {
        let asks = (0..cluster.partitions()).map(|partition| ask_node(cluster, partition, ratios));
        answers.extend(gather(asks).await?);
        if let Some([first, others @ ..]) =
            each_partition_once(&answers, cluster.partitions()).as_deref()
        {
            let mut sums = first.ratios.clone();
            for other in others {
                for (sum, totals) in sums.iter_mut().zip(&other.ratios) {
                    sum.time = sum.time.max(totals.time);
                    sum.numerator = sum.numerator.saturating_add(totals.numerator);
                    sum.denominator = sum.denominator.saturating_add(totals.denominator);
                }
            }
            return Ok(sums);
        }
    }
    let names = Vec::from_iter(ratios.iter().map(|(name, _)| format!("{name:?}"))).join(", ");
    Err(Error::invalid(format!(
        "{names} cannot be read through these nodes: a ratio needs some that have each partition once between them, and whose folders hold no other"
    )))
}

async fn ask_node(
    cluster: &Cluster,
    partition: u16,
    ratios: &[(String, When)],
) -> Result<NodeTotals> {
    let after = (0..cluster.partitions()).map(|partition| cluster.floor(partition)).collect();
    let question = Question::Totals(TotalsQuestion { ratios: ratios.to_vec(), after });
    match ask(cluster, partition, question).await? {
        Answer::Totals { partitions, ratios: answered } if answered.len() == ratios.len() => {
            Ok(NodeTotals { partitions, ratios: answered })
        }
        _ => Err(unfitting(partition)),
    }
}

/// Picks answers that have every partition once, the widest first. That always succeeds if any two
/// nodes follow different partitions, or one of them follows all of the other's.
fn each_partition_once(answers: &[NodeTotals], partitions: u16) -> Option<Vec<&NodeTotals>> {
    let mut answers = Vec::from_iter(answers.iter().filter(|each| !each.partitions.is_empty()));
    answers.sort_by_key(|&each| (Reverse(each.partitions.len()), &each.partitions));
    let mut is_counted = vec![false; partitions.into()];
    answers.retain(|answer| {
        let places = answer.partitions.iter().map(|&partition| usize::from(partition));
        let is_new = places.clone().all(|place| is_counted.get(place) == Some(&false));
        if is_new {
            places.for_each(|place| is_counted[place] = true);
        }
        is_new
    });
    is_counted.iter().all(|&each| each).then_some(answers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_partition_is_counted_twice_or_left_out() {
        let picked = |nodes: &[&[u16]]| {
            let answer =
                |each: &&[u16]| NodeTotals { partitions: each.to_vec(), ratios: Vec::new() };
            let answers = Vec::from_iter(nodes.iter().map(answer));
            let picked = each_partition_once(&answers, 3)?;
            Some(Vec::from_iter(picked.iter().map(|each| each.partitions.clone())))
        };
        assert_eq!(picked(&[&[0, 2], &[1], &[0, 2]]), Some(vec![vec![0, 2], vec![1]]));
        assert_eq!(picked(&[&[0], &[0, 1, 2], &[]]), Some(vec![vec![0, 1, 2]]));
        assert_eq!(picked(&[&[0, 1], &[1, 2]]), None);
        assert_eq!(picked(&[&[0, 1], &[2, 3]]), None);
    }
}
