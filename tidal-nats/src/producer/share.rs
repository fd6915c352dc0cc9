//! One partition's share of a batch, encoded as it is added.
//!
//! The names of fields and sources are dictionary-encoded: the first use of each writes an
//! [`Entry::Name`], and entries give its number. Each share has a dictionary of its own, so that a
//! message can be read alone.

use std::collections::HashMap;

use tidal::limits::BATCH_BYTES;
use tidal::{Event, Record, Timestamp, Value};

use crate::error::Result;
use crate::wire::{self, Entry, FIRST_VERSION, Field, Item, Origin, WireValue};

/// More than an item gains when a follower makes a batch of it.
const ITEM_GROWTH: usize = 128;
/// More than a field then gains, besides its name.
const FIELD_GROWTH: usize = 16;

#[derive(Default)]
pub(crate) struct Share {
    entries: Vec<u8>,
    name_numbers: HashMap<String, u32>,
    /// At least what the entries gain as a batch, in which each field spells out its name.
    growth: usize,
    /// The latest time of its events and puts.
    newest: Option<Timestamp>,
    /// The highest version of its entries, or 0 if it has none.
    version: u8,
}

/// Where an event is in a source, such as its row in a file.
#[derive(Clone, Copy)]
pub(crate) struct SourcePosition<'a> {
    pub(crate) source: &'a str,
    pub(crate) position: u64,
}

/// A state that a share can be rolled back to.
pub(super) struct Savepoint {
    bytes: usize,
    names: u32,
    growth: usize,
    newest: Option<Timestamp>,
    version: u8,
}

impl Savepoint {
    pub(super) fn is_empty(&self) -> bool {
        self.bytes == 0
    }
}

impl Share {
    pub(crate) fn push(
        &mut self,
        signal: u32,
        time: Timestamp,
        event: &Event,
        origin: Option<SourcePosition<'_>>,
    ) -> Result<()> {
        let fields = self.encode_fields(event.fields())?;
        let origin = origin.map(|SourcePosition { source, position }| Origin {
            source: self.intern(source),
            position,
        });
        let weight = event.given_weight();
        self.append(&Entry::Event {
            signal,
            entity: event.entity().into(),
            time: time.as_nanos(),
            weight: (weight != 1.0).then_some(weight),
            id: event.given_id(),
            fields,
            origin,
        });
        self.newest = self.newest.max(Some(time));
        Ok(())
    }

    pub(crate) fn put(&mut self, record: &Record) -> Result<()> {
        let fields = self.encode_fields(record.fields())?;
        let kind = record.entity_kind();
        let entity = record.entity().into();
        self.append(&match record.given_time() {
            Some(time) => Entry::TimedPut { kind, entity, fields, time: time.as_nanos() },
            None => Entry::Put { kind, entity, fields },
        });
        self.newest = self.newest.max(record.given_time());
        Ok(())
    }

    pub(super) fn append(&mut self, entry: &Entry<'_>) {
        self.growth += ITEM_GROWTH;
        self.version = self.version.max(entry.version());
        wire::append(&mut self.entries, entry);
    }

    /// The size of its entries, without a message's header.
    pub(super) fn bytes(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn newest(&self) -> Option<Timestamp> {
        self.newest
    }

    /// The version of its message.
    pub(super) fn version(&self) -> u8 {
        self.version.max(FIRST_VERSION)
    }

    /// Whether a follower can commit it as one batch.
    pub(crate) fn fits_a_batch(&self) -> bool {
        self.entries.len() + self.growth <= BATCH_BYTES
    }

    pub(crate) fn to_message(&self) -> Vec<u8> {
        [&wire::header(self.version())[..], &self.entries].concat()
    }

    pub(super) fn savepoint(&self) -> Savepoint {
        Savepoint {
            bytes: self.entries.len(),
            names: self.name_numbers.len() as u32,
            growth: self.growth,
            newest: self.newest,
            version: self.version,
        }
    }

    pub(super) fn roll_back(&mut self, savepoint: &Savepoint) {
        debug_assert!(savepoint.bytes <= self.entries.len());
        self.entries.truncate(savepoint.bytes);
        self.name_numbers.retain(|_, &mut number| number < savepoint.names);
        self.growth = savepoint.growth;
        self.newest = savepoint.newest;
        self.version = savepoint.version;
    }

    fn encode_fields<'a>(&mut self, fields: &'a [(String, Value)]) -> Result<Vec<Field<'a>>> {
        let mut encoded = Vec::with_capacity(fields.len());
        for (name, value) in fields {
            let value = WireValue::of(name, value)?;
            self.growth += name.len() + FIELD_GROWTH;
            encoded.push(Field { name: self.intern(name), value });
        }
        Ok(encoded)
    }

    /// The number of a name, which is added to the dictionary if it is new.
    fn intern(&mut self, name: &str) -> u32 {
        if let Some(&number) = self.name_numbers.get(name) {
            return number;
        }
        let number = self.name_numbers.len() as u32;
        wire::append(&mut self.entries, &Entry::Name(name));
        self.name_numbers.insert(name.to_owned(), number);
        number
    }
}
