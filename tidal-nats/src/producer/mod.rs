//! Publishing: a batch becomes one message for each partition that it touches.

use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, mem};

use async_nats::jetstream::message::PublishMessage;
use futures_util::future::join_all;
use tidal::limits::BATCH_BYTES;
use tidal::{Clock, EntityId, Event, Record, Remedy, SystemClock, Timestamp, Value};

use crate::cluster::Cluster;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::wire::{self, Datum, Entry, HEADER, MAX_FUTURE};

const MAX_SOURCE_BYTES: usize = 256;
/// More than an item, and a field besides its name, gain when a follower makes a batch of them.
const ITEM_GROWTH: usize = 128;
const FIELD_GROWTH: usize = 16;

/// Gathers a batch, and publishes it. A batch is atomic within each partition.
///
/// ```no_run
/// # let cluster = tidal_nats::Cluster::builder().connect("nats://127.0.0.1:4222/shop")?;
/// use tidal::{Event, Record, Remedy};
///
/// let mut producer = cluster.producer();
/// producer.push(&Event::new("purchase", "sku-9").weight(19.99))?;
/// producer.put(&Record::new("sku-9").field("stock", 4))?;
/// match producer.commit() {
///     Err(error) if error.remedy() == Remedy::Retry => producer.commit()?, // it counts once
///     outcome => outcome?,
/// }
/// # Ok::<(), tidal_nats::Error>(())
/// ```
pub struct Producer {
    cluster: Cluster,
    config: Arc<Config>,
    clock: Box<dyn Clock>,
    open: BTreeMap<u16, Share>,
    /// Messages that have not been acknowledged, in order. Each keeps its id and its bytes.
    sealed: BTreeMap<u16, Vec<Sealed>>,
    /// Why shares do not count, while the rest of their batch has yet to be acknowledged.
    refusals: Vec<String>,
}

/// One partition's part of the open batch.
#[derive(Default)]
pub(crate) struct Share {
    pub(crate) entries: Vec<u8>,
    names: HashMap<String, u32>,
    /// At least what it gains as a batch, in which each field spells out its name.
    growth: usize,
    newest: Option<Timestamp>,
}

struct Sealed {
    message: PublishMessage,
    newest: Option<Timestamp>,
}

impl Cluster {
    /// A producer with an empty batch. Each thread that writes needs its own.
    pub fn producer(&self) -> Producer {
        let (open, sealed) = Default::default();
        Producer {
            cluster: self.clone(),
            config: self.config(),
            clock: Box::new(SystemClock),
            open,
            sealed,
            refusals: Vec::new(),
        }
    }

    /// Erases an `item`. See [`Cluster::erase_of_kind`].
    pub fn erase(&self, entity: impl Into<EntityId>) -> Result<()> {
        self.erase_of_kind(tidal::DEFAULT_KIND, entity)
    }

    /// Has every follower [erase](tidal::Db::erase_of_kind) an entity. Its events stay in the
    /// stream for as long as that keeps messages.
    pub fn erase_of_kind(&self, kind: &str, entity: impl Into<EntityId>) -> Result<()> {
        let (entity, mut producer) = (entity.into(), self.producer());
        Record::new(entity).kind(kind).check()?;
        producer.add(entity, |share| share.append(&Entry::Erase { kind, entity: entity.get() }))?;
        producer.commit()
    }
}

