//! Making each [change](crate::changes) once, at its place in every followed partition.
//!
//! A partition that reaches a marker waits there. Once all have, the database holds just the messages
//! before the markers, and the change is made. This is barrier alignment, as stream processors do it
//! for their snapshots. A marker is committed only after its change, so after a restart each
//! partition meets its marker again.
//!
//! Invariant: while a change is being made, no partition is applying a message.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;

use super::state::State;
use crate::error::{Error, Result};
use crate::link::RETRY_PAUSE;

/// How often a follower looks for a change whose publisher has not finished.
const LOOK_EVERY: Duration = Duration::from_secs(2);

pub(super) struct Barrier {
    /// For each partition, the highest change whose marker it has reached.
    reached: watch::Sender<BTreeMap<u16, u64>>,
    /// The last change that has been made.
    made: watch::Sender<u64>,
}

impl Barrier {
    pub(super) fn new(made: u64, partitions: impl Iterator<Item = u16>) -> Self {
        let reached = partitions.map(|partition| (partition, made)).collect();
        Self { reached: watch::Sender::new(reached), made: watch::Sender::new(made) }
    }

    /// Notes that a partition is at a marker. It must apply nothing more until that change is made.
    pub(super) fn reach(&self, partition: u16, number: u64) {
        self.reached.send_modify(|reached| _ = reached.insert(partition, number));
    }

    pub(super) async fn wait_until_made(&self, number: u64) {
        // This fails only if the sender is dropped, and `self` holds that.
        self.made.subscribe().wait_for(|&made| made >= number).await.ok();
    }

    async fn wait_until_all_reach(&self, number: u64) {
        let have_all = |reached: &BTreeMap<u16, u64>| reached.values().all(|&each| each >= number);
        // This fails only if the sender is dropped, and `self` holds that.
        self.reached.subscribe().wait_for(have_all).await.ok();
    }

    fn has_reached(&self, partition: u16, number: u64) -> bool {
        self.reached.borrow()[&partition] >= number
    }
}

/// Returns only if the follower cannot go on.
pub(super) async fn make_changes(state: &State) -> Result<()> {
    let barrier = state.barrier();
    loop {
        let number = *barrier.made.borrow() + 1;
        barrier.wait_until_all_reach(number).await;
        match make_change(state, number).await {
            Ok(()) => _ = barrier.made.send_replace(number),
            Err(error @ Error::Unavailable { .. }) => {
                tracing::warn!(%error, "the follower tries again");
                sleep(RETRY_PAUSE).await;
            }
            Err(error) => return Err(error),
        }
    }
}

async fn make_change(state: &State, number: u64) -> Result<()> {
    let change = state.cluster().changes().require(number).await?;
    if change.erased.is_none() {
        state.learn_signals().await?;
    }
    state.replica().make(&change, state.partitions())
}

/// Finishes for a publisher that has died, so that no partition waits for ever. A marker that turns
/// out to be a repeat does nothing. Returns only if the follower cannot go on.
pub(super) async fn publish_missing_markers(state: &State) -> Result<()> {
    let mut marked_through = 0;
    loop {
        sleep(LOOK_EVERY).await;
        match mark_last_change(state, marked_through).await {
            Ok(number) => marked_through = number,
            Err(error @ Error::Unavailable { .. }) => {
                tracing::warn!(%error, "the follower cannot see to missing markers");
            }
            Err(error) => return Err(error),
        }
    }
}

/// Returns the number of the last change, whose marker each followed partition then has.
async fn mark_last_change(state: &State, marked_through: u64) -> Result<u64> {
    let cluster = state.cluster();
    let signals = cluster.config().signals_through_derived();
    if signals == 0 {
        return Ok(0);
    }
    let last = cluster.changes().fill_through(signals).await?;
    if last.number > marked_through {
        for partition in state.partitions() {
            if !state.barrier().has_reached(partition, last.number) {
                cluster.mark(partition, &last).await?;
            }
        }
    }
    Ok(last.number)
}
