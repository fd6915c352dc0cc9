//! A local database that follows some partitions.

mod apply;
mod node;
mod tail;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::{Arc, Once};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use futures_util::future::try_join_all;
use tidal::{Db, DbBuilder};
use tokio::sync::watch;

pub use self::apply::is_follower;
use self::apply::{Place, Replica};
use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::link::TRY_FOR;
use crate::reads::Progress;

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
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
    serving: Once,
}

struct Shared {
    cluster: Cluster,
    replica: Replica,
    tracks: BTreeMap<u16, watch::Sender<Track>>,
    /// Why it has stopped, once it has.
    end: watch::Sender<Option<Error>>,
}

/// How one partition stands.
#[derive(Clone, Copy)]
struct Track {
    place: Place,
    /// The stream's last sequence, as last heard.
    end: u64,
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
        partitions.iter().try_for_each(|&partition| cluster.check_partition(partition))?;
        if partitions.is_empty() {
            return Err(Error::invalid("a follower needs a partition to follow"));
        }
        let replica = Replica::open(database, path.as_ref(), cluster.wait(cluster.refresh())?)?;
        let track = async |&partition: &u16| {
            let place = replica.place(partition)?;
            let end = tail::reach(cluster.link(), partition, place).await?.last_sequence;
            Ok::<_, Error>((partition, watch::Sender::new(Track { place, end })))
        };
        let tracks =
            cluster.wait(try_join_all(partitions.iter().map(track)))?.into_iter().collect();

        let shared = Arc::new(Shared { cluster, replica, tracks, end: watch::Sender::new(None) });
        let mut follower = Follower { shared, threads: Vec::new(), serving: Once::new() };
        for partition in partitions {
            follower.spawn(async move |shared| tail::follow(shared, partition).await)?;
        }
        follower.spawn(async |shared| {
            loop {
                tokio::time::sleep(TRY_FOR).await;
                shared.learn_signals().await?;
            }
        })?;
        Ok(follower)
    }
}

impl Follower {
    /// The local database, for reads, views and backups. Writing to it makes it differ from the
    /// other replicas.
    pub fn db(&self) -> &Db {
        &self.shared.replica.db
    }

    /// Waits until the database has all that was committed before this call.
    pub fn catch_up(&self, timeout: Duration) -> Result<()> {
        let (shared, link) = (&*self.shared, self.shared.cluster.link());
        let reach = async |&partition: &u16| {
            shared.reached(partition, link.state(partition, timeout).await?.last_sequence).await
        };
        let all = async {
            try_join_all(shared.tracks.keys().map(reach)).await?;
            shared.learn_signals().await
        };
        let outcome = shared.cluster.wait(async { tokio::time::timeout(timeout, all).await });
        outcome.map_err(|_| {
            Error::unavailable("catch up", format!("it takes more than {timeout:?}"))
        })?
    }

    /// Makes it a node: from when it has caught up with a partition, it shares that partition's
    /// reads with the other nodes. Returns once it answers for all, or has stopped.
    pub fn serve(&self) -> Result<()> {
        let mut started = Vec::new();
        self.serving.call_once(|| started = node::start(&self.shared));
        for ready in started {
            // If it is dropped unsent, the follower has stopped.
            let _ = self.shared.cluster.wait(ready);
        }
        self.shared.check()
    }

    /// How far it is with each of its partitions, or why it has stopped.
    pub fn progress(&self) -> Result<Vec<Progress>> {
        self.shared.check()?;
        self.shared.tracks.keys().map(|&partition| self.shared.progress(partition)).collect()
    }

    /// Stops following and answering, and closes the database. Gives the reason if it had already
    /// stopped.
    pub fn close(&self) -> Result<()> {
        let earlier = self.shared.check();
        earlier.and(self.shared.stop(tidal::Error::Closed.into()))
    }

    fn spawn(
        &mut self,
        work: impl AsyncFnOnce(&Shared) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let shared = self.shared.clone();
        let thread = thread::Builder::new().name("tidal-follow".to_owned()).spawn(move || {
            let run = || shared.cluster.wait(shared.unless_stopped(work(&shared)));
            let panicked = |_| Err(Error::unavailable("follow", "a thread panicked"));
            if let Err(error) = catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(panicked) {
                let _ = shared.stop(error);
            }
        });
        self.threads.push(thread.map_err(|error| Error::unavailable("start a thread", error))?);
        Ok(())
    }
}

impl Shared {
    fn check(&self) -> Result<()> {
        self.end.borrow().clone().map_or(Ok(()), Err)
    }

    /// The first reason is the one that is kept.
    fn stop(&self, reason: Error) -> Result<()> {
        let is_first =
            self.end.send_if_modified(|end| end.is_none() && end.replace(reason.clone()).is_none());
        if is_first && !matches!(reason, Error::Database(tidal::Error::Closed)) {
            tracing::error!(%reason, "the follower has stopped");
        }
        if is_first { Ok(self.replica.db.close()?) } else { Ok(()) }
    }

    async fn unless_stopped<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let stopped = async { self.end.subscribe().wait_for(Option::is_some).await.map(drop) };
        tokio::select! {
            biased;
            _ = stopped => Err(self.check().err().unwrap_or(tidal::Error::Closed.into())),
            outcome = work => outcome,
        }
    }

    async fn reached(&self, partition: u16, sequence: u64) -> Result<()> {
        let mut track = self.tracks[&partition].subscribe();
        self.unless_stopped(async {
            let _ = track.wait_for(|track| track.place.sequence >= sequence).await;
            Ok(())
        })
        .await
    }

    fn progress(&self, partition: u16) -> Result<Progress> {
        let Track { place, end } = *self.tracks[&partition].borrow();
        let newest = self.replica.db.stats()?.newest();
        Ok(Progress { partition, applied: place.sequence, end, skipped: place.skipped, newest })
    }

    /// Takes up any signals that have been added, if the servers can be reached.
    async fn learn_signals(&self) -> Result<()> {
        match self.cluster.refresh().await {
            Ok(config) => self.replica.adopt(config),
            Err(Error::Unavailable { .. }) => Ok(()),
            Err(error) => Err(error),
        }
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        if let Err(error) = self.shared.stop(tidal::Error::Closed.into()) {
            tracing::error!(%error, "the follower's database did not close cleanly");
        }
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

impl fmt::Debug for Follower {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Follower").field("db", self.db()).finish_non_exhaustive()
    }
}
