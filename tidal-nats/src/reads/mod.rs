//! Reading through the nodes, by scatter and gather: a read is split by partition, a node of each
//! is asked, and the answers are merged. If any partition fails, the read fails.

mod ask;
mod matrix;
mod top;
mod totals;

use std::time::Duration;

use futures_util::future::join_all;
use tidal::{Context, EntityId, Timestamp};

use self::ask::{ask, unfitting, when};
pub use self::matrix::Matrix;
pub use self::top::Top;
use crate::cluster::Cluster;
use crate::error::Result;
use crate::wire::{Answer, Question};

/// How far a follower is with one partition.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The partition.
    pub partition: u16,
    /// The sequence of the last message that it has applied or skipped.
    pub applied: u64,
    /// The sequence of the stream's last message, when it last heard.
    pub end: u64,
    /// The bad messages that it has ever skipped.
    pub skipped: u64,
    /// The time of the newest event in its database, of any of its partitions.
    pub newest: Option<Timestamp>,
}

/// Reads go to the [nodes](crate::Follower::serve), and see all that has been committed through
/// this handle or its clones. They give a whole answer or an error. They refuse a derived signal
/// whose keys lack `entity`, since every partition has a share of each of its series.
///
/// A ratio adds up the counts of nodes that have each partition once. So it needs any two nodes to
/// follow different partitions, or one of them to follow all of the other's.
///
/// ```no_run
/// # let cluster = tidal_nats::Cluster::builder().connect("nats://127.0.0.1:4222/shop")?;
/// let candidates = ["sku-1", "sku-9"].map(tidal::EntityId::from);
/// let matrix = cluster.read(&["view.decay.24h", "view.count.1h"], &candidates)?;
/// let leaders = cluster.top("view.decay.24h", 10).filter(tidal::expr::col("brand").eq("acme")).run()?;
/// # Ok::<(), tidal_nats::Error>(())
/// ```
impl Cluster {
    /// Live features of some candidates, by this machine's clock.
    pub fn read(&self, features: &[impl AsRef<str>], candidates: &[EntityId]) -> Result<Matrix> {
        self.read_with_context(&Context::new(), None, features, candidates)
    }

    /// The same, as they stood at `time`.
    pub fn read_as_of(
        &self,
        time: Timestamp,
        features: &[impl AsRef<str>],
        candidates: &[EntityId],
    ) -> Result<Matrix> {
        self.read_with_context(&Context::new(), Some(time), features, candidates)
    }

    /// The same [in a context](tidal::Features::with_context), as of a time or else live.
    pub fn read_with_context(
        &self,
        context: &Context,
        as_of: Option<Timestamp>,
        features: &[impl AsRef<str>],
        candidates: &[EntityId],
    ) -> Result<Matrix> {
        let names = Vec::from_iter(features.iter().map(|name| name.as_ref().to_owned()));
        self.block_on(matrix::read(self, when(as_of), context, &names, candidates))
    }

    /// The `n` entities with the highest value of a feature, as [`tidal::Db::top`] gives them.
    pub fn top(&self, feature: &str, n: usize) -> Top {
        Top::new(self.clone(), feature, n)
    }

    /// How far one node of a partition is.
    pub fn progress(&self, partition: u16) -> Result<Progress> {
        self.check_partition(partition)?;
        match self.block_on(ask(self, partition, Question::Progress))? {
            Answer::Progress { applied, end, skipped, newest } => Ok(Progress {
                partition,
                applied,
                end,
                skipped,
                newest: newest.map(Timestamp::from_nanos),
            }),
            _ => Err(unfitting(partition)),
        }
    }

    /// Makes later reads see all that anyone has committed by now. It gives up on a stream that has
    /// no leader for `timeout`, and reads of that partition may then lag.
    pub fn see_all_writes(&self, timeout: Duration) -> Result<()> {
        let raise_floor = async |partition| {
            let end = self.link().log_end(partition, timeout).await?;
            self.raise_floor(partition, end);
            Ok(())
        };
        // Each partition has its try, whatever comes of the others.
        let outcomes = self.block_on(join_all((0..self.partitions()).map(raise_floor)));
        outcomes.into_iter().collect()
    }
}
