//! Applying one message. What comes of it depends only on the partition's messages so far and on
//! their timestamps, and never on this machine's clock, settings or other partitions.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use tidal::limits::BATCH_BYTES;
use tidal::{
    Batch, Db, DbBuilder, Dedup, Durability, Entity, EntityId, Event, Record, Remedy, Timestamp,
};
use tokio::sync::watch;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::wire::{self, Datum, Entry, MAX_FUTURE, VERSION};

const CLUSTER_CURSOR: &str = "tidal.nats/cluster";

pub(super) struct Replica {
    pub(super) db: Db,
    /// The newest whose signals the database has.
    config: watch::Sender<Arc<Config>>,
}

/// Where a database is in a partition's stream.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Place {
    pub(super) sequence: u64,
    /// That message's timestamp, by which it is known again.
    pub(super) stamp: u64,
    pub(super) skipped: u64,
}

pub(super) struct Message<'a> {
    pub(super) partition: u16,
    pub(super) sequence: u64,
    pub(super) stamped: Timestamp,
    pub(super) payload: &'a [u8],
}

/// Why a message was not applied.
#[derive(Debug)]
pub(super) enum Refusal {
    Bad(String),
    /// It is bad unless the cluster's config has changed.
    Unknown(String),
    Failed(Error),
}

impl From<tidal::Error> for Refusal {
    fn from(error: tidal::Error) -> Self {
        match error.remedy() {
            Remedy::FixInput => Self::Bad(error.to_string()),
            _ => Self::Failed(error.into()),
        }
    }
}

fn cursor(partition: u16, name: &str) -> String {
    format!("tidal.nats/{partition}/{name}")
}

/// Whether a database is a follower's, or a backup of one. Such a database may have only some
/// partitions, and writing to it makes it differ from the other replicas.
pub fn is_follower(db: &Db) -> Result<bool> {
    Ok(db.cursor(CLUSTER_CURSOR)?.is_some())
}

impl Replica {
    pub(super) fn open(builder: DbBuilder, path: &Path, config: Arc<Config>) -> Result<Self> {
        // The stream has whatever a power cut takes, and the cursors go with it.
        let builder = builder.durability(Durability::Batched).trust_event_times();
        let builder = builder.dedup(Dedup::Id).stored_dedup_capacity();
        // The cluster's schema waits until the folder is known to be the cluster's.
        let db = builder.schema(tidal::Schema::builder().build()?).open(path)?;
        let refused = |why| Err(Error::invalid(format!("{} {why}", path.display())));
        match db.cursor(CLUSTER_CURSOR)? {
            Some(id) if id == config.id => {}
            Some(_) => {
                return refused("follows another cluster; give this one a folder of its own");
            }
            None if db.stats()?.records > 0 || !db.schema()?.signals().is_empty() => {
                return refused(
                    "is a database that follows no cluster; give the follower a new folder",
                );
            }
            None => {
                let mut batch = Batch::new();
                batch.set_cursor(CLUSTER_CURSOR, config.id);
                db.commit(batch)?;
            }
        }
        db.set_retention(config.schema.retention())?;
        db.extend_schema(&config.schema)?;
        Ok(Self { db, config: watch::Sender::new(config) })
    }

    pub(super) fn adopt(&self, config: Arc<Config>) -> Result<()> {
        if config.sequence > self.config.borrow().sequence {
            self.db.extend_schema(&config.schema)?;
            self.config.send_modify(|own| {
                if config.sequence > own.sequence {
                    *own = config;
                }
            });
        }
        Ok(())
    }

    pub(super) fn place(&self, partition: u16) -> Result<Place> {
        let read = |name| self.db.cursor(&cursor(partition, name)).map(Option::unwrap_or_default);
        Ok(Place { sequence: read("sequence")?, stamp: read("stamp")?, skipped: read("skipped")? })
    }

    /// Commits all of the message with the place after it, or nothing.
    pub(super) fn apply(&self, message: &Message<'_>, before: Place) -> Result<Place, Refusal> {
        if wire::version(message.payload).is_some_and(|version| version > VERSION) {
            return Err(Refusal::Unknown("it has a newer version than the cluster".to_owned()));
        }
        let entries = wire::decode(message.payload).map_err(Refusal::Bad)?;
        let config = self.config.borrow().clone();
        let mut reader = Reader {
            db: &self.db,
            config: &config,
            message,
            names: Vec::new(),
            name_bytes: 0,
            positions: HashMap::new(),
            batch: Batch::new(),
        };
        if let [Entry::Erase { kind, entity }] = entries[..] {
            // If the process dies before the place is committed, erasing again changes nothing.
            self.db.erase_of_kind(kind, reader.own(entity.into())?.id())?;
        } else {
            entries.into_iter().try_for_each(|entry| reader.take(entry))?;
        }
        let Reader { mut batch, positions, .. } = reader;
        for (source, position) in positions {
            position.inspect(|&position| {
                batch.set_cursor(source_cursor(message.partition, source), position)
            });
        }
        // Its producer could not know of a clash, and has been told that all of it counts.
        batch.merge_hash_collisions();
        Ok(self.advance(batch, message, before.skipped)?)
    }

