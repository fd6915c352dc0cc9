//! Which job is due. This trades what is written against what a read has to look through.
//!
//! | Job | When | Cost for each event |
//! |---|---|---|
//! | Fold | The fresh events are about as many as the series, or more where states are large | About one state |
//! | Merge | A partition has six runs of about one size | One more write, each time that runs grow sixfold |
//! | Merge of a closed day | A partition's days are over, and it has three runs or more | One more write |
//! | Expiry | A partition is past retention | A fold, since expired events may be fresh |
//! | Sweep | An eighth of the shortest `expire`, or of the raw retention, has passed | A fold, if any series may have expired |
//! | Merge of bases | An expiry has added a run of them | |
//! | Purge | Tombstones of series are a quarter as many as the series, or deletes have left those of a year of minutes | |
//! | Rewrite | A run is older than the drop of a signal, or a change of its half-lives or windows | |

use super::{expiry, sweep};
use crate::cold::format::erasures::Erasures;
use crate::cold::format::meta::Meta;
use crate::cold::format::partitions::Partition;
use crate::cold::format::runs::{self, PartitionId, Run, Section};
use crate::model::Tier;

/// The number of runs that a merge takes. Tests use less, so that a few checkpoints lead to one.
const FAN_IN: usize = if cfg!(test) { 3 } else { 6 };
/// A fold rewrites the states, and waits for one fresh event for this many of their bytes.
const STATE_BYTES_PER_EVENT: u64 = 64;
/// A fold also creates several files, and waits for this many events, unless the database is so
/// young that it has had fewer.
const MIN_FOLD_EVENTS: u64 = if cfg!(test) { 40 } else { 1 << 16 };
/// Tombstones are in memory, and up to this many are never worth a purge.
const MIN_PURGE_ERASURES: u64 = if cfg!(test) { 3 } else { 10_000 };
/// One small delete can touch every minute of a week, so those have a limit of their own.
const MIN_PURGE_MINUTES: u64 = if cfg!(test) { 30 } else { 500_000 };
/// A closed partition is rewritten only if its largest run is at most this many times the others.
const CLOSED_RATIO: u64 = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Job {
    Fold,
    Expire,
    Sweep,
    /// Rewrites the oldest runs, so that tombstones can go.
    Purge,
    /// Merges a partition's runs from the one at `first` on.
    Merge {
        partition: PartitionId,
        first: usize,
    },
}

pub(super) fn next_job(meta: &Meta, erasures: &Erasures) -> Option<Job> {
    if has_expired_partition(meta) {
        return Some(Job::Expire);
    }
    if sweep::is_due(meta) {
        return Some(Job::Sweep);
    }
    let merge_of = |partition| {
        first_to_merge(meta.runs(partition)).map(|first| Job::Merge { partition, first })
    };
    // Under heavy writes a fold is always due, and each adds runs, so merging those comes first.
    let mut folded_partitions = meta.partition_ids();
    folded_partitions.retain(|&partition| partition != PartitionId::Fresh);
    if let Some(job) = folded_partitions.into_iter().find_map(merge_of) {
        return Some(job);
    }
    // Each run of bases has nearly every series, so two take twice the room of their merge.
    if meta.runs(PartitionId::Bases).len() > 1 {
        return Some(Job::Merge { partition: PartitionId::Bases, first: 0 });
    }
    if is_fold_due(meta) {
        return Some(Job::Fold);
    }
    if let Some(job) = merge_of(PartitionId::Fresh) {
        return Some(job);
    }
    if is_purge_due(meta, erasures) {
        return Some(Job::Purge);
    }
    if let Some(partition) = meta.partition_ids().into_iter().find(|&id| has_retired(meta, id)) {
        return Some(Job::Merge { partition, first: 0 });
    }
    for tier in Tier::ALL {
        if let Some(closed) = meta.partitions[tier].list.iter().find(|each| is_untidy(meta, each)) {
            return Some(Job::Merge { partition: closed.id(tier), first: 0 });
        }
    }
    None
}

pub(super) fn has_expired_partition(meta: &Meta) -> bool {
    let has_one =
        |tier| meta.partitions[tier].list.iter().any(|each| expiry::is_due(meta, tier, each));
    Tier::ALL.into_iter().any(has_one)
}

fn is_fold_due(meta: &Meta) -> bool {
    let fresh = runs::total(meta.runs(PartitionId::Fresh), |run| run.events);
    let states = runs::total(meta.runs(PartitionId::Series), |run| run.bytes);
    let signals = meta.log_totals.signals.values();
    let ever = signals.map(|activity| activity.events).fold(0, u64::saturating_add);
    fresh > 0
        && fresh >= meta.all_series()
        && fresh >= states / STATE_BYTES_PER_EVENT
        && fresh >= MIN_FOLD_EVENTS.min(ever / 2)
}

fn is_purge_due(meta: &Meta, erasures: &Erasures) -> bool {
    let of_minutes = erasures.of_signal(Section::NO_SIGNAL).map_or(0, |each| each.len() as u64);
    let of_series = meta.erasures.saturating_sub(of_minutes);
    // With every run up to date, a purge could remove no tombstone, and would be due for ever.
    (of_series > MIN_PURGE_ERASURES.max(meta.all_series() / 4) || of_minutes > MIN_PURGE_MINUTES)
        && meta.oldest_run().is_none_or(|(_, run)| run.as_of < meta.checkpoint)
}

/// Whether a partition may have sections that the schema no longer names.
fn has_retired(meta: &Meta, partition: PartitionId) -> bool {
    meta.runs(partition).iter().any(|run| {
        run.as_of < meta.signal_dropped
            || (partition.has_scores() && run.as_of < meta.revision_replaced)
    })
}

/// Size-tiered merging: the oldest run that the newer ones have together far outgrown.
fn first_to_merge(runs: &[Run]) -> Option<usize> {
    let last_possible = runs.len().checked_sub(FAN_IN)?;
    (0..=last_possible).find(|&first| {
        let together = runs::total(&runs[first..], |run| run.bytes);
        runs[first].bytes.saturating_mul(FAN_IN as u64 - 1) <= together
    })
}

/// Whether a partition is in several pieces, though its days are over and a fold has passed it by.
fn is_untidy(meta: &Meta, partition: &Partition) -> bool {
    let [_, _, .., newest] = &partition.runs[..] else { return false };
    let is_over = meta.log_totals.newest().is_some_and(|time| partition.last < time.day());
    let largest = partition.runs.iter().map(|run| run.bytes).max().unwrap_or(0);
    let others = runs::total(&partition.runs, |run| run.bytes) - largest;
    is_over && newest.as_of < meta.folded && others.saturating_mul(CLOSED_RATIO) >= largest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_runs_are_each_rewritten_a_few_times_and_stay_few() {
        const ADDED: u64 = 10_000;
        let mut runs = Vec::new();
        let mut rewritten = 0;
        for _ in 0..ADDED {
            runs.push(Run { bytes: 1, ..Run::default() });
            while let Some(first) = first_to_merge(&runs) {
                let bytes = runs::total(&runs.split_off(first), |run| run.bytes);
                runs.push(Run { bytes, ..Run::default() });
                rewritten += bytes;
            }
            assert!(runs.len() <= 20, "{}", runs.len());
        }
        assert!(rewritten <= 10 * ADDED, "{rewritten}");
    }
}
