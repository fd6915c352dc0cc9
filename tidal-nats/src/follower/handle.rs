//! Opening a follower, and the threads that it owns.
//!
//! Applying a message blocks on the database, so each partition has a thread of its own. Three
//! more look for new signals, make changes, and publish missing markers. An error in any of them stops them all.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Arc, Once};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use futures_util::future::try_join_all;
use tidal::{Db, DbBuilder};

use super::replica::Replica;
use super::state::{State, Track};
use super::tail::{self, Tail};
use super::{barrier, node};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::reads::Progress;

/// How often a follower looks for new signals, so that reads can name one that has no events yet.
const LEARN_SIGNALS_EVERY: Duration = Duration::from_secs(2);

/// What a [`Follower`] is to be.
#[derive(Debug)]
#[must_use]
pub struct FollowerBuilder {
    cluster: Cluster,
    partitions: BTreeSet<u16>,
    database: DbBuilder,
}

/// Applies partitions to a local database in the background, each message exactly once, however
/// the process ends. A bad message is counted and skipped.
///
/// A follower that cannot go on, such as one that has fallen behind what a stream keeps, closes its
/// database. Reads then fail, and [`Follower::progress`] says why.
///
/// ```no_run
/// # let cluster = tidal_nats::Cluster::builder().connect("nats://127.0.0.1:4222/shop")?;
/// let follower = cluster.follower().open("replica.tidal")?;
/// follower.catch_up(std::time::Duration::from_secs(600))?;
/// let features = follower.db().features(["view.decay.24h", "view.count.1h"])?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Follower {
    state: Arc<State>,
    threads: Vec<JoinHandle<()>>,
    serving: Once,
}

impl Cluster {
    /// Starts to describe a follower, which by default follows every partition.
    pub fn follower(&self) -> FollowerBuilder {
        let partitions = (0..self.partitions()).collect();
        FollowerBuilder { cluster: self.clone(), partitions, database: Db::builder() }
    }
}

impl FollowerBuilder {
    /// Follows only these. The database's own answers are then right only for their entities, and
    /// its ratios and SQL cover only them.
    pub fn partitions(mut self, partitions: impl IntoIterator<Item = u16>) -> Self {
        self.partitions = partitions.into_iter().collect();
        self
    }

    /// Sets the database's clock, memory and checkpoints. Its schema, durability and dedup are the
    /// cluster's, so that replicas agree.
    pub fn database(mut self, builder: DbBuilder) -> Self {
        self.database = builder;
        self
    }

    /// Opens or creates the database, and starts to follow. The folder may be a
    /// [backup](Db::backup) of any follower of the cluster.
    pub fn open(self, path: impl AsRef<Path>) -> Result<Follower> {
        let Self { cluster, partitions, database } = self;
        for &partition in &partitions {
            cluster.check_partition(partition)?;
        }
        if partitions.is_empty() {
            return Err(Error::invalid("a follower needs a partition to follow"));
        }
        let config = cluster.block_on(cluster.refresh_config())?;
        let replica = Replica::open(database, path.as_ref(), config)?;
        replica.check_has_every_change(&partitions)?;
        let tracks = cluster.block_on(first_tracks(&cluster, &replica, &partitions))?;

        // Every allowance is taken before the first pull, which would otherwise ask for too much.
        let budget = cluster.link().budget();
        let allowances = Vec::from_iter(partitions.iter().map(|_| budget.allowance()));

        let state = Arc::new(State::new(cluster, replica, tracks)?);
        let mut follower = Follower { state, threads: Vec::new(), serving: Once::new() };
        for (partition, allowance) in partitions.into_iter().zip(allowances) {
            follower
                .spawn(async move |state| Tail::new(state, partition, allowance).run().await)?;
        }
        follower.spawn(barrier::make_changes)?;
        follower.spawn(barrier::publish_missing_markers)?;
        follower.spawn(async |state| {
            loop {
                tokio::time::sleep(LEARN_SIGNALS_EVERY).await;
                state.learn_signals().await?;
            }
        })?;
        Ok(follower)
    }
}

/// Finds where the database is in each partition, and checks that it can go on from there.
async fn first_tracks(
    cluster: &Cluster,
    replica: &Replica,
    partitions: &BTreeSet<u16>,
) -> Result<BTreeMap<u16, Track>> {
    let track = async |&partition: &u16| {
        let applied = replica.applied(partition)?;
        let stream = tail::check_resumable(cluster.link(), partition, applied.sequence).await?;
        Ok::<_, Error>((partition, Track { applied, end: stream.end }))
    };
    let tracks = try_join_all(partitions.iter().map(track)).await?;
    Ok(BTreeMap::from_iter(tracks))
}

impl Follower {
    /// The local database, for reads, views and backups. Writing to it makes it differ from the
    /// other replicas.
    pub fn db(&self) -> &Db {
        self.state.replica().db()
    }

    /// Waits until the database has all that was committed before this call.
    pub fn catch_up(&self, timeout: Duration) -> Result<()> {
        let state = &*self.state;
        let reach_end = async |partition| {
            let end = state.link().log_end(partition, timeout).await?;
            state.wait_until_applied(partition, end).await
        };
        let catch_up = async {
            try_join_all(state.partitions().map(reach_end)).await?;
            state.learn_signals().await
        };
        // The timer is made within the block, where it finds the network's runtime.
        match state.cluster().block_on(async { tokio::time::timeout(timeout, catch_up).await }) {
            Ok(outcome) => outcome,
            Err(_) => {
                Err(Error::unavailable("catch up", format!("it takes more than {timeout:?}")))
            }
        }
    }

    /// Makes it a node: from when it has caught up with a partition, it shares that partition's
    /// reads with the other nodes. Returns once it answers for all, or has stopped.
    pub fn serve(&self) -> Result<()> {
        let mut readiness = Vec::new();
        self.serving.call_once(|| readiness = node::start(&self.state));
        for ready in readiness {
            // An error here means that the follower has stopped, and the check below says why.
            self.state.cluster().block_on(ready).ok();
        }
        self.state.check_running()
    }

    /// How far it is with each of its partitions, or why it has stopped.
    pub fn progress(&self) -> Result<Vec<Progress>> {
        self.state.check_running()?;
        self.state.partitions().map(|partition| self.state.progress(partition)).collect()
    }

    /// Stops following and answering, and closes the database. Gives the reason if it had already
    /// stopped.
    pub fn close(&self) -> Result<()> {
        self.state.check_running()?;
        self.state.close()
    }

    /// Runs `work` on a new thread until the follower stops. If it fails, it stops the follower.
    fn spawn(
        &mut self,
        work: impl AsyncFnOnce(&State) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let state = self.state.clone();
        let body = move || {
            let run = || state.cluster().block_on(state.unless_stopped(work(&state)));
            match catch_unwind(AssertUnwindSafe(run)) {
                Ok(Ok(())) => {}
                Ok(Err(error)) => state.fail(error),
                Err(_) => state.fail(Error::unavailable("follow", "a thread panicked")),
            }
        };
        let thread = thread::Builder::new().name("tidal-follow".to_owned()).spawn(body);
        self.threads.push(thread.map_err(|error| Error::unavailable("start a thread", error))?);
        Ok(())
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        if let Err(error) = self.state.close() {
            tracing::error!(%error, "the follower's database did not close cleanly");
        }
        for thread in self.threads.drain(..) {
            // Each thread catches its own panic, and has reported it.
            thread.join().ok();
        }
    }
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Follower").field("db", self.db()).finish_non_exhaustive()
    }
}