    pub(super) fn skip(&self, message: &Message<'_>, before: Place) -> Result<Place> {
        let (mut batch, skipped) = (Batch::new(), before.skipped + 1);
        batch.set_cursor(cursor(message.partition, "skipped"), skipped);
        Ok(self.advance(batch, message, skipped)?)
    }

    fn advance(
        &self,
        mut batch: Batch,
        message: &Message<'_>,
        skipped: u64,
    ) -> Result<Place, tidal::Error> {
        let place =
            Place { sequence: message.sequence, stamp: message.stamped.as_nanos() as u64, skipped };
        batch.set_dedup_scope(message.partition);
        batch.set_cursor(cursor(message.partition, "sequence"), place.sequence);
        batch.set_cursor(cursor(message.partition, "stamp"), place.stamp);
        self.db.commit(batch).map(|_| place)
    }
}

fn source_cursor(partition: u16, source: &str) -> String {
    cursor(partition, &format!("source/{source}"))
}

/// Makes a batch of a message's entries.
struct Reader<'a> {
    db: &'a Db,
    config: &'a Config,
    message: &'a Message<'a>,
    names: Vec<&'a str>,
    name_bytes: usize,
    /// The last position of each source that has been met.
    positions: HashMap<&'a str, Option<u64>>,
    batch: Batch,
}

impl<'a> Reader<'a> {
    fn take(&mut self, entry: Entry<'a>) -> Result<(), Refusal> {
        match entry {
            Entry::Name(name) => self.names.push(name),
            Entry::Event { signal, entity, time, weight, id, fields, origin } => {
                let (time, stamped) = (Timestamp::from_nanos(time), self.message.stamped);
                if time > stamped.saturating_add(MAX_FUTURE) {
                    return Err(Refusal::Bad(format!(
                        "an event's time, {time}, is more than 5 minutes past the stream's, {stamped}"
                    )));
                }
                let Some(signal) = self.config.schema.signals().get(signal as usize) else {
                    return Err(Refusal::Unknown(format!(
                        "the schema has no signal number {signal}"
                    )));
                };
                let event = Event::new(signal.name(), self.own(entity.into())?).at(time);
                let event =
                    id.into_iter().fold(weight.into_iter().fold(event, Event::weight), Event::id);
                let event =
                    self.with_fields(event, fields, |event, name, value| event.field(name, value))?;
                if origin.map_or(Ok(true), |(source, position)| self.is_new(source, position))? {
                    self.batch.push(event);
                }
            }
            Entry::Put { kind, entity, fields } => {
                let record = Record::new(self.own(entity.into())?).kind(kind);
                let record = self
                    .with_fields(record, fields, |record, name, value| record.field(name, value))?;
                self.batch.put(record);
            }
            Entry::Delete { kind, entity } => {
                let entity: EntityId = self.own(entity.into())?.id();
                self.batch.delete_record(kind, entity);
            }
            Entry::Erase { .. } => {
                return Err(Refusal::Bad("an erasure is not alone in it".to_owned()));
            }
        }
        Ok(())
    }

    fn own(&self, entity: Entity) -> Result<Entity, Refusal> {
        match wire::partition_of(entity.id(), self.config.partitions) {
            partition if partition == self.message.partition => Ok(entity),
            partition => {
                Err(Refusal::Bad(format!("one of its entities belongs to partition {partition}")))
            }
        }
    }

    fn name(&mut self, number: u32) -> Result<&'a str, Refusal> {
        let name = self.names.get(number as usize);
        name.copied().ok_or_else(|| Refusal::Bad(format!("it has no name number {number}")))
    }

    fn with_fields<T>(
        &mut self,
        mut item: T,
        fields: Vec<(u32, Datum<'_>)>,
        set: fn(T, &str, tidal::Value) -> T,
    ) -> Result<T, Refusal> {
        for (number, datum) in fields {
            let name = self.name(number)?;
            self.name_bytes += name.len();
            if self.name_bytes > BATCH_BYTES {
                return Err(Refusal::Bad("it passes a batch's limit of 64 MiB".to_owned()));
            }
            item = set(item, name, datum.into());
        }
        Ok(item)
    }

    fn is_new(&mut self, source: u32, position: u64) -> Result<bool, Refusal> {
        let source = self.name(source)?;
        let last = match self.positions.get(source) {
            Some(&last) => last,
            None => self.db.cursor(&source_cursor(self.message.partition, source))?,
        };
        self.positions.insert(source, last.max(Some(position)));
        Ok(last < Some(position))
    }
}

#[cfg(test)]
#[path = "apply_tests.rs"]
mod tests;