impl Producer {
    /// Sets the clock that stamps events which have no time.
    #[must_use]
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.clock = Box::new(clock);
        self
    }

    /// Adds an event to the batch. After an error the batch is as it was.
    pub fn push(&mut self, event: &Event) -> Result<()> {
        self.add_event(event, None)
    }

    /// Adds an event that has a position in a source, such as its row in a file. Followers leave out
    /// any that is not past the last one of that source in its partition. So a source that is
    /// published in order can start again from any earlier point, however much later.
    pub fn push_from(&mut self, source: &str, position: u64, event: &Event) -> Result<()> {
        if !(1..=MAX_SOURCE_BYTES).contains(&source.len()) {
            return Err(Error::invalid("a source's name has from 1 to 256 bytes"));
        }
        self.add_event(event, Some((source, position)))
    }

    /// Adds a record to the batch, to be inserted or to replace its entity's.
    pub fn put(&mut self, record: &Record) -> Result<()> {
        record.check()?;
        self.add(record.entity().id(), |share| share.put(record))
    }

    /// Adds the deletion of an entity's record to the batch.
    pub fn delete_record(&mut self, kind: &str, entity: impl Into<EntityId>) -> Result<()> {
        let entity = entity.into();
        Record::new(entity).kind(kind).check()?;
        self.add(entity, |share| share.append(&Entry::Delete { kind, entity: entity.get() }))
    }

    /// Forgets what has been added since the last commit.
    pub fn discard(&mut self) {
        self.open.clear();
    }

    /// Publishes the batch, and returns once a quorum of each stream's servers has it. Reads
    /// through the same [`Cluster`] then see it.
    ///
    /// After [`Error::Unavailable`] some partitions may have their share. Call this again: within
    /// ten minutes of the first try, no share counts twice.
    pub fn commit(&mut self) -> Result<()> {
        for (partition, Share { entries, newest, .. }) in mem::take(&mut self.open) {
            let payload = [&HEADER[..], &entries].concat();
            let message = PublishMessage::build().message_id(message_id()).payload(payload.into());
            self.sealed.entry(partition).or_default().push(Sealed { message, newest });
        }
        let cluster = &self.cluster;
        let sends =
            self.sealed.iter_mut().map(|(&partition, queue)| send(cluster, partition, queue));
        let outcomes = cluster.wait(join_all(sends));
        self.sealed.retain(|_, queue| !queue.is_empty());
        settle(outcomes.into_iter().flatten(), &mut self.refusals)
    }

    fn add_event(&mut self, event: &Event, origin: Option<(&str, u64)>) -> Result<()> {
        event.check()?;
        let (signal, now) = (self.place_of(event.signal())?, self.clock.now());
        let time = event.given_time().unwrap_or(now);
        if time > now.saturating_add(MAX_FUTURE) {
            return Err(Error::invalid(format!(
                "the event's time, {time}, is more than 5 minutes past the clock, which reads {now}"
            )));
        }
        self.add(event.entity().id(), |share| share.push(signal, time, event, origin))
    }

    fn place_of(&mut self, signal: &str) -> Result<u32> {
        if self.config.place_of(signal).is_none() {
            self.config = self.cluster.wait(self.cluster.refresh())?;
        }
        self.config.place_of(signal).ok_or_else(|| {
            let known = Vec::from_iter(self.config.schema.signals().iter().map(|each| each.name()));
            Error::invalid(format!(
                "unknown signal {signal:?}; the cluster has {}",
                known.join(", ")
            ))
        })
    }

    fn add(&mut self, entity: EntityId, write: impl Fn(&mut Share) -> Result<()>) -> Result<()> {
        let partition = self.cluster.partition_of(entity);
        let room = self.cluster.link().room().saturating_sub(HEADER.len());
        let share = self.open.entry(partition).or_default();
        let (bytes, names) = (share.entries.len(), share.names.len() as u32);
        let (growth, newest) = (share.growth, share.newest);
        let error = match (write(share), share.entries.len()) {
            (Ok(()), len) if len <= room && share.fits_a_batch() => return Ok(()),
            (Ok(()), len) if bytes == 0 => Error::invalid(format!(
                "it takes {len} bytes, and the server's max_payload leaves room for {room}"
            )),
            (Ok(()), _) => Error::Full { partition },
            (Err(error), _) => error,
        };
        share.entries.truncate(bytes);
        share.names.retain(|_, &mut number| number < names);
        (share.growth, share.newest) = (growth, newest);
        self.open.retain(|_, share| !share.entries.is_empty());
        Err(error)
    }
}

/// An error that asks for another try comes first. The others are kept for the try that ends the batch.
fn settle(errors: impl IntoIterator<Item = Error>, refusals: &mut Vec<String>) -> Result<()> {
    let (passing, lasting): (Vec<_>, Vec<_>) =
        errors.into_iter().partition(|error| error.remedy() == Remedy::Retry);
    refusals.extend(lasting.iter().map(Error::to_string));
    match passing.into_iter().next() {
        Some(error) => Err(error),
        None if refusals.is_empty() => Ok(()),
        None => Err(Error::invalid(mem::take(refusals).join("; "))),
    }
}

/// 128 bits from the system's randomness, by way of the hasher's keys.
fn message_id() -> String {
    let random = RandomState::new();
    format!("{:016x}{:016x}", random.hash_one(0), random.hash_one(1))
}

/// One at a time, so that they reach the stream in order. A message leaves the queue unless another
/// try might succeed.
async fn send(cluster: &Cluster, partition: u16, queue: &mut Vec<Sealed>) -> Vec<Error> {
    let mut errors = Vec::new();
    while let Some(sealed) = queue.first() {
        errors.extend(send_one(cluster, partition, sealed).await.err());
        if errors.last().is_some_and(|error| error.remedy() == Remedy::Retry) {
            break;
        }
        queue.remove(0);
    }
    errors
}

