//! Reading through the nodes: split by partition, ask, and merge.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use async_nats::RequestErrorKind;
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tidal::Feature;
use tidal::expr::Expr;
use tidal::{Clock, EntityId, Ranked, SystemClock, Timestamp};

use crate::cluster::Cluster;
use crate::error::{Error, Result};
use crate::link::TRY_FOR;
use crate::wire::{self, Answer, Question, Request, When};

/// A request that has had no answer for this long is sent again, perhaps to another node. The wait
/// doubles each time.
const HEDGE_AFTER: Duration = Duration::from_millis(100);
/// A ranking may have to read every series, which is too much to do twice over so soon.
const HEDGE_TOP_AFTER: Duration = Duration::from_secs(1);
/// Each request goes to a node at random, and a frozen one stays in its queue group. So there must be
/// enough of them within the time limit that not all go to it.
const HEDGE_AT_LATEST: Duration = Duration::from_millis(1500);
const RETRY_AFTER: Duration = Duration::from_millis(10);

/// Features of some candidates.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Matrix {
    /// A row for each candidate and a column for each feature, as [`tidal::Features::read`] gives.
    pub values: Vec<f64>,
    /// The features that are [approximate](tidal::Features::approximate).
    pub approximate: Vec<String>,
}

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

/// Reads go to the [nodes](crate::Follower::serve), and see all that has been committed through
/// this handle or its clones. They give a whole answer or an error. Ratios are not offered, since
/// they need counts over every partition.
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
        self.read_at(when(None), features, candidates)
    }

    /// The same, as they stood at `time`.
    pub fn read_as_of(
        &self,
        time: Timestamp,
        features: &[impl AsRef<str>],
        candidates: &[EntityId],
    ) -> Result<Matrix> {
        self.read_at(when(Some(time)), features, candidates)
    }

    /// The `n` entities with the highest value of a feature, as [`tidal::Db::top`] gives them.
    pub fn top(&self, feature: &str, n: usize) -> Top {
        let (cluster, feature) = (self.clone(), feature.to_owned());
        Top { cluster, feature, n, time: None, conditions: Vec::new(), except: Vec::new() }
    }

    /// How far one node of a partition is.
    pub fn progress(&self, partition: u16) -> Result<Progress> {
        self.check_partition(partition)?;
        match self.wait(self.ask(partition, Question::Progress))? {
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
        let look = async |(partition, floor): (u16, &AtomicU64)| {
            let end = self.link().state(partition, timeout).await?.last_sequence;
            floor.fetch_max(end, Relaxed);
            Ok(())
        };
        self.wait(join_all((0..).zip(&self.0.floors).map(look))).into_iter().collect()
    }

    pub(crate) fn check_partition(&self, partition: u16) -> Result<()> {
        let last = self.partitions() - 1;
        if partition > last {
            return Err(Error::invalid(format!(
                "there is no partition {partition}; the cluster has 0 to {last}"
            )));
        }
        Ok(())
    }

    fn read_at(
        &self,
        when: When,
        features: &[impl AsRef<str>],
        candidates: &[EntityId],
    ) -> Result<Matrix> {
        let names = Vec::from_iter(features.iter().map(|name| name.as_ref().to_owned()));
        names.iter().try_for_each(|name| check_offered(name))?;
        let (width, mut shares) = (names.len(), BTreeMap::<u16, Vec<usize>>::new());
        for (row, &candidate) in candidates.iter().enumerate() {
            shares.entry(self.partition_of(candidate)).or_default().push(row);
        }
        // Half of a message is left for the names.
        let most = (self.link().room() / 2 / (size_of::<f64>() * width.max(2))).max(1);
        let read = async |(&partition, rows): (&u16, &Vec<usize>)| {
            let (mut all, mut flagged) = (Vec::new(), Vec::new());
            for rows in rows.chunks(most) {
                let entities = rows.iter().map(|&row| candidates[row].get()).collect();
                match self
                    .ask(partition, Question::Features { when, names: names.clone(), entities })
                    .await?
                {
                    Answer::Features { values, approximate }
                        if values.len() == rows.len() * width =>
                    {
                        all.extend(values);
                        flagged.extend(approximate);
                    }
                    _ => return Err(unfitting(partition)),
                }
            }
            Ok((all, flagged))
        };
        let answers = self.wait(join_all(shares.iter().map(read)));

        let mut matrix =
            Matrix { values: vec![0.0; candidates.len() * width], approximate: Vec::new() };
        for (rows, answer) in shares.values().zip(answers) {
            let (values, flagged) = answer?;
            for (&row, values) in rows.iter().zip(values.chunks_exact(width.max(1))) {
                matrix.values[row * width..][..width].copy_from_slice(values);
            }
            matrix.approximate.extend(flagged);
        }
        matrix.approximate.sort();
        matrix.approximate.dedup();
        Ok(matrix)
    }

    /// Asks until some node of the partition answers. Earlier requests stay open beside later ones,
    /// so a slow answer is not lost and a frozen node costs only a moment.
    async fn ask(&self, partition: u16, question: Question) -> Result<Answer> {
        let (link, started) = (self.link(), Instant::now());
        let after = self.0.floors[usize::from(partition)].load(Relaxed);
        let first =
            if matches!(question, Question::Top { .. }) { HEDGE_TOP_AFTER } else { HEDGE_AFTER };
        let payload = wire::encode(&Request { cluster: self.config().id, after, question });
        let request = || async_nats::Request::new().payload(payload.clone().into()).timeout(None);
        let send = || link.client.send_request(link.names.read_subject(partition), request());

        let mut open = FuturesUnordered::from_iter([send()]);
        let (mut hedge, mut wait, mut unheard) = (first, first, None);
        let mut reason = format!("none has answered in {:?}", link.timeout);
        loop {
            let reply = tokio::select! {
                Some(reply) = open.next() => reply,
                () = tokio::time::sleep(wait) => {
                    // Nodes whose server has died need a moment to join another.
                    let is_hopeless = unheard.is_some_and(|since: Instant| since.elapsed() >= TRY_FOR);
                    if is_hopeless || started.elapsed() >= link.timeout {
                        return Err(Error::NoNode { partition, reason });
                    }
                    hedge = if open.is_empty() { first } else { next_hedge(hedge, first) };
                    wait = hedge;
                    open.push(send());
                    continue;
                }
            };
            let is_unheard =
                reply.as_ref().is_err_and(|error| error.kind() == RequestErrorKind::NoResponders);
            unheard = is_unheard.then(|| unheard.unwrap_or_else(Instant::now));
            wait = RETRY_AFTER;
            reason = match reply.as_ref().map(|reply| wire::decode_one(&reply.payload)) {
                Ok(Ok(Answer::Refused(reason))) => return Err(Error::invalid(reason)),
                Ok(Ok(Answer::Retry(reason))) => reason,
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(reason)) => format!("an answer cannot be read: {reason}"),
                Err(_) if is_unheard => "none is running that has caught up".to_owned(),
                Err(error) if error.kind() == RequestErrorKind::MaxPayloadExceeded => {
                    return Err(Error::invalid(format!("the request is too large: {error}")));
                }
                Err(error) => error.to_string(),
            };
        }
    }
}

