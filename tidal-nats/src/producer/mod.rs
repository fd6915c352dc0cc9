//! Publishing. A batch becomes one message for each partition that it touches.
//!
//! ```text
//! push, put ─▶ a share for each partition ─ commit ─▶ the outbox ─ acknowledged ─▶ gone
//! ```
//!
//! Invariant: each open share has an entry, fits one message, and fits one batch of a follower.

mod outbox;
mod share;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::{fmt, mem};

use tidal::{Clock, EntityId, Event, Record, Signal, SystemClock, Timestamp};

use self::outbox::Outbox;
pub(crate) use self::share::{Share, SourcePosition};
use crate::changes::Erased;
use crate::cluster::Cluster;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::wire::{Entry, HEADER_BYTES, MAX_FUTURE};

const MAX_SOURCE_BYTES: usize = 256;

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
    /// The batch that is being gathered, by partition.
    open: BTreeMap<u16, Share>,
    outbox: Outbox,
}

impl Cluster {
    /// A producer with an empty batch. Each thread that writes needs its own.
    pub fn producer(&self) -> Producer {
        Producer {
            cluster: self.clone(),
            config: self.config(),
            clock: Box::new(SystemClock),
            open: BTreeMap::new(),
            outbox: Outbox::default(),
        }
    }

    /// Erases an `item`. See [`Cluster::erase_of_kind`].
    pub fn erase(&self, entity: impl Into<EntityId>) -> Result<()> {
        self.erase_of_kind(tidal::DEFAULT_KIND, entity)
    }

    /// Has every follower [erase](tidal::Db::erase_of_kind) an entity. Its events stay in the
    /// stream for as long as that keeps messages, and the cluster keeps its kind and id for good, so
    /// that no derived signal which is declared later counts them under its keys.
    pub fn erase_of_kind(&self, kind: &str, entity: impl Into<EntityId>) -> Result<()> {
        let entity = entity.into();
        let mut producer = self.producer();
        producer.add_removal(kind, entity, &Entry::Erase { kind, entity: entity.get() })?;
        let erased = Erased { kind: kind.to_owned(), entity: entity.get() };
        let mut change = self.block_on(self.changes().add_erasure(&erased))?;
        if !change.is_marked() {
            // With no derived signal, all that there is to remove is in the entity's own partition.
            producer.commit()?;
            if !self.block_on(self.changes().last())?.is_some_and(|last| last.is_marked()) {
                return Ok(());
            }
            // One has been declared meanwhile, and followers skip that message if it came after.
            change = self.block_on(self.changes().add_erasure(&erased))?;
        }
        self.block_on(self.mark_everywhere(&change))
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
        self.add_event(event, Some(SourcePosition { source, position }))
    }

    /// Adds a record to the batch, to be inserted or to replace its entity's. As in a
    /// [`Batch`](tidal::Batch), it takes effect before the batch's events.
    ///
    /// With no [time](Record::at) it holds from the stream's timestamp, which is a moment after the
    /// batch's events were stamped. The first that has one stops the followers of Tidal's first release.
    pub fn put(&mut self, record: &Record) -> Result<()> {
        record.check()?;
        if let Some(time) = record.given_time() {
            check_not_future("record", time, self.clock.now())?;
        }
        self.add(record.entity().id(), |share| share.put(record))
    }

    /// Adds the deletion of an entity's record to the batch.
    pub fn delete_record(&mut self, kind: &str, entity: impl Into<EntityId>) -> Result<()> {
        let entity = entity.into();
        self.add_removal(kind, entity, &Entry::Delete { kind, entity: entity.get() })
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
        if let Some(version) = self.open.values().map(Share::version).max() {
            self.cluster.block_on(self.cluster.require_version(version))?;
        }
        for (partition, share) in mem::take(&mut self.open) {
            self.outbox.push(partition, &share);
        }
        self.cluster.block_on(self.outbox.flush(&self.cluster))
    }

    fn add_event(&mut self, event: &Event, origin: Option<SourcePosition<'_>>) -> Result<()> {
        event.check()?;
        let signal = self.number_of(event.signal())?;
        if self.config.signal(signal).is_some_and(Signal::is_derived) {
            let name = event.signal();
            return Err(Error::invalid(format!(
                "signal {name} is derived, so it cannot be written to"
            )));
        }
        let now = self.clock.now();
        let time = event.given_time().unwrap_or(now);
        check_not_future("event", time, now)?;
        self.add(event.entity().id(), |share| share.push(signal, time, event, origin))
    }

    fn add_removal(&mut self, kind: &str, entity: EntityId, removal: &Entry<'_>) -> Result<()> {
        // A follower would skip the whole message for a kind that no record could have.
        Record::new(entity).kind(kind).check()?;
        self.add(entity, |share| {
            share.append(removal);
            Ok(())
        })
    }

    /// A signal's number in the config, which is loaded again in case the signal is new.
    fn number_of(&mut self, signal: &str) -> Result<u32> {
        if let Some(number) = self.config.number_of(signal) {
            return Ok(number);
        }
        self.config = self.cluster.block_on(self.cluster.refresh_config())?;
        self.config.number_of(signal).ok_or_else(|| {
            let known = self.config.schema().signals().iter().map(|known| known.name());
            let known = Vec::from_iter(known).join(", ");
            Error::invalid(format!("unknown signal {signal:?}; the cluster has {known}"))
        })
    }

    /// Has `write` add to the share of an entity's partition, and undoes that if it does not fit.
    fn add(&mut self, entity: EntityId, write: impl Fn(&mut Share) -> Result<()>) -> Result<()> {
        let partition = self.cluster.partition_of(entity);
        let room = self.cluster.link().room().saturating_sub(HEADER_BYTES);
        let share = self.open.entry(partition).or_default();
        let before = share.savepoint();
        let error = match write(share) {
            Ok(()) if share.bytes() <= room && share.fits_a_batch() => return Ok(()),
            Ok(()) if before.is_empty() => Error::invalid(format!(
                "it takes {} bytes, and the server's max_payload leaves room for {room}",
                share.bytes()
            )),
            Ok(()) => Error::Full { partition },
            Err(error) => error,
        };
        if before.is_empty() {
            self.open.remove(&partition);
        } else {
            share.roll_back(&before);
        }
        Err(error)
    }
}

fn check_not_future(what: &str, time: Timestamp, now: Timestamp) -> Result<()> {
    if time > now.saturating_add(MAX_FUTURE) {
        return Err(Error::invalid(format!(
            "the {what}'s time, {time}, is more than 5 minutes past the clock, which reads {now}"
        )));
    }
    Ok(())
}

impl fmt::Debug for Producer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Producer").field("cluster", &self.cluster).finish_non_exhaustive()
    }
}