async fn send_one(cluster: &Cluster, partition: u16, sealed: &Sealed) -> Result<()> {
    let (link, place) = (cluster.link(), format!("partition {partition}"));
    let sequence =
        link.publish(&link.names.log_subject(partition), sealed.message.clone(), &place).await?;
    let sequence = sequence
        .ok_or_else(|| Error::unavailable(format!("write to {place}"), "it was refused"))?;
    cluster.0.floors[usize::from(partition)].fetch_max(sequence, Relaxed);
    match sealed.newest {
        Some(newest) => check_in_time(cluster, partition, sequence, newest).await,
        None => Ok(()),
    }
}

/// Followers skip a message with an event too far past the stream's timestamp, so a producer whose
/// clock is ahead must not call it written. This asks about once in four minutes.
async fn check_in_time(
    cluster: &Cluster,
    partition: u16,
    sequence: u64,
    newest: Timestamp,
) -> Result<()> {
    let known = &cluster.0.stream_times[usize::from(partition)];
    // The fifth that is left is for the next leader's clock.
    if newest <= Timestamp::from_nanos(known.load(Relaxed)).saturating_add(MAX_FUTURE * 4 / 5) {
        return Ok(());
    }
    let Some(stamped) = cluster.link().time_of(partition, sequence).await? else {
        return Err(Error::unavailable(
            format!("confirm a write to partition {partition}"),
            "its stream does not have it",
        ));
    };
    known.store(stamped.as_nanos(), Relaxed);
    if newest <= stamped.saturating_add(MAX_FUTURE) {
        Ok(())
    } else {
        Err(Error::invalid(format!(
            "the batch's share of partition {partition} does not count: an event's time, {newest}, is more than 5 minutes past the server's clock, which read {stamped}"
        )))
    }
}

impl Share {
    pub(crate) fn push(
        &mut self,
        signal: u32,
        time: Timestamp,
        event: &Event,
        origin: Option<(&str, u64)>,
    ) -> Result<()> {
        let entry = Entry::Event {
            signal,
            entity: event.entity().into(),
            time: time.as_nanos(),
            weight: Some(event.given_weight()).filter(|&weight| weight != 1.0),
            id: event.given_id(),
            fields: self.fields(event.fields())?,
            origin: origin.map(|(source, position)| (self.number_of(source), position)),
        };
        self.newest = self.newest.max(Some(time));
        self.append(&entry)
    }

    pub(crate) fn put(&mut self, record: &Record) -> Result<()> {
        let fields = self.fields(record.fields())?;
        self.append(&Entry::Put {
            kind: record.entity_kind(),
            entity: record.entity().into(),
            fields,
        })
    }

    pub(crate) fn fits_a_batch(&self) -> bool {
        self.entries.len() + self.growth <= BATCH_BYTES
    }

    fn append(&mut self, entry: &Entry<'_>) -> Result<()> {
        self.growth += ITEM_GROWTH;
        wire::append(&mut self.entries, entry);
        Ok(())
    }

    fn fields<'a>(&mut self, fields: &'a [(String, Value)]) -> Result<Vec<(u32, Datum<'a>)>> {
        let field = |(name, value): &'a (String, Value)| {
            let unsent =
                || Error::invalid(format!("field {name:?} has a type that cannot be sent"));
            self.growth += name.len() + FIELD_GROWTH;
            Ok((self.number_of(name), Datum::of(value).ok_or_else(unsent)?))
        };
        fields.iter().map(field).collect()
    }

    fn number_of(&mut self, name: &str) -> u32 {
        self.names.get(name).copied().unwrap_or_else(|| {
            let number = self.names.len() as u32;
            wire::append(&mut self.entries, &Entry::Name(name));
            self.names.insert(name.to_owned(), number);
            number
        })
    }
}

impl fmt::Debug for Producer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Producer").field("cluster", &self.cluster).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_outlasts_the_tries_that_another_partition_needs() {
        let (passing, mut refusals) = (|| Error::unavailable("write", "no leader"), Vec::new());
        let tries = [vec![passing(), Error::invalid("a")], vec![Error::invalid("b")], vec![]];
        assert_eq!(
            tries.map(|errors| settle(errors, &mut refusals).map_err(|error| error.to_string())),
            [Err("cannot write: no leader".to_owned()), Err("a; b".to_owned()), Ok(())]
        );
    }
}