impl Top {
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
        let (cluster, when) = (&self.cluster, when(self.time));
        check_offered(&self.feature)?;
        let ask = |partition| {
            let own =
                self.except.iter().filter(|&&entity| cluster.partition_of(entity) == partition);
            let question = Question::Top {
                when,
                feature: self.feature.clone(),
                n: self.n as u64,
                conditions: self.conditions.clone(),
                except: own.map(|entity| entity.get()).collect(),
            };
            cluster.ask(partition, question)
        };
        let (mut leaders, mut unknowns) = (Vec::new(), Vec::new());
        for (partition, answer) in
            (0..).zip(cluster.wait(join_all((0..cluster.partitions()).map(ask))))
        {
            let Answer::Top { leaders: own, unknown } = answer? else {
                return Err(unfitting(partition));
            };
            unknowns.push(unknown);
            leaders.extend(own);
        }
        if let Some(Some((place, error))) = unknowns.first()
            && unknowns.iter().all(|other| other.as_ref().is_some_and(|(at, _)| at == place))
        {
            return Err(Error::invalid(error));
        }
        Ok(Ranked::best_of(leaders, self.n))
    }
}

fn next_hedge(last: Duration, first: Duration) -> Duration {
    (last * 2).min(first * 8).min(HEDGE_AT_LATEST)
}

fn when(time: Option<Timestamp>) -> When {
    time.map_or_else(
        || When::Live(SystemClock.now().as_nanos()),
        |time| When::AsOf(time.as_nanos()),
    )
}

pub(crate) fn check_offered(feature: &str) -> Result<()> {
    if feature.parse::<Feature>().is_ok_and(|feature| feature.is_ratio()) {
        return Err(Error::invalid(format!(
            "{feature:?} is a ratio, and ratios are not offered over a URL; read it from a follower of every partition"
        )));
    }
    Ok(())
}

fn unfitting(partition: u16) -> Error {
    Error::NoNode { partition, reason: "an answer does not fit the question".to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With one node of two frozen, fewer than one read in a million then fails.
    #[test]
    fn a_request_is_sent_twenty_times_within_the_default_time_limit() {
        for first in [HEDGE_AFTER, HEDGE_TOP_AFTER] {
            let waits = std::iter::successors(Some(first), |&last| Some(next_hedge(last, first)));
            assert!(waits.take(19).sum::<Duration>() < Duration::from_secs(30), "{first:?}");
        }
    }
}
