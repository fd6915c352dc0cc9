//! What a follower's threads and tasks share.
//!
//! Invariants:
//! - Only a partition's own tail changes its track, and only after the database has committed.
//! - A follower stops once and for good. The first reason is kept, and the database is closed, so
//!   that nothing reads a replica which is no longer fed.

use std::collections::BTreeMap;

use tokio::sync::watch;

use super::barrier::Barrier;
use super::replica::{Applied, Replica};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::link::Link;
use crate::reads::Progress;

pub(super) struct State {
    cluster: Cluster,
    replica: Replica,
    tracks: BTreeMap<u16, watch::Sender<Track>>,
    barrier: Barrier,
    holds_stale_partitions: bool,
    /// Why the follower has stopped, once it has.
    stopped: watch::Sender<Option<Error>>,
}

/// How one partition stands.
#[derive(Clone, Copy)]
pub(super) struct Track {
    pub(super) applied: Applied,
    /// The stream's last sequence, as last heard.
    pub(super) end: u64,
}

impl State {
    pub(super) fn new(
        cluster: Cluster,
        replica: Replica,
        tracks: BTreeMap<u16, Track>,
    ) -> Result<Self> {
        let mut holds_stale_partitions = false;
        for partition in (0..cluster.partitions()).filter(|each| !tracks.contains_key(each)) {
            holds_stale_partitions |= replica.applied(partition)?.sequence > 0;
        }
        let barrier = Barrier::new(replica.last_change()?, tracks.keys().copied());
        let tracks =
            tracks.into_iter().map(|(partition, track)| (partition, watch::Sender::new(track)));
        Ok(Self {
            cluster,
            replica,
            tracks: tracks.collect(),
            barrier,
            holds_stale_partitions,
            stopped: watch::Sender::new(None),
        })
    }

    pub(super) fn cluster(&self) -> &Cluster {
        &self.cluster
    }

    pub(super) fn link(&self) -> &Link {
        self.cluster.link()
    }

    pub(super) fn replica(&self) -> &Replica {
        &self.replica
    }

    pub(super) fn barrier(&self) -> &Barrier {
        &self.barrier
    }

    /// The partitions that are followed, in order.
    pub(super) fn partitions(&self) -> impl Iterator<Item = u16> {
        self.tracks.keys().copied()
    }

    /// Whether the database has messages of a partition that is no longer followed.
    pub(super) fn holds_stale_partitions(&self) -> bool {
        self.holds_stale_partitions
    }

    pub(super) fn track(&self, partition: u16) -> Track {
        *self.tracks[&partition].borrow()
    }

    pub(super) fn set_applied(&self, partition: u16, applied: Applied) {
        debug_assert_eq!(applied.sequence, self.track(partition).applied.sequence + 1);
        self.tracks[&partition].send_modify(|track| track.applied = applied);
    }

    pub(super) fn set_end(&self, partition: u16, end: u64) {
        self.tracks[&partition].send_modify(|track| track.end = end);
    }

    pub(super) fn raise_end(&self, partition: u16, end: u64) {
        self.tracks[&partition].send_modify(|track| track.end = track.end.max(end));
    }

    pub(super) async fn wait_until_applied(&self, partition: u16, sequence: u64) -> Result<()> {
        let mut track = self.tracks[&partition].subscribe();
        self.unless_stopped(async {
            // This fails only if the sender is dropped, and `self` holds that.
            track.wait_for(|track| track.applied.sequence >= sequence).await.ok();
            Ok(())
        })
        .await
    }

    pub(super) fn progress(&self, partition: u16) -> Result<Progress> {
        let Track { applied, end } = self.track(partition);
        let newest = self.replica.db().stats()?.newest();
        Ok(Progress { partition, applied: applied.sequence, end, skipped: applied.skipped, newest })
    }

    /// Takes up any signals that have been added, if the servers can be reached.
    pub(super) async fn learn_signals(&self) -> Result<()> {
        match self.cluster.refresh_config().await {
            Ok(config) => self.replica.adopt(config),
            Err(Error::Unavailable { .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }

    /// Returns the reason if the follower has stopped.
    pub(super) fn check_running(&self) -> Result<()> {
        match &*self.stopped.borrow() {
            Some(reason) => Err(reason.clone()),
            None => Ok(()),
        }
    }

    /// Runs `work`, and abandons it if the follower stops.
    pub(super) async fn unless_stopped<T>(
        &self,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        tokio::select! {
            biased;
            reason = self.wait_until_stopped() => Err(reason),
            outcome = work => outcome,
        }
    }

    /// Stops the follower because its owner asks.
    pub(super) fn close(&self) -> Result<()> {
        self.stop(tidal::Error::Closed.into())
    }

    /// Stops the follower because it cannot go on.
    pub(super) fn fail(&self, reason: Error) {
        // The reason is what callers are told. A failure to close would most likely repeat it.
        self.stop(reason).ok();
    }

    fn stop(&self, reason: Error) -> Result<()> {
        let is_first = self.stopped.send_if_modified(|stopped| {
            if stopped.is_some() {
                return false;
            }
            *stopped = Some(reason.clone());
            true
        });
        if !is_first {
            return Ok(());
        }
        if !matches!(reason, Error::Database(tidal::Error::Closed)) {
            tracing::error!(%reason, "the follower has stopped");
        }
        Ok(self.replica.db().close()?)
    }

    async fn wait_until_stopped(&self) -> Error {
        let mut stopped = self.stopped.subscribe();
        loop {
            if let Err(reason) = self.check_running() {
                return reason;
            }
            // This fails only if the sender is dropped, and `self` holds that.
            stopped.changed().await.ok();
        }
    }
}
