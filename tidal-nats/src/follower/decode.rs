//! Turning a log's message into what the database is to do.
//!
//! Invariant: the outcome depends only on the partition's messages so far and on their timestamps.
//! It never depends on this machine's clock, its settings or other partitions, so every replica
//! applies the same messages and skips the same.

use std::collections::HashMap;

use tidal::limits::BATCH_BYTES;
use tidal::{Batch, Db, Entity, EntityId, Event, Record, Remedy, Timestamp};

use crate::config::Config;
use crate::error::Error;
use crate::wire::{self, Entry, Field, MAX_FUTURE, Marker, Origin};

/// A message of a partition's stream.
pub(super) struct Message<'a> {
    pub(super) partition: u16,
    pub(super) sequence: u64,
    /// The stream's timestamp for it.
    pub(super) stamped: Timestamp,
    pub(super) payload: &'a [u8],
}

pub(super) enum Decoded<'a> {
    Write(Batch),
    Erase { kind: &'a str, entity: EntityId },
    Marker(Marker),
}

/// Why a message was not applied.
#[derive(Debug)]
pub(super) enum Refusal {
    /// No replica can apply it.
    Bad(String),
    /// It is bad unless the cluster's config has changed.
    NeedsNewerConfig(String),
    /// The fault is this replica's.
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

/// The name of one of the cursors that a follower keeps for a partition.
pub(super) fn cursor_name(partition: u16, name: &str) -> String {
    format!("tidal.nats/{partition}/{name}")
}

/// Decodes a message. The database is only read, for the last position of each source.
pub(super) fn decode<'a>(
    db: &'a Db,
    config: &'a Config,
    message: &'a Message<'a>,
) -> Result<Decoded<'a>, Refusal> {
    if wire::version(message.payload).is_some_and(|version| version > config.version()) {
        let reason = "it has a newer version than the cluster";
        return Err(Refusal::NeedsNewerConfig(reason.to_owned()));
    }
    let entries = wire::decode(message.payload).map_err(Refusal::Bad)?;
    let mut decoder = Decoder {
        db,
        config,
        message,
        names: Vec::new(),
        field_name_bytes: 0,
        last_positions: HashMap::new(),
        batch: Batch::new(),
    };
    if let [Entry::Marker(marker)] = entries[..] {
        return Ok(Decoded::Marker(marker));
    }
    if let [Entry::Erase { kind, entity }] = entries[..] {
        return Ok(Decoded::Erase { kind, entity: decoder.own_entity(entity)?.id() });
    }
    for entry in entries {
        decoder.add(entry)?;
    }
    Ok(Decoded::Write(decoder.finish()))
}

/// Makes a batch of a message's entries.
struct Decoder<'a> {
    db: &'a Db,
    config: &'a Config,
    message: &'a Message<'a>,
    /// The message's dictionary, by number.
    names: Vec<&'a str>,
    /// What the fields' names take once they are spelled out. A small message can repeat a long one.
    field_name_bytes: usize,
    /// The last position of each source that the message has named.
    last_positions: HashMap<&'a str, u64>,
    batch: Batch,
}

impl<'a> Decoder<'a> {
    fn add(&mut self, entry: Entry<'a>) -> Result<(), Refusal> {
        match entry {
            Entry::Name(name) => self.names.push(name),
            Entry::Event { signal, entity, time, weight, id, fields, origin } => {
                let time = self.checked_time(time)?;
                let signal = self.signal_name(signal)?;
                let mut event = Event::new(signal, self.own_entity(entity)?).at(time);
                if let Some(weight) = weight {
                    event = event.weight(weight);
                }
                if let Some(id) = id {
                    event = event.id(id);
                }
                for field in fields {
                    event = event.field(self.field_name(field.name)?, field.value);
                }
                let is_new = match origin {
                    Some(origin) => self.advance_source(origin)?,
                    None => true,
                };
                if is_new {
                    self.batch.push(event);
                }
            }
            Entry::Put { kind, entity, fields } => {
                let record = self.record(kind, entity.into(), fields)?;
                self.batch.put(record);
            }
            Entry::TimedPut { kind, entity, fields, time } => {
                let record = self.record(kind, entity.into(), fields)?;
                self.batch.put(record.at(self.checked_time(time)?));
            }
            Entry::Delete { kind, entity } => {
                let entity = self.own_entity(entity)?.id();
                self.batch.delete_record(kind, entity);
            }
            Entry::Erase { .. } | Entry::Marker(_) => {
                return Err(Refusal::Bad("an erasure or a marker is not alone in it".to_owned()));
            }
        }
        Ok(())
    }

    fn record(
        &mut self,
        kind: &str,
        entity: Entity,
        fields: Vec<Field<'_>>,
    ) -> Result<Record, Refusal> {
        let mut record = Record::new(self.own_entity(entity)?).kind(kind);
        for field in fields {
            record = record.field(self.field_name(field.name)?, field.value);
        }
        Ok(record)
    }

    fn finish(mut self) -> Batch {
        self.batch.set_now(self.message.stamped);
        for (source, &position) in &self.last_positions {
            let cursor = self.source_cursor(source);
            self.batch.set_cursor(cursor, position);
        }
        // The producer could not know of a collision, and has been told that the message counts.
        self.batch.merge_hash_collisions();
        self.batch
    }

    fn checked_time(&self, nanos: i64) -> Result<Timestamp, Refusal> {
        let time = Timestamp::from_nanos(nanos);
        let stamped = self.message.stamped;
        if time > stamped.saturating_add(MAX_FUTURE) {
            return Err(Refusal::Bad(format!(
                "one of its times, {time}, is more than 5 minutes past the stream's, {stamped}"
            )));
        }
        Ok(time)
    }

    fn signal_name(&self, number: u32) -> Result<&'a str, Refusal> {
        match self.config.signal(number) {
            Some(signal) => Ok(signal.name()),
            None => {
                Err(Refusal::NeedsNewerConfig(format!("the schema has no signal number {number}")))
            }
        }
    }

    /// Checks that an entity belongs to the message's partition.
    fn own_entity(&self, entity: impl Into<Entity>) -> Result<Entity, Refusal> {
        let entity = entity.into();
        let partition = wire::partition_of(entity.id(), self.config.partitions());
        if partition != self.message.partition {
            return Err(Refusal::Bad(format!(
                "one of its entities belongs to partition {partition}"
            )));
        }
        Ok(entity)
    }

    fn name(&self, number: u32) -> Result<&'a str, Refusal> {
        let name = self.names.get(number as usize).copied();
        name.ok_or_else(|| Refusal::Bad(format!("it has no name number {number}")))
    }

    fn field_name(&mut self, number: u32) -> Result<&'a str, Refusal> {
        let name = self.name(number)?;
        self.field_name_bytes += name.len();
        if self.field_name_bytes > BATCH_BYTES {
            return Err(Refusal::Bad("it passes a batch's limit of 64 MiB".to_owned()));
        }
        Ok(name)
    }

    /// Moves a source on to an event's position. Says whether that is past its last one.
    fn advance_source(&mut self, origin: Origin) -> Result<bool, Refusal> {
        let source = self.name(origin.source)?;
        let last = match self.last_positions.get(source) {
            Some(&last) => Some(last),
            None => self.db.cursor(&self.source_cursor(source))?,
        };
        let is_new = last.is_none_or(|last| origin.position > last);
        self.last_positions.insert(source, origin.position.max(last.unwrap_or(0)));
        Ok(is_new)
    }

    fn source_cursor(&self, source: &str) -> String {
        cursor_name(self.message.partition, &format!("source/{source}"))
    }
}
